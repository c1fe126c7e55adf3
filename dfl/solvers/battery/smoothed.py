"""The battery's LP relaxation under a quadratic penalty on power, solved exactly, with a gradient.

It is the program of `milp.relaxation` in a `SmoothedProgram`, which is its reference.

Given the worth of a stored MWh, each period has one best response. What that stores is a rising,
piecewise linear function of the worth. A pass forward adds these functions up, and clips the sum to
the allowed band. A pass back then finds each period's worth, which changes only where the state of
charge touches a limit. Between two such places the energy stored is fixed, so the derivative of the
schedule in the forecast is a projection. A cap on the energy discharged acts as further wear, which
Newton's method finds.

The relaxation may charge and discharge at once, and does so below the worth at which burning energy
pays for its wear. So that the response does not jump there, the axis of worth has a gap at that
point, along which the burning goes from all that the period has room for to none.
"""

from typing import NamedTuple

import numpy as np

from dfl.solvers.arrays import Floats
from dfl.solvers.compiled import kernel
from dfl.solvers.storage import Storage, buying_price

_SLIVER = 1e-9  # As a share of a limit, this is rounding noise.
_KINKS = 8  # Of one period's response.
_NEWTON_STEPS = 100

# The rows of a day's table.
_LOWEST, _HIGHEST, _NET, _DRAIN, _BY_WEAR, _ERROR, _MOVED_BY_WEAR = range(7)


class _Terms(NamedTuple):
    wear: float
    curvature: float
    burn_below: float
    gap: float


def smoothed_profit(
    storage: Storage, forecasts: Floats, prices: Floats, hours: Floats, curvature: Floats
) -> tuple[Floats, Floats]:
    """What the solution at `forecasts` earns at `prices` each day, and that profit's gradient.

    The solution maximizes profit − curvature / 2 · Σ hours · MW². `curvature` is (days,), and the
    other arrays are (days, periods). A battery that cannot keep its band, or reach its final
    charge, goes towards it at full power.
    """
    forecasts, prices = (
        np.ascontiguousarray(np.where(hours > 0, buying_price(storage, each), 0.0))
        for each in (forecasts, prices)
    )
    days, periods = hours.shape
    earned, slopes = np.empty(days), np.empty((days, periods))
    table, knots = np.empty((7, periods)), np.empty((4, (_KINKS + 2) * periods + 1))
    hours, curvature = np.array(hours, order="C"), np.array(curvature, order="C")
    _solve_days(storage, forecasts, prices, hours, curvature, earned, slopes, table, knots)
    return earned, slopes


@kernel(error_model="numpy")
def _solve_days(
    storage: Storage,
    forecasts: Floats,
    prices: Floats,
    hours: Floats,
    curvature: Floats,
    earned: Floats,
    slopes: Floats,
    table: Floats,
    knots: Floats,
) -> None:
    cap, periods = storage.max_discharged_mwh, hours.shape[1]
    for day in range(len(hours)):
        forecast, length, bend = forecasts[day], hours[day], curvature[day]
        gap, largest = bend * (storage.charge_mw + storage.discharge_mw), 0.0
        for t in range(periods):
            largest = max(largest, abs(forecast[t]))
        # At the `high` price on the cap, nothing is discharged that does not have to be.
        extra, low = 0.0, 0.0
        high = 2 * (largest + gap) / (storage.charge_efficiency * storage.discharge_efficiency)
        discharged = fall = 0.0
        for _ in range(_NEWTON_STEPS):
            wear = storage.wear_cost_per_mwh + extra
            burn_below = _burning_point(storage, wear, largest + gap)
            terms = _Terms(wear, bend, burn_below, gap)
            _pass_forward(storage, terms, forecast, length, table, knots)
            discharged, fall = _pass_back(storage, terms, forecast, prices[day], length, table)
            if discharged <= cap * (1 + 1e-12) and (extra == 0 or discharged >= cap * (1 - 1e-12)):
                break
            low, high = (extra, high) if discharged > cap else (low, extra)
            if high - low <= 1e-14 * high:
                break
            step = extra + (discharged - cap) / fall
            extra = step if low < step < high else (low + high) / 2

        earned[day], shared = -storage.wear_cost_per_mwh * discharged, 0.0
        for t in range(periods):
            earned[day] += prices[day, t] * table[_NET, t] * length[t]
            shared += table[_BY_WEAR, t] * table[_ERROR, t]
        # Under a cap that binds, its price moves so that the energy discharged stays the same.
        shared = shared / fall if extra > 0 and fall * bend > _SLIVER else 0.0
        for t in range(periods):
            slopes[day, t] = table[_ERROR, t] - shared * table[_MOVED_BY_WEAR, t]


@kernel(error_model="numpy")
def _burning_point(storage: Storage, wear: float, largest: float) -> float:
    """It is kept finite: below minus `wear` and the `largest` price, all is discharged anyway."""
    lost = 1 / storage.discharge_efficiency - storage.charge_efficiency
    return max(-wear / lost, -wear - largest) if lost > 0 else -wear - largest


@kernel(error_model="numpy")
def _at_full_use(storage: Storage) -> tuple[float, float]:
    """The MW discharged and drained for a further MW sold, if both directions fill the period."""
    share = storage.discharge_mw / (storage.charge_mw + storage.discharge_mw)
    return share, share / storage.discharge_efficiency + (1 - share) * storage.charge_efficiency


@kernel(error_model="numpy")
def _response(storage: Storage, terms: _Terms, price: float, worth: float) -> tuple[float, float]:
    """The MW charged and discharged."""
    wear, curvature, burn_below, gap = terms
    most_in, most_out = storage.charge_mw, storage.discharge_mw
    if worth < burn_below - gap:
        share, drain = _at_full_use(storage)
        net = (price - wear * share - (worth + gap) * drain) / curvature
        net = min(max(net, -most_in), most_out)
        return (1 - share) * (most_out - net), share * (most_in + net)
    value = max(worth, burn_below)
    charge = min(max((value * storage.charge_efficiency - price) / curvature, 0.0), most_in)
    discharge = (price - wear - value / storage.discharge_efficiency) / curvature
    discharge = min(max(discharge, 0.0), most_out)
    if worth >= burn_below:
        return charge, discharge
    room = (most_in * most_out - charge * most_out - discharge * most_in) / (most_in + most_out)
    burned = room * (burn_below - worth) / gap
    return charge + burned, discharge + burned


@kernel(error_model="numpy")
def _pass_forward(
    storage: Storage, terms: _Terms, forecast: Floats, hours: Floats, table: Floats, knots: Floats
) -> None:
    """Find for each period the lowest and the highest worth that keep it within the band."""
    wear, curvature, burn_below, gap = terms
    into, out_of = storage.charge_efficiency, storage.discharge_efficiency
    most_in, most_out = curvature * storage.charge_mw, curvature * storage.discharge_mw
    share, drain = _at_full_use(storage)
    # The state of charge as a function of the worth, before and after a period's response.
    worths, levels, new_worths, new_levels = knots[0], knots[1], knots[2], knots[3]
    worths[0], levels[0], count = 0.0, storage.start_mwh, 1
    for t in range(len(hours)):
        price = forecast[t]
        kinks = (
            min((price - wear * share - most_out) / drain, burn_below) - gap,
            min((price - wear * share + most_in) / drain, burn_below) - gap,
            burn_below - gap,
            burn_below,
            max((price - wear - most_out) * out_of, burn_below),
            max((price - wear) * out_of, burn_below),
            max(price / into, burn_below),
            max((price + most_in) / into, burn_below),
        )
        old = own = size = 0
        while old < count or own < _KINKS:
            if own == _KINKS or (old < count and worths[old] <= kinks[own]):
                worth, level = worths[old], levels[old]
                old += 1
            else:
                worth, level = kinks[own], levels[max(old - 1, 0)]
                own += 1
                if 0 < old < count:
                    level = _between(worths, levels, old - 1, worth)
            if size == 0 or worth > new_worths[size - 1]:
                charge, discharge = _response(storage, terms, price, worth)
                new_worths[size] = worth
                new_levels[size] = level + hours[t] * (charge * into - discharge / out_of)
                size += 1

        floor, ceiling = storage.min_mwh, storage.max_mwh
        if t == len(hours) - 1:
            floor = max(floor, storage.min_end_mwh)
        first, last = 0, size - 1
        while first < size and new_levels[first] <= floor:
            first += 1
        while last >= 0 and new_levels[last] >= ceiling:
            last -= 1
        lowest, highest = -np.inf, np.inf
        if first == size:
            lowest = new_worths[size - 1]
            first = last = size - 1
        elif last < 0:
            highest = new_worths[0]
            first = last = 0
        else:
            if first > 0:
                first -= 1
                lowest = _between(new_levels, new_worths, first, floor)
            if last < size - 1:
                highest = _between(new_levels, new_worths, last, ceiling)
                last += 1
                new_worths[last], new_levels[last] = highest, ceiling
            if lowest > -np.inf:
                new_worths[first], new_levels[first] = lowest, floor
        count = last + 1 - first
        for k in range(count):
            worths[k], levels[k] = new_worths[first + k], new_levels[first + k]
        table[_LOWEST, t], table[_HIGHEST, t] = lowest, highest


@kernel(error_model="numpy")
def _between(x: Floats, y: Floats, left: int, at: float) -> float:
    return float(y[left] + (y[left + 1] - y[left]) * ((at - x[left]) / (x[left + 1] - x[left])))


@kernel(error_model="numpy")
def _pass_back(
    storage: Storage, terms: _Terms, forecast: Floats, prices: Floats, hours: Floats, table: Floats
) -> tuple[float, float]:
    """Find the schedule, and the profit's gradient at this wear, which it leaves in `_ERROR`.

    Returns the MWh discharged, and by how much they fall for a unit of further wear.
    """
    _, curvature, burn_below, gap = terms
    into, out_of = storage.charge_efficiency, storage.discharge_efficiency
    sliver, lost = _SLIVER * (storage.charge_mw + storage.discharge_mw), 1 / out_of - into
    worth = discharged = fall = 0.0
    end = len(hours)
    while end > 0:  # Each turn takes the periods from `start` to `end`, which share a worth.
        later, worth = worth, min(max(worth, table[_LOWEST, end - 1]), table[_HIGHEST, end - 1])
        start = end - 1
        while start > 0 and table[_LOWEST, start - 1] <= worth <= table[_HIGHEST, start - 1]:
            start -= 1
        in_gap = burn_below - gap <= worth < burn_below
        weight = of_error = of_wear = 0.0
        for t in range(start, end):
            charge, discharge = _response(storage, terms, forecast[t], worth)
            net = discharge - charge if hours[t] > 0 else 0.0
            discharged += discharge * hours[t]
            responds = sliver - storage.charge_mw < net < storage.discharge_mw - sliver
            if worth < burn_below - gap:
                by_wear, drain = _at_full_use(storage)
            else:
                by_wear, drain = (1.0, 1 / out_of) if net > 0 else (0.0, into)
                responds = responds and abs(net) > sliver
            if in_gap and lost > 0:  # What is not sold is burned, and wears the battery too.
                by_wear -= drain / lost
            # What a further MWh sold earns at the true price, beyond the costs that it brings.
            error = prices[t] - forecast[t] + curvature * net
            drain = drain if responds else 0.0
            table[_NET, t], table[_DRAIN, t] = net, drain
            table[_BY_WEAR, t], table[_ERROR, t] = by_wear, error
            weight += hours[t] * drain * drain
            of_error += hours[t] * drain * error
            of_wear += hours[t] * drain * by_wear
        # Where the state of charge ends on a limit, the worth moves to keep it there.
        held = 1 / weight if worth != later and weight > 0 and not in_gap else 0.0
        for t in range(start, end):
            drain = table[_DRAIN, t]
            mwh = hours[t] / curvature if drain else 0.0
            table[_ERROR, t] = mwh * (table[_ERROR, t] - drain * of_error * held)
            table[_MOVED_BY_WEAR, t] = mwh * (table[_BY_WEAR, t] - drain * of_wear * held)
            fall += table[_BY_WEAR, t] * table[_MOVED_BY_WEAR, t]
        end = start
    return discharged, fall
