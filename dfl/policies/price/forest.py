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
from dfl.policies.price.batch import usual_day, varies_by_day
from dfl.policies.price.planning import Planner
from dfl.policies.scoring import validated
from dfl.problems import Battery
from dfl.problems.base import PriceProblem
from dfl.problems.programs.one_series import OneSeries
from dfl.publication import series_feature
from dfl.slots import onto_periods, onto_slots, slot_spans
from dfl.solvers.arrays import Floats

_DEFAULTS = {"n_estimators": 100, "max_features": 30, "min_samples_leaf": 3}


class BatteryForest(Planner):
    """Days are samples. The weighted SAA over them is the schedule for their weighted mean prices.

    A tree cannot follow a price level that it has not seen, so prices are taken relative to the
    day's recent level and spread.

    `experiment=battery_forest` runs it; see `docs/forests.md`.

    Paper: https://doi.org/10.1109/TPWRS.2022.3152667

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        **forest: Any of the settings of `PrescriptiveForest`.
    """

    def __init__(self, problem: PriceProblem, layout: Layout, **forest: Any) -> None:
        super().__init__(problem, layout)
        self._slots = layout.slots
        further = [series_feature(n, each) for each in layout.series for n in layout.prices]
        self._prices = (*layout.prices, *further)
        self._names = [*np.repeat([*self._prices, *layout.profiles], 24), *layout.daily]
        self._judge = OneSeries(problem) if varies_by_day(problem) else problem  # type: ignore[arg-type]
        task = BatteryTask(self._judge, layout.step_minutes / 60)
        self.forest = StoredForest(task, len(self._names), _DEFAULTS | forest)

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        def learn(days: Days) -> None:
            if isinstance(self._judge, OneSeries):  # The trees split on the cost of a usual day.
                self._judge.usual = vars(usual_day(self.problem, days, self._slots))["usual"]
            self.forest.fit(*self._samples(days))
            if days is history.train:
                self.calibrate(history)

        return validated(self, history, learn)

    def predict_prices(self, known: Known) -> Tensor:
        forest = self.forest.estimator
        means = forest.with_weights(
            self._features(known), lambda weights, _: weights @ forest.outcomes_
        )
        by_slot = torch.from_numpy(means).unflatten(1, (self._slots, -1))
        return _on_periods(by_slot * self._unit(known)[..., None], known)

    def charts(self, history: History, test: Days) -> Sequence[ChartData]:
        return [self.forest.importance(list(map(str, self._names)), *self._samples(test))]

    def _samples(self, days: Days) -> tuple[Floats, Floats]:
        prices = onto_slots(self.problem.outcome(days.outcomes), days.known, self._slots)
        return self._features(days.known), (prices.flatten(1) / self._unit(days.known)).numpy()

    def _unit(self, known: Known) -> Tensor:
        """Scaling prices changes no schedule, unless there are other costs, such as wear."""
        size = known.features["price_level"].abs() + 2 * known.features["price_spread"] + 1e-6
        scales = isinstance(self.problem, Battery) and not self.problem.has_costs
        return size if scales else torch.ones_like(size)

    def _features(self, known: Known) -> Floats:
        layout = self.layout
        prices = known.stack(self._prices) / self._unit(known)[..., None]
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
        prices = self.problem.outcome(past.outcomes)
        self.prices = onto_slots(prices, past.known, self.layout.slots).mean(0).to(self.prices)
        return super().fit(history, new_trainer)

    def predict_prices(self, known: Known) -> Tensor:
        by_slot = self.prices.cpu().view(self.layout.slots, -1)
        return _on_periods(by_slot.expand(len(known.hours), -1, -1), known)


def _on_periods(by_slot: Tensor, known: Known) -> Tensor:
    """(days, slots, series) in the form of a forecast."""
    spans = slot_spans(known, by_slot.shape[1])
    return torch.stack([onto_periods(each, spans) for each in by_slot.unbind(-1)], -1).squeeze(-1)
