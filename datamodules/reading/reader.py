"""One file, from its path to a table."""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from datamodules.axis import Floats
from datamodules.reading.cells import Cells, Mask, distinct, plain
from datamodules.reading.clocks import zone_offset
from datamodules.reading.containers import read_cells
from datamodules.reading.instants import period_starts
from datamodules.reading.numbers import NotANumber, read_numbers
from datamodules.reading.options import MOST_BYTES, Options, check_limit
from datamodules.reading.periods import with_time_of_day
from datamodules.reading.rows import data_rows, filtered, one_row_a_period, refuse_long_table
from datamodules.reading.stamps import DAY, Stamps, read_stamps
from datamodules.reading.time_columns import (
    TimeColumns,
    find_time_columns,
    says_end,
    unpivoted,
    with_date_column,
    zone_named,
)
from datamodules.table import OffGrid, Table, check_span, from_minutes, period_lengths
from dfl.errors import InputError


class MarketFile:
    """A file whose layout has been found. Every error starts with its path.

    Args:
        wanted: names of columns, to choose among a workbook's sheets.
        first_hour: for a file with no time column, the start of the first of its hourly rows.
    """

    def __init__(
        self, path: Path, options: Options, wanted: Collection[str], first_hour: str | None = None
    ) -> None:
        self.path, self._options, self._first_hour = path, options, first_hour
        with self._naming_the_file():
            try:
                check_limit(path.stat().st_size, MOST_BYTES, "bytes")
                content = path.read_bytes()
            except OSError as error:
                raise InputError(f"cannot be read ({error.strerror})") from None
            self.sha256 = hashlib.sha256(content).hexdigest()
            tables = read_cells(content, options.encoding)
            cells = max(tables, key=lambda t: sum(t.find(name) is not None for name in wanted))
            if not len(cells):
                raise InputError("has no rows")
            cells = with_date_column(cells)
            long = None if first_hour else unpivoted(cells)
        self.is_wide = long is not None
        self._cells = cells if long is None else long

    @property
    def names(self) -> tuple[str, ...]:
        return self._cells.names

    def has(self, name: str) -> bool:
        with self._naming_the_file():
            return self._cells.find(name) is not None

    def read(self, columns: Mapping[str, str] | None, time: str | None, zone: str | None) -> Table:
        """The given columns under the mapping's keys, or else all that hold numbers."""
        with self._naming_the_file():
            cells, times = self._cells, None
            if self._first_hour is None:
                times = find_time_columns(cells, time)
                cells = data_rows(cells, times)
            filters = [(cells.find(name), value) for name, value in self._options.filters]
            cells = filtered(cells, [(at, value) for at, value in filters if at is not None])
            used = {*(times.all if times else ()), *(at for at, _ in filters if at is not None)}
            cells, numbers = self._numbers(cells, columns, used)
            values = np.stack(list(numbers.values())).T

            if times is None:
                first = np.datetime64(pd.Timestamp(self._first_hour), "m").astype(np.int64)
                stamps, own_zone = Stamps.plain(first + 60 * np.arange(len(cells))), None
            else:
                filled = np.asarray(~np.isnan(values).all(1))
                stamps, own_zone = self._stamps(cells, times, zone, filled)
                chosen = {cells.find(name) for name in (columns or {}).values()}
                refuse_long_table(
                    cells, stamps.wall, {*used, *(c for c in chosen if c is not None)}
                )
            return self._table(cells, stamps, values, list(numbers), own_zone, zone)

    def _numbers(
        self, cells: Cells, columns: Mapping[str, str] | None, skip: Collection[int]
    ) -> tuple[Cells, dict[str, Floats]]:
        if columns is None:
            every = range(2 if self.is_wide else len(cells.names) - cells.in_sheets)
            places = {cells.names[at]: at for at in every if at not in skip}
        else:
            places = {key: cells.find(name) or 0 for key, name in columns.items()}
        with ThreadPoolExecutor(pa.cpu_count()) as pool:  # Arrow works outside the GIL
            jobs = {
                k: pool.submit(read_numbers, cells, at, self._options) for k, at in places.items()
            }
        numbers, marks = {}, set()
        for key, at in places.items():
            try:
                values, mark = jobs[key].result()
            except NotANumber:
                if columns is not None or _is_mostly_numbers(cells, at):
                    raise
                continue
            if columns is not None or not np.isnan(values).all():
                numbers[key] = values
                marks.add(mark)
        if not numbers:
            raise InputError("has no column of numbers beside the time")
        return cells.noting(*["decimal commas"] * ("comma" in marks)), numbers

    def _stamps(
        self, cells: Cells, times: TimeColumns, zone: str | None, filled: Mask
    ) -> tuple[Stamps, str | None]:
        """The stamps, and the zone that the file says they are in."""
        options, name = self._options, cells.names[times.stamp]
        headings = [cells.names[at] for at in (times.stamp, times.period) if at is not None]
        own_zone = zone_named(" ".join(headings))
        stamps = read_stamps(cells, times.stamp, options)
        notes = [f"time from {' and '.join(map(repr, headings))}"]
        if times.period is not None:
            stamps = replace(stamps, wall=stamps.wall // DAY * DAY)
            stamps = with_time_of_day(stamps, cells, times, own_zone or zone, filled, options)
        elif not stamps.is_interval:
            at_end = says_end(name)
            if plain(name) == "settlementdate" and self.has("RRP"):
                notes.append("AEMO's convention applied")
                at_end, own_zone = True, zone and "Australia/Brisbane"
            stamps = replace(stamps, at_end=options.stamps == "end" if options.stamps else at_end)
        if stamps.at_end:
            notes.append("stamps mark the period's end")
        if times.zone is not None:
            texts, which = distinct(cells.text(times.zone))
            stamps = replace(stamps, offset=np.array(list(map(zone_offset, texts)), float)[which])
        if times.repeat is not None:
            stamps = replace(stamps, repeated=_repeat_flags(cells, times.repeat, stamps))
        if own_zone and np.isnan(stamps.offset).any():
            notes.append(f"stamps are in {own_zone}")
        return replace(stamps, notes=(*notes, *stamps.notes)), own_zone

    def _table(
        self,
        cells: Cells,
        stamps: Stamps,
        values: Floats,
        names: list[str],
        own_zone: str | None,
        zone: str | None,
    ) -> Table:
        check_span(stamps.wall, cells.place)
        if zone is None and not np.isnan(stamps.offset).any():
            own_zone = None
        starts = period_starts(stamps, own_zone or zone, values, cells, self._options)
        notes = [*cells.notes, *stamps.notes, *starts.notes]
        if zone is None and (zone := starts.zone):
            notes.append(f"no time zone is set, so days are those of {zone}")
        minutes = starts.minutes
        if not starts.exists.all():
            cells, minutes, values = (
                cells.keep(starts.exists),
                minutes[starts.exists],
                values[starts.exists],
            )
        unique, values, merged = one_row_a_period(
            minutes, values, names, zone, cells, self._options
        )
        frame = pd.DataFrame(values, from_minutes(unique, zone), names, copy=False)
        try:
            lengths = period_lengths(frame.index)
        except OffGrid as error:
            row = (minutes == unique[error.row]).argmax()
            raise InputError(f"{cells.place(row)}: {error}") from None
        return Table(frame, lengths, self.sha256, (*notes, *merged))

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            named = str(error).startswith(f"{self.path}: ")
            raise error if named else InputError(f"{self.path}: {error}") from None


def _is_mostly_numbers(cells: Cells, column: int) -> bool:
    sample = cells.sample(column)
    return sum(not text.strip("-+.,0123456789") for text in sample) > 0.9 * len(sample)


def _repeat_flags(cells: Cells, column: int, stamps: Stamps) -> Floats:
    """A flag set on a few rows marks the repeated hour. One set for months marks summer time."""
    texts, which = distinct(cells.text(column))
    is_set = np.array([plain(text) in ("y", "yes", "true", "1") for text in texts])[which]
    marks_repeats = np.isin(stamps.wall[is_set], stamps.wall[~is_set]).all()
    if not is_set.any():
        return stamps.repeated
    return (is_set if marks_repeats else ~is_set).astype(float)
