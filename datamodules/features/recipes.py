"""What a recipe for features is, and the ingredients that the recipes share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import numpy as np
import pandas as pd

from datamodules.gate import Gate
from datamodules.recent import Recent
from datamodules.table import Floats
from dfl.errors import InputError

_PRICES = ("price", "up_price", "down_price")


@dataclass
class Columns:
    """Features by name, as (days, periods), or (days, 1) if daily. See `dfl.days.Layout`."""

    prices: dict[str, Floats] = field(default_factory=dict)
    profiles: dict[str, Floats] = field(default_factory=dict)
    daily: dict[str, Floats] = field(default_factory=dict)
    references: dict[str, Floats] = field(default_factory=dict)
    wind: dict[str, Floats] = field(default_factory=dict)
    real_time: dict[str, Floats] = field(default_factory=dict)
    """Known only as each period starts. They go with the outcomes, out of a policy's reach."""
    neighbours: list[str] = field(default_factory=list)
    other_farms: list[str] = field(default_factory=list)
    half_lives_hours: list[int] = field(default_factory=list)
    forecasts: list[str] = field(default_factory=list)
    """The references that forecast production, and that a day to learn from may lack."""

    def all(self) -> dict[str, Floats]:
        return self.prices | self.profiles | self.daily | self.references | self.wind


class Features(Protocol):
    """A recipe for features."""

    optional_roles: ClassVar[tuple[str, ...]]
    """Roles that it uses where the data has them."""
    warm_up_days: ClassVar[int]
    """The first days of the data, which only serve as a past."""

    @property
    def memory_days(self) -> int:
        """How far back it looks. Of a smoothed series, the part beyond weighs a thousandth."""

    def build(self, gate: Gate, holidays: str | None, price_like: Sequence[str]) -> Columns:
        """`price_like` names the columns known ahead that are forecasts of the price."""


def time_of_day(gate: Gate) -> dict[str, Floats]:
    angle = 2 * np.pi * gate.axis.clock / 24
    waves = {"sine": np.sin, "cosine": np.cos}
    return {f"hour, {name} {n}": wave(n * angle) for n in (1, 2) for name, wave in waves.items()}


def weekday(gate: Gate) -> Floats:
    """From 0 for Monday, as (days, 1)."""
    return pd.DatetimeIndex(gate.axis.dates).day_of_week.to_numpy(float)[:, None]


def weekdays(gate: Gate, days: Iterable[int] = range(7)) -> dict[str, Floats]:
    return {f"weekday {day + 1}": (weekday(gate) == day).astype(float) for day in days}


def penalties(gate: Gate) -> dict[str, Recent]:
    """What a MWh of surplus and of shortfall has lately lost against the price."""
    combined = {"surplus": _surplus, "shortfall": _shortfall}
    return {kind: gate.latest(*_PRICES, combine=of) for kind, of in combined.items()}


def system_state(gate: Gate) -> Recent:
    """1 where the system was long, so that a surplus cost, and −1 where it was short."""
    return gate.latest(*_PRICES, combine=lambda *p: np.sign(_surplus(*p) - _shortfall(*p)))


def hours_later(gate: Gate, values: Floats, hours: int, wrap: bool = False) -> Floats:
    """For each period, the value so many hours later on the same day, as (days, periods).

    Beyond the day's edge it is the value at that edge, or with `wrap`, from the day's other end.
    """
    minutes = (60 * gate.axis.hours).round().astype(np.int64)
    length = minutes.sum(1, keepdims=True)
    midnight, starts = length.cumsum(0) - length, minutes.cumsum(1) - minutes
    wanted = starts + 60 * hours
    wanted = wanted % length if wrap else wanted.clip(0, length - 1)
    real = minutes > 0
    return values[real][(midnight + starts)[real].searchsorted(midnight + wanted, "right") - 1]


def calendar(gate: Gate, holidays: str | None) -> dict[str, Floats]:
    dates = pd.DatetimeIndex(gate.axis.dates)
    season = 2 * np.pi * dates.day_of_year.to_numpy() / 365.25
    daily = {"season, sine": np.sin(season), "season, cosine": np.cos(season)}
    if holidays is not None:
        daily["holiday"] = _is_holiday(dates, holidays)
    return weekdays(gate) | {name: np.asarray(v, dtype=float)[:, None] for name, v in daily.items()}


def past_mean(gate: Gate, column: str, days: Iterable[int]) -> Floats:
    """The mean at each time of day over the given days before delivery, as (days, periods)."""
    return gate.axis.slots_to_periods(mean_of_present(gate.past(column, day) for day in days))


def mean_of_present(arrays: Iterable[Floats]) -> Floats:
    """The mean of the arrays where they are not NaN, and NaN where all are."""
    total = count = np.zeros(())
    for values in arrays:
        present = ~np.isnan(values)
        total, count = total + np.where(present, values, 0.0), count + present
    return total / np.where(count > 0, count, np.nan)


def _is_holiday(dates: pd.DatetimeIndex, country: str) -> list[bool]:
    import holidays

    code, _, region = str(country).partition("-")
    try:
        days_off = holidays.country_holidays(code, subdiv=region or None)
    except NotImplementedError:
        raise InputError(
            f"data.holidays: {country!r} is unknown; give a code such as DE, US or AU-TAS"
        ) from None
    return [date in days_off for date in dates.date]


def _surplus(price: Floats, up_price: Floats, down_price: Floats) -> Floats:
    return (price - down_price).clip(0)


def _shortfall(price: Floats, up_price: Floats, down_price: Floats) -> Floats:
    return (up_price - price).clip(0)
