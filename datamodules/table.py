"""The market table: what every source of data gives, and how long its periods are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dfl.errors import InputError

if TYPE_CHECKING:
    from datamodules.gate import Deadlines

Minutes = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# So much of one spacing is a step. Less may be gaps in a finer one.
MINUTES_TO_TRUST_A_STEP = 12 * 60
_EARLIEST, _LATEST = np.array(["1900", "2251"], "M8[m]").astype(np.int64)
_MOST_YEARS = 60
_MOST_PERIODS = 10_000_000


@dataclass(frozen=True)
class Issues:
    """Every value of a forecast, with its period's start and the minute of its issue."""

    name: str
    column: str
    """The file's column of issue times."""
    is_run: bool
    """Whether that seems to hold the start of a model's run, which is before its publication."""
    starts: Minutes
    issued: Floats
    """NaN where the file does not say."""
    values: Floats

    def last(self, among: Mask | None = None) -> pd.Series:
        """By period start, the value that was issued last."""
        rows = np.arange(len(self.starts)) if among is None else np.flatnonzero(among)
        rows = rows[np.nan_to_num(self.issued[rows], nan=-np.inf).argsort(kind="stable")]
        return pd.Series(self.values[rows]).groupby(self.starts[rows]).last()


@dataclass(frozen=True)
class Table:
    """Numbers by period. NaN marks a missing value."""

    frame: pd.DataFrame
    """Indexed by period start, ascending and unique, in the market's zone if it has one."""
    minutes: Minutes
    """Each period's length."""
    sha256: str
    notes: tuple[str, ...] = ()
    source_ends: Mapping[str, pd.Series] = field(default_factory=dict)
    """For columns brought from another step, the minute at which each value's own period ends."""
    pieces: tuple["Table", ...] = ()
    """The files' own tables, if it was joined from several."""
    dialect: Mapping[str, str] = field(default_factory=dict)
    """The reader's options as the files showed them, where all agree."""
    assumptions: Mapping[str, str] = field(default_factory=dict)
    """What flatters a result, by the column that it concerns. The key "" concerns all of them."""
    captions: Mapping[str, str] = field(default_factory=dict)
    """What a file says of each column beside its name, such as its unit. "" is said of them all."""
    doubts: tuple[str, ...] = ()
    """The notes on what a column may mean, which training and daily use also give as warnings."""
    issues: Mapping[str, Issues] = field(default_factory=dict)
    """For the forecasts that have issue times, all that the files hold, as they were read."""

    def doubting(self, *doubts: str, notes: Sequence[str] = ()) -> "Table":
        """With further doubts, which are noted as suspect, after any further plain `notes`."""
        doubts = tuple(dict.fromkeys(doubts))
        notes = (*self.notes, *notes, *(f"SUSPECT: {doubt}" for doubt in doubts))
        return replace(self, notes=notes, doubts=(*self.doubts, *doubts))

    def in_zone(self, timezone: str | None) -> "Table":
        """The same instants on another clock, whose midnights then bound the days."""
        if timezone is None or str(self.frame.index.tz) == timezone:
            return self
        return replace(
            self,
            frame=self.frame.tz_convert(timezone),
            source_ends={
                name: ends.tz_convert(timezone) for name, ends in self.source_ends.items()
            },
            pieces=tuple(piece.in_zone(timezone) for piece in self.pieces),
        )

    def ends(self, column: str) -> Minutes:
        """When each value is complete. One repeated from a longer period is so only with that."""
        ends = as_minutes(self.frame.index) + self.minutes
        if column in self.source_ends:
            source = self.source_ends[column].reindex(self.frame.index, fill_value=ends[0])
            ends = np.maximum.accumulate(np.maximum(ends, source.to_numpy()))
        return ends


@dataclass(frozen=True)
class Request:
    """What to read. Mappings go from the name in the table to the name in the file."""

    required: Mapping[str, str]
    optional: Mapping[str, str] = field(default_factory=dict)
    time: str | None = None
    timezone: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    """For the reader of files."""
    outcomes: tuple[str, ...] = ()
    """The columns whose periods count where files have different steps."""
    roles: tuple[str, ...] = ()
    """The columns that the user can map."""
    unused: tuple[str, ...] = ()
    """The names that are mapped to roles which this run does not read."""
    forecasts: tuple[str, ...] = ()
    """The names in `data.forecasts`. A file that has only such columns need not be read."""
    ahead: tuple[str, ...] | None = None
    """The columns that are taken as known ahead, if the run says. Issue times apply to them."""
    gates: "Deadlines | None" = None
    """What chooses among a forecast's issues. Without it, the very last is taken."""


class Source(Protocol):
    """A simulator, a public data set or the user's files."""

    def read(self, request: Request) -> Table: ...


def as_minutes(times: pd.DatetimeIndex) -> Minutes:
    """Minutes since 1970: in UTC if the times have a zone."""
    return times.as_unit("s").asi8 // 60


def from_minutes(minutes: Minutes, timezone: object) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex((minutes * 60).astype("datetime64[s]"), name="time")
    return times if timezone is None else times.tz_localize("UTC").tz_convert(timezone)


def minute_of(date: Any, hour: float, timezone: Any) -> int:
    """When the wall clock shows `hour` on that date, as `as_minutes` counts."""
    clock = pd.Timestamp(date) + pd.Timedelta(minutes=round(60 * hour))
    time = clock.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
    return int(time.timestamp() // 60)


def check_span(minutes: Minutes, place: Callable[[int], str], step: int = 60) -> None:
    """Refuse a span that only a mistyped year gives, before its gaps are laid out in memory."""
    first, last = int(minutes.argmin()), int(minutes.argmax())
    span = minutes[last] - minutes[first]
    for row in (first, last):
        if not _EARLIEST <= minutes[row] < _LATEST:
            raise InputError(f"{place(row)} is not in the years 1900 to 2250")
    if span > min(_MOST_YEARS * 525_960, _MOST_PERIODS * step):
        dates = minutes[[first, last]].astype("M8[m]").astype("M8[D]")
        raise InputError(
            f"runs from {dates[0]} ({place(first)}) to {dates[1]} ({place(last)}), over the limit "
            f"of {_MOST_YEARS} years or {_MOST_PERIODS:,} periods"
        )


class OffGrid(InputError):
    """A period that does not start where its step says."""

    def __init__(self, message: str, row: int) -> None:
        super().__init__(message)
        self.row = row


def steps_around(minutes: Minutes) -> tuple[Floats, Floats]:
    """For two or more ascending times, the step that holds up to each and the one after it."""
    spacing = np.diff(minutes)
    run_starts = np.flatnonzero(np.diff(spacing, prepend=-1))
    run_rows = np.diff(run_starts, append=len(spacing))
    is_step = 60 % spacing == 0
    trusted = is_step & (np.repeat(run_rows, run_rows) * spacing >= MINUTES_TO_TRUST_A_STEP)
    if not trusted.any():
        spacings, counts = np.unique(spacing, return_counts=True)
        if not is_step.any():
            raise InputError(
                f"rows are mostly {spacings[counts.argmax()]} minutes apart, but the step must "
                "divide an hour, as 5, 15, 30 and 60 minutes do"
            )
        trusted = spacing == spacings[(counts * (60 % spacings == 0)).argmax()]
    steps = pd.Series(np.append(np.where(trusted, spacing, np.nan), np.nan))
    return steps.ffill().bfill().to_numpy(), steps.bfill().ffill().to_numpy()


def period_lengths(times: pd.DatetimeIndex) -> Minutes:
    """Each period's length, from the spacing of ascending starts. The step may change midway."""
    if len(times) < 2:
        return np.full(len(times), 60)
    spacing, (before, after) = np.diff(as_minutes(times)), steps_around(as_minutes(times))
    room = np.append(spacing, 60)
    clock = as_minutes(times.tz_localize(None))
    lengths = np.where((before <= room) & (clock % before == 0), before, after).astype(np.int64)
    if (off_grid := clock % lengths != 0).any() or (off_grid := lengths > room).any():
        row = int(off_grid.argmax())
        if lengths[row] > room[row]:
            row += 1
        raise OffGrid(
            f"the period starting {times[row].isoformat()} does not fit the step of "
            f"{lengths[row]} minutes around it",
            row,
        )
    return lengths


def whole_days(table: Table) -> Table:
    """The table with a row of NaN for each period missing between its first and last midnight."""
    times, zone = table.frame.index, table.frame.index.tz
    first, end = minute_of(times[0].date(), 0, zone), minute_of(times[-1].date(), 24, zone)
    starts, lengths = as_minutes(times), table.minutes
    check_span(starts, lambda row: f"period {row + 1}", lengths.min())
    gap_starts = np.append(first, starts + lengths)
    gaps = np.append(starts, end) - gap_starts
    steps = np.gcd(np.append(lengths[0], lengths), gaps)
    counts = gaps // steps
    if not counts.any():
        return table
    position = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    added_lengths = np.repeat(steps, counts)
    starts = np.append(starts, np.repeat(gap_starts, counts) + position * added_lengths)
    order = starts.argsort()
    frame = table.frame.reindex(from_minutes(starts[order], zone).as_unit(times.unit))
    return replace(table, frame=frame, minutes=np.append(lengths, added_lengths)[order])
