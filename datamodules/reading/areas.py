"""Where the tables of a sheet lie: side by side, one below the other, or where the user says."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from datamodules.reading.clocks import counts_periods, is_period
from datamodules.reading.dates import starts_with_date
from datamodules.reading.header import is_number
from datamodules.reading.titles import date_in
from dfl.errors import InputError

Texts = Sequence[Sequence[str]]
"""Rows of the same length."""

_RANGE = re.compile(
    r"(?:'?(.+?)'?!)?\$?([A-Z]{1,3})\$?([1-9]\d{0,8})?:\$?([A-Z]{1,3})\$?([1-9]\d{0,8})?", re.I
)
_MOST_AREAS = 2000
_ROWS_COMPARED = 400


class Area(NamedTuple):
    rows: range
    columns: range
    header: int | None = None
    """The row above it that has its columns' names, if it is a section without its own."""

    def __str__(self) -> str:
        first, last = _letters(self.columns[0]), _letters(self.columns[-1])
        return f"{first}{self.rows.start + 1}:{last}{self.rows.stop}"

    def cut_from(self, grid: Texts) -> list[Sequence[str]]:
        rows = grid[self.rows.start : self.rows.stop]
        return [row[self.columns.start : self.columns.stop] for row in rows]


def read_range(text: str) -> tuple[str | None, Area] | None:
    """The sheet and the area of `Sheet!A3:C27`. Without its last row, it goes on to the end."""
    if not (found := _RANGE.fullmatch(text.strip())):
        return None
    sheet, left, top, right, bottom = found.groups()
    rows = range(int(top or 1) - 1, int(bottom or 10**9))
    columns = range(column_number(left), column_number(right) + 1)
    if not (rows and columns):
        raise InputError(
            f"cells={text} must go from the top left to the bottom right, as in A3:C27"
        )
    return sheet, Area(rows, columns)


def find_areas(grid: Texts) -> list[Area]:
    """Each table with the captions above it. A table that merely goes on is not cut."""
    areas: list[Area] = []
    for columns in _strips(grid):
        is_whole = len(columns) == len(grid[0])
        rows = grid if is_whole else Area(range(len(grid)), columns).cut_from(grid)
        starts = list(_starts(rows))
        for (start, header), (stop, _) in pairwise([*starts, (len(rows), None)]):
            if filled := [at for at in range(start, stop) if any(rows[at])]:
                areas.append(Area(range(filled[0], filled[-1] + 1), columns, header))
        if len(areas) > _MOST_AREAS:
            return []
    return areas


def _strips(grid: Texts) -> list[range]:
    """Blank columns part two tables, unless what follows is more columns for the same rows."""
    columns, at = list(zip(*grid, strict=True)), 0
    strips: list[range] = []
    for is_filled, run in groupby(map(any, columns)):
        strip = range(at, at := at + len(list(run)))
        if is_filled and strips and not _stands_alone(columns, strips[-1], strip):
            strips[-1] = range(strips[-1].start, strip.stop)
        elif is_filled:
            strips.append(strip)
    return strips


def _stands_alone(columns: Texts, left: range, right: range) -> bool:
    def valued(strip: range) -> list[int]:
        values = zip(*columns[strip.start + 1 : strip.stop], strict=True)
        return [at for at, row in enumerate(values) if any(map(_is_value, row))]

    if not (own := valued(right)) or not (other := valued(left)):
        return False
    labels, beside = ([columns[strip.start][at] for at in own] for strip in (right, left))
    if labels == beside:
        heads = ([columns[at][max(own[0] - 1, 0)] for at in strip] for strip in (left, right))
        return next(heads) == next(heads)
    counts = labels[:3] in (["0", "1", "2"], ["1", "2", "3"])
    times = sum(starts_with_date(c) or (is_period(c) and not is_number(c)) for c in labels)
    is_summary = 2 * len(own) < len(other) and not any(map(is_number, labels))
    return counts or 2 * times > len(labels) or is_summary


def _starts(rows: Texts) -> Iterator[tuple[int, int | None]]:
    """Each table's first row, and the header that it borrows from the table above, if any."""
    yield 0, None
    runs = [[*run] for is_data, run in groupby(range(len(rows)), _data_test(rows)) if is_data]
    if len(runs) < 2:
        return
    header, end, is_cut = None, 0, False
    body: list[int] = []
    seen: set[tuple[str, ...]] = set()
    dates: set[str | None] = set()
    for run in runs:
        gap = [at for at in range(end, run[0]) if any(rows[at])]
        own = next((at for at in reversed(gap) if sum(map(bool, rows[at])) > 1), None)
        captions = [" ".join(rows[at]) for at in gap if sum(map(bool, rows[at])) == 1]
        new_dates = {*map(date_in, captions)} - {None} - dates
        keys = [_key(rows[at]) for at in run[:_ROWS_COMPARED]]
        is_wide = header is not None and counts_periods(rows[header])
        starts_table = False
        if len(body) > 2 or (body and is_wide):
            is_renamed = own is not None and (header is None or rows[own] != rows[header])
            is_again = 2 * sum(key in seen for key in keys) > len(keys)
            times = _times(rows, body)
            if is_wide and not times:  # Each row is a series, and a caption heads some of them.
                starts_table = bool(captions) or is_renamed
            elif not times or not times <= _times(rows, run):
                starts_table = is_renamed or (bool(times) and not _times(rows, run))
            elif is_cut:
                starts_table = bool(captions) or is_renamed
            else:
                is_headed = own is not None and is_wide and not new_dates
                is_marked = is_renamed or is_headed or bool(captions and not new_dates)
                starts_table = is_again and is_marked
        if starts_table:
            yield end, header if own is None else None
            body, seen, is_cut = [], set(), True
        if own is not None and (len(body) < 3 or header is None):
            header = own
        body += run
        seen.update(keys)
        dates |= new_dates
        end = run[-1] + 1


def _data_test(rows: Texts) -> Callable[[int], bool]:
    def is_data(at: int) -> bool:
        if rows[at][-1].endswith("e0") and len(rows[at]) < 23:
            return True  # A typed number, as most rows of a long workbook end.
        cells = [cell for cell in rows[at] if cell]
        if len(cells) > 22 and all(map(is_period, cells[8:14])) and counts_periods(cells):
            below = rows[at + 1 : at + 2] or rows[at - 1 : at]
            return starts_with_date(cells[0]) and any(map(starts_with_date, below[0][:12]))
        if any(map(_is_value, reversed(cells))):
            return True
        # A row whose values are missing still has its time, and a header of days has several.
        is_timed = any(starts_with_date(cell) or is_period(cell) for cell in cells[:1])
        return len(cells) > 1 and is_timed and sum(map(starts_with_date, cells)) < 3

    return is_data


def _is_value(cell: str) -> bool:
    return is_number(cell) and not (starts_with_date(cell) or re.fullmatch(r"\d+\.\d+\.", cell))


def _key(row: Sequence[str]) -> tuple[str, ...]:
    """What tells a row from the others: its first cell and its texts."""
    cells = [cell for cell in row if cell]
    return cells[0], *(cell for cell in cells[1:] if not _is_value(cell))


def _times(rows: Texts, among: list[int]) -> set[tuple[int, str]]:
    """The columns that give these rows' time, each with the way in which it does."""
    some = [rows[at][:12] for at in among[:: len(among) // 20 + 1]]
    found = set()
    for at, cells in enumerate(zip(*some, strict=True)):
        if 2 * sum(map(starts_with_date, cells)) > len(cells):
            has_time = any(re.search(r"[ T](?!00:00)\d\d?:\d\d", cell) for cell in cells)
            found.add((at, "stamp" if has_time else "date"))
        elif 2 * sum(is_period(c) and not (at and is_number(c)) for c in cells) > len(cells):
            found.add((at, "period"))
    return found


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column > 25 else "") + chr(ord("A") + column % 26)


def column_number(letters: str) -> int:
    """From 0 for column A."""
    before = column_number(letters[:-1]) + 1 if letters[:-1] else 0
    return 26 * before + ord(letters[-1].upper()) - ord("A")
