"""One file, from its path to a table."""

import hashlib
import re
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from datamodules.reading.cells import Cells, plain
from datamodules.reading.choosing import chosen_table
from datamodules.reading.containers import read_cells, refuse_cells
from datamodules.reading.frames import frame_cells, frame_sha256
from datamodules.reading.grid import as_hours, four_hour_blocks, on_the_grid, on_the_local_clock
from datamodules.reading.issued import IssueColumns, with_issue_clock
from datamodules.reading.labels import check_labels
from datamodules.reading.numbers import NotANumber, is_mostly_numbers, read_numbers
from datamodules.reading.options import DIALECT_NOTES, MOST_BYTES, Options, check_limit
from datamodules.reading.reshaping import by_period
from datamodules.reading.rows import data_rows, filtered, one_row_a_period
from datamodules.reading.spans import in_periods, said_of_spans
from datamodules.reading.stamps import Stamps
from datamodules.reading.states import as_periods, is_log_of_states
from datamodules.reading.time_columns import TimeColumns, find_time_columns
from datamodules.reading.timing import doubt_of_ends, file_stamps
from datamodules.table import (
    Floats,
    Minutes,
    OffGrid,
    Table,
    as_minutes,
    check_span,
    from_minutes,
    period_lengths,
)
from dfl.errors import InputError, listing

_LABELS = r"unit|currenc|währung|valu+t+a|waluta|market|entity|data_item|read type"
"""The names of columns that describe the numbers."""


class MarketFile:
    """A file or a DataFrame whose layout has been found. Every error starts with its path.

    Args:
        path: the file, or what to call the `frame` that is read in its place.
        wanted: names of columns, to choose among a workbook's sheets.
        first_hour: for a file with no time column, the start of the first of its hourly rows.
        hashes_frame: whether to work out a frame's `sha256`, which takes longer than reading it.
    """

    def __init__(
        self,
        path: Path,
        options: Options,
        wanted: Collection[str],
        first_hour: str | None = None,
        frame: pd.DataFrame | None = None,
        hashes_frame: bool = True,
    ) -> None:
        self.path, self._options, self._first_hour = path, options, first_hour
        self._frame = frame
        with self._naming_the_file():
            if frame is None:
                content = _content(path)
                self.sha256 = hashlib.sha256(content).hexdigest()
                tables = read_cells(content, options)
            else:
                refuse_cells(options, "a DataFrame")
                tables = [by_period(frame_cells(frame))]
                self.sha256 = frame_sha256(frame) if hashes_frame else ""
            cells = chosen_table(tables, wanted, options)
            if not len(cells):
                raise InputError("has no rows")
            if cells.find("time") is not None:
                self._first_hour = None
        self._cells, self.is_wide = cells, cells.is_wide

    @property
    def names(self) -> tuple[str, ...]:
        return self._cells.names

    def has(self, name: str) -> bool:
        with self._naming_the_file():
            return self._cells.find(name) is not None

    def read(
        self,
        columns: Mapping[str, str] | None,
        time: str | None,
        zone: str | None,
        ahead: Collection[str] | None = None,
    ) -> Table:
        """The given columns under the mapping's keys, or else all that hold numbers.

        Issue times apply to the keys in `ahead`. Where no run has chosen the columns, they also
        apply to what looks like a forecast.
        """
        with self._naming_the_file():
            cells, times = with_issue_clock(self._cells, self._options), None
            issued = IssueColumns.find(cells, time, self._options)
            if self._first_hour is None:
                times = find_time_columns(cells, time, (columns or {}).values(), issued.kinds)
                cells = data_rows(cells, times)
            filters = [(cells.find(name), value) for name, value in self._options.filters]
            cells = filtered(cells, [(at, value) for at, value in filters if at is not None])
            used = {*(times.all if times else ()), *(at for at, _ in filters if at is not None)}
            told = set(used)
            used |= {at for at, name in enumerate(cells.names) if name in cells.keys}
            cells, numbers = self._numbers(cells, columns, used)
            values = np.stack(list(numbers.values())).T
            places = {key: cells.find((columns or {}).get(key, key)) or 0 for key in numbers}
            filled = np.asarray(~np.isnan(values).all(1))

            if times is None:
                first = np.datetime64(pd.Timestamp(self._first_hour), "m").astype(np.int64)
                stamps, own_zone = Stamps.plain(first + 60 * self._row_numbers(cells)), None
            else:
                stamps, own_zone = file_stamps(cells, times, zone, filled, self._options)
                chosen = {cells.find(name) or 0 for name in (columns or {}).values()}
                if is_log_of_states(cells, times.stamp):
                    stamps, values, cells = as_periods(stamps, values, cells)
                    filled = np.asarray(~np.isnan(values).all(1))
                issued.refuse_long_table(cells, stamps.wall, {*times.all, *chosen})
            notes, doubts = check_labels(cells, places, {*told, *issued.kinds}, filled)
            if times is not None:
                stamps, values, cells = on_the_grid(stamps, values, cells)
                if times.period is None and not stamps.at_end:
                    stamps = replace(stamps, block_minutes=four_hour_blocks(stamps))
            if columns is None or ahead is None:
                ahead = issued.likely_forecasts(cells, stamps.wall, places, values, ahead or ())
            zones = own_zone, zone
            table = self._table(cells, stamps, values, places, *zones, times, issued, ahead)
            captions = _captions(cells, places, self.path.stem)
            if any(plain(value) == "forecast" for at, value in filters if at is not None):
                captions |= {key: f"{captions[key]} forecast" for key in places}
            return replace(table.doubting(*doubts, notes=notes), captions=captions)

    def _row_numbers(self, cells: Cells) -> Minutes:
        """From the first column if that counts the rows, so a part of a file keeps its place."""
        counted = np.arange(len(cells))
        with suppress(NotANumber):
            numbers = read_numbers(cells, 0, self._options, ())[0]
            if not (numbers % 1).any() and (np.diff(numbers) == 1).all():
                return counted + int(numbers[0])
        return counted

    def _numbers(
        self, cells: Cells, columns: Mapping[str, str] | None, skip: Collection[int]
    ) -> tuple[Cells, dict[str, Floats]]:
        if columns is None:
            every = range(2 if self.is_wide else cells.width)
            places = {cells.names[at]: at for at in every if at not in skip}
        else:
            places = {key: cells.find(name) or 0 for key, name in columns.items()}
        with ThreadPoolExecutor(pa.cpu_count()) as pool:  # Arrow works outside the GIL
            jobs = {
                k: pool.submit(read_numbers, cells, at, self._options, skip)
                for k, at in places.items()
            }
        numbers, notes, texts = {}, [], []
        for key, at in places.items():
            try:
                values, note = jobs[key].result()
            except NotANumber:
                if columns is not None or is_mostly_numbers(cells, at):
                    raise
                texts.append(key)
                continue
            if columns is not None or not np.isnan(values).all():
                numbers[key] = values
                notes.append(note)
        if not numbers:
            raise InputError("has no column of numbers beside the time")
        if texts:
            notes.append(f"left out {listing(texts, 5)}, with text")
        return cells.noting(*filter(None, dict.fromkeys(notes))), numbers

    def _table(
        self,
        cells: Cells,
        stamps: Stamps,
        values: Floats,
        places: Mapping[str, int],
        own_zone: str | None,
        zone: str | None,
        times: TimeColumns | None,
        issued: IssueColumns,
        ahead: Collection[str],
    ) -> Table:
        names = list(places)
        doubts: list[str] = []
        check_span(stamps.wall, cells.place)
        if zone is None and not np.isnan(stamps.offset).any():
            own_zone = None
        clock = own_zone or zone
        starts = issued.period_starts(stamps, clock, values, cells)
        notes = [*cells.notes, *stamps.notes, *starts.notes]
        if zone is None and (zone := starts.zone):
            notes.append(f"no time zone is set, so days are those of {zone}")
        minutes = starts.minutes
        if not starts.exists.any():
            raise InputError("has no row at a time that the clock shows")
        rows, spans = np.flatnonzero(starts.exists), None
        if times and times.tells_ends(stamps):
            kept = (minutes[rows], stamps.take(rows), cells.keep(starts.exists))
            spans = in_periods(*kept, times, clock or starts.zone, self._options)
        if spans or not starts.exists.all() or stamps.block_minutes is not None:
            minutes = minutes[rows]
            if spans:
                on_spans, doubts = said_of_spans(cells, rows[np.bincount(spans[0]) > 1], places)
                rows, minutes, notes = rows[spans[0]], spans[1], [*notes, on_spans]
            elif stamps.block_minutes is not None:
                blocks, minutes = as_hours(minutes, stamps.block_minutes[rows])
                rows = rows[blocks]
                notes.append("each block's value is repeated in every hour of the block")
            cells, values = cells.take(rows), values[rows]
        is_utc = (stamps.offset == 0).all()
        columns = {key: (places[key], values[:, at]) for at, key in enumerate(names)}
        zones = own_zone or zone, "UTC" if is_utc else None
        issues, on_issues = issued.read(cells, minutes, zones, columns, ahead)
        notes += on_issues
        if issues:  # The very last issue stands in until the gates have chosen.
            values = values.copy()
            for key, own in issues.items():
                values[:, names.index(key)] = own.last().reindex(minutes)
        unique, values, merged = one_row_a_period(
            minutes, values, names, zone, cells, self._options, has_issues=bool(issues)
        )
        if self._frame is not None and len(unique) < len(minutes) and not issued.kinds:
            self._refuse_duplicates(stamps, minutes, cells)
        frame = pd.DataFrame(values, from_minutes(unique, zone), names, copy=False)
        frame = _without_blank_subdivisions(frame)
        if (parts := on_the_local_clock(frame)) is not None:
            frame, stamps = parts, replace(stamps, may_be_ends=False)
            notes.append(
                f"hours of UTC straddle those of {zone}, so each value is repeated in parts"
            )
        try:
            lengths = period_lengths(frame.index)
        except OffGrid as error:
            row = (minutes == as_minutes(frame.index)[error.row]).argmax()
            raise InputError(f"{cells.place(row)}: {error}") from None
        if times and stamps.may_be_ends and stamps.block_minutes is None:
            notes += doubt_of_ends(stamps.wall, frame.index, lengths, cells.names[times.stamp])
        shown = (choice for choice, note in DIALECT_NOTES.items() if note in notes)
        dialect = {"decimal": "point"} | dict(shown)
        table = Table(
            frame, lengths, self.sha256, (*notes, *merged), dialect=dialect, issues=issues
        )
        return table.doubting(*doubts)

    def _refuse_duplicates(self, stamps: Stamps, minutes: Minutes, cells: Cells) -> None:
        """Files overlap for harmless reasons, but a naive index has often lost its zone."""
        if self._options.duplicates == "error" and np.isnan(stamps.offset).any():
            row = int(pd.Index(minutes).duplicated().argmax())
            raise InputError(
                f"{cells.place(row)} is a duplicate of an earlier time, and the times have no "
                "zone; if the clock changed there, give the market's timezone, and else drop the "
                "duplicates or set data.duplicates=first"
            )

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            error.args = (f"{self.path}: {error}",)
            raise


def _content(path: Path) -> bytes:
    try:
        check_limit(path.stat().st_size, MOST_BYTES, "bytes")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})") from None


def _captions(cells: Cells, columns: Mapping[str, int], file_name: str) -> dict[str, str]:
    labels = (
        cells.sample(at) for at, name in enumerate(cells.names) if re.search(_LABELS, plain(name))
    )
    common = [file_name, *cells.titles, *(sample[0] for sample in labels if len(set(sample)) == 1)]
    units = {key: cells.units.get(cells.names[at], "") for key, at in columns.items()}
    return {**units, "": "\n".join(common)}


def _without_blank_subdivisions(frame: pd.DataFrame) -> pd.DataFrame:
    """Some portals put half-hourly values on quarter-hourly rows, and leave every other blank."""
    blank = frame.isna().all(axis=1).to_numpy()
    if blank.sum() < 24 or blank.all():
        return frame
    try:
        ends = as_minutes(frame.index[~blank]) + period_lengths(frame.index[~blank])
    except InputError:
        return frame
    covered_until = np.append(0, ends)[(~blank).cumsum()]
    return frame[~blank | (as_minutes(frame.index) >= covered_until)]
