"""The online newsvendor as a policy."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, History, Layout
from dfl.errors import InputError, check_days, check_number
from dfl.losses.newsvendor import check_anchor
from dfl.optim.scan import Constants, Learners
from dfl.policies.base import Fit, NewTrainer
from dfl.policies.wind.rules import FeatureSet, LinearRule, outcomes_out
from dfl.problems.wind_offer import WindOffer, penalties
from dfl.solvers.arrays import Floats

_PERIODS_A_ROW = 720  # of the learning curve


class OnlineRule(LinearRule):
    """A grid of OLNV learners runs through the past. The best on validation goes on into the test.

    Paper: https://arxiv.org/abs/2209.02009

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        features: `scaled`, the `paper`'s raw ones, or the `forecast` alone.
        smoothing_mw: As for `Newsvendor`.
        penalty_weight, learning_rate: μ and η, each a number or a list to choose from.
        anchor: the typical penalties for a surplus and a shortfall; by default the training means.
        warm_up_days: learn only from so many days before the test; by default from all.

    Example:
        >>> import dfl
        >>> dfl.train(experiment="wind_olnv", policy=OnlineRule)  # doctest: +SKIP
    """

    mean_square: Tensor
    chosen: Tensor
    """μ, η and the two anchors."""

    def __init__(
        self,
        problem: WindOffer,
        layout: Layout,
        features: FeatureSet = "scaled",
        penalty_weight: float | Sequence[float] = (0.5, 0.7, 0.9, 1.0),
        learning_rate: float | Sequence[float] = (0.001, 0.003, 0.01, 0.03),
        anchor: Sequence[float] | None = None,
        smoothing_mw: float = 0.0,
        warm_up_days: int | None = None,
    ) -> None:
        super().__init__(problem, layout, features)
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
        known, val_cost, curve = outcomes_out(past), np.zeros(len(self._grid)), []
        stops = sorted({*range(0, len(known), _PERIODS_A_ROW), val_start, len(known)})
        for start, stop in pairwise(stops):
            learners.advance(samples, known, stop)
            if start >= val_start:
                val_cost += learners.cost
            cost = float(learners.cost.mean() / samples.hours[start:stop].sum())
            curve.append({"epoch": stop / len(known), "train/loss": cost})
        learners.catch_up(samples)

        best = int(val_cost.argmin())
        self.chosen[:2] = torch.from_numpy(self._grid[best])
        self.coefficients.copy_(torch.from_numpy(learners.rule[best]))
        self.mean_square.copy_(torch.from_numpy(learners.mean_square[best]))
        val = past[np.arange(validates.argmax(), len(past))]
        outcome, hours = self.problem.outcome(val.outcomes), val.known.hours
        least = self.problem.imbalance_costs(outcome).cost(
            outcome.production - self.problem.solve(outcome)
        )
        regret = (val_cost[best] - (least * hours).sum().item()) / len(val)
        names = ("val/regret_per_day", "val/penalty_weight", "val/learning_rate")
        return Fit(dict(zip(names, map(float, (regret, *self._grid[best])), strict=True)), curve)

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
