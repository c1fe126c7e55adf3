"""Features for hour-ahead offers with storage. All come from the gate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from datamodules.features.recipes import (
    Columns,
    hours_later,
    mean_of_present,
    time_of_day,
    weekdays,
)
from datamodules.gate import Gate

_WINDOWS_HOURS = ((0, 1), (1, 2), (2, 4), (4, 7), (7, 12), (12, 18))


@dataclass(frozen=True)
class SpotFeatures:
    """The last prices, the coming hours as forecast and on past days, and the wind."""

    optional_roles: ClassVar = ("production_forecast", "price_forecast")
    warm_up_days: ClassVar = 2
    memory_days: ClassVar = 70

    def build(self, gate: Gate, holidays: str | None, price_like: Sequence[str]) -> Columns:
        axis, price, production = gate.axis, gate.latest("price"), gate.latest("production")
        columns = Columns(daily=time_of_day(gate) | weekdays(gate, (0, 4, 5, 6)))
        columns.references = {
            "price, level": price.smoothed(24),
            "price, swings": price.swings().smoothed(72),
        }
        columns.prices = {f"price, lag {lag}": price.lag(lag) for lag in (1, 2, 3)}
        columns.prices |= {f"price, {hours} h": price.smoothed(hours) for hours in (6, 168)}

        per_hour = axis.slots // 24
        days = [gate.past("price", back) for back in range(1, 8)]
        for name, shape in (("yesterday", days[0]), ("last week", mean_of_present(days))):
            for first, end in _WINDOWS_HOURS:
                later = (
                    np.roll(shape, -away, axis=1)
                    for away in range(first * per_hour, end * per_hour)
                )
                columns.prices[f"price {name}, +{first} h"] = axis.at_starts(mean_of_present(later))
        if "price_forecast" in gate.published:
            # Past midnight, the day's own start stands in for a forecast that may not be out.
            forecast = gate.ahead("price_forecast")
            for first, end in _WINDOWS_HOURS:
                later = (hours_later(gate, forecast, h, wrap=True) for h in range(first, end))
                columns.prices[f"price forecast, +{first} h"] = mean_of_present(later)

        columns.wind = {f"production, lag {lag}": production.lag(lag) for lag in (1, 2, 3)}
        if "production_forecast" in gate.published:
            columns.wind["production, forecast"] = gate.ahead("production_forecast")
        columns.profiles["production, 6 h"] = production.smoothed(6)
        if "assumed_production" in gate.published:
            columns.references["production, assumed"] = gate.ahead("assumed_production")
        return columns
