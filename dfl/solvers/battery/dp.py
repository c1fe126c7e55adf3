"""The battery's exact schedule by dynamic programming over piecewise-linear value functions.

While buying a stored MWh costs at least what selling one earns, the value function is concave and
a step back is a merge of slopes. A negative price turns that around, which is why the MILP needs
its binaries. Those periods take the general step, until the function is concave again.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from dfl.solvers.arrays import Floats
from dfl.solvers.battery.value_function import (
    LENGTH,
    NO_ROOM,
    SLOPE,
    best_level,
    is_concave,
    step_concave,
    step_general,
    write_knots,
)
from dfl.solvers.compiled import kernel
from dfl.solvers.storage import DayStates, Storage, buying_price, reach, stored_prices

# Shares of the level window, or of the day's largest price.
_SLIVER = 1e-13  # rounding noise
_RELUCTANCE = 1e-10  # a toll that only decides ties, in favour of cycling less

# Starting a thread costs about as much as solving this many periods.
_PERIODS_PER_THREAD = 12_000

_BUY, _GAIN, _SELL, _DROP, _FILL_TO, _DRAIN_TO = range(6)

Workspace = tuple[Floats, Floats, Floats, Floats, Floats, NDArray[np.int64]]


def solve_days(
    storage: Storage,
    prices: Floats,
    hours: Floats,
    threads: int = 1,
    states: DayStates | None = None,
) -> tuple[Floats, NDArray[np.bool_]]:
    """Schedule each day. `prices` and `hours` are C-contiguous, (days, periods).

    Returns the net discharge in MW, and for each day whether it is proven optimal. Every schedule
    is feasible, and only a cap on discharged energy together with negative prices can leave one
    unproven.
    """
    days = len(prices)
    power = np.empty_like(prices)
    proven = np.empty(days, dtype=np.bool_)
    threads = max(1, min(threads, days, prices.size // _PERIODS_PER_THREAD))

    def solve_share(share: int) -> None:
        rows = slice(days * share // threads, days * (share + 1) // threads)
        own = None if states is None else states.of_days(rows)
        solve_batch(storage, prices[rows], hours[rows], power[rows], proven[rows], own)

    if threads == 1:
        solve_share(0)
    else:
        # Plain threads, made for this call: numba's own pools are unsafe either after a fork or
        # when called from several threads, and users' data loaders do both.
        with ThreadPoolExecutor(threads - 1) as pool:
            others = [pool.submit(solve_share, share) for share in range(1, threads)]
            solve_share(0)
            for other in others:
                other.result()
    return power, proven


@kernel()
def solve_batch(
    storage: Storage,
    prices: Floats,
    hours: Floats,
    power: Floats,
    proven: NDArray[np.bool_],
    states: DayStates | None,
) -> None:
    """numba compiles the case without `states` apart, so they cost it nothing."""
    days, periods = prices.shape
    room = 2 * periods + 8
    if states is not None:
        room += states.end_value.shape[1]
    work = _workspace(periods, room)
    moves = np.empty(periods)
    day = 0
    while day < days:
        price, hour = prices[day], hours[day]
        status = _solve_day(storage, price, hour, 0.0, moves, work, states, day)
        if status != NO_ROOM and _discharged(storage, moves) > storage.max_discharged_mwh:
            status = _meet_cap(storage, price, hour, moves, work, states, day)
        if status == NO_ROOM:
            room *= 4
            work = _workspace(periods, room)
            continue
        proven[day] = status
        for t in range(periods):
            net = 0.0
            charge_mw, discharge_mw = _limits(storage, states, day, t)
            if moves[t] > 0:
                net = -min(moves[t] / (storage.charge_efficiency * hour[t]), charge_mw)
            elif moves[t] < 0:
                net = min(-moves[t] * storage.discharge_efficiency / hour[t], discharge_mw)
            power[day, t] = net
        day += 1


@kernel()
def _workspace(periods: int, room: int) -> Workspace:
    """Two functions, the corners kept for the forward pass, and per-period terms."""
    return (
        np.empty((room, 2)),
        np.empty((room, 2)),
        np.empty((8 * room, 2)),
        np.empty((5, 2)),
        np.empty((periods, 6)),
        np.empty((periods, 2), dtype=np.int64),
    )


@kernel()
def _solve_day(
    storage: Storage,
    price: Floats,
    hour: Floats,
    toll: float,
    moves: Floats,
    work: Workspace,
    states: DayStates | None,
    day: int,
) -> int:
    """Write each period's change of level to `moves`. Returns 1, or `NO_ROOM`."""
    old, new, knots, lines, terms, spans = work
    window = storage.max_mwh - storage.min_mwh
    largest = _largest(storage, price, hour, states, day)
    sliver = _SLIVER * storage.max_mwh
    toll += _RELUCTANCE * largest

    if states is None:
        level, lowest = storage.start_mwh, storage.min_end_mwh
        old[0, SLOPE], old[0, LENGTH] = 0.0, storage.max_mwh - lowest
        count = int(old[0, LENGTH] > sliver)
    else:
        level, lowest, count = states.start_mwh[day], states.min_end_mwh[day], 0
        width = window / states.end_value.shape[1]
        for number, value in enumerate(states.end_value[day]):
            top = storage.min_mwh + (number + 1) * width
            if count and old[count - 1, SLOPE] == value:
                old[count - 1, LENGTH] += width
                continue
            old[count, SLOPE], old[count, LENGTH] = value, min(width, top - lowest)
            count += int(old[count, LENGTH] > sliver)
    concave = True
    kept = 0
    for t in range(len(price) - 1, -1, -1):
        if hour[t] == 0:
            continue
        buy, sell = stored_prices(storage, price[t], toll)
        charge_mw, discharge_mw = _limits(storage, states, day, t)
        gain, drop = reach(storage, charge_mw, discharge_mw, hour[t])
        gain, drop = min(gain, window), min(drop, window)
        terms[t, _BUY], terms[t, _GAIN], terms[t, _SELL], terms[t, _DROP] = buy, gain, sell, drop
        bottom = max(lowest - gain, storage.min_mwh)
        if count + 3 > len(new) or kept + count + 1 > len(knots):
            return NO_ROOM
        spans[t, 0] = kept
        if concave and buy >= sell:
            cut = bottom - (lowest - gain)
            count, fill, drain = step_concave(old, count, new, buy, gain, sell, drop, cut, sliver)
            terms[t, _FILL_TO], terms[t, _DRAIN_TO] = lowest + fill, lowest + drain
        else:
            corners = knots[kept : kept + count + 1]
            write_knots(old, count, lowest, corners)
            kept += count + 1
            count = step_general(old, corners, new, lines, buy, gain, sell, drop, bottom, sliver)
            if count == NO_ROOM:
                return NO_ROOM
            concave = is_concave(new, count)
        spans[t, 1] = kept
        old, new, lowest = new, old, bottom

    tie = _SLIVER * largest * storage.max_mwh
    for t in range(len(price)):
        moves[t] = 0.0
        if hour[t] == 0:
            continue
        gain, drop = terms[t, _GAIN], terms[t, _DROP]
        if spans[t, 0] == spans[t, 1]:
            target = min(max(level, terms[t, _FILL_TO]), terms[t, _DRAIN_TO])
            target = min(max(target, level - drop), level + gain)
        else:
            corners = knots[spans[t, 0] : spans[t, 1]]
            target = best_level(corners, level, terms[t, _BUY], gain, terms[t, _SELL], drop, tie)
        target = min(target, storage.max_mwh)
        if abs(target - level) > 100 * sliver:
            moves[t] = target - level
            level = target
    return 1


@kernel()
def _meet_cap(
    storage: Storage,
    price: Floats,
    hour: Floats,
    moves: Floats,
    work: Workspace,
    states: DayStates | None,
    day: int,
) -> int:
    """Bring `moves`, optimal but over the cap on discharged energy, within it.

    The cap is priced as a toll on discharging. At the right toll a schedule over the cap and one
    under it are both optimal, and their mixture meets it. Returns 1 if that mixture earns the
    Lagrangian bound, which proves it optimal, 0 if not, or `NO_ROOM`.
    """
    cap, largest = storage.max_discharged_mwh, _largest(storage, price, hour, states, day)
    tolerance = 10 * _RELUCTANCE * largest * storage.max_mwh
    over, under, trial = moves.copy(), np.empty_like(moves), np.empty_like(moves)
    prohibitive = 3 * largest / (storage.charge_efficiency * storage.discharge_efficiency)
    if _solve_day(storage, price, hour, prohibitive, under, work, states, day) == NO_ROOM:
        return NO_ROOM
    while True:
        high, low = _discharged(storage, over), _discharged(storage, under)
        earned = _earned(storage, price, under, states, day)
        toll = max((_earned(storage, price, over, states, day) - earned) / (high - low), 0.0)
        mixed = earned + toll * (cap - low)
        if _solve_day(storage, price, hour, toll, trial, work, states, day) == NO_ROOM:
            return NO_ROOM
        discharged = _discharged(storage, trial)
        bound = _earned(storage, price, trial, states, day) + toll * (cap - discharged)
        if bound <= mixed + tolerance or not low < discharged < high:
            break
        if discharged > cap:
            over, trial = trial, over
        else:
            under, trial = trial, under
    share = (cap - low) / (high - low)
    for t in range(len(moves)):
        moves[t] = under[t] + share * (over[t] - under[t])
    return int(_earned(storage, price, moves, states, day) >= bound - 2 * tolerance)


@kernel()
def _limits(storage: Storage, states: DayStates | None, day: int, t: int) -> tuple[float, float]:
    if states is None:
        return storage.charge_mw, storage.discharge_mw
    return states.charge_mw[day, t], states.discharge_mw[day, t]


@kernel()
def _largest(
    storage: Storage, price: Floats, hour: Floats, states: DayStates | None, day: int
) -> float:
    largest = 0.0
    if states is not None:
        largest = np.abs(states.end_value[day]).max()
    for t in range(len(price)):
        if hour[t] > 0:
            largest = max(largest, abs(buying_price(storage, price[t])))
    return largest


@kernel(inline="always")
def _discharged(storage: Storage, moves: Floats) -> float:
    drawn = 0.0
    for move in moves:
        drawn -= min(move, 0.0)
    return drawn * storage.discharge_efficiency


@kernel()
def _earned(
    storage: Storage, price: Floats, moves: Floats, states: DayStates | None, day: int
) -> float:
    total = 0.0
    if states is not None:
        left = states.start_mwh[day] + moves.sum() - storage.min_mwh
        width = (storage.max_mwh - storage.min_mwh) / states.end_value.shape[1]
        for number, value in enumerate(states.end_value[day]):
            total += value * min(max(left - number * width, 0.0), width)
    for t, move in enumerate(moves):
        buy, sell = stored_prices(storage, price[t])
        total -= move * (buy if move > 0 else sell)
    return total
