"""The one place that knows what is available at gate closure.

Features are built from a `Gate` and never see the table, so none can use more than it gives.
"""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from datamodules.axis import Axis
from datamodules.gaps import days_earlier, fill_from_past
from datamodules.table import Floats, Minutes, Table, as_minutes
from dfl.publication import Published


@dataclass(frozen=True)
class Timing:
    """When gates close, and how late and how stale a value may be."""

    horizon: str = "day"
    """`day`: one gate for each day, on the day before. `hour`: one as each period starts."""
    closure_hour: float = 12
    imbalance_delay_hours: float = 0
    fill_limit_hours: float = 48


class Gate:
    """The market as seen at each period's gate closure. NaN marks where the data does not reach."""

    def __init__(
        self, table: Table, axis: Axis, published: dict[str, Published], timing: Timing
    ) -> None:
        self.table, self.axis, self._timing = table, axis, timing
        self.published = {
            column: when for column, when in published.items() if when is not Published.NEVER
        }
        """The columns that features may use, and when each becomes known."""
        self.used: set[str] = set()
        """The columns that features have asked for."""
        self._starts = as_minutes(table.frame.index)
        self._ends = {column: table.ends(column) for column in published}
        self._rows: dict[str, Floats] = {}
        self.filled: dict[str, int] = {}
        self.within = table.frame.notna().any(axis=1).iloc[::-1].cummax().to_numpy()[::-1]
        """The rows up to the last that has any value."""
        for column in self.published:
            raw = table.frame[column].to_numpy(dtype=float)
            self._rows[column] = fill_from_past(raw, self._starts, axis, timing.fill_limit_hours)
            self.filled[column] = int(
                (np.isnan(raw) & ~np.isnan(self._rows[column]))[self.within].sum()
            )

    def in_real_time(self) -> "Gate":
        """The same market as each period starts, for what an operator does after the gate."""
        later = copy(self)
        later._timing = replace(self._timing, horizon="hour")
        return later

    def outcomes(self, columns: Iterable[str]) -> dict[str, Floats]:
        """What happened, unfilled, as (days, periods). It is for settlement, never for features."""
        frame = self.table.frame
        return {name: self.axis.by_period(frame[name].to_numpy(dtype=float)) for name in columns}

    def ahead(self, column: str, periods_before: int = 0) -> Floats:
        """Each period's own value, or an earlier period's, as (days, periods)."""
        published = self.published.get(column, Published.NEVER)
        if published is not Published.AHEAD or periods_before < 0:
            raise LookupError(f"{column} is only known {published.value}")
        return self.axis.by_period(days_earlier(self._read(column), periods_before))

    def ahead_by_slot(self, column: str) -> Floats:
        """The same as (days, slots)."""
        return self.axis.by_slot(self.ahead(column)[self.axis.hours > 0])

    def past(self, column: str, days: int, less: str | None = None) -> Floats:
        """The values `days` before delivery, as (days, slots), optionally `less` another column's.

        Where they are not out at gate closure, the latest day for which they are stands in.
        """
        if days < 1:
            raise LookupError(f"{days} days before delivery is not the past")
        values = self._read(column) - (0 if less is None else self._read(less))
        known = self.axis.by_slot(self.known_rows([column, *filter(None, [less])]))
        row_numbers = self.axis.by_slot(np.arange(len(values), dtype=float))
        rows = days_earlier(row_numbers, days)
        while (too_new := rows >= known).any():
            days += 1
            rows = np.where(too_new, days_earlier(row_numbers, days), rows)
        return np.append(values, np.nan)[np.nan_to_num(rows, nan=-1).astype(np.intp)]

    def latest(self, *columns: str, combine: Callable[..., Floats] = np.asarray) -> "Recent":
        """The periods that are over and out, of a column or of several combined."""
        values = combine(*(self._read(column) for column in columns))
        over = np.minimum(self.known_rows(columns), np.arange(len(values)))
        return Recent(values, over, self.axis)

    def settled_before(self, outcomes: Iterable[str]) -> Floats:
        """For each period, the minute before which every period's `outcomes` are out."""
        return self.axis.by_period(self._starts[self.known_rows(outcomes)].astype(float))

    def known_rows(self, columns: Iterable[str]) -> NDArray[np.intp]:
        """For each row, how many of the table's first rows are out in all `columns`."""
        cleared, closure = self._closures()
        known = np.full(len(closure), len(closure))
        for column in columns:
            # An outcome that is no feature can still be trained on once its period has ended.
            published = self.published.get(column, Published.AFTERWARDS)
            if published is Published.AHEAD:
                continue
            limit = cleared if published is Published.AT_CLEARING else closure
            delay = 60 * self._timing.imbalance_delay_hours * (column in ("up_price", "down_price"))
            known = np.minimum(known, self._ends[column].searchsorted(limit - delay, "right"))
        return known

    def _read(self, column: str) -> Floats:
        self.used.add(column)
        return self._rows[column]

    def _closures(self) -> tuple[Minutes, Minutes]:
        """For each row, the minute up to which the market has cleared, and when its gate closes."""
        if self._timing.horizon == "hour":
            return self._starts, self._starts
        axis, real = self.axis, self.axis.hours > 0
        midnights = axis.starts[:, 0].astype(np.int64)
        over = np.logical_and.accumulate(
            axis.clock + axis.hours <= self._timing.closure_hour + 1e-9, 1
        )
        closures = midnights + (60 * (axis.hours * over).sum(1)).round().astype(np.int64)
        closures = np.append(midnights[0] - 1, closures[:-1])
        return midnights.repeat(real.sum(1)), closures.repeat(real.sum(1))


class Recent:
    """A series up to each period's gate closure. Its methods give (days, periods)."""

    def __init__(self, values: Floats, known_rows: NDArray[np.intp], axis: Axis) -> None:
        self._values, self._known_rows, self._axis = values, known_rows, axis

    def lag(self, periods: int) -> Floats:
        """1 is the latest period that is out."""
        return self._at_closure(days_earlier(self._values, periods - 1))

    def smoothed(self, half_life_hours: float) -> Floats:
        """The exponential mean over time, so that a longer period weighs more than a short one."""
        lengths = self._axis.hours[self._axis.hours > 0]
        weights = -np.expm1(-np.log(2) * lengths / half_life_hours)
        ends = (60 * lengths.cumsum()).round().astype("M8[m]").astype("M8[s]")
        present = np.where(np.isnan(self._values), np.nan, weights)
        both = pd.DataFrame({"weighted": self._values * weights, "weights": present})
        means = both.ewm(halflife=pd.Timedelta(hours=half_life_hours), times=ends).mean()
        return self._at_closure((means["weighted"] / means["weights"]).to_numpy())

    def signs(self) -> "Recent":
        return Recent(np.sign(self._values), self._known_rows, self._axis)

    def swings(self) -> "Recent":
        """The size of each change."""
        return Recent(np.abs(np.diff(self._values, prepend=np.nan)), self._known_rows, self._axis)

    def _at_closure(self, values: Floats) -> Floats:
        return self._axis.by_period(np.append(np.nan, values)[self._known_rows])
