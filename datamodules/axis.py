"""Periods arranged by market day and by the wall clock."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from datamodules.table import Table, as_minutes

Floats = NDArray[np.float64]


class Axis:
    """The days of a table that has no rows missing, in two arrangements.

    *Periods* are (days, periods), as they were traded: a day may have 23 or 25 hours, and shorter
    days are padded. *Slots* are (days, slots), the same wall-clock grid every day, on which one
    day can be compared with another.
    """

    def __init__(self, table: Table, longest_slot: int = 60) -> None:
        times = table.frame.index
        day, minute = np.divmod(as_minutes(times.tz_localize(None)), 24 * 60)
        day = np.maximum.accumulate(day)  # a clock may be set back across midnight
        days, self._day, counts = np.unique(day, return_inverse=True, return_counts=True)
        self._period = np.arange(len(day)) - np.repeat(counts.cumsum() - counts, counts)
        self._shape = len(days), counts.max()

        self.dates = days.astype("datetime64[D]")
        self.timezone = None if times.tz is None else str(times.tz)
        self.step_minutes = int(np.gcd.reduce(table.minutes, initial=longest_slot))
        self.slots = 24 * 60 // self.step_minutes
        self.hours = self.by_period(table.minutes / 60)
        self.clock = self.by_period(minute / 60)
        self.starts = self.by_period(as_minutes(times).astype(float)).astype(np.int64).view("M8[m]")

        self._first_slot = minute // self.step_minutes
        self._slot_count = table.minutes // self.step_minutes
        starting = np.zeros((len(days), self.slots), dtype=np.intp)
        np.maximum.at(starting, (self._day, self._first_slot), np.arange(len(day)))
        self._row_of_slot = np.maximum.accumulate(starting.ravel()).reshape(starting.shape)

    def by_period(self, rows: Floats) -> Floats:
        """A column as (days, periods), padded with zeros."""
        values = np.zeros(self._shape)
        values[self._day, self._period] = rows
        return values

    def by_slot(self, rows: NDArray[Any]) -> NDArray[Any]:
        """A column as (days, slots).

        An hour that the clock repeats takes its later values, and one it skips those before it.
        """
        return rows[self._row_of_slot]

    def slots_to_rows(self, slots: Floats) -> Floats:
        """(days, slots) as a column: the mean over each period's slots."""
        total = slots[self._day, self._first_slot]
        for offset in range(1, self._slot_count.max()):
            longer = self._slot_count > offset
            total[longer] += slots[self._day[longer], self._first_slot[longer] + offset]
        return total / self._slot_count

    def slots_to_periods(self, slots: Floats) -> Floats:
        return self.by_period(self.slots_to_rows(slots))
