"""A wind or solar farm and a battery behind one grid connection, in the day-ahead market."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from dfl.days import Days, Known
from dfl.errors import Idle, InputError, check_number, suggest
from dfl.problems.base import Cleared, Reaction, check_price, check_size
from dfl.problems.battery.day_ahead import Battery
from dfl.problems.battery.life import LIFE_SETTINGS
from dfl.problems.bids import Bids
from dfl.problems.farm import Farm, FarmOffers
from dfl.problems.papers.wind_offer import WindOutcome, penalties
from dfl.problems.site import operation
from dfl.problems.site.foresight import best_delivery
from dfl.solvers.storage import Storage, dispatched, running_cost

BATTERY_SETTINGS = (
    *("capacity_mwh", "charge_mw", "discharge_mw", "charge_efficiency", "discharge_efficiency"),
    *("round_trip_efficiency", "min_soc", "max_soc", "initial_soc", "wear_cost_per_mwh"),
    *("fee_per_mwh", "import_fee_per_mwh"),
)
CLEARED_OFFER, OPERATED = "offer, as cleared", "is operated"
"""Features that only daily use has. The first holds what the submitted offers have sold, and is NaN
where that is not known. The second marks the periods from the one whose charge was measured."""
_USUAL_BATTERY = {"capacity_mwh": 50.0, "charge_mw": 25.0, "discharge_mw": 25.0}
_FEW_PERIODS = 10


class SiteOffers(NamedTuple):
    """What a policy submits to a `Site`, which makes each period's offer from it.

    Args:
        known: The days, as `decide` got them.
        production_mw: The farm's output that the offers count on. The site holds it to the band.
        battery_mw: The net discharge that they count on.
        steering: How the battery is then run. With None, it follows `battery_mw` as far as it can.
    """

    known: Known
    production_mw: Tensor
    battery_mw: Tensor
    steering: operation.Steering | None = None


@dataclass(frozen=True, kw_only=True)
class Site(Farm):
    """Offers a farm's and a battery's joint delivery on the day before, and then operates them.

    The delivery is the production that is used, plus the battery's net discharge. It settles as a
    `Farm`'s does, less wear and fees. A decision is (..., periods, 3): the cleared offer, the
    production used and the net discharge, all in MW.

    Args:
        battery: A `Battery`, or its size, efficiencies, band and costs by name. Its fees are paid
            on what passes the connection. It carries its charge from day to day.
        export_limit_mw: The most that the site may deliver. With None, it is the farm's capacity.
        import_limit_mw: The most that it may draw from the grid.
        imbalance_penalty_per_mwh: The site leaves its schedule only for a gain of more than this on
            each MWh. It steers the operation, and is no part of the profit.
        premium_per_mwh: A subsidy on the farm's production that is delivered or stored while the
            day-ahead price is not negative.

    The other settings are those of `Farm`.

    Example:
        The farm makes 8 MW and the battery adds 2, which meets the offer of 10 MW at a price of 40.

        >>> site = Site(capacity_mw=14, export_limit_mw=10, battery={"wear_cost_per_mwh": 5})
        >>> outcome = WindOutcome(*torch.tensor([40.0, 55.0, 30.0, 8.0]))
        >>> site.settle(torch.tensor([10.0, 8.0, 2.0]), outcome)  # 10 · 40 − 2 · 5
        tensor(390.)
    """

    battery: Any = field(default_factory=dict)
    export_limit_mw: float | None = None
    import_limit_mw: float = 0.0
    imbalance_penalty_per_mwh: float = 15.0

    forecast_role: ClassVar = None
    feature_recipe: ClassVar = "site"
    couples_periods: ClassVar = True
    carries_over: ClassVar = True
    operates_from_meter: ClassVar = True
    """Its set point needs the day's prices and the latest reading, and none of the earlier ones."""
    reaction: ClassVar = Reaction(
        "production",
        (),
        ("offer_mw", "delivered_mw", "curtailed_mw", "charge_mw", "discharge_mw", "soc_mwh"),
        ("offer_mw",),
    )
    adjustable: ClassVar = (
        *Farm.adjustable,
        *("battery", "export_limit_mw", "import_limit_mw", "imbalance_penalty_per_mwh"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "battery", _as_battery(self.battery))
        if self.export_limit_mw is not None:
            check_size("export_limit_mw", self.export_limit_mw)
        check_number("import_limit_mw", self.import_limit_mw, at_least=0, at_most=1e7)
        check_price("imbalance_penalty_per_mwh", self.imbalance_penalty_per_mwh)

    @property
    def export_limit(self) -> float:
        return float(self.capacity_mw if self.export_limit_mw is None else self.export_limit_mw)

    @cached_property
    def storage(self) -> Storage:
        """It has the battery's costs without the fees, which are the connection's."""
        return replace(self.battery, fee_per_mwh=0.0, import_fee_per_mwh=0.0).storage

    @property
    def farm(self) -> Farm:
        """The farm by itself, with no limit on its connection."""
        return Farm(**{each.name: getattr(self, each.name) for each in fields(Farm)})

    def battery_with(self, changes: Mapping[str, Any]) -> Battery:
        """Its battery with some settings changed."""
        own = {key: getattr(self.battery, key) for key in BATTERY_SETTINGS}
        if {"charge_efficiency", "discharge_efficiency"} & {*changes}:
            own["round_trip_efficiency"] = None
        return _as_battery(own | {**changes})

    def outcome(self, columns: Mapping[str, Tensor]) -> WindOutcome:
        """What an idle farm draws for itself is left out."""
        found = super().outcome(columns)
        return found._replace(production=found.production.clamp(min=0))

    def target(self, outcome: WindOutcome) -> Tensor:
        return outcome.production

    def steered(self, outcome: WindOutcome) -> WindOutcome:
        """The outcome as the operation sees it, in which any imbalance costs the penalty."""
        price, penalty = outcome.price, self.imbalance_penalty_per_mwh
        return outcome._replace(up_price=price + penalty, down_price=price - penalty)

    @property
    def limit_price(self) -> float:
        """The lowest price at which a delivery pays its fee."""
        uncovered = self.battery.unit_fees.discharging - self.premium_per_mwh
        return self._on_tick(super().limit_price + max(uncovered, 0))

    def curve(self, production_mw: Tensor, battery_mw: Tensor) -> Bids:
        """Each period's offer. It is differentiable.

        Below the limit price the site sells nothing, and buys only what the farm cannot give the
        battery. Where buying pays even after fees, it buys all that the battery is to charge.
        """
        top = (production_mw + battery_mw).clamp(-self.import_limit_mw, self.export_limit)
        steps = [battery_mw.clamp(-self.import_limit_mw, 0), top.clamp(max=0), top]
        quantities = torch.stack(steps if self.curtail else [top] * 3, dim=-1)
        floor, limit = self.limit_prices(top.new_zeros(2)).tolist()
        buying = super().limit_price - self.battery.unit_fees.charging
        prices = top.new_tensor([floor, max(self._on_tick(buying), floor), limit])
        return Bids(prices.expand_as(quantities), quantities)

    def clear(
        self, submission: SiteOffers | FarmOffers, outcome: WindOutcome, hours: Tensor
    ) -> Cleared:
        """Clear the offers and operate. A farm's own offers leave the battery idle."""
        if isinstance(submission, FarmOffers):
            submission = SiteOffers(submission.known, submission.offer_mw, 0 * hours)
        if not isinstance(submission, SiteOffers) or submission.battery_mw.shape != hours.shape:
            raise InputError("a Site's policy must decide SiteOffers, for each day and period")
        known, expected, planned, steering = submission
        bids = self.curve(expected.clamp(*self.band(known)), planned)
        bids = bids._replace(quantity_mw=self._in_lots(bids.quantity_mw))
        offer, (price, *_, production) = bids.clear(outcome.price), outcome
        if (given := known.features.get(CLEARED_OFFER)) is not None:
            offer = offer.where(
                given.isnan(), given.clamp(-self.import_limit_mw, self.export_limit)
            )
        running = hours * known.features.get(OPERATED, 1)
        if steering is None:
            net = self._followed(planned, production, running)
        else:
            net = operation.operated(
                self, steering, price, offer, production, hours, running=running
            )[1]
        net = net.where(net.abs() > 1e-10 * self.storage.discharge_mw, 0.0)
        used = operation.used_mw(self, price, offer, production, net)
        return Cleared(torch.stack([offer, used, net], dim=-1), bids)

    def dispatch(self, submitted: Bids, price: Tensor, hours: Tensor) -> dict[str, Tensor]:
        return {"offer_mw": submitted.clear(price)}

    def settle(self, decision: Tensor, outcome: WindOutcome, hours: Tensor | float = 1.0) -> Tensor:
        # A subclass that adds a cost here and names it in `profit_by_kind` must pay it only once.
        return torch.stack([*Site.profit_by_kind(self, decision, outcome, hours).values()]).sum(0)

    def profit_by_kind(
        self, decision: Tensor, outcome: WindOutcome, hours: Tensor | float
    ) -> dict[str, Tensor]:
        offer, used, net = (each * hours for each in decision.unbind(-1))
        delivered = used + net
        return {
            "output at the day-ahead price": outcome.price * used,
            "battery at the day-ahead price": outcome.price * net,
            "premium": self.premium_at(outcome.price) * used,
            "imbalance": -self.imbalance_cost(delivered - offer, outcome),
            "wear": -running_cost(self.storage, (-net).clamp(min=0), net.clamp(min=0)),
            "fees": self.battery.costs_by_kind(delivered)["fees"],
        }

    def solve(self, outcome: WindOutcome, hours: Tensor | float = 1.0) -> Tensor:
        """The best delivery over all the days at once. It is offered, so there is no imbalance."""
        return best_delivery(self, outcome, torch.as_tensor(hours).expand_as(outcome.price))

    def perfect_foresight(self, days: Days) -> Tensor:
        return self.solve(self.outcome(days.outcomes), days.known.hours)

    def columns(self, decision: Tensor, outcome: WindOutcome, hours: Tensor) -> dict[str, Tensor]:
        offer, used, net = decision.unbind(-1)
        found = {"offer_mw": offer, "delivered_mw": used + net}
        found["curtailed_mw"] = outcome.production - used
        return found | self.battery.columns(net, outcome.price, hours)

    def metrics(self, decision: Tensor, outcome: WindOutcome, hours: Tensor) -> dict[str, float]:
        columns, kinds = (
            self.columns(decision, outcome, hours),
            self.profit_by_kind(decision, outcome, hours),
        )
        powers = {
            "imbalance_mwh": (columns["delivered_mw"] - columns["offer_mw"]).abs(),
            "curtailed_mwh": columns["curtailed_mw"],
            "imported_mwh": (-columns["delivered_mw"]).clamp(min=0),
        }
        found = {name: (mw * hours).sum().item() for name, mw in powers.items()}
        found["cycles"] = (columns["discharge_mw"] * hours).sum().item() / self.battery.capacity_mwh
        found["cycles_per_day"] = found["cycles"] / len(hours)
        found["imbalance_revenue"] = kinds["imbalance"].sum().item()
        wildest = extreme_periods(outcome, hours)
        return found | {"imbalance_revenue_at_extremes": kinds["imbalance"][wildest].sum().item()}

    def assumptions(self, figures: Mapping[str, float], currency: str) -> list[str]:
        fees = "" if self.battery.has_fees else ", and pays no exchange fee or grid tariff"
        return [
            f"The site does not move the day-ahead price{fees}. Nothing is traded within the day.",
            "The battery and the farm answer a period's mean production within that same period, "
            "at no cost. The data's production is what the farm could have made, and what it draws "
            "while idle is not paid for.",
            *_on_extremes(figures, currency),
        ]

    def idle_settings(self) -> Iterator[Idle]:
        for key, *others in self.battery.idle_settings():
            if key.endswith("efficiency"):
                yield Idle(key.replace("problem.", "problem.battery."), *others)
        if not self.import_limit_mw:
            yield Idle("problem.battery.import_fee_per_mwh", 0.0, "problem.import_limit_mw is 0")

    def after(self, decision: Tensor, hours: Tensor) -> Self:
        return replace(self, battery=self.battery.after(decision[..., 2], hours))

    def starting_at(self, soc_mwh: float) -> Self:
        return replace(self, battery=self.battery.at_level(soc_mwh))

    def _on_tick(self, price: float) -> float:
        return round(math.ceil(price / self.price_tick - 1e-6) * self.price_tick, 10)

    def _in_lots(self, offers_mw: Tensor) -> Tensor:
        if (lot := self.lot_mw) is None:
            return offers_mw
        fewest, most = (
            math.floor(mw / lot + 1e-9) for mw in (self.import_limit_mw, self.export_limit)
        )
        return (lot * (offers_mw / lot).round().clamp(-fewest, most)).round(decimals=9)

    def _followed(self, planned_mw: Tensor, production_mw: Tensor, hours: Tensor) -> Tensor:
        """As much of a plan as the production, the connection and the state of charge allow."""
        storage, wanted = self.storage, planned_mw.maximum(-production_mw - self.import_limit_mw)
        wanted = wanted.clamp(-storage.charge_mw, min(storage.discharge_mw, self.export_limit))
        net, level, real = torch.zeros_like(hours), storage.start_mwh, hours > 0
        found = []
        for mw, length in zip(wanted[real].tolist(), hours[real].tolist(), strict=True):
            mw, level = dispatched(storage, level, mw, length)
            found.append(mw)
        net[real] = net.new_tensor(found)
        return net


def extreme_periods(outcome: WindOutcome, hours: Tensor) -> Tensor:
    """Marks the ten periods in which an imbalance price lay furthest from the day-ahead price."""
    gaps = torch.maximum(*(each.abs() for each in penalties(outcome))) * (hours > 0)
    places = gaps.flatten().topk(min(_FEW_PERIODS, gaps.numel())).indices
    return (
        torch.zeros_like(gaps, dtype=torch.bool).flatten().index_fill(0, places, True).view_as(gaps)
    )


def _on_extremes(figures: Mapping[str, float], currency: str) -> Iterator[str]:
    """Where a few imbalance prices have helped."""
    if (amount := figures.get("battery_adds/at_extremes", 0)) > 0.02 * abs(
        figures.get("battery_adds", 0)
    ):
        yield (
            f"Of what the battery adds, {f'{amount:,.0f} {currency}'.strip()} comes from the "
            f"{_FEW_PERIODS} periods with the most extreme imbalance prices, which may not recur."
        )


def _refuse_life(keys: Iterator[str]) -> None:
    for key in keys:
        raise InputError(
            f"a site's battery takes no {key}, which is for a battery that trades by itself; to "
            "study an older battery at a site, lower problem.battery.max_soc or raise its wear"
        )


def _as_battery(given: Any) -> Battery:
    if isinstance(given, Battery):
        if given.max_cycles_per_day is not None:
            raise InputError("a site's battery takes no max_cycles_per_day; raise its wear instead")
        _refuse_life(key for key, off in LIFE_SETTINGS.items() if getattr(given, key) != off)
        return given if given.carries_over else replace(given, terminal="carry")
    if not isinstance(given, Mapping):
        raise InputError("give the battery's settings by name, as in problem.battery.charge_mw=5")
    _refuse_life(key for key in given if key in LIFE_SETTINGS)
    for key in given:
        if key not in BATTERY_SETTINGS:
            raise InputError(f"a site's battery has no {key}; {suggest(key, BATTERY_SETTINGS)}")
    try:
        return Battery.for_trading(**_USUAL_BATTERY | {**given})
    except InputError as error:
        raise InputError(f"battery: {error}") from None
