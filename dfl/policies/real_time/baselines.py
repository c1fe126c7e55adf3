"""What a trader would try in a real-time market before training anything on profit."""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, History, Known, Layout
from dfl.models.regressor import regression
from dfl.policies.base import Fit, NewTrainer, Policy
from dfl.policies.real_time.base import Scale, ValueBidder, most_profitable
from dfl.policies.real_time.planning import DAYS_AT_ONCE, in_parts, outlook_values, planned_values
from dfl.policies.rolling import as_forecast_before
from dfl.problems.battery.real_time import RealTimeBattery, StoredValues
from dfl.publication import OUTLOOK
from dfl.solvers.storage import stored_prices

# The steps of the forecast end so many minutes after the period that is bid.
_STEP_ENDS = (5, 15, 30, *range(60, 720, 60), *range(720, 1441, 120))
_MOST_ROWS = 60_000


class DayAheadValues(ValueBidder):
    """Values stored energy as if the day-ahead prices came true, and bids that in real time."""

    def values(self, known: Known) -> Tensor:
        return outlook_values(self.problem, known, self.slices)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        return {self.problem.price_role: known.features[OUTLOOK[0]]}


class Replanning(ValueBidder):
    """Forecast-then-optimize: each period, it forecasts the next 24 hours and solves them exactly.

    It bids the plan's marginal values as a curve, so it too can answer a price that it did not
    expect. The forecast has the network's inputs and the whole outlook.

    Args:
        problem, layout, slices: As for `ValueBidder`.
        regressor: Any scikit-learn regressor, in place of least squares.
    """

    def __init__(
        self, problem: RealTimeBattery, layout: Layout, slices: int = 8, regressor: Any = None
    ) -> None:
        super().__init__(problem, layout, slices)
        self._ends = np.array([0, *(end for end in _STEP_ENDS if end >= layout.step_minutes)])
        self.forecaster = regression(self.width + len(OUTLOOK), regressor)

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self._learn(history.both)
        return super().fit(history, new_trainer)

    def values(self, known: Known) -> Tensor:
        hours, parts = torch.from_numpy(np.diff(self._ends) / 60), []
        for days in in_parts(known):
            parts.append(planned_values(self.problem, days, self._prices(days), hours, self.slices))
        return torch.cat(parts)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        """Each price as it was forecast one period before."""
        ahead = torch.cat([self._prices(days)[..., 0] for days in in_parts(known)])
        clock, outlook = known.features["minute"], known.features[OUTLOOK[0]]
        price = as_forecast_before(ahead, self.layout.step_minutes, clock, known, outlook)
        return {self.problem.price_role: price}

    def _prices(self, known: Known) -> Tensor:
        """For each period, the forecast of each step after it."""
        return Scale.of(known).decode(self.forecaster(self._features(known)))

    def _features(self, known: Known) -> Tensor:
        return torch.cat([self.inputs(known)[0], Scale.of(known).encode(known.stack(OUTLOOK))], -1)

    def _learn(self, days: Days) -> None:
        """Neighbouring periods say much the same, so of a long past it takes every few."""
        known, real = days.known, days.known.hours > 0
        minutes = 60 * days.flat(known.hours)
        clock = np.append(0, minutes.cumsum())
        totals = np.append(0, (days.flat(self.problem.outcome(days.outcomes)) * minutes).cumsum())
        number = torch.from_numpy(real.numpy().cumsum().reshape(real.shape) - 1)
        has_future = number < int(clock[1:].searchsorted(clock[-1] - self._ends[-1], "right"))
        # A step with no factor in common with a day meets every time of day.
        every = next(n for n in (1, 7, 11, 23, 47) if len(minutes) <= n * _MOST_ROWS or n == 47)
        chosen = real & (has_future | ~has_future.any()) & (number % every == 0)
        parts = [
            self._features(part)[rows]
            for part, rows in zip(in_parts(known), chosen.split(DAYS_AT_ONCE), strict=True)
        ]
        edges = clock[number[chosen].numpy() + 1, None] + self._ends
        means = torch.from_numpy(np.diff(np.interp(edges, clock, totals)) / np.diff(self._ends))
        targets = Scale(*(each[chosen] for each in Scale.of(known))).encode(means)
        self.forecaster.fit(torch.cat(parts), targets, torch.ones(len(targets), dtype=torch.bool))


class Thresholds(Policy):
    """Buys below one fixed price and sells above another. Both are tuned on the past."""

    problem: RealTimeBattery
    suits = RealTimeBattery
    adapts = True
    thresholds: Tensor

    def __init__(self, problem: RealTimeBattery, layout: Layout) -> None:
        super().__init__(problem, layout)
        self.register_buffer("thresholds", torch.zeros(2, dtype=torch.float64))

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        days = history.both
        low, middle, high = np.quantile(
            days.flat(self.problem.outcome(days.outcomes)), (0.2, 0.5, 0.9)
        )
        submit, steps = partial(self._bids, days.known), (middle - low, high - middle)
        best = most_profitable(self.problem, days, submit, (middle, high), steps)
        self.thresholds.copy_(torch.from_numpy(best))
        return Fit()

    def decide(self, known: Known) -> StoredValues:
        return self._bids(known, *self.thresholds.tolist())

    def _bids(self, known: Known, buy_below: float, sell_above: float) -> StoredValues:
        storage = self.problem.untolled  # A budget's toll comes on top of the price to sell at.
        low, high = stored_prices(storage, buy_below)[0], stored_prices(storage, sell_above)[1]
        values = torch.full_like(known.hours[..., None], (low + high) / 2)
        return StoredValues(known, values, (high - low) / 2)
