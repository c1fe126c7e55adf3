"""The books of a battery in one market, which those of the other assets build on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, Known
from dfl.errors import InputError, listing, option
from dfl.policies.base import Policy
from dfl.problems import ReserveBattery
from dfl.publication import POWER_LIMITS
from dfl.trading.submitted import Submitted

Columns = Mapping[str, Tensor]
FLOWS = "charge_mw", "discharge_mw"


@dataclass(frozen=True)
class Books:
    """A battery in one market.

    Args:
        day: Its features are those that `kept` chose at the gate.
        orders: By stage, which is "" if there is only one.
        accepted, meter: What the user has reported, by the columns of `decisions.csv`.
        is_early: Whether outcomes that are not in may still come.
    """

    problem: Any
    day: Days
    orders: Mapping[str, Submitted]
    accepted: Columns
    meter: Columns
    is_early: bool = False

    metered: ClassVar[tuple[str, ...]] = (*FLOWS, "soc_mwh", "imbalance_price")
    plain_rule: ClassVar = "planning on yesterday's prices"

    @classmethod
    def traded(cls, problem: Any) -> tuple[str, ...]:
        """The columns that say what was accepted."""
        return *FLOWS, *(f"{each.name}_mw" for each in getattr(problem, "products", ()))

    @classmethod
    def kept(cls, policy: Policy, known: Known, stage: str) -> dict[str, Any]:
        """What the settlement needs of all that the gate knew."""
        names = POWER_LIMITS if policy.problem.horizon == "day" else ()
        return {name: known.features[name] for name in names if name in known.features}

    @property
    def hours(self) -> Tensor:
        """They are zero where a period cannot be settled."""
        return self.day.known.hours * self.is_in()

    def is_in(self) -> Tensor:
        return ~torch.stack([self.day.outcomes[role] for role in self.problem.roles]).isnan().any(0)

    def lacking(self) -> list[str]:
        """The outcomes that the day has not got in full."""
        return [role for role in self.problem.roles if self.day.outcomes[role].isnan().any()]

    @property
    def may_have_gaps(self) -> bool:
        """Whether the day can be settled without outcomes that are not going to come."""
        return not self.problem.couples_periods

    def outcomes(self) -> dict[str, Tensor]:
        return {role: values.nan_to_num() for role, values in self.day.outcomes.items()}

    def decision(self, present: Any, running: Tensor) -> Tensor:
        """What the asset does in the periods that are `running`, from its `present` state."""
        if (net := net_of(self.accepted, running)).isnan().any():
            net = otherwise(net, self._cleared(present, running))
        if not isinstance(present, ReserveBattery):
            return net
        names = self.traded(present)[len(FLOWS) :]
        held = (otherwise(self.accepted.get(name), self._column(name)) for name in names)
        return torch.stack([net, *held], -1)

    def physical(self, decision: Tensor) -> Tensor | None:
        """The storage's net discharge in MW, if the asset has one."""
        return otherwise(net_of(self.meter, self.hours), self._traded_mw(decision))

    def accounts(self, decision: Tensor) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        """The columns of `decisions.csv`, and the profit by kind."""
        problem, hours, outcome = self.problem, self.hours, self.problem.outcome(self.outcomes())
        kinds = problem.profit_by_kind(decision, outcome, hours)
        kinds["other"] = problem.settle(decision, outcome, hours) - sum(kinds.values())
        columns = problem.columns(decision, outcome, hours)
        if {*FLOWS} & {*self.meter} and problem.is_battery:
            traded = self._traded_mw(decision)
            net = otherwise(net_of(self.meter, hours), traded)
            price = otherwise(self.meter.get("imbalance_price"), self._last_price())
            real, planned = (problem.costs_by_kind(mw * hours) for mw in (net, traded))
            kinds |= {name: kinds[name] + real[name] - planned[name] for name in real}
            kinds["imbalance"] = price * (net - traded) * hours
            columns |= dict(zip(FLOWS, ((-net).relu(), net.relu()), strict=True))
            columns["imbalance_mw"] = net - traded
        return columns, kinds

    def notes(self) -> Iterator[str]:
        """What the reader of the day's statement should know."""
        if lacking := self.lacking():
            yield f"it was settled without some values of {listing(lacking)}, which earn nothing"
        floor, cap = getattr(self.problem, "price_range", (-torch.inf, torch.inf))
        prices = self.outcomes()[self.problem.price_role]
        if self.problem.horizon == "day" and len(
            beyond := prices[prices != prices.clamp(floor, cap)]
        ):
            yield f"the price {beyond[0]:,g} is beyond the market's limits, so check the data"
        strays = (
            self.problem.is_battery and self.problem.horizon == "day" and FLOWS[0] in self.meter
        )
        if strays and "imbalance_price" not in self.meter:
            yield (
                "the meter has no imbalance_price, so any difference from what was traded is "
                "settled at the market's price"
            )

    def best_profit(self) -> float:
        return self._profit(self._foreseeing(self.outcomes()))

    def plain_profit(self, yesterday: Columns | None) -> float | None:
        """What the `plain_rule` earns, given the day before's outcomes in this day's periods."""
        if yesterday is None or any(each.isnan().all() for each in yesterday.values()):
            return None
        prices = {role: each.nan_to_num(each.nanmean().item()) for role, each in yesterday.items()}
        return self._profit(self._foreseeing(prices))

    def _foreseeing(self, outcomes: Columns) -> Tensor:
        """The best decision. If a charge is carried, it is that of a day that repeats itself."""
        day = replace(self.day, known=replace(self.day.known, hours=self.hours), outcomes=outcomes)
        count = 3 if self.problem.carries_over else 1
        problem = getattr(self.problem, "on_course", self.problem)  # A budget becomes its toll.
        return problem.perfect_foresight(day[np.zeros(count, int)])[count // 2, None]

    def _profit(self, decision: Tensor) -> float:
        outcome = self.problem.outcome(self.outcomes())
        return float(self.problem.settle(decision, outcome, self.hours).sum())

    def _traded_mw(self, decision: Tensor) -> Tensor:
        return decision[..., 0] if decision.ndim == 3 else decision

    def _last_price(self) -> Tensor:
        return self.outcomes()[self.problem.price_role]

    def _cleared(self, present: Any, running: Tensor) -> Tensor:
        orders, hours = self.orders[""], self.day.known.hours
        price, whole = self.day.outcomes[present.price_role], hours[0].numpy() > 0
        if present.horizon == "hour":
            bids, has_bid = orders.curves(self.day, whole, present.bid_minutes)
            hours = self.hours * running * torch.from_numpy(has_bid)
            return net_of(present.dispatch(bids, price.nan_to_num(), hours), hours)
        if "block" not in orders.table:
            return self._column(FLOWS[1]) - self._column(FLOWS[0])
        group = orders.group(self.day, whole)[0]._replace(is_price_taking=not present.bids_groups)
        if present.bids_groups and price.isnan().any():
            raise InputError(
                f"without the prices of {self.day.dates[0]}, the ledger cannot tell which block "
                f"ran; complete the data, tell settle what was accepted, or give "
                f"{option('soc_mwh')}"
            )
        block = group.accepted(price[0].numpy(), hours[0].numpy())
        return 0 * hours if block < 0 else torch.from_numpy(group.quantity_mw[block, None])

    def _column(self, name: str) -> Tensor:
        return self.orders[""].offers(self.day, self.day.known.hours[0].numpy() > 0, name)[0]


def net_of(columns: Columns, like: Tensor) -> Tensor:
    """The net discharge, where both flows are given."""
    blank = torch.full_like(like, torch.nan, dtype=torch.float64)
    return columns.get(FLOWS[1], blank) - columns.get(FLOWS[0], blank)


def otherwise(given: Tensor | None, default: Tensor) -> Tensor:
    return default if given is None else default.where(given.isnan(), given)
