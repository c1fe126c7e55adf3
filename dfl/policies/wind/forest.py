"""Wind offers from a prescriptive forest, and the paper's two baselines."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from dfl.days import Days, History, Known, Layout
from dfl.errors import InputError, check_number
from dfl.forest import OfferTask
from dfl.policies.base import ChartData, Fit, Frontier, NewTrainer, Policy
from dfl.policies.forest import StoredForest
from dfl.policies.records import REGRET
from dfl.policies.scoring import daily_profit, regret_per_day
from dfl.problems.papers.wind_offer import WindOffer, penalties
from dfl.solvers.arrays import Floats


class SampleOffer(Policy):
    """Offers by Eq. 16 on weighted samples.

    Production counts as a share of capacity, and penalties as multiples of the mean of their sum.

    Args:
        frontier: values of k for the chart of risk against reward.
    """

    problem: WindOffer
    suits = WindOffer
    weighs_accuracy = True
    penalty: Tensor

    def __init__(self, problem: WindOffer, layout: Layout, frontier: Sequence[float] = ()) -> None:
        super().__init__(problem, layout)
        if not isinstance(frontier, list | tuple):
            raise InputError(f"frontier must be a list such as [0,0.5,1], not {frontier!r}")
        for k in frontier:
            check_number("each of frontier", k, at_least=0, at_most=1)
        self.task, self._frontier = OfferTask(1.0, problem.accuracy_weight), frontier
        self.register_buffer("penalty", torch.ones((), dtype=torch.float64))

    @abstractmethod
    def learn(self, days: Days) -> None: ...

    @abstractmethod
    def shares(self, known: Known) -> Floats:
        """The real periods' offers, as shares of capacity."""

    def tune(self, val: Days) -> None:
        """Choose settings on days that `learn` has not seen."""

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        past = history.both
        sums = past.flat(torch.stack(penalties(self.problem.outcome(past.outcomes))).abs().sum(0))
        self.penalty.fill_(sums.mean() or 1.0)
        self.learn(history.train)
        self.tune(history.val)
        regret = regret_per_day(self, history.val)
        self.learn(past)
        return Fit({REGRET: regret})

    def frontier(self, past: Days, known: Known) -> list[Floats]:
        """The `shares` that each k of the frontier would have given."""
        return []

    def decide(self, known: Known) -> Tensor:
        return self._offers(known, self.shares(known))

    def metrics(self, days: Days, decision: Tensor) -> dict[str, float]:
        """Eq. 16, beyond its value under perfect foresight."""
        own, best = (
            days.flat(decision) / self.problem.capacity_mw,
            self.task.foresight(self.outcomes(days)),
        )
        excess = self.objective(self.task, days, own) - self.objective(self.task, days, best)
        return {"objective_regret": excess}

    def objective(self, task: OfferTask, days: Days, shares: Floats) -> float:
        return float(task.cost(shares, self.outcomes(days)) @ days.flat(days.known.hours))

    def charts(self, history: History, test: Days) -> Sequence[ChartData]:
        if not self._frontier:
            return []
        known = test.known
        profits = {
            f"{k:g}": daily_profit(self.problem, self._offers(known, shares), test)
            for k, shares in zip(self._frontier, self.frontier(history.both, known), strict=True)
        }
        caption = "Each point is one k. Up and to the right is better."
        return [Frontier("Risk against reward", caption, profits)]

    def outcomes(self, days: Days) -> Floats:
        outcome = self.problem.outcome(days.outcomes)
        costs = (each / self.penalty.item() for each in self.problem.imbalance_costs(outcome))
        return np.column_stack(
            [days.flat(v) for v in (outcome.production / self.problem.capacity_mw, *costs)]
        )

    def _offers(self, known: Known, shares: Floats) -> Tensor:
        offers = torch.from_numpy(self.problem.capacity_mw * shares)
        return torch.zeros_like(known.hours).masked_scatter(known.hours > 0, offers)


class ForestOffer(SampleOffer):
    """Offers by a prescriptive forest.

    `experiment=wind_forest` runs it; see `docs/forests.md`.

    Paper: https://doi.org/10.1109/TPWRS.2022.3152667

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        frontier: The values of the accuracy weight for the chart of risk against reward.
        **forest: Any of the settings of `PrescriptiveForest`.
    """

    def __init__(
        self,
        problem: WindOffer,
        layout: Layout,
        frontier: Sequence[float] = (0, 0.25, 0.5, 0.75, 1),
        **forest: Any,
    ) -> None:
        super().__init__(problem, layout, frontier)
        self._names = (*layout.wind, *layout.prices, *layout.profiles, *layout.daily)
        self.forest = StoredForest(self.task, len(self._names), {"n_estimators": 200} | forest)

    def learn(self, days: Days) -> None:
        self.forest.fit(days.known.rows(self._names), self.outcomes(days))

    def shares(self, known: Known) -> Floats:
        return self.forest.estimator.predict(known.rows(self._names))

    def frontier(self, past: Days, known: Known) -> list[Floats]:
        samples, queries = (
            (past.known.rows(self._names), self.outcomes(past)),
            known.rows(self._names),
        )
        return [
            self.shares(known)
            if k == self.task.accuracy_weight
            else self.forest.twin(OfferTask(1.0, k)).fit(*samples).predict(queries)
            for k in self._frontier
        ]

    def charts(self, history: History, test: Days) -> Sequence[ChartData]:
        importance = self.forest.importance(
            self._names, test.known.rows(self._names), self.outcomes(test)
        )
        return [importance, *super().charts(history, test)]


class AverageOffer(SampleOffer):
    """The SAA: the one offer that is best for all the past."""

    share: Tensor

    def __init__(self, problem: WindOffer, layout: Layout) -> None:
        super().__init__(problem, layout)
        self.register_buffer("share", torch.zeros((), dtype=torch.float64))

    def learn(self, days: Days) -> None:
        outcomes = self.outcomes(days)
        evenly = sparse.csr_array(np.ones((1, len(outcomes))))
        self.share.fill_(self.task.prescribe(outcomes[self.task.order(outcomes)], evenly).item())

    def shares(self, known: Known) -> Floats:
        return np.full(int((known.hours > 0).sum()), self.share.item())


class ChainOffer(SampleOffer):
    """Forecast, then optimize: a quantile forest for production, Eqs. 21 to 23 for penalties.

    The smoothing's half-life is chosen on validation.
    """

    choice: Tensor

    def __init__(
        self, problem: WindOffer, layout: Layout, frontier: Sequence[float] = (), **forest: Any
    ) -> None:
        super().__init__(problem, layout, frontier)
        self._names = layout.wind or layout.daily
        self._half_lives = layout.half_lives_hours
        if not self._half_lives:
            raise InputError("the chain needs the features of experiment=wind_forest")
        self.forest = StoredForest(OfferTask(accuracy_weight=1), len(self._names), forest)
        self.register_buffer("choice", torch.zeros((), dtype=torch.long))

    def learn(self, days: Days) -> None:
        self.forest.fit(days.known.rows(self._names), self.outcomes(days))

    def tune(self, val: Days) -> None:
        """The forest is the same for every k, so the frontier's are tuned along."""
        ks, choices = {self.task.accuracy_weight, *self._frontier}, range(len(self._half_lives))
        options = list(product(ks, choices))
        costs = {
            (k, choice): self.objective(OfferTask(1.0, k), val, shares)
            for (k, choice), shares in zip(options, self._shares(val.known, options), strict=True)
        }
        self._chosen = {k: int(np.argmin([costs[k, choice] for choice in choices])) for k in ks}
        self.choice.fill_(self._chosen[self.task.accuracy_weight])

    def shares(self, known: Known) -> Floats:
        return self._shares(known, [(self.task.accuracy_weight, int(self.choice))])[0]

    def forecast(self, known: Known) -> dict[str, Tensor]:
        shares = self.forest.estimator.predict(known.rows(self._names))
        return {"production": self._offers(known, shares)}

    def frontier(self, past: Days, known: Known) -> list[Floats]:
        return self._shares(known, [(k, self._chosen[k]) for k in self._frontier])

    def _shares(self, known: Known, options: Sequence[tuple[float, int]]) -> list[Floats]:
        """For each k and choice of half-life, from one pass through the forest."""
        forest = self.forest.estimator
        tasks = [(OfferTask(1.0, k), self._penalties(known, choice)) for k, choice in options]

        def offers(weights: sparse.csr_array, at: slice) -> Floats:
            found = [task.prescribe(forest.outcomes_, weights, pair[at]) for task, pair in tasks]
            return np.column_stack(found)

        return list(forest.with_weights(known.rows(self._names), offers).T)

    def _penalties(self, known: Known, choice: int) -> Floats:
        series = ("short", "long", "shortfall penalty", "surplus penalty")
        short, long, up, down = known.rows(
            tuple(f"{n}, {self._half_lives[choice]} h" for n in series)
        ).T
        # With one half-life, φ times the mean up cost when short is the smoothed up cost itself.
        down = (1 - short) * down / np.maximum(long, 1e-9)
        pair = (down, up) if self.problem.settlement == "dual" else (down - up, up - down)
        return np.column_stack(pair) / self.penalty.item()
