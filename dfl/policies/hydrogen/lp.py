"""The plant's linear policies, fitted exactly."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from dfl.days import Days, History, Known, Layout
from dfl.errors import Idle, check_choice, check_days, check_number
from dfl.models.classic import Regression
from dfl.models.q_policy import rule_shape
from dfl.policies.base import Decided, Fit, NewTrainer
from dfl.policies.hydrogen.base import PlantPolicy
from dfl.policies.records import ChartData, Lines
from dfl.policies.scoring import validated
from dfl.problems.bids import Bids, LinearBids
from dfl.problems.papers.hydrogen_plant import HydrogenPlant, PlantBids
from dfl.solvers.arrays import Floats
from dfl.solvers.papers import q_policy
from dfl.solvers.papers.plant import Market

# The columns of a window: these, those of `Market`, and then the features.
_START, _DAY, _HOUR, _MARKET, _FEATURES = 0, 1, 2, slice(3, 8), slice(8, None)


class QPolicies(PlantPolicy):
    """Trade and consumption are each linear in the wind features, the period's price and 1.

    `experiment=hydrogen_lp` runs it; see `docs/hydrogen.md`.

    Paper: https://arxiv.org/abs/2310.01385

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        architecture: one rule (GA) or one for each hour (HA), and with +PD, one for each of three
            price domains: below the hydrogen price, above `upper_price`, and between.
        features: the production forecast (RF), with the other forecasts (AF), or one forecast
            regressed on all of them (FM).
        window_days: fit to so many of the latest days; by default to all.
        retrain_days: fit again after each so many test days.
        upper_price: by default the 90% quantile of the window's prices.
        fewest_domain_hours: a domain with fewer in the window takes its neighbour's rule. By
            default, twice the number of coefficients.
        monotone: fit curves that never fall, and score by clearing them. Otherwise the rule itself
            is scored, as in the paper.
    """

    window: Tensor
    coefficients: Tensor
    """(trade or consumption, hour, domain, feature)"""
    edges: Tensor
    """Of the domains, between the window's lowest and highest price."""

    def __init__(
        self,
        problem: HydrogenPlant,
        layout: Layout,
        architecture: Literal["GA", "HA", "GA+PD", "HA+PD"] = "HA+PD",
        features: Literal["RF", "AF", "FM"] = "AF",
        window_days: int | None = None,
        retrain_days: int | None = None,
        upper_price: float | None = None,
        fewest_domain_hours: float | None = None,
        monotone: bool = False,
    ) -> None:
        super().__init__(problem, layout)
        shape = 2, *rule_shape(len(layout.wind), architecture, features)
        check_choice("monotone", monotone, (True, False))
        for name, days in (("window_days", window_days), ("retrain_days", retrain_days)):
            check_days(name, 1 if days is None else days)
        check_number("upper_price", upper_price or 0)
        check_number("fewest_domain_hours", fewest_domain_hours or 0, at_least=0)
        self._names = ("production, forecast",) if features == "RF" else layout.wind
        self.forecaster = Regression(len(self._names)) if features == "FM" else None
        self._window_days, self._retrain_days, self._monotone = window_days, retrain_days, monotone
        self._upper_price = upper_price
        self._fewest_hours = 2 * shape[-1] if fewest_domain_hours is None else fewest_domain_hours
        self.register_buffer("coefficients", torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("edges", torch.zeros(shape[2] + 1, dtype=torch.float64))
        self.register_buffer("window", torch.zeros(0, 0, dtype=torch.float64))

    def idle_settings(self) -> Iterator[Idle]:
        if self.coefficients.shape[2] == 1:
            reason = "this architecture has no price domains"
            yield Idle("model.upper_price", None, reason)
            for key in ("upper_price", "fewest_domain_hours"):
                yield Idle(f"policy.{key}", None, reason, only_if_typed=True)

    @property
    def follows(self) -> bool:
        return self._retrain_days is not None

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        found: list[list[str]] = []
        fit = validated(self, history, lambda days: found.append(self._learn(days)))
        return self._with_assumption(replace(fit, notes=tuple(found[-1])), "policy")

    def _with_assumption(self, fit: Fit, section: str) -> Fit:
        if self._monotone:
            return fit
        unbiddable = (
            "The rule is scored as it is. Its curves in bids.csv may fall as the price rises, "
            f"which no exchange takes; {section}.monotone=true fits curves that do not."
        )
        return replace(fit, assumptions=(unbiddable,))

    def backtest(self, days: Days) -> Decided:
        if self._retrain_days is None:
            return super().backtest(days)
        fitted = self.coefficients.clone(), self.edges.clone()
        rows, parts = np.vstack([self.window.cpu().numpy(), self._rows(days)]), []
        for first in range(0, len(days), self._retrain_days):
            part = days[np.arange(first, min(first + self._retrain_days, len(days)))]
            if first:
                pending = rows[:, _START] >= part.known.features["settled before"][0, 0].item()
                self._solve(self._latest(rows[rows[:, _DAY] < rows[pending, _DAY].min()]))
            parts.append(super().backtest(part))
        self.coefficients, self.edges = fitted
        curves = zip(*(part.bids or () for part in parts), strict=True)
        return Decided(torch.cat([p.decision for p in parts]), bids=Bids(*map(torch.cat, curves)))

    def decide(self, known: Known) -> PlantBids:
        submission = super().decide(known)
        return submission if self._monotone else submission._replace(rule=self._rule(0, known))

    def bid(self, known: Known) -> Bids:
        return self._curves(self._rule(0, known))

    def schedule_for(self, known: Known, price: Tensor, traded: Tensor) -> Tensor:
        return self._rule(1, known).at(price[..., None])[..., 0]

    def rules(self) -> Tensor:
        """The coefficients that decide, as (trade or consumption, hour, domain, term)."""
        return self.coefficients.cpu()

    def charts(self, history: History, test: Days) -> Sequence[ChartData]:
        wind = self._names if self.forecaster is None else ("regression forecast",)
        terms, edges = (*wind, "price", "1"), [f"{edge:,.1f}" for edge in self.edges[1:-1].tolist()]
        domains = ["any price"]
        if edges:
            domains = [f"below {edges[0]}", " to ".join(edges), f"from {edges[1]}"]
        rows = {
            f"{decision}, MW per unit": {
                term: dict(zip(domains, by_domain.tolist(), strict=True))
                for term, by_domain in zip(
                    terms, rules.expand(24, -1, -1).permute(2, 1, 0), strict=True
                )
            }
            for decision, rules in zip(("sold", "consumed"), self.rules(), strict=True)
        }
        caption = (
            "Each decision is the sum of these coefficients times their terms. A line is one "
            "domain of the cleared price."
        )
        return [Lines("Coefficients of the rules", caption, "hour of the day", [*range(24)], rows)]

    def _curves(self, trade: LinearBids) -> Bids:
        """Steps of equal width within each domain, with the rule taken at their middle."""
        steps, domains = self.problem.bid_steps, len(self.edges) - 1
        places = torch.linspace(
            0, domains, max(steps // domains * domains, min(steps, domains)) + 1
        )
        ends = torch.from_numpy(
            np.interp(places.double().round(decimals=6), range(domains + 1), self.edges.cpu())
        ).to(trade.level)
        shape = (*trade.level.shape[:-1], -1)
        middles = ((ends[:-1] + ends[1:]) / 2).expand(shape)
        bids = Bids(ends[:-1].expand(shape), self._sold(trade, middles))
        return bids.rising() if self._monotone else bids

    def _sold(self, trade: LinearBids, prices: Tensor) -> Tensor:
        return trade.at(prices).clamp(-self.problem.electrolyzer_mw, self.problem.capacity_mw)

    def _rule(self, which: int, known: Known) -> LinearBids:
        """The trade (0) or the consumption (1), as a function of each period's price."""
        rules = self.rules()[which]
        return self._on_price(rules[known.clock.long() % len(rules)], self._features(known))

    def _on_price(self, rules: Tensor, features: Tensor) -> LinearBids:
        """From each period's (domains, terms) coefficients and its wind features."""
        level = (rules[..., :-2] * features[..., None, :]).sum(-1) + rules[..., -1]
        return LinearBids(self.edges[1:-1].to(level), level, rules[..., -2])

    def _features(self, known: Known) -> Tensor:
        features = known.stack(self._names)
        return features if self.forecaster is None else self.forecaster(features)[..., None]

    def _fit_forecaster(self, past: Days) -> None:
        if self.forecaster is not None:  # The wind is stationary, so this takes all the past.
            known = past.known
            self.forecaster.fit(
                known.stack(self._names), past.outcomes["production"], known.hours > 0
            )

    def _learn(self, past: Days) -> list[str]:
        self._fit_forecaster(past)
        rows = self.latest_rows(past)
        self.window = torch.from_numpy(rows if self._retrain_days else rows[:0])
        return self._solve(rows)

    def latest_rows(self, past: Days) -> Floats:
        return self._latest(self._rows(past))

    def _rows(self, days: Days) -> Floats:
        known = days.known
        starts = torch.from_numpy(days.starts.astype(np.int64))
        dates = torch.from_numpy(days.dates.astype(np.int64))[:, None].expand_as(starts)
        market = self.problem.outcome(days.outcomes).market
        columns = starts, dates, known.clock.floor(), *market, known.hours, self._features(known)
        return np.column_stack([days.flat(column) for column in columns])

    def _latest(self, rows: Floats) -> Floats:
        return rows[rows[:, _DAY] > rows[-1, _DAY] - (self._window_days or np.inf)]

    def _solve(self, rows: Floats) -> list[str]:
        market, design, sources = self.program(rows)
        found = q_policy.fit(self.problem.plant, market, design).reshape(self.coefficients.shape)
        own = np.arange(sources.shape[1])
        self.coefficients = torch.from_numpy(found[:, np.arange(len(sources))[:, None], sources])
        if thin := int((sources != own).sum()):
            return [
                f"{thin} of {sources.size} price domains have too few training hours (under "
                f"{max(self._fewest_hours, 1):g}), and take their neighbour's rule."
            ]
        return []

    def program(self, rows: Floats) -> tuple[Market, q_policy.Design, np.ndarray]:
        """Set the domains' edges. Gives the program, and whose rule each hour's domains take."""
        market, (_, hours, domains, width) = Market(*rows[:, _MARKET].T), self.coefficients.shape
        upper = np.quantile(market.price, 0.9) if self._upper_price is None else self._upper_price
        inner = np.sort([self.problem.plant.hydrogen_price, upper])[: domains - 1]
        outer = min([market.price.min(), *inner - 1]), max([market.price.max(), *inner + 1])
        self.edges = torch.tensor([outer[0], *inner, outer[1]], dtype=torch.float64)

        hour, domain = (
            rows[:, _HOUR].astype(np.intp) % hours,
            inner.searchsorted(market.price, "right"),
        )
        filled = np.zeros((hours, domains))
        np.add.at(filled, (hour, domain), market.hours)
        enough = filled >= np.minimum(max(self._fewest_hours, 1e-9), filled.max(1, keepdims=True))
        distance = np.abs(np.arange(domains)[:, None] - np.arange(domains))
        sources = np.where(
            enough[:, None], distance - filled[:, None] / (1 + filled.sum()), np.inf
        ).argmin(-1)

        def rules(price: Floats | float, domain: np.ndarray | int) -> sparse.csr_array:
            terms = np.column_stack(
                [rows[:, _FEATURES], np.broadcast_to(price, len(rows)), np.ones(len(rows))]
            )
            return q_policy.grouped(terms, hour * domains + sources[hour, domain], hours * domains)

        rising = sparse.csr_array((0, hours * domains * width))
        if self._monotone:
            slopes = sparse.kron(sparse.eye(hours * domains), np.eye(width)[[-2]])
            jumps = [rules(edge, at + 1) - rules(edge, at) for at, edge in enumerate(inner)]
            rising = sparse.vstack([slopes, *jumps], format="csr")
        dates, day = np.unique(rows[:, _DAY].astype(np.int64).astype("M8[D]"), return_inverse=True)
        name = f"the days {dates[0]} to {dates[-1]}"
        return market, q_policy.Design(rules(market.price, domain), day, rising, name), sources
