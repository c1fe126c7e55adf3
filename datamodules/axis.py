"""Periods arranged by market day and by the wall clock."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from datamodules.table import Floats, Table, as_minutes
from dfl.slots import Times, onto_periods, onto_slots, slot_spans


class Axis:
    """The days of a table that has no rows missing, as periods and as slots. See `dfl.slots`."""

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

        times_of_day = Times(torch.from_numpy(self.hours), torch.from_numpy(self.clock))
        self._spans = slot_spans(times_of_day, self.slots)
        rows = torch.from_numpy(self.by_period(np.arange(len(day), dtype=float))).long()
        self._row_of_slot = onto_slots(rows, times_of_day, self.slots).numpy()

    def by_period(self, rows: Floats) -> Floats:
        """A column as (days, periods), padded with zeros."""
        values = np.zeros(self._shape)
        values[self._day, self._period] = rows
        return values

    def by_slot(self, rows: NDArray[Any]) -> NDArray[Any]:
        """A column as (days, slots)."""
        return rows[self._row_of_slot]

    def slots_to_periods(self, slots: Floats) -> Floats:
        """(days, slots) as (days, periods), padded with zeros."""
        return np.where(self.hours > 0, onto_periods(torch.tensor(slots), self._spans).numpy(), 0)

    def at_starts(self, slots: Floats) -> Floats:
        """(days, slots) as (days, periods), by each period's first slot alone."""
        return np.take_along_axis(slots, self._spans[..., 0].numpy(), 1) * (self.hours > 0)
