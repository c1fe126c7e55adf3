"""Wind with storage, by Eq. 17 on scenarios: from a forest, a forecast chain or all the past."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from hashlib import sha256
from typing import Any, Literal

import numpy as np
import torch
from scipy import sparse, special
from torch import Tensor

from dfl.days import Days, History, Known, Layout
from dfl.errors import check_choice, check_number
from dfl.forest import OfferTask
from dfl.forest.tasks import DayOfferTask
from dfl.models.classic import Regression
from dfl.policies.base import ChartData, Fit, NewTrainer
from dfl.policies.forest import StoredForest
from dfl.policies.scoring import SHOW_PROGRESS
from dfl.policies.wind_storage.base import StoragePolicy
from dfl.problems.base import for_row
from dfl.problems.papers.wind_storage import Rules, WindStorage
from dfl.slots import onto_periods, onto_slots, slot_spans
from dfl.solvers.arrays import Floats
from dfl.solvers.papers.storage_rules import DayRules, robust_rules

_DAY_PARTS = 8
# A day of 25 hours gets full rules. Finer steps get a shorter memory, and a program of that size.
_MOST_GAINS = 25 * 25

Scenarios = tuple[Floats, Floats, Floats]
"""Production paths as (paths, periods), their weights, and the expected prices."""


class ScenarioRules(StoragePolicy):
    """Solves Eq. 17 for each day."""

    imbalance_spread: Tensor
    """The past's mean of the imbalance price less the day-ahead price, if the objective has it."""

    def __init__(self, problem: WindStorage, layout: Layout) -> None:
        super().__init__(problem, layout)
        self.slots = layout.slots
        if problem.settles_imbalance:
            self.register_buffer("imbalance_spread", torch.zeros((), dtype=torch.float64))

    def set_price_unit(self, past: Days) -> None:
        super().set_price_unit(past)
        if self.problem.settles_imbalance:
            outcome = self.problem.outcome(past.outcomes)
            spreads = past.flat(self.problem.imbalance_price(outcome) - outcome.price)
            self.imbalance_spread.fill_(spreads.mean() / self.price_unit.item())

    @abstractmethod
    def scenarios(self, known: Known) -> Iterator[Scenarios]:
        """For each day, on the slots."""

    def decide(self, known: Known) -> Rules:
        zeros = torch.zeros_like(known.hours)
        rules = Rules(zeros, zeros.clone(), zeros.clone(), zeros[..., None] * zeros[:, None])
        spans, counts = slot_spans(known, self.slots), (known.hours > 0).sum(1).tolist()
        solving: dict[bytes, Future[DayRules]] = {}
        days = []
        pool = ThreadPoolExecutor(torch.get_num_threads())
        try:
            for day, (paths, weights, prices) in enumerate(self.scenarios(known)):
                hours, stacked = known.hours[day, : counts[day]].numpy(), np.vstack([paths, prices])
                own = spans[day, : counts[day]].expand(len(stacked), -1, -1)
                both = onto_periods(torch.from_numpy(stacked), own).numpy()
                # Under the SAA, all days of one length are the same program.
                key = sha256(b"".join(part.tobytes() for part in (both, weights, hours))).digest()
                if key not in solving:
                    solving[key] = pool.submit(
                        self._solve, day, both[:-1], weights, both[-1], hours
                    )
                days.append(solving[key])
            for day, future in SHOW_PROGRESS.get()(enumerate(days), len(days)):
                solved, count = future.result(), counts[day]
                for part, values in zip(rules[:3], solved[:3], strict=True):
                    part[day, :count] = torch.from_numpy(values) * self.problem.capacity_mw
                rules.gain[day, :count, :count] = torch.from_numpy(solved.gain)
        finally:
            pool.shutdown(cancel_futures=True)
        return rules

    def forecast(self, known: Known) -> dict[str, Tensor]:
        """The mean of the scenarios."""
        means = [(weights @ paths, prices) for paths, weights, prices in self.scenarios(known)]
        wind, price = (
            onto_periods(each, slot_spans(known, self.slots))
            for each in torch.from_numpy(np.array(means)).unbind(1)
        )
        return {
            "production": wind * self.problem.capacity_mw,
            "price": price * self.price_unit.item(),
        }

    def _solve(
        self, day: int, paths: Floats, weights: Floats, prices: Floats, hours: Floats
    ) -> DayRules:
        problem, memory = self.problem, max(_MOST_GAINS // len(hours), 3)
        settled = prices + self.imbalance_spread.item() if problem.settles_imbalance else 0.0
        terms = paths, weights, prices, hours, problem.accuracy_weight, memory, settled
        return for_row(day, robust_rules, problem.storage, *terms)

    def samples(self, days: Days) -> Floats:
        """Production and price in the units of Eq. 17a, as (days, 2, slots)."""
        return self._scaled(days.outcomes["production"], days.outcomes["price"], days.known)

    def _scaled(self, production: Tensor, price: Tensor, known: Known) -> Floats:
        both = production / self.problem.capacity_mw, price / self.price_unit.item()
        return np.stack([onto_slots(each, known, self.slots).numpy() for each in both], axis=1)


class ForestRules(ScenarioRules):
    """Past days are the scenarios, weighted by a `PrescriptiveForest` with the given settings.

    Solving Eq. 17 for every split would take hours, so splits are scored without the storage.

    `experiment=wind_storage_forest` runs it; see `docs/forests.md`.

    Paper: https://doi.org/10.1109/TPWRS.2022.3152667

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        scenarios: With `errors`, a scenario is the day's regression forecast plus a past day's
            error. With `days`, it is the past day itself, as in the paper. A year has too few days
            for any to resemble tomorrow in every hour.
        **forest: Any of the settings of `PrescriptiveForest`.
    """

    errors: Tensor
    """Of the forecasts on each past day, as `samples` gives the outcomes."""

    def __init__(
        self,
        problem: WindStorage,
        layout: Layout,
        scenarios: Literal["errors", "days"] = "errors",
        **forest: Any,
    ) -> None:
        super().__init__(problem, layout)
        check_choice("scenarios", scenarios, ("errors", "days"))
        self._names = (*layout.wind, "price, forecast", "price, day -1")
        self._takes_errors = scenarios == "errors"
        if self._takes_errors:  # The regressions have the same inputs as those of the chain.
            self.wind, self.price = Regression(len(layout.wind)), Regression(len(layout.prices))
            self.register_buffer("errors", torch.zeros(0))
        self.forest = StoredForest(
            DayOfferTask(problem.accuracy_weight),
            _DAY_PARTS * len(self._names),
            {"min_samples_leaf": 3} | forest,
        )

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        past, known = history.both, history.both.known
        self.set_price_unit(past)
        self.forest.fit(self._features(known), self.samples(past))
        if self._takes_errors:
            real = known.hours > 0
            self.wind.fit(known.stack(self.layout.wind), past.outcomes["production"], real)
            self.price.fit(known.stack(self.layout.prices), past.outcomes["price"], real)
            self.errors = torch.from_numpy(self.samples(past) - self._forecasts(known))
        return Fit()

    def scenarios(self, known: Known) -> Iterator[Scenarios]:
        forest = self.forest.estimator
        forecasts = self._forecasts(known) if self._takes_errors else None
        for day, features in enumerate(self._features(known)):
            weights = forest.weights(features[None])
            days = forest.outcomes_[weights.indices]
            if forecasts is not None:
                days = forecasts[day] + self.errors.cpu().numpy()[weights.indices]
                days[:, 0] = days[:, 0].clip(0, 1)
            yield days[:, 0], weights.data, weights.data @ days[:, 1]

    def _forecasts(self, known: Known) -> Floats:
        wind = self.wind(known.stack(self.layout.wind)).clamp(0, self.problem.capacity_mw)
        return self._scaled(wind, self.price(known.stack(self.layout.prices)), known)

    def charts(self, history: History, test: Days) -> Sequence[ChartData]:
        names = [name for name in self._names for _ in range(_DAY_PARTS)]
        return [self.forest.importance(names, self._features(test.known), self.samples(test))]

    def _features(self, known: Known) -> Floats:
        """Each day as one sample: feature by feature, its means over equal parts of the day."""
        slots = onto_slots(known.stack(self._names), known, self.slots)
        return slots.unflatten(1, (_DAY_PARTS, -1)).mean(2).transpose(1, 2).flatten(1).numpy()


class AverageRules(ScenarioRules):
    """The SAA: every past day is a scenario, and all weigh the same."""

    past: Tensor

    def __init__(self, problem: WindStorage, layout: Layout) -> None:
        super().__init__(problem, layout)
        self.register_buffer("past", torch.zeros(0))

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self.set_price_unit(history.both)
        self.past = torch.from_numpy(self.samples(history.both))
        return Fit()

    def scenarios(self, known: Known) -> Iterator[Scenarios]:
        past = self.past.cpu().numpy()
        return iter(
            [(past[:, 0], np.full(len(past), 1 / len(past)), past[:, 1].mean(0))] * len(known.hours)
        )


class CopulaRules(ScenarioRules):
    """The chain: a quantile forest for each period, a Gaussian copula through the day, and a price
    regression. The copula is fitted on validation days, where the forest's errors are honest.
    """

    normals: Tensor
    """Correlated standard normal paths, the same for every day."""

    def __init__(
        self, problem: WindStorage, layout: Layout, paths: int = 200, **forest: Any
    ) -> None:
        super().__init__(problem, layout)
        check_number("paths", paths, at_least=2, at_most=100_000, whole=True)
        self.forest = StoredForest(OfferTask(accuracy_weight=1), len(layout.wind), forest)
        self.price = Regression(len(layout.prices))
        self.register_buffer("normals", torch.zeros(paths, self.slots, dtype=torch.float64))

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        past, val = history.both, history.val
        self.set_price_unit(past)
        self.price.fit(
            past.known.stack(self.layout.prices), past.outcomes["price"], past.known.hours > 0
        )
        self._learn(history.train)
        sorted_shares, true = self.forest.outcomes[:, 0].numpy(), self.samples(val)[:, 0]
        ranks = []
        for day, weights in enumerate(self._marginals(val.known)):
            # Midway through a tie, which calm and full-power hours are full of.
            ranks.append((weights * (np.sign(true[day][:, None] - sorted_shares) + 1) / 2).sum(1))
        scores = special.ndtri(np.clip(ranks, 0.005, 0.995))
        covariance = scores.T @ scores + np.eye(self.slots)
        root = np.linalg.cholesky(covariance) / np.sqrt(covariance.diagonal())[:, None]
        self.normals = torch.randn_like(self.normals) @ torch.from_numpy(root.T)
        self._learn(past)
        return Fit()

    def scenarios(self, known: Known) -> Iterator[Scenarios]:
        prices = (
            onto_slots(self.price(known.stack(self.layout.prices)), known, self.slots)
            / self.price_unit.item()
        )
        levels, shares = (
            special.ndtr(self.normals.cpu().numpy()),
            self.forest.outcomes[:, 0].cpu().numpy(),
        )
        for day, weights in enumerate(self._marginals(known)):
            paths = np.empty_like(levels)
            for slot in range(self.slots):
                own = slice(*weights.indptr[slot : slot + 2])
                places = weights.data[own].cumsum()[:-1].searchsorted(levels[:, slot])
                paths[:, slot] = shares[weights.indices[own][places]]
            yield paths, np.full(len(paths), 1 / len(paths)), prices[day].numpy()

    def _learn(self, days: Days) -> None:
        shares = days.flat(days.outcomes["production"]) / self.problem.capacity_mw
        self.forest.fit(
            days.known.rows(self.layout.wind), np.pad(shares[:, None], ((0, 0), (0, 2)))
        )

    def _marginals(self, known: Known) -> Iterator[sparse.csr_array]:
        """For each day, each slot's weights on the past production, which is sorted."""
        forest = self.forest.estimator
        for features in onto_slots(known.stack(self.layout.wind), known, self.slots).numpy():
            yield forest.weights(features).sorted_indices()
