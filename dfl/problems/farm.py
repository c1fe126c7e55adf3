"""A wind or solar farm in today's day-ahead market: offers near its forecast, and curtailment."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from dfl.days import Days, Known
from dfl.errors import InputError, check_choice, check_number
from dfl.markets import MarketRules
from dfl.problems.base import (
    LARGEST_PRICE,
    Cleared,
    Problem,
    Reaction,
    check_price,
    check_size,
    take_market_rules,
)
from dfl.problems.bids import Bids
from dfl.problems.papers.wind_offer import WIND_OUTCOMES, WindOutcome, penalties

_DARK = 0.01  # Below this share of the capacity, output and its forecast are noise.


class FarmOffers(NamedTuple):
    """What a policy submits to a `Farm`, which keeps it within the band and gives it a limit price.

    Args:
        known: The days, as `decide` got them.
        offer_mw: Of shape (days, periods).
        stops: Whether the farm makes use of `curtail`.

    Example:
        The forecast is 50 MW, and an offer may lie 10% of the farm's 100 MW from it. So an offer of
        80 MW is cut to 60.

        >>> one = torch.ones(1, 1).double()
        >>> features = {"production, forecast": 50 * one, "production, most of late": 90 * one}
        >>> offers = FarmOffers(Known(features, hours=one, clock=12 * one), offer_mw=80 * one)
        >>> outcome = WindOutcome(40 * one, 55 * one, 30 * one, production=52 * one)
        >>> Farm(capacity_mw=100).clear(offers, outcome, one).decision[..., 0].item()
        60.0
    """

    known: Known
    offer_mw: Tensor
    stops: bool = True


@dataclass(frozen=True, kw_only=True)
class Farm(Problem[WindOutcome]):
    """Offers a wind or solar farm's output on the day before, under one imbalance price or two.

    With the offer x and the delivery y in MWh, a period earns

        x · price + (y − x) · (imbalance price − slope · (y − x)) + premium · y.

    Under two prices, the imbalance price is `down_price` for a surplus and `up_price` for a
    shortfall. A decision is (..., periods, 2): the cleared offer in MW, and 1 where the farm runs.

    Args:
        capacity_mw: The farm's capacity.
        max_deviation: How far an offer may lie from the forecast, as a share of the capacity. If
            the data has `production_low` and `production_high`, those are the bounds instead.
        curtail: Whether the farm sells and delivers nothing at a day-ahead price that does not pay.
        premium_per_mwh: A subsidy on each MWh delivered while the day-ahead price is not negative.
        imbalance_slope: How far the imbalance price moves against the farm, for each MWh of its own
            imbalance in a period.
        min_price, price_tick: The market's rules for limit prices.
        lot_mw: If given, each offer is rounded to a multiple of it.
        market_rules: As for `Battery`.

    Example:
        >>> outcome = WindOutcome(*torch.tensor([40.0, 55.0, 55.0, 8.0]))
        >>> Farm(capacity_mw=10).settle(torch.tensor([10.0, 1.0]), outcome)
        tensor(290.)
    """

    capacity_mw: float = 100.0
    max_deviation: float = 0.1
    curtail: bool = True
    premium_per_mwh: float = 0.0
    imbalance_slope: float = 0.0
    min_price: float = -600.0
    price_tick: float = 0.01
    lot_mw: float | None = None
    market_rules: MarketRules | None = field(default=None, repr=False)

    venues: ClassVar = ("day_ahead",)
    published: ClassVar = WIND_OUTCOMES
    forecast_role: ClassVar[str | None] = "production"
    feature_recipe: ClassVar = "farm"
    couples_periods: ClassVar = False
    settlement: ClassVar = "as given"
    reaction: ClassVar = Reaction("price", (), ("offer_mw", "curtailed"), ("offer_mw", "curtailed"))
    adjustable: ClassVar[tuple[str, ...]] = (
        *("capacity_mw", "max_deviation", "curtail", "premium_per_mwh", "imbalance_slope"),
        *("min_price", "price_tick", "lot_mw"),
    )

    def __post_init__(self) -> None:
        take_market_rules(self)
        check_size("capacity_mw", self.capacity_mw)
        share = "max_deviation, a share of capacity,"
        check_number(share, self.max_deviation, at_least=0, at_most=1)
        check_choice("curtail", self.curtail, (True, False))
        for name in ("premium_per_mwh", "imbalance_slope"):
            check_price(name, getattr(self, name))
        check_number("min_price", self.min_price, at_least=-LARGEST_PRICE, below=0)
        check_price("price_tick", self.price_tick, at_least=1e-6)
        if self.lot_mw is not None:
            check_number("lot_mw", self.lot_mw, at_least=1e-6, at_most=self.capacity_mw)

    @property
    def limit_price(self) -> float:
        """The lowest price at which running pays. The premium ends below zero."""
        return 0.0 if self.premium_per_mwh else float(self.price_tick)

    def limit_prices(self, quantities: Tensor) -> Tensor:
        """Those of offers with two steps: the market's lowest price, and the limit price."""
        floor = round(math.ceil(self.min_price / self.price_tick - 1e-6) * self.price_tick, 10)
        return quantities.new_tensor([floor, self.limit_price]).expand_as(quantities)

    def band(self, known: Known) -> tuple[Tensor, Tensor]:
        """The lowest and the highest offer in MW, each of shape (days, periods).

        No offer exceeds both the forecast and the most that the farm has lately made at that time
        of day. Where the forecast is zero, or it is dark, there is none.
        """
        features, size = known.features, self.capacity_mw
        if "production, most of late" not in features:
            raise InputError("a Farm needs FarmFeatures; use experiment=farm_day_ahead")
        forecast, most = features["production, forecast"], features["production, most of late"]
        low = features.get("production, low", forecast - self.max_deviation * size)
        high = features.get("production, high", forecast + self.max_deviation * size)
        expected = features.get("production, high", forecast)
        is_dark = (expected <= 0) | ((most <= _DARK * size / 10) & (expected < _DARK * size))
        ceiling = most.maximum(forecast).maximum(low).masked_fill(is_dark, 0)
        high = high.minimum(ceiling).clamp(0, size)
        return low.clamp(min=0).minimum(high), high

    def clear(self, submission: FarmOffers, outcome: WindOutcome, hours: Tensor) -> Cleared:
        if not isinstance(submission, FarmOffers) or submission.offer_mw.shape != hours.shape:
            raise InputError(
                "a Farm's policy must decide FarmOffers(known, offer_mw), with an offer for each "
                "day and period"
            )
        offer = self._within(submission.offer_mw, *self.band(submission.known))
        stops = self.curtail and submission.stops
        quantities = torch.stack([offer * (not stops), offer], dim=-1)
        bids = Bids(self.limit_prices(quantities), quantities)
        return Cleared(self.cleared(offer, outcome.price, stops), bids)

    def dispatch(self, submitted: Bids, price: Tensor, hours: Tensor) -> dict[str, Tensor]:
        offer = submitted.clear(price)
        stopped = (price < self.limit_price) & (offer == 0) & self.curtail
        return {"offer_mw": offer, "curtailed": stopped.to(offer)}

    def cleared(self, offer_mw: Tensor, price: Tensor, stops: bool = True) -> Tensor:
        """The decision that an offer comes to at the day-ahead `price`. It is differentiable."""
        stopped = (price < self.limit_price) & (self.curtail and stops)
        return torch.stack([offer_mw * ~stopped, (~stopped).to(offer_mw).expand_as(offer_mw)], -1)

    def settle(self, decision: Tensor, outcome: WindOutcome, hours: Tensor | float = 1.0) -> Tensor:
        delivered = outcome.production * decision[..., 1]
        paid = outcome.price + self.premium_at(outcome.price)
        surplus_mwh = (delivered - decision[..., 0]) * hours
        return paid * delivered * hours - self.imbalance_cost(surplus_mwh, outcome)

    def premium_at(self, price: Any) -> Any:
        """The subsidy on a MWh at this day-ahead price. It takes tensors or arrays."""
        return self.premium_per_mwh * (price >= 0)

    def imbalance_cost(self, surplus_mwh: Tensor, outcome: WindOutcome) -> Tensor:
        """What a surplus loses against the day-ahead price, or a shortfall where it is negative."""
        return penalties(outcome).cost(surplus_mwh) + self.imbalance_slope * surplus_mwh**2

    def solve(self, outcome: WindOutcome, hours: Tensor | float = 1.0) -> Tensor:
        """The best decision with any offer up to the capacity."""
        zero = torch.zeros_like(outcome.price)
        return self._best(outcome, hours, zero, zero + self.capacity_mw)

    def perfect_foresight(self, days: Days) -> Tensor:
        """It keeps within the band, and knows the imbalance price when it decides to stop."""
        return self._best(self.outcome(days.outcomes), days.known.hours, *self.band(days.known))

    def outcome(self, columns: Mapping[str, Tensor]) -> WindOutcome:
        return WindOutcome(*(columns[role] for role in self.roles))

    def derived_outcomes(self, columns: Mapping[str, Tensor]) -> dict[str, Tensor]:
        return {"spread": Farm.target(self, self.outcome(columns))}

    def target(self, outcome: WindOutcome) -> Tensor:
        """The spread: the imbalance price, or the mean of the two, less the day-ahead price."""
        return (outcome.up_price + outcome.down_price) / 2 - outcome.price

    def profit_by_kind(
        self, decision: Tensor, outcome: WindOutcome, hours: Tensor
    ) -> dict[str, Tensor]:
        delivered = outcome.production * decision[..., 1] * hours
        return {
            "output at the day-ahead price": outcome.price * delivered,
            "premium": self.premium_at(outcome.price) * delivered,
            "imbalance": -self.imbalance_cost(delivered - decision[..., 0] * hours, outcome),
        }

    def columns(self, decision: Tensor, outcome: WindOutcome, hours: Tensor) -> dict[str, Tensor]:
        offer, runs = decision.unbind(-1)
        return {"offer_mw": offer, "delivered_mw": outcome.production * runs, "curtailed": 1 - runs}

    def metrics(self, decision: Tensor, outcome: WindOutcome, hours: Tensor) -> dict[str, float]:
        offer, delivered, curtailed = self.columns(decision, outcome, hours).values()
        revenue, energy = self.settle(decision, outcome, hours).sum(), (delivered * hours).sum()
        exact = self.cleared(outcome.production.clamp(0, self.capacity_mw), outcome.price)
        found = {
            "imbalance_mwh": ((delivered - offer).abs() * hours).sum(),
            "curtailed_mwh": (outcome.production.clamp(min=0) * curtailed * hours).sum(),
        }
        if energy > 0:
            found["capture_price"] = revenue / energy
            cost = self.imbalance_cost((delivered - offer) * hours, outcome).sum()
            found["imbalance_cost_per_mwh"] = cost / energy
        if (perfect := self.settle(exact, outcome, hours).sum()) > 0:
            found["share_of_perfect_forecast"] = revenue / perfect
        return {name: value.item() for name, value in found.items()}

    def assumptions(self, figures: Mapping[str, float], currency: str) -> list[str]:
        found = super().assumptions(figures, currency)
        if self.imbalance_slope:
            found = ["The farm does not move the day-ahead price, and pays no fee."]
        found.append(
            "Offers may lean from the forecast towards the better price, by up to "
            f"{self.max_deviation * self.capacity_mw:g} MW (problem.max_deviation), or between the "
            "data's quantiles if it has them. Ask your balance responsible party how far its rules "
            "allow that. Nothing is traded within the day."
        )
        if self.curtail:
            found.append(
                "The farm stops and starts at no cost, and the data's production is what it could "
                "have made."
            )
        return found

    def _within(self, offer_mw: Tensor, low: Tensor, high: Tensor) -> Tensor:
        """The nearest offer in the band. Where the band holds no whole lot, the next one below."""
        if (lot := self.lot_mw) is None:
            return offer_mw.clamp(low, high)
        fewest, most = (low / lot - 1e-9).ceil().abs(), (high / lot + 1e-9).floor()
        return (lot * (offer_mw / lot).round().maximum(fewest).minimum(most)).round(decimals=9)

    def _best(
        self, outcome: WindOutcome, hours: Tensor | float, low: Tensor, high: Tensor
    ) -> Tensor:
        """The revenue is concave on each side of the production, so a few offers are candidates."""
        surplus, shortfall = penalties(outcome)
        curvature = torch.as_tensor(2 * self.imbalance_slope * hours).clamp(min=1e-12)
        leans = 0, -(-surplus).relu() / curvature, (-shortfall).relu() / curvature
        offers = torch.stack([(outcome.production + lean).clamp(low, high) for lean in leans])
        options = torch.stack([offers, torch.ones_like(offers)], dim=-1)
        if self.curtail:
            options = torch.cat([options, torch.zeros_like(options[:1])])
        best = self.settle(options, outcome, hours).argmax(0)
        return options.gather(0, best[None, ..., None].expand_as(options[:1]))[0]
