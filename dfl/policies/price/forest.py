"""A battery, or any other problem on prices, scheduled by a prescriptive forest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, History, Known, Layout
from dfl.forest import BatteryTask
from dfl.policies.base import ChartData, Fit, NewTrainer
from dfl.policies.forest import StoredForest
from dfl.policies.price.planning import Planner
from dfl.policies.scoring import validated
from dfl.problems import Battery
from dfl.problems.base import PriceProblem
from dfl.slots import onto_periods, onto_slots, slot_spans
from dfl.solvers.arrays import Floats

_DEFAULTS = {"n_estimators": 100, "max_features": 30, "min_samples_leaf": 3}


class BatteryForest(Planner):
    """Days are samples. The weighted SAA over them is the schedule for their weighted mean prices.

    A tree cannot follow a price level that it has not seen, so prices are taken relative to the
    day's recent level and spread.

    Paper: https://doi.org/10.1109/TPWRS.2022.3152667

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        **forest: Any of the settings of `PrescriptiveForest`.

    Example:
        >>> import dfl
        >>> dfl.train(experiment="battery_forest", policy=BatteryForest)  # doctest: +SKIP
    """

    def __init__(self, problem: PriceProblem, layout: Layout, **forest: Any) -> None:
        super().__init__(problem, layout)
        self._slots = layout.slots
        self._names = [*np.repeat([*layout.prices, *layout.profiles], 24), *layout.daily]
        task = BatteryTask(problem, layout.step_minutes / 60)
        self.forest = StoredForest(task, len(self._names), _DEFAULTS | forest)

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        def learn(days: Days) -> None:
            self.forest.fit(*self._samples(days))
            if days is history.train:
                self.calibrate(history)

        return validated(self, history, learn)

    def predict_prices(self, known: Known) -> Tensor:
        forest = self.forest.estimator
        means = forest.with_weights(
            self._features(known), lambda weights, _: weights @ forest.outcomes_
        )
        return self._unit(known) * onto_periods(
            torch.from_numpy(means), slot_spans(known, self._slots)
        )

    def charts(self, history: History, test: Days) -> Sequence[ChartData]:
        return [self.forest.importance(list(map(str, self._names)), *self._samples(test))]

    def _samples(self, days: Days) -> tuple[Floats, Floats]:
        prices = days.outcomes["price"] / self._unit(days.known)
        return self._features(days.known), onto_slots(prices, days.known, self._slots).numpy()

    def _unit(self, known: Known) -> Tensor:
        """Scaling prices changes no schedule, unless there are other costs, such as wear."""
        size = known.features["price_level"].abs() + 2 * known.features["price_spread"] + 1e-6
        scales = isinstance(self.problem, Battery) and not self.problem.has_costs
        return size if scales else torch.ones_like(size)

    def _features(self, known: Known) -> Floats:
        layout = self.layout
        prices = known.stack(layout.prices) / self._unit(known)[..., None]
        profiles = onto_slots(
            torch.cat([prices, known.stack(layout.profiles)], -1), known, self._slots
        )
        hourly = profiles.unflatten(1, (24, -1)).mean(2)
        shapes = (hourly - hourly.mean(1, keepdim=True)).transpose(1, 2).flatten(1)
        return torch.cat([shapes, known.stack(layout.daily)[:, 0]], dim=1).numpy()


class MeanPrices(Planner):
    """The SAA: one schedule for every day, that of the mean prices of the past."""

    prices: Tensor

    def __init__(self, problem: PriceProblem, layout: Layout) -> None:
        super().__init__(problem, layout)
        self.register_buffer("prices", torch.zeros(layout.slots, dtype=torch.float64))

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        past = history.both
        self.prices.copy_(onto_slots(past.outcomes["price"], past.known, len(self.prices)).mean(0))
        return super().fit(history, new_trainer)

    def predict_prices(self, known: Known) -> Tensor:
        prices = self.prices.cpu().expand(len(known.hours), -1)
        return onto_periods(prices, slot_spans(known, len(self.prices)))
