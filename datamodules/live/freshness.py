"""Whether a file has what a decision needs: present, up to date, and of a familiar size."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from datamodules.coverage import Mask
from datamodules.gate import Gate
from datamodules.splits import Rows
from dfl.publication import POWER_LIMITS, Published

# Shares of the training range. Beyond this, a unit or a stand-in is likelier than the market.
_FAR = 0.5
_MOST_STRETCHES = 3
# An outage or a spike is no sign of a wrong file.
_UNBOUNDED = (*POWER_LIMITS, "real_time_price")


@dataclass(frozen=True)
class Freshness:
    """Looks at the table as the gate of the last of the `asked` rows sees it.

    Args:
        names: how each column is called in messages.
        sees_whole_day: whether a single period's decision looks at the whole day's forecasts.
    """

    gate: Gate
    asked: Rows
    horizon: str
    names: Mapping[str, str]
    sees_whole_day: bool = False

    def faults(self) -> list[str]:
        """What the decision itself needs, and the file lacks."""
        return [
            f"{self.names[column]} is missing for {self.periods(missing)}"
            for column in self.names
            if (missing := self._urgent(column)).any()
        ]

    def lacks(self, column: str) -> bool:
        """Whether the column is among the `faults`."""
        return column in self.names and bool(self._urgent(column).any())

    def gaps(self, since: np.datetime64) -> list[str]:
        """What else is missing from the day `since` on."""
        return [
            f"{self.names[column]} is missing for {self.periods(missing)}"
            for column in self.names
            if (missing := self._missing(column) & ~self._urgent(column) & self._from(since)).any()
        ]

    def out_of_range(self, ranges: Mapping[str, list[float]]) -> Iterator[str]:
        """Values of the last week that lie far outside those of training."""
        frame = self.gate.table.frame
        for column in (name for name in self.names if name in ranges and name not in _UNBOUNDED):
            (low, high), values = ranges[column], frame[column].to_numpy()
            beyond = np.maximum(low - values, values - high)
            far = (beyond > _FAR * (high - low) + 1e-9) & self._out(column)
            if (far := far & self._from(self._day - 7)).any():
                yield (
                    f"{self.names[column]} reaches {values[far][beyond[far].argmax()]:,g}, far "
                    f"outside the {low:,g} to {high:,g} of training, in {self.periods(far)}"
                )

    def wrong_unit(self, ranges: Mapping[str, list[float]]) -> Iterator[str]:
        """A forecast in MW where training had kW lies within the range, and would sell nothing."""
        column = "production_forecast"
        if column in self.names and column in ranges:
            rows = (self._dates == self._day) & self._out(column) & ~self._missing(column)
            values, high = self.gate.table.frame[column].to_numpy()[rows], ranges[column][1]
            if self.gate.table.minutes[rows].sum() >= 12 * 60 and 0 < values.max() < 0.0012 * high:
                yield (
                    f"{self.names[column]} reaches only {values.max():.2g} MW on {self._day}, "
                    f"against {high:,.4g} MW in training; check that its unit is the same"
                )

    def zero_prices(self) -> Iterator[str]:
        """Some portals fill a day with zeros until its prices are published."""
        if "price" not in self.gate.table.frame:
            return
        prices = self.gate.table.frame["price"].to_numpy()
        if (present := ~np.isnan(prices)).any():
            last = present & self._from(day := self._dates[present][-1])
            if self.gate.table.minutes[last].sum() >= 12 * 60 and not prices[last].any():
                yield (
                    f"{self.names.get('price', 'the price')} is zero all day on {day}, the last "
                    "day that has it; if that stands for prices not yet published, take the day "
                    "out of the file"
                )

    def periods(self, rows: Mask) -> str:
        table = self.gate.table
        firsts, ends = np.flatnonzero(np.diff(rows, prepend=False, append=False)).reshape(-1, 2).T
        starts = table.frame.index[firsts]
        stops = table.frame.index[ends - 1] + pd.to_timedelta(table.minutes[ends - 1], "min")
        stretches = [
            f"{start:%Y-%m-%d %H:%M} to {stop:%Y-%m-%d %H:%M}"
            for start, stop in zip(starts[-_MOST_STRETCHES:], stops[-_MOST_STRETCHES:], strict=True)
        ]
        earlier = ", and earlier" if len(firsts) > _MOST_STRETCHES else ""
        noun = "periods" if rows.sum() > 1 else "period"
        return f"{rows.sum():,} {noun} ({', '.join(stretches)}{earlier})"

    def _urgent(self, column: str) -> Mask:
        missing, published = self._missing(column), self.gate.published[column]
        if published is Published.AHEAD:
            if self._counts_all_day(column):
                return missing & self._from(self._day)
            return missing & np.isin(np.arange(len(missing)), self.asked)
        out = self._out(column)
        stale = out & np.logical_and.accumulate((missing | ~out)[::-1])[::-1]
        if self.horizon == "hour":  # Tomorrow's day-ahead prices may be late.
            return stale & ~self._from(self._day + 1)
        if published is Published.AT_CLEARING:
            return stale | (missing & self._from(self._day - 1))
        # A day is decided some hours before its gate closes, when the morning is not over.
        last = self._dates[out].max(initial=self._dates[0])
        return stale & (self._dates[stale] < last).any()

    def _missing(self, column: str) -> Mask:
        return self.gate.table.frame[column].isna().to_numpy() & self._out(column)

    def _out(self, column: str) -> Mask:
        """The rows that the gate sees."""
        rows, last = np.arange(len(self._dates)), self.asked[-1]
        if self.gate.published[column] is Published.AHEAD:
            return self._dates <= self._day if self._counts_all_day(column) else rows <= last
        return rows < self.gate.known_rows([column])[last]

    def _counts_all_day(self, column: str) -> bool:
        return column == "price_forecast" or (self.sees_whole_day and column not in POWER_LIMITS)

    def _from(self, day: np.datetime64) -> Mask:
        return self._dates >= day

    @property
    def _dates(self) -> np.ndarray:
        axis = self.gate.axis
        return axis.dates.repeat((axis.hours > 0).sum(1))

    @property
    def _day(self) -> np.datetime64:
        return self._dates[self.asked[-1]]
