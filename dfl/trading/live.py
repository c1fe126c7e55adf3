"""A real-time policy inside a loop that gets one price in every period."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd
import torch

from dfl.errors import InputError, InputWarning
from dfl.policies.base import Policy
from dfl.policies.scoring import checked_backtest, facing
from dfl.problems.bids import Bids
from dfl.problems.real_time_battery import RealTimeBattery
from dfl.reporting import tables


class LiveBidder:
    """Takes each new real-time price, and gives the next bid curve. `Trader.live` makes one.

    It gives the curves that the backtest would have. It holds the market's last days in memory,
    and reads and writes no file.

    Attributes:
        curve: The curve whose bids close now, with the columns of `bids.csv`.

    Example:
        >>> bidder = Trader("runs/real_time").live("prices.csv", soc_mwh=1.0)  # doctest: +SKIP
        >>> curve = bidder.next_curve(31.42)  # doctest: +SKIP
    """

    curve: pd.DataFrame

    def __init__(
        self, policy: Policy, feed: Any, soc_mwh: float, simulated: bool, fill: bool
    ) -> None:
        assert isinstance(policy.problem, RealTimeBattery)
        self._policy, self._feed, self._simulated, self._fill = policy, feed, simulated, fill
        self._battery = policy.problem.starting_at(soc_mwh)
        self._submitted: dict[int, tuple[Bids, float]] = {}
        self._doubts: Sequence[str] = ()
        self._bid(fill)

    @property
    def soc_mwh(self) -> float:
        """The state of charge at the end of the last period that has a price."""
        return self._battery.solver_inputs[0].start_mwh

    def next_curve(self, price: float | None, soc_mwh: float | None = None) -> pd.DataFrame:
        """Go on by one period.

        Args:
            price: The real-time price of the period that has just ended, or None if it is missing.
            soc_mwh: The measured state of charge at that period's end. By default, the battery is
                taken to have followed the curve that was made for the period, if there was one.

        Returns:
            The curve for the period whose bids close now, with a row for each step.

        Raises:
            InputError: If an argument is wrong, and then nothing has changed. Or if another input
                is out of date: the price is then kept, and `add` gives the curve.
        """
        price = math.nan if price is None else price
        if not isinstance(price, Real) or math.isinf(price):
            raise InputError(f"price must be a finite number, or None if missing, not {price!r}")
        if soc_mwh is None:
            self._battery = self._dispatched(float(price))
        else:
            self._battery = self._battery.starting_at(soc_mwh)
        self._submitted.pop(self._feed.now, None)
        self._feed.put(float(price))
        return self._bid(self._fill or math.isnan(price))

    def add(self, data: Any) -> pd.DataFrame:
        """Take in other columns, such as tomorrow's day-ahead prices, and make the curve again.

        Args:
            data: A path or a DataFrame, with the time and any of the run's columns.
        """
        self._feed.add(data)
        return self._bid(self._fill)

    def _dispatched(self, price: float) -> RealTimeBattery:
        battery, storage = self._battery, self._battery.solver_inputs[0]
        if math.isnan(price) or self._feed.now not in self._submitted:
            return battery
        bids, hours = self._submitted[self._feed.now]
        power = bids.clear(torch.tensor(max(price, battery.price_range[0]), dtype=torch.float64))
        level = self.soc_mwh + battery.stored_mwh(power, hours).item()
        lowest, highest = sorted([storage.min_mwh, storage.max_mwh, self.soc_mwh])[::2]
        return replace(battery, present_soc=min(max(level, lowest), highest) / battery.capacity_mwh)

    def _bid(self, fill: bool) -> pd.DataFrame:
        upcoming = self._feed.upcoming(fill)
        for doubt in upcoming.warnings:
            if doubt not in self._doubts:
                warnings.warn(doubt, InputWarning, stacklevel=3)
        self._doubts = upcoming.warnings
        period = int(upcoming.asked.argmax())
        days = upcoming.days.only_period(period)
        with facing(self._policy, self._battery):
            bids = checked_backtest(self._policy, days).bids
        if not isinstance(bids, Bids):
            raise InputError("this policy makes no bid curves")
        own = Bids(bids.price[0, 0], bids.quantity_mw[0, 0])
        self._submitted[int(days.starts[0, 0].astype(int))] = own, days.known.hours.item()
        self.curve = tables.bids(days, bids, self._simulated)
        return self.curve
