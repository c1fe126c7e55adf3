"""The online newsvendor as a policy."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, History, Layout
from dfl.errors import InputError, check_days, check_number
from dfl.losses.newsvendor import check_anchor
from dfl.optim.scan import Constants, Learners
from dfl.policies.base import Fit, NewTrainer
from dfl.policies.wind_rules import FeatureSet, LinearRule, outcomes_out
from dfl.problems.wind_offer import WindOffer, penalties
from dfl.solvers.arrays import Floats

_PERIODS_A_STEP = 720


class OnlineRule(LinearRule):
    """A grid of OLNV learners runs through the past. The best on validation goes on into the test.

    Args:
        penalty_weight, learning_rate: μ and η, each a number or a list to choose from.
        anchor: the typical penalties for a surplus and a shortfall; by default the training means.
        warm_up_days: learn only from so many days before the test; by default from all.
    """

    mean_square: Tensor
    chosen: Tensor
    """μ, η and the two anchors."""

    def __init__(
        self,
        problem: WindOffer,
        layout: Layout,
        features: FeatureSet = "scaled",
        penalty_weight: float | Sequence[float] = 0.7,
        learning_rate: float | Sequence[float] = 1e-3,
        anchor: Sequence[float] | None = None,
        smoothing_mw: float = 0.0,
        warm_up_days: int | None = None,
    ) -> None:
        super().__init__(problem, layout, features)
        self.automatic_optimization = False
        weights = _choices("penalty_weight", penalty_weight, at_least=0, at_most=1)
        self._grid = np.array(
            list(product(weights, _choices("learning_rate", learning_rate, above=0)))
        )
        check_number("smoothing_mw", smoothing_mw, at_least=0)
        if anchor is not None:
            check_anchor(anchor)
        if warm_up_days is not None:
            check_days("warm_up_days", warm_up_days, at_least=0)
            if warm_up_days == 0 and len(self._grid) > 1:
                raise InputError(
                    "with warm_up_days=0, give one penalty_weight and one learning_rate"
                )
        self._anchor, self._smoothing_mw, self._warm_up_days = anchor, smoothing_mw, warm_up_days
        self.register_buffer("mean_square", torch.zeros_like(self.coefficients))
        self.register_buffer("chosen", torch.zeros(4, dtype=torch.float64))

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        super().fit(history, new_trainer)
        train, past = history.train, history.both
        means = [train.flat(p).mean() for p in penalties(self.problem.outcome(train.outcomes))]
        self.chosen.copy_(
            torch.tensor([*self._grid[0], *(self._anchor or means)], dtype=torch.float64)
        )
        self.coefficients.copy_(self.features.start())
        self.mean_square.zero_()
        if self._warm_up_days == 0:
            return Fit()
        past = past[np.arange(len(past))[-(self._warm_up_days or 0) :]]
        samples, learners = self.samples(past), self._learners(self._grid)
        validates = np.isin(past.dates, history.val.dates)
        val_start = int((past.known.hours[: validates.argmax()] > 0).sum())
        self._stream, self._val_start = (learners, samples, outcomes_out(past)), val_start
        self._val_cost = np.zeros(len(self._grid))
        count = len(samples.base)
        stops = sorted({*range(0, count, _PERIODS_A_STEP), val_start, count} - {0})
        new_trainer("learn", 1).fit(self, stops)
        learners.catch_up(samples)
        del self._stream

        best = int(self._val_cost.argmin())
        self.chosen[:2] = torch.from_numpy(self._grid[best])
        self.coefficients.copy_(torch.from_numpy(learners.rule[best]))
        self.mean_square.copy_(torch.from_numpy(learners.mean_square[best]))
        val = past[np.arange(validates.argmax(), len(past))]
        outcome, hours = self.problem.outcome(val.outcomes), val.known.hours
        least = self.problem.penalties(outcome).cost(
            outcome.production - self.problem.solve(outcome)
        )
        regret = (self._val_cost[best] - (least * hours).sum().item()) / len(val)
        names = ("val/regret_per_day", "val/penalty_weight", "val/learning_rate")
        return Fit(dict(zip(names, map(float, (regret, *self._grid[best])), strict=True)))

    def configure_optimizers(self) -> None:
        """The scan is the optimizer."""

    def training_step(self, stop: int) -> None:
        learners, samples, known = self._stream
        start = learners.offered
        learners.advance(samples, known, stop)
        if start >= self._val_start:
            self._val_cost += learners.cost
        if self.logger:
            cost = learners.cost.mean() / samples.hours[start:stop].sum()
            self.logger.log_metrics({"train/loss": cost, "epoch": stop / len(known)}, stop)

    def follow(self, days: Days) -> Floats:
        samples = self.samples(days)
        rules = np.empty_like(samples.features)
        learners = self._learners(self.chosen[None, :2].cpu().numpy())
        learners.advance(samples, outcomes_out(days), len(rules), rules)
        return rules

    def _learners(self, grid: Floats) -> Learners:
        surplus, shortfall = self.chosen[2:].tolist()
        capacity, smoothing = float(self.problem.capacity_mw), float(self._smoothing_mw)
        weights, rates = grid.T.copy()
        rules, mean_squares = (
            np.tile(state.cpu().numpy(), (len(grid), 1))
            for state in (self.coefficients, self.mean_square)
        )
        constants = Constants(capacity, surplus, shortfall, smoothing)
        return Learners(constants, weights, rates, rules, mean_squares)


def _choices(name: str, given: Any, **limits: Any) -> list[float]:
    values = list(given) if isinstance(given, list | tuple) and given else [given]
    for value in values:
        check_number(name, value, **limits)
    return [float(value) for value in values]
