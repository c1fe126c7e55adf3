"""One decision in daily use: from the data to a checked table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, Upcoming
from dfl.errors import InputError, check_number, option
from dfl.policies.base import Policy
from dfl.policies.scoring import checked_backtest
from dfl.problems.base import Problem
from dfl.problems.bids import Bids
from dfl.problems.orders import BlockOrders
from dfl.reporting import tables
from dfl.runner.store.checkpoint import State
from dfl.trading import changes, exchange, operating, order_checks
from dfl.trading.delivery import Delivery
from dfl.trading.issued import IssuedOrders
from dfl.trading.request import Decision, Replay, Request
from dfl.trading.submitted import Submitted


@dataclass
class Deciding:
    """Answers one request, and gathers the `doubts` that come up.

    Args:
        fits: The policy's states, by the first day that each decides.
        market: The run's `LiveData`.
    """

    policy: Policy
    fits: Mapping[str, State]
    market: Any
    simulated: bool
    request: Request
    doubts: list[str] = field(default_factory=list)
    needs_charge: bool = True
    """False once the decision has turned out not to depend on the state of charge."""
    counts_backtest: bool = False
    """True once the backtest's cycles have stood in for those that the battery has used."""
    read: dict[tuple[str, ...], Upcoming] = field(default_factory=dict)
    """The days that have been built from the request's data, which takes most of the time."""

    def __post_init__(self) -> None:
        self._check_request()
        problem, soc_mwh = self.policy.problem, self.request.soc_mwh
        start = problem.at_level if self.request.operate else problem.starting_at
        self._present = problem if soc_mwh is None else start(soc_mwh)
        if soc_mwh is not None:
            used = self.request.discharged_mwh
            self._present, doubts = changes.having_discharged(self._present, used)
            self.doubts += doubts
        if self.request.recent_soc:
            self._present = replace(self._present, recent_soc=self.request.recent_soc)  # type: ignore[type-var]

    def due(self) -> Upcoming:
        """The periods that the request is for."""
        request, reaction = self.request, self.policy.problem.reaction
        role = reaction.role if reaction and request.operate else None
        if role and reaction and reaction.from_orders == reaction.after:
            return self.market.cleared(request.data, role, request.day, request.accepted is None)
        return self._upcoming(request.day, None, role)

    def uses_charge(self, upcoming: Upcoming) -> bool:
        """Whether the decision for those periods depends on the state of charge."""
        return self.needs_charge

    def at_gate(self) -> Decision:
        """What to submit."""
        replay = self._replay()
        days, bids, asked = replay.days, replay.decided.bids, replay.upcoming.asked
        problem, form = self.policy.problem.on(days.dates[-1]), self.request.format
        columns, prices = replay.columns, replay.upcoming.recent_prices
        order_checks.check_power_limits(problem, days, asked, columns)
        forecast = (
            self.policy.forecast(days.known).get("price") if isinstance(bids, BlockOrders) else None
        )
        only = self._only(days, asked)
        if isinstance(bids, BlockOrders) and (self.request.orders or problem.reaction):
            expected = None if forecast is None else forecast[-1, torch.from_numpy(asked)]
            self.doubts += order_checks.price_limits(problem, prices, expected)
            table = tables.orders(days, bids, self.simulated, only)
        elif isinstance(bids, Bids):
            self.doubts += order_checks.price_limits(problem, prices)
            self.doubts += order_checks.curve_at_any_price(
                replay.present.on(days.dates[-1]), bids, asked
            )
            table = tables.bids(days, bids, self.simulated, only, self._expected(replay))
        else:
            shown = columns if forecast is None else columns | {"price_forecast": forecast}
            if problem.reaction is not None:
                shown = {name: columns[name] for name in problem.reaction.before}
            table = tables.periods(days, shown, self.simulated, only)
        if "soc_mwh" in columns and problem.horizon == "day":
            self.doubts += order_checks.left_outside_band(replay.present, columns["soc_mwh"], asked)
        self.doubts += exchange.checked(problem, table, days, strict=form is not None)
        sheet, doubts = (
            (None, []) if form is None else exchange.in_format(problem, form, table, days)
        )
        self.doubts += doubts
        return Decision(table, Delivery.of(replay.upcoming, problem), sheet=sheet, replay=replay)

    def operated(self, issued: IssuedOrders) -> Decision:
        """What the asset does with the orders that were submitted, or else with those `issued`."""
        request, problem, reaction = self.request, self._present, self.policy.problem.reaction
        assert reaction is not None
        if not reaction.from_orders:
            return self._rebuilt()
        orders = None if request.submitted is None else Submitted.read(request.submitted)
        accepted, day = operating.accepted_block(request.accepted), request.day
        if accepted is not None and day is None:  # The day's prices need not be in the data.
            day = orders and orders.last_day(self.market.metadata.timezone)
            if day is None:
                raise InputError(
                    f"say which auction {option('accepted')} is for, with {option('day', 'DATE')} "
                    f"or {option('submitted', 'FILE')}"
                )
        upcoming = self.market.cleared(request.data, reaction.role, day, accepted is None)
        days, asked = self._limited(upcoming.days), upcoming.asked
        if orders is None and accepted != 0:
            orders = self._issued_for(str(days.dates[0]), issued, accepted)
            if orders is None:
                return self._rebuilt()
        self.doubts += upcoming.warnings
        replay = None
        if reaction.from_orders != reaction.after:
            replay = self._replay(days.dates[0])
        elif problem.is_battery and problem.carries_over and request.soc_mwh is None:
            problem = self._left_by_backtest(days, asked)
        elif problem.has_budget and problem.horizon == "hour":
            problem = self._with_cycles(problem, days.dates[0], days.dates[0])
        problem = problem.on(days.dates[0])
        if orders is None or problem.bids_groups:
            columns, note = operating.from_blocks(problem, days, asked, orders, accepted)
        else:
            columns, asked = operating.from_bids(problem, days, asked, orders)
            note = f"This follows from {orders.name}."
        if replay is not None:
            columns = self._completed(columns, replay, asked)
        if "soc_mwh" in columns:
            self.doubts += order_checks.left_outside_band(problem, columns["soc_mwh"], asked)
        breaches = [*order_checks.beyond_rating(problem, asked, columns)]
        breaches += order_checks.beyond_power_limits(problem, days, asked, columns)
        self.doubts += [f"{breach}, so the orders cannot be met in full" for breach in breaches]
        shown = {name: columns[name] for name in reaction.after}
        table = tables.periods(days, shown, self.simulated, asked[None])
        return Decision(table, Delivery.of(replace(upcoming, asked=asked), problem), note)

    def _issued_for(self, day: str, issued: IssuedOrders, accepted: int | None) -> Submitted | None:
        orders, versions = issued.latest(day)
        if orders is None and accepted is not None:
            raise InputError(
                f"to find block {accepted}, give the orders with {option('submitted', 'FILE')}"
            )
        if orders is not None and versions > 1:
            self.doubts.append(
                f"{day} was decided {versions} times with different orders, and this takes "
                f"{orders.name}; name those that were sent with {option('submitted', 'FILE')}"
            )
        return orders

    def _rebuilt(self) -> Decision:
        """Operate from orders that are made again, since none are on record."""
        replay, reaction = self._replay(), self.policy.problem.reaction
        assert reaction is not None
        days, asked, columns = replay.days, replay.upcoming.asked, replay.columns
        order_checks.check_power_limits(replay.present, days, asked, columns)
        if reaction.from_orders and not self.policy.needs_price:
            self.doubts.append(
                "no submitted orders are on record for this time, so they were made again from "
                "this data; if any input has changed since the gate, this is not what the market "
                f"cleared, so give them with {option('submitted', 'FILE')}"
            )
        shown = {name: columns[name] for name in reaction.after}
        table = tables.periods(days, shown, self.simulated, self._only(days, asked))
        return Decision(table, Delivery.of(replay.upcoming, self.policy.problem))

    def _completed(
        self, traded: Mapping[str, Tensor], replay: Replay, asked: operating.Mask
    ) -> dict[str, Tensor]:
        """With the columns that the policy decides after the gate, such as an electrolyzer's."""
        own = {name: values[-1:] for name, values in replay.columns.items()}
        again, rows = own, torch.from_numpy(asked)
        if isinstance(bids := replay.decided.bids, Bids):  # A paper's rule may not be its curve.
            price, hours = replay.days.outcomes["price"][-1:], replay.days.known.hours[-1:]
            again = replay.present.dispatch(Bids(*(each[-1:] for each in bids)), price, hours)
        for name, values in traded.items():
            if not torch.allclose(again[name][0, rows], values[0, rows], atol=1e-6):
                self.doubts.append(
                    f"{name} is as submitted, but the policy would now trade otherwise, and has "
                    "planned the other columns for that; give the inputs as they were at the gate"
                )
        return own | dict(traded)

    def _left_by_backtest(self, days: Days, asked: operating.Mask) -> Problem[Any]:
        """The battery as the policy's own bids have left it before the `asked` periods."""
        replay = self._replay(days.dates[0], reacts=self.policy.problem.horizon == "hour")
        is_earlier = torch.from_numpy(replay.days.starts < days.starts[0, asked][0])
        hours = replay.days.known.hours * is_earlier
        if not hours.any():
            return replay.present
        return replay.present.within_day(replay.decided.decision, hours)

    def _replay(self, day: Any = None, reacts: bool = True) -> Replay:
        """Go through the days as the backtest does, each with the fit that was in force."""
        policy, request, fits, present = self.policy, self.request, self.fits, self._present
        is_given = present.carries_over and request.soc_mwh is not None
        if present.has_budget and not present.carries_over:
            is_given = request.soc_mwh is not None or request.cycles_used is not None
        follows = policy.follows and self.needs_charge and not is_given
        since, reaction = next(iter(fits)) if follows else None, present.reaction
        role = reaction.role if reaction else present.price_role
        reacts_to = role if request.operate and reacts else None
        day = request.day if day is None else day
        upcoming = self._upcoming(day, since or None, reacts_to)
        days = self._to_decide(upcoming)
        self.doubts += upcoming.warnings
        if since == "":
            self.doubts.append(
                "the checkpoint does not say when its fit ended, so it stays as it was"
            )
        if str(days.dates[-1]) < next(iter(fits)):
            self.doubts.append(f"the policy has learned from {days.dates[-1]} or from later days")
        in_force = (np.searchsorted(list(fits), days.dates.astype(str), "right") - 1).clip(0)
        # A battery that ages decides the last day by itself, as it is on that day.
        is_alone = (days.dates == days.dates[-1]) & present.ages
        spans, is_linked = 2 * in_force + is_alone, present.carries_over or present.has_budget
        for number in np.unique(spans if is_linked else spans[-1]):
            span = days[np.flatnonzero(spans == number)]
            if number % 2:
                present = self._with_cycles(present, span.dates[0], day)
            policy.load_state_dict(list(fits.values())[number // 2])
            decided = checked_backtest(policy.in_state(present), span)
            last = Replay(upcoming, span, present, decided)
            present = present.following(last.decided.decision, span)
        return last

    def _with_cycles(self, battery: Any, date: Any, day: Any) -> Problem[Any]:
        """The battery on `date`, with what it has used of its budget. `day` is as requested."""
        request, flag = self.request, option("cycles_used")
        if not battery.has_budget:
            return battery.facing(date)
        if not self.needs_charge:
            if request.cycles_used is not None:
                self.doubts.append(f"{flag} changes only real time, and not this stage")
            return battery.facing(date)
        if request.cycles_used is not None:
            if request.cycles_used >= battery.max_cycles_per_year:
                self.doubts.append(
                    "the year's budget of cycles is used up, so nothing is discharged"
                )
            return battery.having_used(request.cycles_used, date)
        self.counts_backtest = True
        if request.soc_mwh is None:
            return battery.facing(date)
        own = replace(request, soc_mwh=None, discharged_mwh=None, recent_soc=())
        left: Any = replace(self, request=own)._replay(day, self.policy.problem.horizon == "hour")
        state = {key: getattr(left.present, key) for key in ("saved_cycles", "pending_cycles")}
        return replace(battery.on(date), **state)

    def _upcoming(self, day: Any, since: str | None, reacts_to: str | None) -> Upcoming:
        request, key = self.request, (repr(day), str(since), str(reacts_to))
        if key not in self.read:
            self.read[key] = self.market.upcoming(request.data, day, since, reacts_to, request.fill)
        return self.read[key]

    def _expected(self, replay: Replay) -> dict[str, Tensor]:
        """Forecasts to show beside the curves."""
        return {}

    def _to_decide(self, upcoming: Upcoming) -> Days:
        return self._limited(upcoming.days)

    def _limited(self, days: Days) -> Days:
        """With the request's limits on the last day's power."""
        features = dict(days.known.features)
        for role, limit in self.request.limits.items():
            features[role] = features.get(role, days.known.hours + math.inf).clone()
            features[role][-1].clamp_(max=limit)
        return replace(days, known=replace(days.known, features=features))

    @staticmethod
    def _only(days: Days, asked: operating.Mask) -> operating.Mask:
        """The `asked` periods of the last day, among those of all `days`."""
        return np.pad(asked[None], ((len(days) - 1, 0), (0, 0)))

    def _check_request(self) -> None:
        policy, problem, request = self.policy, self.policy.problem, self.request
        operate, reaction = option("operate", True), problem.reaction
        if request.orders and not problem.submits_orders:
            raise InputError(
                f"{option('orders', True)} is for a battery that submits block orders, as in "
                "experiment=battery_day_ahead, and this run has none; leave it out"
            )
        if request.orders and request.operate:
            raise InputError(
                f"{option('orders', True)} is for before the gate, and {operate} for after it; "
                "give only one"
            )
        for name in ("stage", "position"):
            if getattr(request, name) is not None:
                raise InputError(f"{option(name)} is for experiment=battery_markets")
        self._check_options()
        if request.operate and reaction is None:
            raise InputError(f"this policy decides everything at gate closure; leave out {operate}")
        if policy.needs_price and not request.operate:
            raise InputError(f"this rule needs the period's price; give it, and add {operate}")
        for name in ("submitted", "accepted"):
            if getattr(request, name) is not None and not request.operate:
                raise InputError(f"{option(name)} is for after the gate; add {operate}")
        if request.accepted is not None and not problem.bids_groups:
            raise InputError(f"{option('accepted')} is for problem.orders=exclusive_group")
        if request.submitted is not None and reaction and not reaction.from_orders:
            raise InputError(f"a {type(problem).__name__} cannot take {option('submitted')} orders")

    def _check_options(self) -> None:
        """Those that mean the same for every problem."""
        policy, problem, request = self.policy, self.policy.problem, self.request
        operate = option("operate", True)
        for role, limit in request.limits.items():
            check_number(option(f"{role}_mw"), limit, at_least=0)
            if not problem.is_battery:
                raise InputError(f"{option(f'{role}_mw')} is for a battery that trades by itself")
        changes.check_cycles_used(problem, request.cycles_used)
        if request.format is not None and request.operate:
            raise InputError(f"{option('format')} is for orders; leave it out with {operate}")
        if request.again and (request.ledger is None or request.operate):
            raise InputError(f"{option('again', True)} is for new orders in a {option('ledger')}")
        if request.discharged_mwh is not None and request.soc_mwh is None:
            raise InputError(f"{option('discharged_mwh')} goes with {option('soc_mwh')}")
        if policy.in_hindsight:
            raise InputError(
                "this policy is an oracle that knows the outcomes, and cannot decide ahead"
            )
