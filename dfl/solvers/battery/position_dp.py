"""A battery's exact schedule when it already holds a position, by dynamic programming.

`dp.py` knows one price for each direction, and limits that allow resting. A position brings more:
a fee on leaving it, bounds that may force the battery to run, and bounds on the state of charge in
each period. So here a period's reward is any piecewise-linear function of the energy released.

A function is a run of segments, each a row of (start, end, value at the start, slope). A step back
combines the reward with the later value. Where both are concave, that merges their slopes.
Otherwise every pair of concave parts is merged, and the result is their upper envelope.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from dfl.solvers.arrays import Floats
from dfl.solvers.compiled import kernel
from dfl.solvers.storage import Storage, buying_price, earnings, stored_prices

BASE, LOWEST, HIGHEST, FLOOR, CEILING, START = range(6)
"""The last axis of a `room`. In MW of net discharge: what the battery does if it trades nothing,
and the least and the most that it may do. In MWh: the bounds on the state of charge at the period's
end, and the state of charge at the day's start."""

_FROM, _TO, _VALUE, _SLOPE = range(4)
_SLIVER = 1e-11  # As a share of the highest state of charge, this is rounding noise.
_RELUCTANCE = 1e-9  # As a share of the largest price, a fee that only decides ties.
_MOST_TOLLS = 30

Work = tuple[Floats, Floats, Floats, Floats, NDArray[np.int64]]
"""The value functions, the parts of an envelope, and for each period its reward, what `_reachable`
gives, and the rows of the value function at its end."""


@kernel()
def solve_in_room(
    storage: Storage, fee: float, prices: Floats, hours: Floats, room: Floats
) -> Floats:
    """The most profitable net discharge in MW for each row of `prices`.

    Where a bound on the state of charge cannot be met, the battery gets as near to it as it can.
    With a cap on discharged energy and negative prices together, it may fall short of the optimum.

    Args:
        storage: The battery. Its start and its end are those of `room`.
        fee: Paid on each MWh by which the schedule differs from the room's `BASE`.
        prices: Of shape (rows, periods).
        hours: The periods' lengths, with as many rows as `room`.
        room: Of shape (rows, periods, 6). A single row serves for all the prices.
    """
    rows, periods = prices.shape
    power, size, row = np.zeros((rows, periods)), 32 * periods + 64, 0
    bounds, spans = np.empty((periods + 1, 4)), np.empty((periods + 1, 2), np.int64)
    work = np.empty((size, 4)), np.empty((size, 4)), np.empty((periods, 3, 4)), bounds, spans
    while row < rows:
        own = min(row, len(room) - 1)
        if own == row:
            _reachable(storage, hours[own], room[own], bounds)
        if _within_cap(storage, fee, prices[row], hours[own], room[own], work, power[row]):
            row += 1
        else:
            size *= 4
            work = np.empty((size, 4)), np.empty((size, 4)), work[2], bounds, spans
    return power


@register_jitable
def earnings_from(storage: Storage, fee: float, price: Any, base_mw: Any, net_mw: Any) -> Any:
    """The profit an hour of a net discharge, less the `fee` on the trade from `base_mw` to it."""
    return earnings(storage, price, net_mw) - fee * np.abs(net_mw - base_mw)


@kernel()
def released(storage: Storage, net_mw: float, hours: float) -> float:
    """By how many MWh the state of charge falls."""
    if net_mw > 0:
        return net_mw * hours / storage.discharge_efficiency
    return net_mw * hours * storage.charge_efficiency


@kernel()
def net_for(storage: Storage, released_mwh: float, hours: float) -> float:
    """The inverse of `released`."""
    if released_mwh > 0:
        return released_mwh * storage.discharge_efficiency / hours
    return released_mwh / (storage.charge_efficiency * hours)


@kernel()
def _reachable(storage: Storage, hours: Floats, room: Floats, bounds: Floats) -> None:
    """For each period: the least and most level at its start, and the least and most released."""
    low = high = room[0, START]
    for t in range(len(hours)):
        least = released(storage, room[t, LOWEST], hours[t])
        most = max(released(storage, room[t, HIGHEST], hours[t]), least)
        bounds[t, 0], bounds[t, 1], bounds[t, 2], bounds[t, 3] = low, high, least, most
        if hours[t] > 0:
            low, high = low - most, high - least
            low, high = min(max(room[t, FLOOR], low), high), min(max(room[t, CEILING], low), high)
            high = max(low, high)
    bounds[-1, 0], bounds[-1, 1] = low, high


@kernel()
def _within_cap(
    storage: Storage,
    fee: float,
    price: Floats,
    hours: Floats,
    room: Floats,
    work: Work,
    out: Floats,
) -> bool:
    """The cap is priced as a toll on discharging, as in `dp.py`. False if `work` is too small."""
    cap, gain = storage.max_discharged_mwh, _solve(storage, fee, 0.0, price, hours, room, work, out)
    high = _discharged(out, hours)
    if np.isnan(gain) or high <= cap:
        return not np.isnan(gain)
    under, trial = np.empty_like(out), np.empty_like(out)
    losses = storage.charge_efficiency * storage.discharge_efficiency
    toll = 3 * (buying_price(storage, np.abs(price).max() + fee) + 1) / losses
    least = _solve(storage, fee, toll, price, hours, room, work, under)
    low = _discharged(under, hours)
    for _ in range(_MOST_TOLLS if low < cap else 0):
        toll = max((gain - least) / (high - low), 0.0)
        found = _solve(storage, fee, toll, price, hours, room, work, trial)
        if np.isnan(found):
            return False
        sold = _discharged(trial, hours)
        if not low + 1e-9 * cap < sold < high - 1e-9 * cap:
            break
        if sold > cap:
            replaced, gain, high = out, found, sold
        else:
            replaced, least, low = under, found, sold
        for t in range(len(trial)):
            replaced[t] = trial[t]
    share = (cap - low) / (high - low) if low < cap else 0.0
    for t in range(len(out)):
        if hours[t] > 0 and out[t] != under[t]:
            one, other = released(storage, out[t], hours[t]), released(storage, under[t], hours[t])
            out[t] = net_for(storage, other + share * (one - other), hours[t])
    return not np.isnan(least)


@kernel()
def _discharged(power: Floats, hours: Floats) -> float:
    total = 0.0
    for t in range(len(power)):
        total += max(power[t], 0.0) * hours[t]
    return total


@kernel()
def _solve(
    storage: Storage,
    fee: float,
    toll: float,
    price: Floats,
    hours: Floats,
    room: Floats,
    work: Work,
    power: Floats,
) -> float:
    """Write the schedule, and give its profit before the toll, or NaN if `work` is too small."""
    values, parts, rewards, bounds, spans = work
    periods, sliver, largest = len(price), _SLIVER * storage.max_mwh, 1e-6
    for t in range(periods):
        largest = max(largest, abs(price[t]) * (hours[t] > 0))
    tie = _RELUCTANCE * largest
    _write(values, 0, bounds[-1, 0], bounds[-1, 1], 0.0, 0.0)
    first, end, is_concave = 0, 1, True
    for t in range(periods - 1, -1, -1):
        spans[t, 0], spans[t, 1] = first, end
        if hours[t] == 0:
            continue
        if 8 * (end - first + 3) + end > len(values):
            return np.nan
        base, reward = released(storage, room[t, BASE], hours[t]), rewards[t]
        bend = _write_reward(storage, fee + tie, toll + tie, price[t], base, bounds[t], reward)
        low, high = bounds[t, 0], bounds[t, 1]
        if is_concave and bend == 3:
            size = _merge(values, first, end, reward, 0, 3, low, high, sliver, values, end)
        else:
            count, run = 0, first
            for last in range(first + 1, end + 1):
                if last == end or values[last, _SLOPE] > values[last - 1, _SLOPE]:
                    for a, b in ((0, bend), (bend, 3)):
                        if a < b:
                            count = _merge(
                                values, run, last, reward, a, b, -np.inf, np.inf, 0.0, parts, count
                            )
                    run = last
            size = _envelope(parts, count, low, high, sliver, tie, values, end)
            if size < 0:
                return np.nan
            is_concave = True
            for k in range(end + 1, size):
                is_concave &= values[k, _SLOPE] <= values[k - 1, _SLOPE]
        first, end = end, size

    level, profit = room[0, START], 0.0
    for t in range(periods):
        power[t] = 0.0
        if hours[t] > 0:
            move = _best_move(values, spans[t, 0], spans[t, 1], rewards[t], level)
            net = min(max(net_for(storage, move, hours[t]), room[t, LOWEST]), room[t, HIGHEST])
            for usual in (0.0, room[t, BASE]):  # No noise is left where it rests or does not trade.
                net = usual if abs(net - usual) * hours[t] < 100 * sliver else net
            power[t], level = net, level - released(storage, net, hours[t])
            profit += earnings_from(storage, fee, price[t], room[t, BASE], net) * hours[t]
    return profit


@kernel()
def _write(rows: Floats, at: int, start: float, end: float, value: float, slope: float) -> None:
    rows[at, _FROM], rows[at, _TO], rows[at, _VALUE], rows[at, _SLOPE] = start, end, value, slope


@kernel()
def _write_reward(
    storage: Storage,
    fee: float,
    toll: float,
    price: float,
    base: float,
    bounds: Floats,
    out: Floats,
) -> int:
    """Three segments, which meet at rest and at the position. Gives where the slope rises, or 3."""
    least, most = bounds[2], bounds[3]
    start, value, bend, before = least, 0.0, 3, np.inf
    corners = min(base, 0.0), max(base, 0.0), most
    for k in range(3):
        end = min(max(corners[k], start), most)
        buy, sell = stored_prices(storage, price + (fee if end <= base else -fee), toll)
        slope = sell if end > 0 else buy
        if end == start:
            slope = min(before, 1e300)
        elif slope > before:
            bend = k
        _write(out, k, start, end, value, slope)
        start, value, before = end, value + slope * (end - start), slope
    return bend


@kernel()
def _merge(
    later: Floats,
    i: int,
    i_end: int,
    reward: Floats,
    k: int,
    k_end: int,
    low: float,
    high: float,
    sliver: float,
    out: Floats,
    at: int,
) -> int:
    """Write two concave runs' best sum from `low` to `high`, and give the row after the last."""
    first = at
    level, value = later[i, _FROM] + reward[k, _FROM], later[i, _VALUE] + reward[k, _VALUE]
    lowest = level
    while (i < i_end or k < k_end) and level < high:
        if k == k_end or (i < i_end and later[i, _SLOPE] >= reward[k, _SLOPE]):
            length, slope, i = later[i, _TO] - later[i, _FROM], later[i, _SLOPE], i + 1
        else:
            length, slope, k = reward[k, _TO] - reward[k, _FROM], reward[k, _SLOPE], k + 1
        start, end = max(level, low), min(level + length, high)
        if end - start > sliver:
            _write(out, at, start, end, value + slope * (start - level), slope)
            at += 1
        level, value = level + length, value + slope * length
    if at == first:  # Only one level is possible.
        level = min(max(lowest, low), high)
        _write(out, at, level, level, value, 0.0)
    return max(at, first + 1)


@kernel()
def _envelope(
    parts: Floats,
    count: int,
    low: float,
    high: float,
    sliver: float,
    tie: float,
    out: Floats,
    at: int,
) -> int:
    """Write the highest of the segments in `parts`. Gives the row after the last, or −1."""
    first, level, near = at, max(parts[:count, _FROM].min(), low), 10 * tie * sliver / _RELUCTANCE
    high = min(parts[:count, _TO].max(), high)
    while level < high - sliver:
        value, slope, end = -np.inf, 0.0, high
        for j in range(count):
            if parts[j, _FROM] <= level + sliver < parts[j, _TO]:
                own = parts[j, _VALUE] + parts[j, _SLOPE] * (level - parts[j, _FROM])
                if own > value + near or (own > value - near and parts[j, _SLOPE] > slope):
                    value, slope, end = own, parts[j, _SLOPE], min(parts[j, _TO], high)
        for j in range(count):  # The leader holds until another overtakes it.
            start = max(parts[j, _FROM], level)
            if start < end and parts[j, _TO] > level + sliver:
                own = parts[j, _VALUE] + parts[j, _SLOPE] * (start - parts[j, _FROM])
                lag = value + slope * (start - level) - own
                if lag > -near and parts[j, _SLOPE] > slope:
                    start += max(lag, 0.0) / (parts[j, _SLOPE] - slope)
                elif lag > -near:
                    continue
                if level + sliver < start < min(end, parts[j, _TO]):
                    end = start
        if at > first and out[at - 1, _SLOPE] == slope:
            out[at - 1, _TO] = end
        elif at == len(out):
            return -1
        else:
            _write(out, at, level, end, value, slope)
            at += 1
        level = end
    if at == first:
        _write(out, at, min(level, high), min(level, high), 0.0, 0.0)
    return max(at, first + 1)


@kernel()
def _best_move(later: Floats, i: int, i_end: int, reward: Floats, level: float) -> float:
    """The energy to release from `level`. It walks up the levels that the period can reach."""
    reached = max(level - reward[2, _TO], later[i, _FROM])
    chosen, gain, best, k = min(reached, level - reward[0, _FROM]), 0.0, 0.0, 2
    while i < i_end and k >= 0:
        own, other = later[i, _TO], level - reward[k, _FROM]
        end = min(own, other)
        if end > reached:
            gain += (later[i, _SLOPE] - reward[k, _SLOPE]) * (end - reached)
            reached = end
            if gain > best:
                chosen, best = end, gain
        if own <= other:
            i += 1
        else:
            k -= 1
    return level - chosen
