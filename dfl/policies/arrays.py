"""Policies on plain arrays, to which no lags, calendar or scaling are added."""

import math
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dfl.days import FEATURES, Days, History, Known, Layout
from dfl.errors import InputError, listing
from dfl.losses.base import Truth
from dfl.losses.function import LossLike, as_loss
from dfl.losses.hybrid import Hybrid
from dfl.losses.spo_plus import SPOPlus
from dfl.models.base import PeriodModel, PriceModel
from dfl.policies.base import Fit, NewTrainer, Policy
from dfl.policies.gradient import GradientPolicy
from dfl.policies.scoring import best_decision
from dfl.policies.training import TrainingSettings
from dfl.problems.base import PriceProblem


class OnArrays(Policy):
    """Forecasts each row's values from its features, and solves the problem for that forecast."""

    problem: PriceProblem
    suits = PriceProblem

    def __init__(self, problem: PriceProblem, layout: Layout) -> None:
        super().__init__(problem, layout)
        if not layout.array_shape:
            raise InputError(f"{type(self).__name__} needs the layout of an ArrayDataModule")
        self._items, *self._shape = layout.array_shape

    def values(self, features: Tensor) -> Tensor:
        """The forecast, as (rows, items)."""
        raise NotImplementedError

    def decide(self, known: Known) -> Tensor:
        return self.problem.solve(self.values(known.features[FEATURES]), known.hours)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        return {"price": self.values(known.features[FEATURES])}

    def metrics(self, days: Days, decision: Tensor) -> dict[str, float]:
        """The mean over rows of the regret divided by the optimum, unless an optimum is zero."""
        best, own = (
            self.problem.settle(each, days.outcomes["price"]).sum(-1)
            for each in (best_decision(self.problem, days), decision)
        )
        return {"relative_regret": ((best - own) / best.abs()).mean().item()} if best.all() else {}

    def for_features(self, features: Any) -> dict[str, Tensor]:
        """The decisions for new rows, by the columns of `decisions.csv`, and their forecast."""
        names, trained = [*map(str, getattr(features, "columns", ()))], [*self.layout.references]
        if names and trained and names != trained:
            raise InputError(f"give the columns {listing(trained)} in that order, as in training")
        rows = (
            features if torch.is_tensor(features) else torch.from_numpy(np.array(features, float))
        )
        if [*rows.shape[1:]] != self._shape:
            raise InputError(
                f"the features have the shape {(*rows.shape,)}, and need (rows, "
                f"{', '.join(map(str, self._shape))}), as in training"
            )
        values = self.values(rows.detach().cpu().double())
        columns = self.problem.columns(self.problem.solve(values), values, torch.ones_like(values))
        return columns | {"forecast": values}


class LinearModel(nn.Module):
    """Items with features of their own share one set of weights. Otherwise each has its own."""

    def __init__(self, items: int, shape: list[int]) -> None:
        super().__init__()
        self._is_by_item = len(shape) == 2 and shape[0] == items
        sizes = (shape[1], 1) if self._is_by_item else (math.prod(shape), items)
        self.layer = nn.Linear(*sizes)

    def forward(self, features: Tensor) -> Tensor:
        return self.layer(self._rows(features)).view(len(features), -1)

    @torch.no_grad()
    def fit(self, days: Days) -> None:
        """By least squares."""
        rows = self._rows(days.known.features[FEATURES])
        targets, mean = days.outcomes["price"].reshape(len(rows), -1), rows.mean(0)
        weights = torch.linalg.lstsq(rows - mean, targets, driver="gelsd").solution
        self.layer.weight.copy_(weights.T)
        self.layer.bias.copy_(targets.mean(0) - mean @ weights)

    def _rows(self, features: Tensor) -> Tensor:
        return features.reshape(-1, self.layer.in_features)


class LeastSquares(OnArrays):
    """The baseline that forecasts by a linear model, fitted exactly on the training rows."""

    def __init__(self, problem: PriceProblem, layout: Layout) -> None:
        super().__init__(problem, layout)
        self.linear = LinearModel(self._items, self._shape).double().requires_grad_(False)

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self.linear.fit(history.train)
        return Fit()

    def values(self, features: Tensor) -> Tensor:
        return self.linear(features.to(self.linear.layer.weight)).cpu()


class MeanValues(OnArrays):
    """The baseline that ignores the features, and takes each item's mean over the training rows."""

    mean: Tensor

    def __init__(self, problem: PriceProblem, layout: Layout) -> None:
        super().__init__(problem, layout)
        self.register_buffer("mean", torch.zeros(self._items, dtype=torch.float64))

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self.mean.copy_(history.train.outcomes["price"].mean(0))
        return Fit()

    def values(self, features: Tensor) -> Tensor:
        return self.mean.cpu().expand(len(features), -1)


class LearnedArrays(GradientPolicy, OnArrays):
    """Trains a plain module on the rows of an `ArrayDataModule`, with any loss on prices.

    The module gets the features as they are, in float32, and its output is the forecast. Nothing is
    scaled, so choose a learning rate that suits your values. By default the weights are not
    averaged, and the epoch with the lowest validation regret decides, with no refit.

    Args:
        problem: Any problem with one vector of unknown values, such as a `FunctionProblem`.
        layout: `ArrayDataModule.layout`.
        model: A module that maps a batch of features to (rows, items) or (rows, items, 1), or a
            class that makes one from the number of features. An instance is copied. By default
            the model is linear, and starts at the least-squares fit.
        loss: A loss on prices such as `SPOPlus`, or a function of the forecast and the values.
        **training: Any of the arguments of `TrainingSettings`. `batch_days` counts rows.

    Example:
        The values are linear in the features, so the least-squares start already has no regret.

        >>> import dfl
        >>> from datamodules import ArrayDataModule
        >>> from dfl.problems import FunctionProblem
        >>> problem = FunctionProblem(lambda values: values == values.max())
        >>> features = np.random.default_rng(0).normal(size=(50, 3))
        >>> data = ArrayDataModule(features, 2 * features + 1, problem)
        >>> policy = LearnedArrays(problem, data.layout, loss=SPOPlus)
        >>> result = dfl.train(data, policy=policy, trainer={"max_epochs": 0}, baselines=None)
        >>> result.metrics["test/regret_per_day"]
        0.0
    """

    training_defaults = TrainingSettings(learning_rate=0.01, averaging=0.0, refit=False)

    def __init__(
        self,
        problem: PriceProblem,
        layout: Layout,
        model: Any = None,
        loss: LossLike = SPOPlus,
        **training: Any,
    ) -> None:
        super().__init__(problem, layout)
        self._given = [deepcopy(model) if isinstance(model, nn.Module) else model]
        self.equip(self._made(), nn.Module, as_loss(loss, problem), training)
        for each in self.loss.modules():
            if isinstance(each, Hybrid):  # Its ε means the same in every run.
                each.is_relative = True
        if self.loss.judges_decisions:
            raise InputError("this policy needs a loss on forecasts, such as mse or spo_plus")

    def start(self, train: Days, val: Days | None) -> None:
        self.model.load_state_dict(self._first_weights or self._made().state_dict())
        if isinstance(self.model, LinearModel) and not self._first_weights:
            self.model.fit(train)

    def tensors(self, days: Days) -> dict[str, Tensor]:
        rows = {"features": days.known.features[FEATURES], "values": days.outcomes["price"]}
        rows["optimal"] = best_decision(self.problem, days)
        return {name: each.float() for name, each in rows.items()}

    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        features, values, optimal = (batch[name][0] for name in ("features", "values", "optimal"))
        predicted = model(features).reshape(values.shape)
        return self.loss.per_day(predicted, Truth(values, 1.0, optimal)).mean()

    @torch.no_grad()
    def values(self, features: Tensor) -> Tensor:
        was_training, weights = self.model.training, next(self.model.parameters())
        try:
            outputs = [self.model.eval()(each.to(weights)) for each in features.split(4096)]
        finally:
            self.model.train(was_training)
        return torch.cat(outputs).reshape(len(features), self._items).cpu().double()

    def _made(self) -> nn.Module:
        (given,) = self._given
        if given is None or getattr(given, "func", given) is LinearModel:
            return LinearModel(self._items, self._shape)
        given = getattr(given, "module", given)  # `from_module` has nothing to adapt here.
        kind = getattr(given, "func", given)
        if isinstance(kind, type) and issubclass(kind, PriceModel | PeriodModel):
            raise InputError(f"{kind.__name__} is for markets; give a plain nn.Module for arrays")
        example = torch.zeros(2, *self._shape)
        try:
            made = deepcopy(given) if isinstance(given, nn.Module) else given(self._shape[-1])
            with torch.no_grad():
                shape = (*made.float().eval()(example).shape,)
        except Exception as error:  # A user's module may fail in any way.
            raise InputError(
                f"the model fails on features of the shape {(*example.shape,)}: {error}"
            ) from error
        if shape not in ((2, self._items), (2, self._items, 1)) or not [*made.parameters()]:
            raise InputError(
                f"the model must have weights, and map features of the shape {(*example.shape,)} "
                f"to {(2, self._items)}, but it gave {shape}"
            )
        return made
