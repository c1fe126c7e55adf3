"""Features for day-ahead offers by a forest, after Stratigakos et al. (2022)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from datamodules.features.recipes import Columns, past_mean, penalties, weekday
from datamodules.gate import Gate
from dfl.publication import CORE_ROLES, Published

_HALF_LIVES_HOURS = (24, 168, 720, 4320)


@dataclass(frozen=True)
class ForestFeatures:
    """What is known ahead, prices 1 and 7 days before, penalties 2 days before, hour, weekday."""

    optional_roles: ClassVar = ("production_forecast",)
    warm_up_days: ClassVar = 7
    memory_days: ClassVar = 7

    def build(self, gate: Gate, holidays: str | None, price_like: Sequence[str]) -> Columns:
        axis, columns = gate.axis, Columns(half_lives_hours=list(_HALF_LIVES_HOURS))
        for column, published in gate.published.items():
            if published is Published.AHEAD:
                group = columns.prices if column in price_like else columns.wind
                group[column] = gate.ahead(column)
            elif column not in CORE_ROLES:
                columns.profiles[f"{column}, day -1"] = past_mean(gate, column, [1])
        columns.prices |= {
            f"price, day -{days}": past_mean(gate, "price", [days]) for days in (1, 7)
        }
        for column in ("up_price", "down_price"):
            premium = axis.slots_to_periods(gate.past(column, 2, less="price"))
            columns.prices[f"{column} less price, day -2"] = premium
        columns.daily = {"hour": axis.clock, "weekday": weekday(gate)}

        for (kind, penalty), state in zip(penalties(gate).items(), ("long", "short"), strict=True):
            for name, recent in ((f"{kind} penalty", penalty), (state, penalty.signs())):
                columns.references |= {
                    f"{name}, {h} h": recent.smoothed(h) for h in _HALF_LIVES_HOURS
                }
        return columns
