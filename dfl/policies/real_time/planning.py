"""The value of stored energy at given prices, which the exact solver finds."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, Known
from dfl.problems.battery.asset import BatteryAsset
from dfl.problems.battery.auction import both_limits
from dfl.publication import OUTLOOK
from dfl.solvers.battery.marginal_values import marginal_values
from dfl.solvers.storage import buying_price

DAYS_AT_ONCE = 64
"""Each period has a day of prices before it, so a long span is planned in parts."""


def in_parts(known: Known, days: int = DAYS_AT_ONCE) -> Iterator[Known]:
    return (known[first : first + days] for first in range(0, len(known.hours), days))


def planned_values(
    battery: BatteryAsset, known: Known, prices: Tensor, hours: Tensor, slices: int
) -> Tensor:
    """Plan afresh after each period, on the prices that are expected then.

    Args:
        battery: The asset. Its present limits on power are not taken to last.
        known: The days.
        prices: For each period, those of the steps after its end: (days, periods, steps).
        hours: The lengths of those steps, in a shape that fits.
        slices: Into how many the allowed band is cut.

    Returns:
        What a stored MWh is worth at each period's end, as (days, periods, slices).
    """
    storage, real = battery.storage, known.hours > 0
    ratings = np.array([storage.charge_mw, storage.discharge_mw])[:, None, None]
    end_value = buying_price(storage, known.features["price_level"])[real].numpy()
    steps = prices[real].numpy(), hours.expand_as(prices)[real].numpy()
    values = prices.new_zeros(*real.shape, slices)
    values[real] = torch.from_numpy(
        marginal_values(storage, *steps, ratings, end_value, slices)[:, 0]
    )
    return values


def outlook_values(battery: BatteryAsset, known: Known, slices: int) -> Tensor:
    """The values if the outlook, which is the day-ahead price, came true."""
    parts = []
    for days in in_parts(known):
        prices = days.stack(OUTLOOK)
        hours = torch.ones_like(prices)
        clock, length = days.clock, days.hours
        if battery.bid_minutes is not None:  # The values are those at the end of the curve's time.
            length = length.clamp(min=battery.bid_minutes / 60)
            clock = (clock / length + 1e-9).floor() * length
        hours[..., 0] = (1 - (clock + 1e-9) % 1 - length).round(decimals=6).clamp(min=0)
        parts.append(planned_values(battery, days, prices, hours, slices))
    return torch.cat(parts)


def perfect_foresight_values(battery: BatteryAsset, days: Days, slices: int) -> Tensor:
    """The values at each period's end, given all the true prices after it."""
    known, storage = days.known, battery.storage
    prices = battery.outcome(days.outcomes).numpy()
    # One more period, of no length, has the values after the last.
    rows = [
        np.append(each, 0.0)[None]
        for each in (prices, known.hours.numpy(), *both_limits(battery, known))
    ]
    end_value = buying_price(storage, days.flat(known.features["price_level"])[-1:])
    found = marginal_values(
        storage, rows[0], rows[1], np.stack(rows[2:]), end_value, slices, rows[0].size
    )
    return torch.from_numpy(found[0, 1:].reshape(*prices.shape, slices))
