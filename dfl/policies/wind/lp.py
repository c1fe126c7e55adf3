"""Linear offering rules that a linear program fits: on a rolling window, or in hindsight."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, History, Known, Layout
from dfl.errors import InputError, check_choice, check_days
from dfl.policies.base import Fit, NewTrainer
from dfl.policies.scoring import validated
from dfl.policies.wind.rules import FeatureSet, LinearRule, outcomes_out
from dfl.problems.papers.wind_offer import WindOffer
from dfl.solvers.arrays import Floats
from dfl.solvers.papers.linear_rule import RollingRule, Samples, best_factor

# With the scaled features, one period expected at 0 or at capacity would pin the rule to zero.
_FEATURE_SETS = ("paper", "forecast")


class RollingLP(LinearRule):
    """Fits the rule to the last `window_days` of settled periods, every `refit_days`.

    `experiment=wind_lp` runs it; see `docs/wind.md`.

    Paper: https://arxiv.org/abs/2209.02009

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        features: The `paper`'s, or the `forecast` alone.
        two_steps: the paper's LP2. It fits a median forecast on the wind features alone, and then
            one factor on that forecast to the penalties.
    """

    window: Tensor
    """The past that the next fit needs: a row a period, with the columns of `Samples`."""

    def __init__(
        self,
        problem: WindOffer,
        layout: Layout,
        features: FeatureSet = "paper",
        window_days: int = 180,
        refit_days: int = 1,
        two_steps: bool = False,
    ) -> None:
        check_choice("features", features, _FEATURE_SETS)
        super().__init__(problem, layout, features)
        check_days("window_days", window_days)
        check_days("refit_days", refit_days)
        check_choice("two_steps", two_steps, (True, False))
        if two_steps and features != "paper":
            raise InputError("two_steps needs features=paper")
        self._window_hours, self._refit_days, self._two_steps = (
            24 * window_days,
            refit_days,
            two_steps,
        )
        self.register_buffer("window", torch.zeros(0, len(self.coefficients) + 5).double())

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        super().fit(history, new_trainer)
        return validated(self, history, self._remember)

    def follow(self, days: Days) -> Floats:
        window = self.window.cpu().numpy()
        samples = _unpacked(np.vstack([window, np.column_stack(self.samples(days))]))
        known, solve = len(window) + outcomes_out(days), self._solver(samples)
        counts = (days.known.hours > 0).sum(1).numpy()
        firsts = (counts.cumsum() - counts)[:: self._refit_days]
        rules = np.array([solve(known[first]) for first in firsts])
        return rules.repeat(np.diff(firsts, append=counts.sum()), axis=0)

    def _remember(self, past: Days) -> None:
        samples = self.samples(past)
        recent = samples.hours[::-1].cumsum()[::-1] <= self._window_hours + 1e-6
        self.window = torch.from_numpy(np.column_stack(samples)[recent])
        solve = self._solver(_unpacked(self.window.numpy()))
        self.coefficients.copy_(torch.from_numpy(solve(len(self.window))))

    def _solver(self, samples: Samples) -> Callable[[int], Floats]:
        """Gives the coefficients for the window that ends before a period."""
        elapsed = np.append(0, samples.hours.cumsum())
        fitted = samples
        if self._two_steps:
            ones = np.ones_like(samples.base)
            wind = samples.features[:, :-3]
            fitted = samples._replace(features=wind, surplus_penalty=ones, shortfall_penalty=ones)
        program = RollingRule(fitted, self.problem.capacity_mw)

        def solve(stop: int) -> Floats:
            start = int(elapsed.searchsorted(elapsed[stop] - self._window_hours - 1e-6))
            coefficients = program.solve(start, stop)
            if not self._two_steps:
                return coefficients
            median = fitted.features[start:stop] @ coefficients
            factor = best_factor(samples.between(start, stop)._replace(features=median[:, None]))
            return np.append(factor * coefficients, np.zeros(3))

        return solve


class RuleInHindsight(LinearRule):
    """The best rule for the test days themselves, or for each run of `days` of them.

    No one could have traded it. It is the oracle behind static and dynamic regret.
    """

    in_hindsight = True

    def __init__(
        self,
        problem: WindOffer,
        layout: Layout,
        features: FeatureSet = "paper",
        days: int | None = None,
    ) -> None:
        check_choice("features", features, _FEATURE_SETS)
        super().__init__(problem, layout, features)
        if days is not None:
            check_days("days", days)
        self._days = days

    def decide(self, known: Known) -> Tensor:
        raise InputError("a rule chosen in hindsight cannot decide ahead")

    def follow(self, days: Days) -> Floats:
        samples = self.samples(days)
        counts = (days.known.hours > 0).sum(1).numpy()
        parts = max(round(len(days) / (self._days or len(days))), 1)
        sizes = np.array([part.sum() for part in np.array_split(counts, parts)])
        rules = [
            RollingRule(samples.between(stop - size, stop), self.problem.capacity_mw).solve(0, size)
            for size, stop in zip(sizes, sizes.cumsum(), strict=True)
        ]
        return np.array(rules).repeat(sizes, axis=0)


def _unpacked(rows: Floats) -> Samples:
    columns: Any = rows[:, -5:].T
    return Samples(rows[:, :-5], *columns)
