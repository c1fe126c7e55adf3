"""A real-time policy inside a loop that gets one price in every period."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from dfl.errors import GateClosedWarning, InputError, InputWarning
from dfl.policies.base import Policy
from dfl.policies.scoring import checked_backtest
from dfl.problems.battery.real_time import RealTimeBattery
from dfl.problems.bids import Bids
from dfl.reporting import tables
from dfl.trading import changes, exchange, order_checks
from dfl.trading.delivery import Delivery


class LiveBidder:
    """Takes each new real-time price, and gives the next bid curve. `Trader.live` makes one.

    It gives the curves that the backtest would have. It holds the market's last days in memory,
    and reads and writes no file.

    `docs/real-time.md` has an example.

    Attributes:
        curve: The curve whose bids close now, with the columns of `bids.csv`.
    """

    curve: pd.DataFrame

    def __init__(
        self,
        policy: Policy,
        market: Any,
        data: Any,
        soc_mwh: float,
        simulated: bool,
        fill: bool,
        discharged_mwh: float | None = None,
        cycles_used: float | None = None,
    ) -> None:
        if not isinstance(policy.problem, RealTimeBattery):
            raise InputError("live is for experiment=battery_real_time; use predict")
        changes.check_cycles_used(policy.problem, cycles_used)
        if policy.problem.has_budget and cycles_used is None:
            raise InputError(
                "this battery has a budget of cycles, so give cycles_used, which is what its "
                "budget year has used before today"
            )
        self._policy, self._simulated, self._fill = policy, simulated, fill
        self._feed = market.feed(data)
        self._battery = policy.problem.starting_at(soc_mwh)
        self._submitted: dict[int, tuple[Bids, Tensor]] = {}
        self._discharged = {self._feed.date(self._feed.now): discharged_mwh or 0.0}
        today = self._feed.date(self._feed.now)
        # By the day that used them, and the first day whose toll and cap count them.
        self._cycles = {(today, today): cycles_used or 0.0}
        self._cycles[today, today + 1] = (discharged_mwh or 0.0) / self._battery.capacity_mwh
        for doubt in changes.having_discharged(self._battery, discharged_mwh)[1]:
            warnings.warn(doubt, InputWarning, stacklevel=3)
        self._made_for: int | None = None
        self._doubts: set[str] = set()
        self._is_late = self._is_waiting = False
        self._bid(fill)

    @property
    def soc_mwh(self) -> float:
        """The state of charge at the end of the last period that has a price."""
        return self._battery.storage.start_mwh

    def next_curve(self, price: float | None, soc_mwh: float | None = None) -> pd.DataFrame:
        """Go on by one period.

        Args:
            price: The real-time price of the period that has just ended, or None if it is missing.
                One that is far beyond the market's limits counts as missing, with a warning.
            soc_mwh: The measured state of charge at that period's end. By default, the battery is
                taken to have followed the curve that was made for the period, if there was one.

        Returns:
            The curve for the period whose bids close now, with a row for each step. Under
            `bid_minutes`, it stays the same table until the next gate.

        Raises:
            InputError: If an argument is wrong, and then nothing has changed. Or if another input
                is out of date: the price is then kept, and `add` gives the curve.
        """
        price = math.nan if price is None else price
        if not isinstance(price, Real) or math.isinf(price):
            raise InputError(f"price must be a finite number, or None if missing, not {price!r}")
        measured = None if soc_mwh is None else self._battery.starting_at(soc_mwh)
        self._pass(self._feed.now, float(price))
        self._battery = measured or self._battery
        self._feed.put(float(price))
        self._is_waiting = True
        if is_missing := not self._feed.is_possible(price):
            self._doubts.clear()  # Each price that is lost is news.
        return self._bid(self._fill or is_missing)

    def add(self, data: Any, soc_mwh: float | None = None) -> pd.DataFrame:
        """Take in further values, such as tomorrow's day-ahead prices, and make the curve again.

        Real-time prices of periods that the bidder has missed move it on to the last of them.

        Args:
            data: A path or a DataFrame, with the time and any of the run's columns.
            soc_mwh: The measured state of charge at the end of the last period with a price.

        Raises:
            InputError: If no curve can be made with the data, which is then not kept. Only while
                `next_curve` waits for inputs is a part of them kept.
        """
        measured = None if soc_mwh is None else self._battery.starting_at(soc_mwh)
        before = self._feed, self._battery, self._submitted, dict(self._discharged)
        cycles = dict(self._cycles)
        self._feed, self._submitted, passed = self._feed.copy(), dict(self._submitted), {}
        try:
            passed = self._feed.add(data)
            unbid = len(passed.keys() - self._submitted.keys())
            for start, price in passed.items():
                self._pass(start, price)
            self._battery = measured or self._battery
            curve = self._bid(self._fill)
        except InputError:
            # A bidder that waits for several inputs may get them one by one.
            if passed or not self._is_waiting:
                self._feed, self._battery, self._submitted, self._discharged = before
                self._cycles = cycles
            raise
        if unbid and measured is None:
            doubt = (
                f"no curve was made for {unbid} of the {len(passed)} periods that have passed, so "
                "the battery is taken to have rested in those; soc_mwh sets its real charge"
            )
            warnings.warn(doubt, InputWarning, stacklevel=2)
        return curve

    def _pass(self, start: int, price: float) -> None:
        """Let the period from that minute go by, in which the battery follows its curve."""
        curve = self._submitted.pop(start, None)
        if curve is not None and self._feed.is_possible(price):
            (bids, hours), battery, day = curve, self._on_day_of(start), self._feed.date(start)
            done = battery.dispatch(bids, hours.new_full((1, 1), price), hours)
            sold = (done["discharge_mw"] * hours).item()
            used = self._discharged.get(day, 0.0) + sold
            if battery.has_budget:
                key = day, self._feed.date(start + 60 * battery.blind_hours) + 1
                self._cycles[key] = self._cycles.get(key, 0.0) + sold / battery.capacity_mwh
            share = min(max(done["soc_mwh"].item() / battery.capacity_mwh, 0.0), 1.0)
            self._battery, self._discharged = replace(battery, present_soc=share), {day: used}

    def _on_day_of(self, minute: int) -> RealTimeBattery:
        """The battery under that day's rules, with what the day has used of its cap."""
        day = self._feed.date(minute)
        battery = replace(self._battery.on(day), discharged_mwh=self._discharged.get(day))
        if not battery.has_budget:
            return battery
        first, counts = battery.year_of(day).first, self._cycles.items()
        used = sum(cycles for (on, known), cycles in counts if on >= first and known <= day)
        return battery.having_used(used, day)

    def _bid(self, fill: bool) -> pd.DataFrame:
        due = self._feed.due
        if due == self._made_for and not self._feed.is_at_gate:
            self._is_waiting = False
            return self.curve
        upcoming, battery = self._feed.upcoming(fill), self._on_day_of(due)
        days = upcoming.days.only_period(int(upcoming.asked.argmax()))
        bids = checked_backtest(self._policy.in_state(battery), days).bids
        if not isinstance(bids, Bids):
            raise InputError("this policy makes no bid curves")
        curve, hours = tables.bids(days, bids, self._simulated), days.known.hours
        doubts = [*upcoming.warnings, *order_checks.price_limits(battery, upcoming.recent_prices)]
        doubts += order_checks.curve_at_any_price(battery, bids, np.ones(1, dtype=bool))
        doubts += exchange.checked(battery, curve, days)
        self._warn(doubts, Delivery.of(upcoming, battery))
        starts = range(due, due + (battery.bid_minutes or 1), round(60 * hours.item()))
        self._submitted |= dict.fromkeys(starts, (bids, hours))
        self.curve, self._made_for, self._is_waiting = curve, due, False
        return curve

    def _warn(self, doubts: Sequence[str], delivery: Delivery) -> None:
        """Say what is new since the last curve. A doubt that only counts on is not."""
        kinds = {re.sub(r"[\d,.]+|periods?", "", doubt): doubt for doubt in doubts}
        for kind, doubt in kinds.items():
            if kind not in self._doubts:
                warnings.warn(doubt, InputWarning, stacklevel=4)
        if delivery.is_late and not self._is_late:
            warnings.warn(delivery.too_late(), GateClosedWarning, stacklevel=4)
        self._doubts, self._is_late = {*kinds}, delivery.is_late
