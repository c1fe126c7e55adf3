"""Rounding a battery's schedule to whole lots, so that its state of charge stays feasible.

Rounding each period by itself overfills or overdraws the battery, because the errors add up. This
is a beam search instead. It follows the planned state of charge through the day, tries the numbers
of lots around the plan in each period, and keeps the most profitable path for each distance from
the plan. The result is always feasible. It is not proven optimal.
"""

import numpy as np

from dfl.solvers.arrays import Floats
from dfl.solvers.compiled import kernel
from dfl.solvers.storage import DayStates, Storage, buying_price, earnings, reach

# The beam reaches three lots to either side of the plan, in steps of an eighth of a lot.
_PATHS_PER_LOT, _REACH = 8, 24
_LEVEL, _PROFIT, _DISCHARGED, _RANK = range(4)


@kernel()
def in_lots(
    storage: Storage, lot_mw: float, plans: Floats, prices: Floats, hours: Floats, day: DayStates
) -> Floats:
    """Round several schedules for one day, each of which was planned on its own row of `prices`.

    Args:
        storage: The battery.
        lot_mw: Every quantity becomes a multiple of this.
        plans: The net discharge in MW, of shape (schedules, periods).
        prices: Of the same shape.
        hours: The length of each period.
        day: The start, the limits and the value of the final charge, in its first row.
    """
    rounded = np.zeros_like(plans)
    for row in range(len(plans)):
        _round_one(storage, lot_mw, plans[row], prices[row], hours, day, rounded[row])
    return rounded


@kernel()
def _round_one(
    storage: Storage,
    lot_mw: float,
    plan: Floats,
    price: Floats,
    hours: Floats,
    day: DayStates,
    rounded: Floats,
) -> None:
    periods, width, slack = len(plan), 2 * _REACH + 1, 1e-11 * storage.max_mwh
    paths = np.full((periods + 1, width, 4), -np.inf)
    parents, moves = np.zeros((periods, width), np.int64), np.zeros((periods, width), np.int64)
    planned = day.start_mwh[0]
    paths[0, _REACH, _LEVEL], paths[0, _REACH, _PROFIT:] = planned, 0.0
    # The mean price ranks paths that nearly agree.
    worth = (buying_price(storage, price) * hours).sum() / max(hours.sum(), 1e-9)
    for t in range(periods):
        if hours[t] == 0:
            paths[t + 1], parents[t] = paths[t], np.arange(width)
            continue
        lot_mwh = lot_mw * hours[t]
        gain, drop = reach(storage, lot_mw, lot_mw, hours[t])
        planned -= plan[t] / lot_mw * (drop if plan[t] > 0 else gain)
        most_bought = int(day.charge_mw[0, t] / lot_mw + 1e-9)
        most_sold = int(day.discharge_mw[0, t] / lot_mw + 1e-9)
        for parent in range(width):
            level, profit, discharged, rank = paths[t, parent]
            if rank == -np.inf:
                continue
            excess = level - planned
            below = int(np.floor(excess / (drop if excess > 0 else gain)))
            for wanted in (0, below, below + 1, below - 1, below + 2):
                lots = min(max(wanted, -most_bought), most_sold)
                reached = level - lots * (drop if lots > 0 else gain)
                sold = max(lots, 0) * lot_mwh
                if (
                    not storage.min_mwh - slack <= reached <= storage.max_mwh + slack
                    or discharged + sold > storage.max_discharged_mwh + slack
                    or (lots != 0 and plan[t] == 0 and abs(lots) > 1)
                ):
                    continue
                earned = earnings(storage, price[t], lots * lot_mwh, profit)
                distance = int(np.floor((reached - planned + slack) / lot_mwh * _PATHS_PER_LOT))
                child = min(max(distance + _REACH, 0), width - 1)
                ranked = earned + worth * reached
                if ranked > paths[t + 1, child, _RANK] + 1e-9 * abs(ranked) * (lots != 0):
                    paths[t + 1, child] = reached, earned, discharged + sold, ranked
                    parents[t, child], moves[t, child] = parent, lots

    # Resting is a candidate too. A path that misses the required end comes after all others.
    chosen, best = -1, _score(storage, day, day.start_mwh[0], 0.0)
    for path in range(width):
        if paths[periods, path, _RANK] > -np.inf:
            level, profit = paths[periods, path, _LEVEL], paths[periods, path, _PROFIT]
            score = _score(storage, day, level, profit)
            if score > best:
                chosen, best = path, score
    if chosen >= 0:
        for t in range(periods - 1, -1, -1):
            rounded[t], chosen = moves[t, chosen] * lot_mw, parents[t, chosen]


@kernel()
def _score(storage: Storage, day: DayStates, level: float, profit: float) -> tuple[float, float]:
    """Minus the shortfall at the required end, then the profit with the final charge's value."""
    width = (storage.max_mwh - storage.min_mwh) / day.end_value.shape[1]
    for number, value in enumerate(day.end_value[0]):
        profit += value * min(max(level - storage.min_mwh - number * width, 0.0), width)
    return min(level + 1e-11 * storage.max_mwh - day.min_end_mwh[0], 0.0), profit
