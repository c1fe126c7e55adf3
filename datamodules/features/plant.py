"""Features for a wind-hydrogen plant's day-ahead bids. All come from the gate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from datamodules.features.recipes import Columns, hours_later, past_mean, penalties, time_of_day
from datamodules.gate import Gate
from dfl.errors import InputError
from dfl.publication import CORE_ROLES, Published


@dataclass(frozen=True)
class PlantFeatures:
    """The forecasts for each period and its neighbours, recent prices and recent penalties.

    Where the data has no `price_forecast`, yesterday's prices stand in.
    """

    optional_roles: ClassVar = ("production_forecast", "price_forecast")
    warm_up_days: ClassVar = 2
    memory_days: ClassVar = 70

    def build(self, gate: Gate, holidays: str | None, price_like: Sequence[str]) -> Columns:
        if "production_forecast" not in gate.published:
            raise InputError("the plant needs a forecast: set data.columns.production_forecast")
        columns, hours = Columns(daily=time_of_day(gate)), gate.axis.hours
        yesterday = past_mean(gate, "price", [1])
        price = gate.ahead("price_forecast") if "price_forecast" in gate.published else yesterday
        week = past_mean(gate, "price", range(1, 8))
        columns.prices = {"price, forecast": price, "price, day -1": yesterday, "price, week": week}
        for name, values in list(columns.prices.items()):
            level = (values * hours).sum(1, keepdims=True) / hours.sum(1, keepdims=True)
            columns.prices[f"{name}, day's mean"] = level
        production = gate.ahead("production_forecast")
        for column, published in gate.published.items():
            if published is Published.AHEAD and column not in CORE_ROLES:
                group = columns.prices if column in price_like else columns.wind
                group[f"{column}, ahead"] = gate.ahead(column)
        columns.wind["production, forecast"] = production
        for away in (-2, -1, 1, 2):
            columns.prices[f"price, forecast {away:+} h"] = hours_later(gate, price, away)
            columns.neighbours.append(name := f"wind: forecast {away:+} h")
            columns.references[name] = hours_later(gate, production, away)

        for kind, penalty in penalties(gate).items():
            columns.profiles[f"{kind} penalty, week"] = np.arcsinh(penalty.smoothed(168))
        for kind, penalty in penalties(gate.in_real_time()).items():
            columns.real_time[f"last {kind} penalty"] = penalty.lag(1)
        return columns
