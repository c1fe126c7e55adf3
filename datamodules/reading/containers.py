"""From a file's bytes to its cells, whatever it holds. The content decides, not the name."""

import datetime as dt
import gzip
import io
import re
import zipfile
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from datamodules.reading.cells import SHEET, Cells, as_text, plain
from datamodules.reading.header import ROWS_SEARCHED, find_header
from datamodules.reading.options import (
    MOST_BYTES,
    MOST_CELLS,
    MOST_COLUMNS,
    MOST_PACKING,
    MOST_WORKBOOK_CELLS,
    check_limit,
    check_packing,
)
from datamodules.reading.text import read_text
from dfl.errors import InputError, listing

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FAR_CELL = re.compile(rb"""r=["']([A-Z]{2,}(?=\d)|[A-Z](?=\d{6}))(\d+)""")


def read_cells(content: bytes, encoding: str | None) -> list[Cells]:
    """The file's tables, largest first. Sheets with the same columns make one."""
    try:
        if content.startswith(b"PAR1"):
            return [_parquet(content)]
        if content.startswith(b"PK\x03\x04"):
            return _zip(content, encoding)
        if content.startswith(_OLD_EXCEL):
            return _workbook(content)
        if content.startswith(b"\x1f\x8b"):
            most = min(MOST_BYTES, max(MOST_PACKING * len(content), 20_000_000))
            packed, content = (
                len(content),
                gzip.GzipFile(fileobj=io.BytesIO(content)).read(most + 1),
            )
            check_packing(packed, len(content))
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, pa.ArrowException) as error:
        raise InputError(f"is damaged or cut short ({error})") from None
    return [read_text(content, encoding)]


def _parquet(content: bytes) -> Cells:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    about = file.metadata
    check_limit(about.num_columns, MOST_COLUMNS, "columns")
    check_limit(about.num_rows * about.num_columns, MOST_CELLS, "cells")
    size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    check_limit(size, MOST_BYTES, "bytes when unpacked")
    table = file.read()
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
            columns[name] = column.combine_chunks().cast(pa.float64())
        elif not pa.types.is_nested(column.type):
            columns[name] = column.combine_chunks().cast(pa.large_string())
    lines = np.arange(1, len(table) + 1)
    return Cells(tuple(columns), tuple(columns.values()), lines, notes=("Parquet",))


def _zip(content: bytes, encoding: str | None) -> list[Cells]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [each for each in archive.infolist() if not each.is_dir()]
        check_packing(len(content), sum(member.file_size for member in members))
        if any(member.flag_bits & 1 for member in members):
            raise InputError("is locked with a password; unpack it first")
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            # Python never unpacks more than a member declares, so reading them tests the sizes.
            for member in members:
                _check_extent(archive.read(member))
            return _workbook(content)
        tables = [
            m for m in members if re.search(r"(^|/)[^./][^/]*\.(csv|tsv|txt)$", m.filename, re.I)
        ]
        if not tables:
            raise InputError("is an archive with no CSV file in it; unpack it first")
        return _stack({m.filename: read_text(archive.read(m), encoding) for m in tables}, "archive")


def _check_extent(sheet: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one stray far cell could take all memory."""
    width, height = 1, 1
    for found in _FAR_CELL.finditer(sheet):
        column = 0
        for letter in found[1]:
            column = 26 * column + letter - ord("A") + 1
        width, height = max(width, column), max(height, int(found[2]))
        check_limit(width * height, MOST_WORKBOOK_CELLS, "cells up to its farthest one")


def _workbook(content: bytes) -> list[Cells]:
    from python_calamine import CalamineError, CalamineWorkbook

    sheets, unread, cells = {}, {}, 0
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            cells += (sheet.total_height + 1) * (sheet.total_width + 1)
            check_limit(cells, MOST_WORKBOOK_CELLS, "cells")
            try:
                sheets[name] = _sheet(sheet.to_python(skip_empty_area=False))
            except InputError as error:
                unread[name] = error
    except CalamineError as error:
        raise InputError(f"is not a workbook that can be read ({error})") from None
    if not sheets:
        raise InputError("; ".join(f"sheet {name!r} {error}" for name, error in unread.items()))
    return _stack(sheets, "workbook", tuple(unread))


def _sheet(rows: list[list[Any]]) -> Cells:
    header = find_header([[_cell(value) for value in row] for row in rows[:ROWS_SEARCHED]])
    body = list(zip(*rows[header.first_row :], strict=True))[: len(header.names)]
    columns = tuple(as_text([v if type(v) is str else _cell(v) for v in each]) for each in body)
    lines = np.arange(header.first_row, len(rows)) + 1
    return Cells(
        header.names, columns, lines, None, False, header.notes, header.units, header.titles
    )


def _cell(value: Any) -> str:
    """A typed cell as text that has only one reading."""
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # An exponent tells the number 1.234 from the text "1.234", which may mean 1234.
        return text if "e" in (text := repr(value)) else f"{text}e0"
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return str(value)


def _stack(sheets: dict[str, Cells], kind: str, unread: tuple[str, ...] = ()) -> list[Cells]:
    shapes: dict[tuple[str, ...], dict[str, Cells]] = {}
    for name, cells in sheets.items():
        shapes.setdefault(tuple(sorted(map(plain, cells.names))), {})[name] = cells
    tables = []
    for group in shapes.values():
        first = next(iter(group.values()))
        parts = [_in_order_of(first, cells, name) for name, cells in group.items()]
        notes = [f"{kind}, reading {listing(group, most=3)}", *first.notes]
        if others := [name for name in (*sheets, *unread) if name not in group]:
            notes.append(f"left out {listing(others)}, with other columns")
        tables.append(
            replace(
                first,
                names=(*first.names, SHEET if first.find(SHEET) is None else "workbook sheet"),
                columns=tuple(map(pa.concat_arrays, zip(*parts, strict=True))),
                lines=np.concatenate([cells.lines for cells in group.values()]),
                in_sheets=True,
                notes=tuple(notes),
            )
        )
    return sorted(tables, key=len, reverse=True)


def _in_order_of(first: Cells, cells: Cells, name: str) -> list[Any]:
    columns = list(cells.columns)
    if cells.names != first.names:
        columns = [columns[cells.find(wanted) or 0] for wanted in first.names]
    return [*columns, pa.repeat(as_text([name])[0], len(cells))]
