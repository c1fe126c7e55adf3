"""A battery's energy and reserves in whole lots, near its best plan without them.

The exact program with whole lots takes seconds for a day. This is a beam search through the day
instead, as in `lots.py`. Each path trades whole lots of energy, and holds in each block the most
valuable reserves that its power and its state of charge allow throughout that block. The result is
always feasible. It is not proven optimal.
"""

from functools import lru_cache
from itertools import pairwise, product

import numpy as np

from dfl.markets.reserves import Reserve
from dfl.solvers.arrays import Floats
from dfl.solvers.battery.reserve_program import block_numbers, needs_of
from dfl.solvers.compiled import kernel
from dfl.solvers.storage import Storage, buying_price, earnings, reach

# Paths are told apart by their distance from the plan: finely near it, and coarsely far from it.
_REACH, _PATHS_PER_DOUBLING, _FINEST_LOTS = 24, 4.0, 0.5
_MOST_MIXES, _SPARE_TRIED = 2000, 3
_LEVEL, _PROFIT, _DISCHARGED, _RANK, _FREE = range(5)


def reserves_in_lots(
    storage: Storage,
    products: tuple[Reserve, ...],
    lots_mw: tuple[float, float],
    plan: Floats,
    prices: Floats,
    times: tuple[Floats, Floats],
    limits: Floats,
) -> Floats:
    """One day's decision in lots, as (periods, 1 + products) like `plan` and `prices`.

    Args:
        storage: The battery, with the day's start.
        products: The reserves.
        lots_mw: The lot of energy, and that of the reserves.
        plan: The best net discharge and reserves in MW without lots.
        prices: Those that the plan was made for.
        times: Each period's length, and its start on the wall clock.
        limits: The limits on charging and on discharging in MW, of shape (2, periods).
    """
    (hours, clock), needs = times, needs_of(storage, products)
    blocks = np.stack([block_numbers(clock, each.block_hours) for each in products], axis=1)
    edges = np.flatnonzero(np.append(True, np.append(np.diff(blocks, axis=0).any(1), True)))
    planned = np.floor(plan[:, 1:] / lots_mw[1] + 1e-6).astype(np.int64)
    energy = plan[:, 0].copy(), prices[:, 0].copy(), hours, limits
    # A product whose block outlasts another's is held as planned, or failing that not at all.
    for keeps_long_blocks in (True, False):
        mixes, values = [], []
        for first, end in pairwise(edges):
            is_long = (blocks == blocks[first]).sum(0) > end - first
            pay = hours[first:end] @ prices[first:end, 1:]
            fixed = np.where(is_long, planned[first] * keeps_long_blocks, np.where(pay > 0, -1, 0))
            own = lots_mw[1] * _mixes((*planned[first].tolist(),), (*fixed.tolist(),))
            order = np.argsort(-own @ pay, kind="stable")
            mixes.append(own[order])
            values.append(own[order] @ pay)
        held, starts = np.concatenate(mixes), np.cumsum([0, *map(len, mixes)])
        options = held @ needs, np.concatenate(values), starts
        net, chosen = _search(storage, *map(float, lots_mw), *energy, edges, *options)
        if (chosen >= 0).all():
            break
    return np.column_stack([net, held[chosen].repeat(np.diff(edges), axis=0)]).round(9) + 0.0


@lru_cache(maxsize=1024)
def _mixes(planned: tuple[int, ...], fixed: tuple[int, ...]) -> Floats:
    """The numbers of lots to try for one block, as (mixes, products). `fixed` is -1 where free."""
    for changes in ((-4, -2, -1, 0, 1, 2), (-2, -1, 0, 1), (-1, 0), (-1,)):
        choices = [
            sorted({0, *(max(lots + change, 0) for change in changes)}) if own < 0 else [own]
            for lots, own in zip(planned, fixed, strict=True)
        ]
        if np.prod([*map(len, choices)], dtype=float) <= _MOST_MIXES:
            return np.array([*product(*choices)], dtype=float)
    # With very many products, the whole plan is scaled down instead.
    shares = np.linspace(0, 1, 51)[:, None]
    return np.where(np.less(fixed, 0), np.floor(shares * planned), fixed).astype(float)


@kernel()
def _search(
    storage: Storage,
    lot_mw: float,
    reserve_lot_mw: float,
    plan: Floats,
    price: Floats,
    hours: Floats,
    limits: Floats,
    edges: Floats,
    needs: Floats,
    values: Floats,
    starts: Floats,
) -> tuple[Floats, Floats]:
    """The net discharge, and each block's row of `needs`, which is -1 if no path gets through.

    A block has the periods between two `edges`, and the rows between two `starts`, the most
    valuable first. From `_FREE` on, a path has what it has left free so far in its block.
    """
    periods, width, slack = len(plan), 2 * _REACH + 2, 1e-9 * storage.max_mwh
    paths = np.full((periods + 1, width, _FREE + 4), -np.inf)
    steps = np.zeros((periods, width, 3), np.int64)  # The parent, the lots and the mix.
    planned, block, free = storage.start_mwh, 0, np.empty(4)
    resting = width - 1  # The path that never trades has a place of its own, and so survives.
    paths[0, resting, :_FREE] = planned, 0.0, 0.0, 0.0
    tried = np.zeros(11 + 2 * _SPARE_TRIED, np.int64)
    worth = (buying_price(storage, price) * hours).sum() / hours.sum()
    for t in range(periods):
        block += t == edges[block + 1]
        lot_mwh, (gain, drop) = lot_mw * hours[t], reach(storage, lot_mw, lot_mw, hours[t])
        planned -= plan[t] / lot_mw * (drop if plan[t] > 0 else gain)
        bought, sold = int(limits[0, t] / lot_mw + 1e-9), int(limits[1, t] / lot_mw + 1e-9)
        own = int(np.floor(plan[t] / lot_mw + 1e-6))
        for parent in range(width):
            level, profit, discharged, rank = paths[t, parent, :_FREE]
            if rank == -np.inf:
                continue
            below = int(np.floor((level - planned) / (drop if level > planned else gain)))
            # Beside those near the plan, it tries all the power that its reserves leave, or would.
            tried[:11] = (
                0,
                below,
                below + 1,
                below - 1,
                below + 2,
                own,
                own + 1,
                1,
                -1,
                sold,
                -bought,
            )
            for number in range(_SPARE_TRIED):
                up, down = (number + 1) * reserve_lot_mw, (number + 1) * reserve_lot_mw
                if number == 0 and t > edges[block]:
                    up, down = needs[steps[t - 1, parent, 2], :2]
                tried[11 + 2 * number] = np.floor((limits[1, t] - up) / lot_mw + 1e-9)
                tried[12 + 2 * number] = -np.floor((limits[0, t] - down) / lot_mw + 1e-9)
            for number in range(len(tried)):
                lots = tried[number]
                if not -bought <= lots <= sold or _is_among(tried, number):
                    continue
                reached = level - lots * (drop if lots > 0 else gain)
                out = discharged + max(lots, 0) * lot_mwh
                if out > storage.max_discharged_mwh + slack:
                    continue
                free[0], free[1] = limits[1, t] - lots * lot_mw, limits[0, t] + lots * lot_mw
                free[2] = min(level, reached) - storage.min_mwh
                free[3] = storage.max_mwh - max(level, reached)
                if t > edges[block]:
                    for side in range(4):
                        free[side] = min(free[side], paths[t, parent, _FREE + side])
                mix = _first_that_fits(needs, starts[block], starts[block + 1], free, slack)
                if mix < 0:
                    continue
                earned = earnings(storage, price[t], lots * lot_mwh, profit)
                ranked = earned + values[mix] + worth * reached
                distance = np.arcsinh((reached - planned + slack) / (_FINEST_LOTS * lot_mwh))
                child = int(np.floor(distance * _PATHS_PER_DOUBLING / np.log(2.0))) + _REACH
                child = (
                    resting if parent == resting and lots == 0 else min(max(child, 0), width - 2)
                )
                if ranked > paths[t + 1, child, _RANK] + 1e-9 * abs(ranked) * (lots != 0):
                    earned += values[mix] * (t + 1 == edges[block + 1])
                    paths[t + 1, child, :_FREE] = reached, earned, out, ranked
                    paths[t + 1, child, _FREE:], steps[t, child] = free, (parent, lots, mix)

    # A path that misses the required end comes after all others.
    chosen, best = -1, (-np.inf, -np.inf)
    for path in range(width - 1, -1, -1):
        level, profit, _, rank = paths[periods, path, :_FREE]
        score = min(level + slack - storage.min_end_mwh, 0.0), profit
        if rank > -np.inf and score > best:
            chosen, best = path, score
    net, mixes = np.zeros(periods), np.full(len(edges) - 1, -1)
    for t in range(periods - 1 if chosen >= 0 else -1, -1, -1):
        if t + 1 == edges[block + 1]:
            mixes[block] = steps[t, chosen, 2]
        block -= t == edges[block]
        net[t], chosen = steps[t, chosen, 1] * lot_mw, steps[t, chosen, 0]
    return net, mixes


@kernel(inline="always")
def _is_among(tried: Floats, number: int) -> bool:
    """Whether that entry repeats an earlier one."""
    repeats = False
    for earlier in range(number):
        repeats |= tried[earlier] == tried[number]
    return repeats


@kernel()
def _first_that_fits(needs: Floats, first: int, end: int, free: Floats, slack: float) -> int:
    up, down, stock, room = free[0] + slack, free[1] + slack, free[2] + slack, free[3] + slack
    if min(stock, room) >= 0:
        for row in range(first, end):
            fits = needs[row, 0] <= up and needs[row, 1] <= down
            if fits and needs[row, 2] <= stock and needs[row, 3] <= room:
                return row
    return -1
