"""Rounding the trades from a position to whole lots, by a beam search as in `lots.py`."""

import numpy as np

from dfl.solvers.arrays import Floats
from dfl.solvers.battery.position_dp import (
    BASE,
    CEILING,
    FLOOR,
    HIGHEST,
    LOWEST,
    START,
    earnings_from,
    net_for,
    released,
)
from dfl.solvers.compiled import kernel
from dfl.solvers.storage import Storage

_PATHS_PER_LOT, _REACH = 6, 15
_LEVEL, _PROFIT, _SOLD, _RANK = range(4)
_PROHIBITIVE = 1e6  # What a MWh beyond a bound costs, in multiples of the largest price.


@kernel()
def trades_in_lots(
    storage: Storage,
    fee: float,
    lot_mw: float,
    plan: Floats,
    price: Floats,
    hours: Floats,
    room: Floats,
) -> Floats:
    """A schedule near `plan` that differs from the room's `BASE` by whole lots.

    Bounds come before profit, so it breaks one only if no path that it tries can keep them all.
    """
    periods, width, slack = len(plan), 2 * _REACH + 1, 1e-9 * storage.max_mwh
    paths, steps = np.full((periods + 1, width, 4), -np.inf), np.zeros((periods, width, 2))
    planned, dear = room[0, START], _PROHIBITIVE * (np.abs(price).max() + 1)
    paths[0, _REACH], worth = (planned, 0.0, 0.0, 0.0), (price * hours).sum() / hours.sum()
    for t in range(periods):
        base, length = room[t, BASE], hours[t]
        planned -= released(storage, plan[t], length)
        fewest = np.ceil((room[t, LOWEST] - base) / lot_mw - 1e-7)
        most, own = np.floor((room[t, HIGHEST] - base) / lot_mw + 1e-7), (plan[t] - base) / lot_mw
        for parent in range(width):
            level, profit, sold, rank = paths[t, parent]
            if rank == -np.inf:
                continue
            back = np.floor((net_for(storage, level - planned, length) - base) / lot_mw)
            for wanted in (0.0, np.rint(own), back, back + 1, back - 1, back + 2):
                lots = min(max(wanted, fewest), most)
                if abs(lots) > 1 and own == 0:
                    continue
                net = base + lots * lot_mw
                reached, out = level - released(storage, net, length), max(net, 0.0) * length
                beyond = max(room[t, FLOOR] - reached, reached - room[t, CEILING], slack) - slack
                beyond += min(max(sold + out - storage.max_discharged_mwh - slack, 0.0), out)
                earned = earnings_from(storage, fee, price[t], base, net) * length
                earned += profit - dear * beyond
                distance = np.floor(
                    (reached - planned + slack) / (lot_mw * length) * _PATHS_PER_LOT
                )
                child = int(min(max(distance + _REACH, 0), width - 1))
                ranked = earned + worth * reached * (t + 1 < periods) - 1e-9 * abs(lots)
                if ranked > paths[t + 1, child, _RANK]:
                    paths[t + 1, child] = reached, earned, sold + out, ranked
                    steps[t, child] = float(parent), net
    rounded, path = np.empty(periods), int(paths[periods, :, _RANK].argmax())
    for t in range(periods - 1, -1, -1):
        path, rounded[t] = int(steps[t, path, 0]), steps[t, path, 1]
    return rounded
