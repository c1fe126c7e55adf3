"""Hour-ahead offer stacks for wind with storage: the competitive rules and their baselines."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, History, Known, Layout
from dfl.errors import Idle, InputError, check_choice, check_number
from dfl.policies.base import Fit, NewTrainer, Policy
from dfl.policies.scoring import validated
from dfl.policies.wind.encoding import ImprovedForecast
from dfl.problems.papers.storage_offers import StackRules, StorageOffers
from dfl.solvers.papers import storage_offers as solver
from dfl.solvers.papers.stacks import SellAll, StackRule


class StackPolicy(Policy):
    """Submits each period's stack before its price is known, from the state of charge by then.

    Args:
        error: the share by which the output may miss its forecast. Offers count on that much less.
        min_price, max_price: the theory's bounds. By default, quantiles of the past's prices.
    """

    problem: StorageOffers
    suits = StorageOffers
    bounds: Tensor

    def __init__(
        self,
        problem: StorageOffers,
        layout: Layout,
        error: float = 0.0,
        bound_quantile: float = 0.05,
        min_price: float | None = None,
        max_price: float | None = None,
    ) -> None:
        super().__init__(problem, layout)
        check_number("error", error, at_least=0, below=1)
        check_number("bound_quantile", bound_quantile, at_least=0, below=0.5)
        for name, price in (("min_price", min_price), ("max_price", max_price)):
            check_number(name, 1 if price is None else price, above=0)
        if min_price and max_price and min_price > max_price:
            raise InputError(f"min_price ({min_price}) must not be above max_price ({max_price})")
        self.error, self._quantile, self._given = error, bound_quantile, (min_price, max_price)
        self.output = ImprovedForecast(layout)
        self.register_buffer("bounds", torch.ones(2, dtype=torch.float64))

    def idle_settings(self) -> Iterator[Idle]:
        if all(self._given):
            yield Idle("policy.bound_quantile", 0.05, "both price bounds are given")

    @abstractmethod
    def rules(self, known: Known) -> list[tuple[float, StackRule]]:
        """Shares of the plant, each with the rule that makes its stacks."""

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        return validated(self, history, self.learn_bounds)

    def learn_bounds(self, past: Days) -> None:
        self.output.fit(past)
        low, high = np.quantile(
            past.flat(past.outcomes["price"]), [self._quantile, 1 - self._quantile]
        )
        # The theory takes logarithms, so the bounds must be above zero.
        high = self._given[1] or max(high, self._given[0] or 0.01)
        self.bounds.copy_(
            torch.tensor(
                [self._given[0] or min(max(low, high / 100), high), high], dtype=torch.float64
            )
        )

    def expected(self, known: Known) -> Tensor:
        assumed = known.features.get("production, assumed")
        return (
            self.output(known).clamp(max=self.problem.capacity_mw) if assumed is None else assumed
        ).relu()

    def decide(self, known: Known) -> StackRules:
        return StackRules((1 - self.error) * self.expected(known), self.rules(known))

    def forecast(self, known: Known) -> dict[str, Tensor]:
        """The expected output, whatever share of it a subclass counts on."""
        return {"production": StackPolicy.expected(self, known)}

    def metrics(self, days: Days, decision: Tensor) -> dict[str, float]:
        """How often the premises of the worst-case ratio failed."""
        price, production = map(days.flat, self.problem.outcome(days.outcomes))
        low, high = self.bounds.tolist()
        expected = days.flat(self.expected(days.known))
        return {
            "prices_outside_bounds": int(((price < low) | (price > high)).sum()),
            "outputs_outside_bounds": int(
                (abs(production - expected) > self.error * expected + 1e-9).sum()
            ),
        }

    def competitive(self, kind: int, offers: int) -> solver.Competitive:
        low, high = self.bounds.tolist()
        return solver.Competitive(kind, low, high, offers)

    def guarantee(self, offers: int | None) -> dict[str, float]:
        """The worst-case ratio, if the theory covers this plant.

        `offers` is absent for sOffer, whose ratio the paper proves. The others are conjectured.
        """
        problem = self.problem
        premises = problem.initial_soc, problem.charge_efficiency, problem.discharge_efficiency
        if min(premises) < 1 or self.error >= 0.5:
            return {}
        theta = (self.bounds[1] / self.bounds[0]).item()
        return {"theoretical_ratio": solver.worst_case_ratio(theta, offers, self.error)}


class CompetitiveRule(StackPolicy):
    """One of the paper's rules. gOffer is `m_offer` with an `error`.

    `experiment=storage_offers` runs it; see `docs/storage-offers.md`.

    Paper: https://arxiv.org/abs/1612.00179

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        rule: Which of the paper's rules and baselines.
        error: The share by which the output may miss its forecast. Offers count on that much less.
        bound_quantile: The quantile of past prices that gives the lower bound, and likewise the
            upper.
        min_price, max_price: Bounds to use in their place.
    """

    def __init__(
        self,
        problem: StorageOffers,
        layout: Layout,
        rule: Literal["s_offer", "m_offer", "fixed_threshold", "no_storage"] = "m_offer",
        error: float = 0.1,
        bound_quantile: float = 0.05,
        min_price: float | None = None,
        max_price: float | None = None,
    ) -> None:
        super().__init__(problem, layout, error, bound_quantile, min_price, max_price)
        check_choice("rule", rule, ("s_offer", "m_offer", "fixed_threshold", "no_storage"))
        self._rule, self.in_hindsight = rule, rule == "no_storage"
        self.needs_price = rule == "s_offer"

    def idle_settings(self) -> Iterator[Idle]:
        yield from super().idle_settings()
        if self.in_hindsight:
            yield Idle("policy.error", 0, "this rule knows the output", only_if_typed=True)

    def rules(self, known: Known) -> list[tuple[float, StackRule]]:
        if self._rule == "no_storage":  # The paper's: with foresight, it sells what there is.
            return [(1, SellAll.PRODUCED)]
        kind, offers = {
            "s_offer": (solver.EXACT, 1),
            "m_offer": (solver.SLICES, self.problem.offers),
            "fixed_threshold": (solver.THRESHOLD, 2),
        }[self._rule]
        return [(1, self.competitive(kind, offers))]

    def metrics(self, days: Days, decision: Tensor) -> dict[str, float]:
        if self._rule not in ("s_offer", "m_offer"):
            return {}
        offers = self.problem.offers if self._rule == "m_offer" else None
        return super().metrics(days, decision) | self.guarantee(offers)
