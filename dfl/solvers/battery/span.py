"""A battery's best schedule over many days at once, with its charge carried between them."""

import math

import numpy as np

from dfl.solvers.arrays import Floats
from dfl.solvers.battery import dp
from dfl.solvers.storage import DayStates, Storage, running_cost, stored_prices


def solve_span(
    storage: Storage, prices: Floats, hours: Floats, charge_mw: Floats, discharge_mw: Floats
) -> Floats:
    """The net discharge in MW by dynamic programming. It ignores the daily cap on discharging.

    All arrays are (days, periods). The span starts at `storage.start_mwh`, and may end anywhere.
    """
    price, hour, *limits = (
        np.ascontiguousarray(each).reshape(1, -1)
        for each in (prices, hours, charge_mw, discharge_mw)
    )
    levels = np.array([storage.start_mwh]), np.array([storage.min_mwh])
    span = DayStates._make([*levels, *limits, np.zeros((1, 1))])
    uncapped = storage._replace(max_discharged_mwh=math.inf)
    return dp.solve_days(uncapped, price, hour, states=span)[0].reshape(prices.shape)


def solve_span_milp(
    storage: Storage,
    prices: Floats,
    hours: Floats,
    charge_mw: Floats,
    discharge_mw: Floats,
    *,
    tops_mwh: Floats | None = None,
    budget_mwh: float = math.inf,
) -> Floats:
    """The same as a MILP, which also keeps the cap on each day's discharged energy.

    `tops_mwh` is the most that it may hold after each period, and `budget_mwh` the most that all
    the days together may discharge.
    """
    import cvxpy as cp  # It takes a second to import.

    from dfl.solvers.battery.program import StorageProgram, scaled
    from dfl.solvers.programs import CVXPY, solve

    unit, price, hour = storage.max_mwh, prices.ravel(), hours.ravel()
    own = scaled(storage._replace(min_end_mwh=storage.min_mwh))
    buy, sell = stored_prices(storage, price)
    with CVXPY:
        span = StorageProgram(own, hour, own.start_mwh)
        span.cap_discharge(len(prices))
        # Elsewhere, charging and discharging at once loses money, and needs no binary.
        if len(both_pay := np.flatnonzero(buy < sell)):
            span.one_way(both_pay)
        span.rules += [span.charge <= charge_mw.ravel() / unit]
        span.rules += [span.discharge <= discharge_mw.ravel() / unit]
        if tops_mwh is not None:
            span.rules += [span.after <= tops_mwh.ravel() / unit]
        if budget_mwh < math.inf:
            span.rules += [hour @ span.discharge <= budget_mwh / unit]
        cost = hour @ running_cost(storage, span.charge, span.discharge)
        profit = (price * hour) @ span.net - cost
        program = cp.Problem(cp.Maximize(profit), span.rules)
    solve(program, "a battery's whole span", mip_rel_gap=1e-6)
    moved = unit * storage.stored(span.charge.value, span.discharge.value).reshape(prices.shape)
    net = -moved * np.where(moved > 0, 1 / storage.charge_efficiency, storage.discharge_efficiency)
    return net.clip(-charge_mw, discharge_mw) * (hours > 0)
