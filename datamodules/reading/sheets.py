"""Grids of cells with a table somewhere in them: the sheets of a workbook, or tables on a page."""

import io
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from datamodules.reading.cells import Cells, as_text, written
from datamodules.reading.header import ROWS_SEARCHED, find_header
from datamodules.reading.options import MOST_WORKBOOK_CELLS, check_limit
from datamodules.reading.reshaping import by_period
from dfl.errors import InputError

Grid = list[list[Any]]
"""Rows of the same length."""

_FAR_CELL = re.compile(rb"""r=["']([A-Z]{2,9}(?=\d)|[A-Z](?=\d{6}))(\d{1,18})""")


class Sheets(NamedTuple):
    tables: dict[str, Cells]
    unread: tuple[str, ...] = ()
    """The names of those that hold no table."""


def as_sheets(grids: Iterable[tuple[str, Grid]]) -> Sheets:
    tables, unread = {}, {}
    for name, rows in grids:
        try:
            tables[name] = by_period(_table_in(rows))
        except InputError as error:
            unread[name] = error
    if not tables:
        causes = [f"sheet {name!r} {error}" for name, error in unread.items()]
        raise InputError("; ".join(causes[:5]) or "has no table")
    return Sheets(tables, tuple(unread))


def read_workbook(content: bytes) -> Sheets:
    return as_sheets(_grids(content))


def check_extent(sheet: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one stray far cell could take all memory."""
    width, height = 1, 1
    for found in _FAR_CELL.finditer(sheet):
        column = 0
        for letter in found[1]:
            column = 26 * column + letter - ord("A") + 1
        width, height = max(width, column), max(height, int(found[2]))
        check_limit(width * height, MOST_WORKBOOK_CELLS, "cells up to its farthest one")


def _grids(content: bytes) -> Iterator[tuple[str, Grid]]:
    from python_calamine import CalamineError, CalamineWorkbook

    cells = 0
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            cells += (sheet.total_height + 1) * (sheet.total_width + 1)
            check_limit(cells, MOST_WORKBOOK_CELLS, "cells")
            yield name, sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(f"is not a workbook that can be read ({error})") from None


def _table_in(rows: Grid) -> Cells:
    header = find_header([[*map(written, row)] for row in rows[:ROWS_SEARCHED]])
    body = list(zip(*rows[header.first_row :], strict=True))[: len(header.names)]
    columns = tuple(as_text([v if type(v) is str else written(v) for v in each]) for each in body)
    lines = np.arange(header.first_row, len(rows)) + 1
    return Cells(
        header.names, columns, lines, None, False, header.notes, header.units, header.titles
    )
