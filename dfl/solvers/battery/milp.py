"""The battery's schedule as a mixed-integer program: the plain reference.

Eqs. 7 to 10 of Sang, Xu, Long, Hu and Sun, "Electricity Price Prediction for Energy Storage System
Arbitrage: A Decision-focused Approach" (2022), with an end condition, a wear cost and a cycle cap.
"""

from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from dfl.solvers.battery.program import StorageProgram, scaled
from dfl.solvers.programs import CVXPY, holding_cvxpy, solve
from dfl.solvers.storage import DayStates, Storage, same_every_day

# HiGHS's tolerances are absolute, so each day is scaled to this largest price and to a store of 1.
_LARGEST_PRICE = 1e4
# On that scale, a wear cost that only decides ties, in favour of cycling less.
_RELUCTANCE = 1e-5


class DayProgram:
    """The program for days with the given period lengths, compiled once."""

    def __init__(self, storage: Storage, hours: tuple[float, ...], slices: int) -> None:
        self.storage = storage
        periods, step = len(hours), np.array(hours)
        unit = scaled(storage._replace(min_end_mwh=storage.min_mwh))
        self.price, self.end_value = cp.Parameter(periods), cp.Parameter(slices)
        self.start, self.min_end, self.wear = cp.Parameter(), cp.Parameter(), cp.Parameter()
        self.charge_limit, self.discharge_limit = cp.Parameter(periods), cp.Parameter(periods)
        self.day = day = StorageProgram(unit, step, self.start)
        day.cap_discharge()
        day.one_way()
        kept = cp.Variable(slices, bounds=[0, (1 - unit.min_mwh) / slices])
        day.rules += [day.charge <= self.charge_limit, day.discharge <= self.discharge_limit]
        day.rules += [day.after[-1] >= self.min_end, day.after[-1] == unit.min_mwh + cp.sum(kept)]
        bought, sold = step @ day.charge, step @ day.discharge
        cost = self.wear * sold + _RELUCTANCE * (bought + sold)
        profit = self.price @ cp.multiply(step, day.net) + self.end_value @ kept - cost
        self.program = cp.Problem(cp.Maximize(profit), day.rules)

    def solve(self, prices: NDArray[np.float64], day: DayStates) -> NDArray[np.float64]:
        """The day's net discharge in MW. `day` holds the values of this day alone."""
        storage, unit = self.storage, self.storage.max_mwh
        # The cost of buying raises every price, and the wear takes that back from each MWh sold.
        prices = prices + storage.charge_cost
        largest = np.abs([*prices, *day.end_value, storage.wear_cost_per_mwh]).max()
        scale = _LARGEST_PRICE / (largest or 1.0)
        self.price.value, self.end_value.value = prices * scale, day.end_value * scale
        self.start.value, self.min_end.value = day.start_mwh / unit, day.min_end_mwh / unit
        self.charge_limit.value = day.charge_mw / unit
        self.discharge_limit.value = day.discharge_mw / unit
        self.wear.value = storage.wear_cost_per_mwh * scale
        solve(self.program, "a battery's day", mip_rel_gap=0.0, mip_feasibility_tolerance=1e-9)
        net = np.array(self.day.net.value)
        net[np.abs(net) < 1e-11] = 0.0
        return np.clip(net * unit, -day.charge_mw, day.discharge_mw)


_compiled = lru_cache(maxsize=32)(DayProgram)


def solve_days(
    storage: Storage,
    prices: NDArray[np.float64],
    hours: NDArray[np.float64],
    states: DayStates | None = None,
) -> NDArray[np.float64]:
    """Each day's net discharge in MW. All arrays are (days, periods)."""
    power = np.zeros_like(prices)
    states = states or same_every_day(storage, prices.shape)
    for day, real in enumerate(hours > 0):
        if real.any():
            own = states.of_days(day)
            own = own._replace(charge_mw=own.charge_mw[real], discharge_mw=own.discharge_mw[real])
            with CVXPY:
                program = _compiled(storage, tuple(hours[day, real]), len(own.end_value))
                power[day, real] = program.solve(prices[day, real], own)
    return power


@holding_cvxpy
def relaxation(storage: Storage, hours: NDArray[np.float64]) -> tuple[Any, Any, list[Any]]:
    """The MW sold, the costs and the constraints, where both directions may share a period.

    It has no variables for the state of charge, which a differentiable layer would pay for.
    """
    charge, discharge = (cp.Variable(len(hours), nonneg=True) for _ in range(2))
    level = storage.start_mwh + np.tri(len(hours)) * hours @ storage.stored(charge, discharge)
    limits = [charge / storage.charge_mw + discharge / storage.discharge_mw <= 1]
    limits += [level >= storage.min_mwh, level <= storage.max_mwh]
    if storage.min_end_mwh > storage.min_mwh:
        limits.append(level[-1] >= storage.min_end_mwh)
    if np.isfinite(storage.max_discharged_mwh):
        limits.append(hours @ discharge <= storage.max_discharged_mwh)
    net, cost = discharge - charge, storage.wear_cost_per_mwh * hours @ discharge
    return net, cost - storage.charge_cost * hours @ net if storage.charge_cost else cost, limits
