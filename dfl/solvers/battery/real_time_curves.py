"""A battery's way through a real-time market: each period's curve, and what the market makes of it.

A curve is a row of steps as in `dfl.problems.bids.Bids`. It first buys all that it can, and then
rises through equal tranches to selling all that it can. Spare steps repeat the last quantity.
"""

import math
from typing import NamedTuple

import numpy as np

from dfl.solvers.arrays import Floats
from dfl.solvers.battery.position_dp import BASE, CEILING, FLOOR, HIGHEST, LOWEST, net_for
from dfl.solvers.compiled import kernel
from dfl.solvers.storage import Storage, dispatched, limit_prices

FREE_BELOW, TO_RELEASE = 6, 7
"""To keep its later bounds, the battery must release `TO_RELEASE` MWh after a period, and also all
by which the period ends above `FREE_BELOW`."""


class CurveRules(NamedTuple):
    """The form of a curve. A `lot_mw` of 0 means that any quantity will do."""

    steps: int
    lowest_price: float
    highest_price: float
    ticks_per_unit: float
    lot_mw: float
    dispatch_lot_mw: float
    """Where the battery cannot follow its curve in full, it does a multiple of this."""


class Periods(NamedTuple):
    """What is known of each period when its curve is made, with a row for each."""

    values: Floats
    """(periods, slices): of a stored MWh at the period's end, from the bottom slice up."""
    margin: Floats
    """What a trade must gain over that value, for each stored MWh."""
    hours: Floats
    charge_mw: Floats
    discharge_mw: Floats
    standing_hours: Floats
    """How long the period's curve stands."""
    lead_hours: Floats
    """How long before the start of that time the state of charge was last known."""
    known_level: Floats
    """The place of that state of charge among the `levels` of `run_through`."""
    day_start: Floats
    """The place there of the start of the period's day."""
    room: Floats
    """What a position leaves, as in `position_dp`, and then `FREE_BELOW` and `TO_RELEASE`. It has
    no rows if the battery holds none."""


@kernel()
def run_through(
    storage: Storage,
    rules: CurveRules,
    periods: Periods,
    prices: Floats,
    levels: Floats,
    discharged_mwh: float,
) -> tuple[Floats, Floats, Floats]:
    """Bid and clear each period in turn.

    `levels` ends with a place for the state of charge after each period, which is filled here.
    Before those come the earlier ones that a curve may be made from, and last the present one.
    `discharged_mwh` is what the first day has used of its cap before its first period here.

    Returns:
        The net discharge in MW, and the curves' prices and quantities as (periods, steps).
    """
    count, steps = len(prices), rules.steps
    power, at, quantity = np.zeros(count), np.empty((count, steps)), np.empty((count, steps))
    first = len(levels) - count - 1
    sold = np.zeros_like(levels)  # The MWh discharged before each of the `levels`.
    for t in range(count):
        known, day_start = int(periods.known_level[t]), int(periods.day_start[t])
        left = storage.max_discharged_mwh - (discharged_mwh if day_start == first else 0.0)
        now, hours, has_room = first + t, periods.hours[t], len(periods.room) > 0
        if has_room:  # The bounds that are still to come need a part of the cap.
            left -= periods.room[t, TO_RELEASE] * storage.discharge_efficiency
        known_left = left - max(sold[known] - sold[day_start], 0.0)
        left -= sold[now] - sold[day_start]
        _write_curve(storage, rules, periods, t, levels[known], known_left, at[t], quantity[t])
        if has_room:
            _confine(storage, rules, periods, t, levels[known], known_left, quantity[t])
        step = 0
        while step + 1 < steps and at[t, step + 1] <= max(prices[t], rules.lowest_price):
            step += 1
        wanted = periods.room[t, BASE] if has_room and np.isnan(prices[t]) else quantity[t, step]
        power[t], levels[now + 1] = followed(
            storage, levels[now], left, wanted, hours, rules.dispatch_lot_mw
        )
        if has_room:  # The reserves come before the curve.
            low, high = _allowed(storage, periods.room[t], levels[now], left, hours)
            kept = min(max(power[t], low), high)
            power[t], levels[now + 1] = dispatched(storage, levels[now], kept, hours)
        sold[now + 1] = sold[now] + max(power[t], 0.0) * hours
    return power, at, quantity


@kernel()
def followed(
    storage: Storage, level: float, left_mwh: float, net_mw: float, hours: float, lot_mw: float
) -> tuple[float, float]:
    """What the battery does of a cleared `net_mw`, and its state of charge after that.

    It stops where it is full or empty, or has discharged the `left_mwh` that the day's cap leaves.
    """
    power = dispatched(storage, level, min(net_mw, max(left_mwh, 0.0) / hours), hours)[0]
    if power != net_mw:
        power = math.copysign(_in_lots(abs(power), lot_mw), power)
    return dispatched(storage, level, power, hours)


@kernel()
def _write_curve(
    storage: Storage,
    rules: CurveRules,
    periods: Periods,
    t: int,
    level: float,
    left_mwh: float,
    at: Floats,
    quantity: Floats,
) -> None:
    """Each tranche is priced at the mean value of the energy that it moves while it stands."""
    values, hours, standing = periods.values[t], periods.hours[t], periods.standing_hours[t]
    lead = periods.lead_hours[t] + (standing - hours)  # Up to the curve's last period.
    charging, discharging = storage.charge_efficiency, storage.discharge_efficiency
    # Until the period starts, the curves that were bid before may move the charge either way.
    room = storage.max_mwh - level + lead * storage.discharge_mw / discharging
    stock = level - storage.min_mwh + lead * storage.charge_mw * charging
    band = storage.max_mwh - storage.min_mwh
    if lead > 0:
        room, stock = min(room, band), min(stock, band)
    dust = 1e-9 * storage.max_mwh
    bought = min(periods.charge_mw[t], room / (charging * hours)) if room > dust else 0.0
    sold = min(periods.discharge_mw[t], stock * discharging / hours) if stock > dust else 0.0
    sold = min(sold, left_mwh / standing) if left_mwh > dust else 0.0

    # A side has a tranche for each slice that it can reach, as far as the steps allow.
    slices_per_mw, share = len(values) * standing / band, (level - storage.min_mwh) / band
    middle = min(math.ceil(storage.charge_mw * slices_per_mw), (rules.steps - 1) // 2)
    sells = min(math.ceil(storage.discharge_mw * slices_per_mw), rules.steps - 1 - middle)
    quantity[middle], at[0] = 0.0, rules.lowest_price
    for step in range(middle - 1, -1, -1):
        quantity[step] = -_in_lots(bought * (middle - step) / middle, rules.lot_mw)
        low, high = quantity[step + 1], quantity[step]
        per_mw = -standing * charging / band
        value = _mean_value(values, share + low * per_mw, share + high * per_mw)
        at[step + 1] = limit_prices(storage, value - periods.margin[t])[0]
    for step in range(middle + 1, len(at)):
        quantity[step] = _in_lots(sold * min((step - middle) / sells, 1.0), rules.lot_mw)
        low, high = quantity[step], quantity[step - 1]
        per_mw = -standing / (discharging * band)
        value = _mean_value(values, share + low * per_mw, share + high * per_mw)
        at[step] = limit_prices(storage, value + periods.margin[t])[1]
    for step in range(1, len(at)):
        on_tick = np.rint(at[step] * rules.ticks_per_unit) / rules.ticks_per_unit
        at[step] = min(max(on_tick, at[step - 1]), rules.highest_price)
    # Outside its band, the battery goes back at any price, as far as it can.
    excess = level - min(max(level, storage.min_mwh), storage.max_mwh)
    if excess > dust:
        _clip(quantity, _enough(excess * discharging / hours, sold, rules.lot_mw), np.inf)
    elif excess < -dust:
        _clip(quantity, -np.inf, -_enough(-excess / (charging * hours), bought, rules.lot_mw))


@kernel()
def _clip(quantity: Floats, low: float, high: float) -> None:
    for step in range(len(quantity)):
        quantity[step] = min(max(quantity[step], low), high)


@kernel()
def _allowed(
    storage: Storage, room: Floats, level: float, left_mwh: float, hours: float
) -> tuple[float, float]:
    """The least and the most net discharge from `level` that keep a position's bounds.

    The battery charges no more than the `left_mwh` of its cap let it be rid of in time.
    """
    ceiling = room[FREE_BELOW] + max(left_mwh, 0.0) / storage.discharge_efficiency
    ceiling = min(max(ceiling, room[FLOOR], level), room[CEILING])
    low = min(max(net_for(storage, level - ceiling, hours), room[LOWEST]), room[HIGHEST])
    return low, min(max(net_for(storage, level - room[FLOOR], hours), low), room[HIGHEST])


@kernel()
def _confine(
    storage: Storage,
    rules: CurveRules,
    periods: Periods,
    t: int,
    level: float,
    left_mwh: float,
    quantity: Floats,
) -> None:
    """Cut a curve to the position's room. Under a lead, only the bounds on power are certain."""
    room, lot_mw = periods.room[t], rules.lot_mw
    low, high = room[LOWEST], room[HIGHEST]
    if periods.lead_hours[t] == 0 and periods.standing_hours[t] == periods.hours[t]:
        low, high = _allowed(storage, room, level, left_mwh, periods.hours[t])
    _clip(quantity, -_in_lots(-low, lot_mw), _in_lots(high, lot_mw))


@kernel()
def _in_lots(mw: float, lot_mw: float) -> float:
    return math.floor(mw / lot_mw + 1e-9) * lot_mw if lot_mw > 0 else mw


@kernel()
def _enough(needed_mw: float, most_mw: float, lot_mw: float) -> float:
    """The fewest lots that cover what is needed, as far as the power allows."""
    whole = math.ceil(needed_mw / lot_mw - 1e-9) * lot_mw if lot_mw > 0 else needed_mw
    return min(whole, _in_lots(most_mw, lot_mw))


@kernel()
def _mean_value(values: Floats, low: float, high: float) -> float:
    """Between two shares of the band. Beyond its edges, the outermost slices go on."""
    last, low, high = len(values) - 1, low * len(values), high * len(values)
    first = min(max(math.floor(low), 0), last)
    if high - low < 1e-9:
        return values[first]
    total, position = 0.0, low
    for number in range(first, last + 1):
        end = high if number == last else min(high, number + 1.0)
        total += values[number] * (end - position)
        position = end
        if position >= high:
            break
    return total / (high - low)
