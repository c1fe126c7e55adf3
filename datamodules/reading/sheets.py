"""Grids of cells with a table somewhere in them: the sheets of a workbook, or tables on a page."""

import io
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from datamodules.reading.areas import column_number, read_range
from datamodules.reading.cells import Cells, plain, written
from datamodules.reading.options import MOST_WORKBOOK_CELLS, check_limit
from datamodules.reading.sheet_tables import table_at, tables_in, whole_table, with_caption
from dfl.errors import InputError, suggest

Grid = list[list[Any]]
"""Rows of the same length."""

_FAR_CELL = re.compile(rb"""r=["']([A-Z]{2,9}(?=\d)|[A-Z](?=\d{6}))(\d{1,18})""")


class Sheets(NamedTuple):
    tables: list[tuple[str, Cells]]
    """Each with its sheet's name."""
    unread: tuple[str, ...] = ()
    """The names of those that hold no table."""


def as_sheets(grids: Iterable[tuple[str, Grid]], chosen: str | None = None) -> Sheets:
    """`chosen` is a range of cells, or else the caption of the tables to keep."""
    only, area = (chosen and read_range(chosen)) or (None, None)
    tables, unread, names = [], {}, []
    for name, rows in grids:
        names.append(name)
        if only is not None and plain(only) != plain(name):
            continue
        grid = [[v.strip() if type(v) is str else written(v) for v in row] for row in rows]
        try:
            found = [table_at(grid, area)] if area else tables_in(grid) or [whole_table(grid)]
        except InputError as error:
            unread[name] = error
            continue
        tables += [(name, table) for table in found]
    if only is not None and not (tables or unread):
        raise InputError(f"has no sheet {only!r}; {suggest(only, names)}")
    if not tables:
        causes = [f"sheet {name!r} {error}" for name, error in unread.items()]
        raise InputError("; ".join(causes[:5]) or "has no table")
    if chosen and not area:
        kept = {*map(id, with_caption([table for _, table in tables], chosen))}
        tables = [(name, table) for name, table in tables if id(table) in kept]
    return Sheets(tables, tuple(unread))


def read_workbook(content: bytes, chosen: str | None = None) -> Sheets:
    return as_sheets(_grids(content), chosen)


def check_extent(sheet: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one stray far cell could take all memory."""
    width, height = 1, 1
    for found in _FAR_CELL.finditer(sheet):
        column = column_number(found[1].decode()) + 1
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
