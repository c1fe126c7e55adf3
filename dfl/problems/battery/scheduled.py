"""The battery of Sang et al. (2022): each day's best schedule, with no exchange to send it to."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from dfl.errors import InputError, check_choice
from dfl.problems.base import PriceProblem, as_arrays, as_rows, like_prices
from dfl.problems.battery.asset import BatteryAsset
from dfl.solvers.arrays import Floats
from dfl.solvers.battery import dp
from dfl.solvers.battery.recovery import back_into_band
from dfl.solvers.storage import DayStates, Storage


@dataclass(frozen=True, kw_only=True)
class ScheduledBattery(BatteryAsset, PriceProblem):
    """All that the losses need of a battery. `Battery` adds its orders, and describes it."""

    solver: Literal["dp", "milp"] = "dp"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("solver", self.solver, ("dp", "milp"))

    def solve(
        self,
        prices: Tensor,
        hours: Tensor | float = 1.0,
        *,
        start_mwh: Tensor | float | None = None,
        end_value: Tensor | float | None = None,
        charge_limit_mw: Tensor | float | None = None,
        discharge_limit_mw: Tensor | float | None = None,
    ) -> Tensor:
        """Find the most profitable schedule for each day.

        Of equally good schedules it takes the one that cycles least. Large batches use as many
        threads as `torch.get_num_threads()`.

        Args:
            prices: Prices per MWh, of shape (..., periods). They may be negative.
            hours: The length of each period. A length of 0 marks padding.
            start_mwh: Each day's state of charge at its start, of shape (...). By default it is
                `initial_soc`. A day that cannot get back to `initial_soc` gets as near as it can.
            end_value: What a stored MWh is worth at the day's end. It is one number, or has shape
                (..., slices), for equal slices of the allowed band from the bottom up. The values
                must not rise. Under `terminal="carry"`, a day with this value may end anywhere, and
                a day without it returns to `initial_soc`.
            charge_limit_mw: A lower limit on charging for each period, as in an outage.
            discharge_limit_mw: The same for discharging.

        Returns:
            The net discharge in MW, with the shape, dtype and device of `prices`. It has no
            gradient.

        Raises:
            InputError: If a price is not finite, or an argument does not fit the battery.
        """
        (price, hour), storage = as_arrays(prices, hours), self.storage
        limits = charge_limit_mw, discharge_limit_mw
        if any(each is not None for each in (start_mwh, end_value, *limits)):
            if self.carries_over and end_value is not None:
                storage = storage._replace(min_end_mwh=storage.min_mwh)
            states = _day_states(storage, prices.shape, hour, start_mwh, end_value, *limits)
            power = self._solve(storage, price, hour, states)
        elif storage.min_mwh <= storage.start_mwh <= storage.max_mwh:
            power = self._solve(storage, price, hour)
        else:
            power = np.stack([*map(self._from_outside, price, hour)])
        return like_prices(power.reshape(prices.shape), prices)

    def lead(self, one: Tensor, other: Tensor, prices: Tensor, hours: Tensor | float) -> Tensor:
        if self.has_costs:
            return super().lead(one, other, prices, hours)
        return self.settle(one - other, prices, hours).sum(-1)  # Profit is then linear.

    def relaxation(self, hours: Floats) -> tuple[Any, Any, list[Any]]:
        from dfl.solvers.battery import milp

        return milp.relaxation(self.storage, hours)

    def _solve(
        self, storage: Storage, prices: Floats, hours: Floats, states: DayStates | None = None
    ) -> Floats:
        if self.solver == "dp":
            threads = torch.get_num_threads()
            power, done = dp.solve_days(storage, prices, hours, threads, states)
        else:
            power, done = np.empty_like(prices), np.zeros(len(prices), dtype=bool)
        if not done.all():
            from dfl.solvers.battery import milp  # CVXPY takes a second to import

            left = None if states is None else states.of_days(~done)
            power[~done] = milp.solve_days(storage, prices[~done], hours[~done], left)
        return power

    def _from_outside(self, prices: Floats, hours: Floats) -> Floats:
        """One day that starts outside the allowed band."""
        ratings = np.outer(self.storage[:2], np.ones_like(hours))
        forced, rest = back_into_band(self.storage, hours, ratings)
        free = np.where(forced == 0, hours, 0.0)
        reachable = rest.start_mwh + rest.stored(rest.charge_mw * free.sum(), 0.0)
        rest = rest._replace(min_end_mwh=min(rest.in_band(rest.min_end_mwh), reachable))
        return forced + self._solve(rest, prices[None], free[None])[0] if free.any() else forced

    @property
    def _has_own_solver(self) -> bool:
        return type(self).solve is not ScheduledBattery.solve

    def _lowest_end_mwh(self, start_mwh: float) -> float:
        """A slow battery gets as far as it can on the shortest day."""
        lowest_end = self.min_soc if self.terminal == "free" else self.first_soc
        reachable = start_mwh + 23 * self.charge_mw * self.charge_efficiency
        return min(float(self.capacity_mwh * lowest_end), reachable)


def _day_states(storage: Storage, shape: torch.Size, hours: Floats, *given: Any) -> DayStates:
    """The keyword arguments of `solve`, checked, for prices of the given `shape`."""
    names, days = ("start_mwh", "end_value", "charge_limit_mw", "discharge_limit_mw"), shape[:-1]
    usual = storage.start_mwh, 0.0, storage.charge_mw, storage.discharge_mw
    shapes = days, (*days, *(np.shape(given[1])[-1:] or (1,))), shape, shape
    start, value, charge, discharge = (
        as_rows(name, default if own is None else own, full)
        for name, own, default, full in zip(names, given, usual, shapes, strict=True)
    )
    allowed = start.ravel().clip(storage.min_mwh, storage.max_mwh)
    if (np.abs(start.ravel() - allowed) > 1e-6 * storage.max_mwh).any():
        raise InputError(f"start_mwh must lie from {storage.min_mwh:g} to {storage.max_mwh:g} MWh")
    if (charge < 0).any() or (discharge < 0).any():
        raise InputError("charge_limit_mw and discharge_limit_mw must not be negative")
    if (np.diff(value) > 0).any():
        raise InputError("end_value must not rise with the state of charge, along its last axis")
    charge, discharge = charge.clip(max=storage.charge_mw), discharge.clip(max=storage.discharge_mw)
    reachable = allowed + storage.stored((charge * hours).sum(1), 0.0)
    return DayStates(allowed, np.minimum(storage.min_end_mwh, reachable), charge, discharge, value)
