"""A prescriptive forest as a part of a policy, and what the forest policies share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from sklearn.base import clone
from torch import Tensor, nn

from dfl.errors import Idle, InputError, suggest
from dfl.forest import PrescriptiveForest
from dfl.forest.builder import Trees
from dfl.forest.tasks import Task
from dfl.policies.base import Bars
from dfl.solvers.arrays import Floats

_SETTINGS = (
    "n_estimators",
    "max_features",
    "min_samples_leaf",
    "max_depth",
    "splitter",
    "n_quantiles",
)
_SHUFFLES = 3


class StoredForest(nn.Module):
    """Keeps a fitted `PrescriptiveForest` in buffers, and so in the policy's checkpoint."""

    outcomes: Tensor

    def __init__(self, task: Task, features: int, settings: Mapping[str, Any]) -> None:
        super().__init__()
        for key in settings:
            if key not in _SETTINGS:
                raise InputError(f"unknown setting {key}; {suggest(key, _SETTINGS)}")
        self._blank, self._features = PrescriptiveForest(task, **settings), features
        self._blank.check_settings()
        for name in (*Trees._fields, "outcomes"):
            self.register_buffer(name, torch.zeros(0))

    def fit(self, features: Floats, outcomes: Floats) -> None:
        self._seed = int(torch.randint(2**31, ()))
        fitted = self._clone(random_state=self._seed).fit(features, outcomes)
        for name, values in {**fitted.trees_._asdict(), "outcomes": fitted.outcomes_}.items():
            setattr(self, name, torch.from_numpy(values))

    def idle_settings(self) -> Iterator[Idle]:
        if self._blank.splitter != "quantile":
            yield Idle("policy.n_quantiles", 10, "policy.splitter is not quantile")

    def twin(self, task: Task) -> PrescriptiveForest:
        """Unfitted, for another task, with the same draws as the last fit."""
        return self._clone(task=task, random_state=self._seed)

    @property
    def estimator(self) -> PrescriptiveForest:
        forest = self._clone()
        forest.trees_ = Trees(*(self.get_buffer(name).cpu().numpy() for name in Trees._fields))
        forest.outcomes_, forest.n_features_in_ = self.outcomes.cpu().numpy(), self._features
        forest.order_ = np.arange(len(forest.outcomes_))
        return forest

    def importance(self, names: Sequence[str], features: Floats, outcomes: Floats) -> Bars:
        """Columns with the same name count as one feature. The samples should be held out."""
        forest, random = self.estimator, np.random.default_rng(0)
        base, impurity, permutation = forest.score(features, outcomes), {}, {}
        for name in dict.fromkeys(names):
            columns, shuffled, rises = np.equal(names, name), features.copy(), []
            for _ in range(_SHUFFLES):
                shuffled[:, columns] = random.permutation(features[:, columns])
                rises.append(base - forest.score(shuffled, outcomes))
            impurity[name] = float(forest.feature_importances_[columns].sum())
            permutation[name] = float(np.mean(rises))
        caption = (
            "Impurity is a feature's share of the cost that the splits save. Permutation is the "
            "rise in the test's mean objective when the feature is shuffled."
        )
        return Bars(
            "Feature importance",
            caption,
            "importance",
            {"impurity": impurity, "permutation": permutation},
            {"impurity": "share", "permutation": "scaled objective"},
        )

    def _clone(self, **settings: Any) -> PrescriptiveForest:
        return clone(self._blank).set_params(n_jobs=torch.get_num_threads(), **settings)
