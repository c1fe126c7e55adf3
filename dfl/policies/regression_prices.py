"""Baselines that plan on a classic regression of the price, with the learned policy's features.

Like the learned policy, each chooses its setting on validation days and is then fitted again.
"""

from abc import abstractmethod

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dfl.days import History, Known, Layout
from dfl.errors import check_number
from dfl.models.base import Examples, Inputs
from dfl.models.ridge import Ridge, Weights
from dfl.policies.base import Fit, NewTrainer
from dfl.policies.planning import Planner
from dfl.policies.price_encoding import PriceEncoder, Scaling
from dfl.problems.base import PriceProblem


class RegressionPrices(Planner):
    """Plans on a regression from scaled features to scaled prices."""

    def __init__(self, problem: PriceProblem, layout: Layout, scaling: Scaling = "asinh") -> None:
        super().__init__(problem, layout)
        self.encoder = PriceEncoder(layout, scaling, correct_forecast=True)

    @abstractmethod
    def regress(self, train: Examples, val: Examples, both: Examples) -> None:
        """Choose a setting with `train` and `val`, then fit to `both`."""

    @abstractmethod
    def outputs(self, inputs: Inputs) -> Tensor:
        """(days, slots)"""

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self.encoder.fit(history.train)
        self.regress(*map(self.encoder.examples, (history.train, history.val, history.both)))
        return Fit()

    def predict_prices(self, known: Known) -> Tensor:
        encoded = self.encoder.encode(known)
        return encoded.prices(self.outputs(encoded.inputs))


class RidgePrices(RegressionPrices):
    """The fit that the linear model and the ResNet start from."""

    def __init__(self, problem: PriceProblem, layout: Layout, scaling: Scaling = "asinh") -> None:
        super().__init__(problem, layout, scaling)
        for name in Weights._fields:
            self.register_buffer(name, torch.zeros(0))

    def regress(self, train: Examples, val: Examples, both: Examples) -> None:
        for name, values in Ridge(both).fit(Ridge(train).choose_penalty(val))._asdict().items():
            setattr(self, name, values)

    def outputs(self, inputs: Inputs) -> Tensor:
        return Weights(*map(self.get_buffer, Weights._fields)).predict(inputs)


class ForestPrices(RegressionPrices):
    """scikit-learn's random forest, with a row for each slot of each day."""

    _LEAF_SIZES = (2, 6, 20)
    _ROWS_PER_TREE = 10_000

    def __init__(
        self, problem: PriceProblem, layout: Layout, scaling: Scaling = "asinh", trees: int = 100
    ) -> None:
        super().__init__(problem, layout, scaling)
        check_number("trees", trees, at_least=1, at_most=10_000, whole=True)
        self.trees = trees

    def regress(self, train: Examples, val: Examples, both: Examples) -> None:
        from sklearn.ensemble import RandomForestRegressor

        seed = int(torch.randint(2**31, ()))

        def grow(examples: Examples, leaf_size: int) -> None:
            rows = self._rows(examples.inputs)
            self._forest = RandomForestRegressor(
                self.trees,
                min_samples_leaf=leaf_size,
                max_features=1 / 3,
                max_samples=min(len(rows), self._ROWS_PER_TREE),
                n_jobs=torch.get_num_threads(),
                random_state=seed,
            ).fit(rows, examples.targets.flatten().numpy())
            # Threads would add up the trees' predictions in a different order each time.
            self._forest.n_jobs = 1

        def shape_error(leaf_size: int) -> float:
            grow(train, leaf_size)
            return (self.outputs(val.inputs) - val.targets).var(-1).mean().item()

        grow(both, min(self._LEAF_SIZES, key=shape_error))

    def outputs(self, inputs: Inputs) -> Tensor:
        flat = torch.from_numpy(self._forest.predict(self._rows(inputs)))
        return flat.view(inputs.by_slot.shape[:2])

    def _rows(self, inputs: Inputs) -> NDArray[np.float32]:
        days, slots, features = inputs.by_slot.shape
        daily = inputs.by_day[:, None, 25 * features // 2 :].expand(days, slots, -1)
        slot = torch.arange(slots).expand(days, slots)[..., None]
        return torch.cat([inputs.by_slot, daily, slot], dim=-1).flatten(0, 1).numpy()
