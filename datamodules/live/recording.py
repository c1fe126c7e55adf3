"""A market column by column, each at the step of its own file, as a checkpoint keeps it.

Joining and resampling come afterwards, so it makes no difference in what portions values arrive.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from datamodules.joining import join
from datamodules.table import Floats, Minutes, Table, as_minutes, from_minutes

# After so long, a past value's weight in any smoothed feature is below rounding error.
_MINUTES_BEFORE = 400 * 24 * 60


class Series(NamedTuple):
    """Periods in order. A blank one still tells the step."""

    starts: Minutes
    minutes: Minutes
    values: Floats

    def where(self, kept: NDArray[Any]) -> "Series":
        return Series(self.starts[kept], self.minutes[kept], self.values[kept])

    def present(self) -> "Series":
        return self.where(~np.isnan(self.values))

    def over(self, other: "Series") -> "Series":
        """With the periods of `other` that it leaves room for. A value goes before a blank."""
        merged = self.present()
        for more in (other.present(), self, other):
            ends = np.append(merged.starts + merged.minutes, np.iinfo(np.int64).min)
            before = merged.starts.searchsorted(more.starts + more.minutes) - 1
            both: Any = list(map(np.append, merged, more.where(ends[before] <= more.starts)))
            merged = Series(*both).where(both[0].argsort())
        return merged

    def news(self, other: "Series") -> Minutes:
        """The starts of the values that `other` does not have."""
        own = set(zip(*self.present(), strict=True)) - set(zip(*other, strict=True))
        return np.array([start for start, _, _ in own], dtype=np.int64)

    def since(self, earlier: "Series") -> "Series":
        """The values that are new or revised since `earlier`."""
        return self.where(np.isin(self.starts, self.news(earlier)))

    def table(self, name: str, timezone: object) -> Table:
        frame = pd.DataFrame({name: self.values}, from_minutes(self.starts, timezone))
        return Table(frame, self.minutes, "")


NO_SERIES = Series(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def by_column(table: Table, outcomes: Collection[str], duplicates: str) -> dict[str, Series]:
    if not table.pieces:
        starts = as_minutes(table.frame.index)
        return {
            n: Series(starts, table.minutes, each.to_numpy()) for n, each in table.frame.items()
        }
    columns = {}
    for name in table.frame:
        own = {
            str(number): Table(piece.frame[[name]], piece.minutes, "")
            for number, piece in enumerate(table.pieces)
            if name in piece.frame
        }
        one = join(own, outcomes, duplicates)
        columns[name] = Series(as_minutes(one.frame.index), one.minutes, one.frame[name].to_numpy())
    return columns


def recorded(columns: Mapping[str, Series], first_day: Any = None) -> dict[str, Any]:
    """The values from long enough before `first_day`, as tensors."""
    since = (
        -np.inf if first_day is None else first_day.astype("M8[m]").astype(int) - _MINUTES_BEFORE
    )
    kept = {name: each.where(each.starts >= since).present() for name, each in columns.items()}
    return {
        name: {part: torch.tensor(values) for part, values in series._asdict().items()}
        for name, series in kept.items()
    }


def merged(
    ours: Mapping[str, Any], theirs: Mapping[str, Any], common: Mapping[str, Any]
) -> dict[str, Any]:
    """Two recordings that grew from a `common` one, as if our updates had come after theirs."""
    columns = played(theirs)
    for name, own in played(ours).items():
        before, other = played(common).get(name, NO_SERIES), columns.get(name, NO_SERIES)
        # What we have forgotten does not come back from their copy.
        forgotten = np.setdiff1d(before.starts, own.starts)
        kept = other.where(~np.isin(other.starts, forgotten))
        columns[name] = own.since(before).over(kept).over(own)
    return recorded(columns)


def cut_off(recording: Mapping[str, Any], minute: int) -> tuple[dict[str, Any], int]:
    """The recording before `minute`, and the number of periods that it had from then on."""
    columns = played(recording)
    later = {start for each in columns.values() for start in each.starts[each.starts >= minute]}
    kept = {name: each.where(each.starts < minute) for name, each in columns.items()}
    return recorded(kept), len(later)


def played(recording: Mapping[str, Any]) -> dict[str, Series]:
    return {
        name: Series(**{part: values.numpy() for part, values in series.items()})
        for name, series in recording.items()
    }
