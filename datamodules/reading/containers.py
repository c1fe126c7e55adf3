"""From a file's bytes to its cells, whatever it holds. The content decides, not the name."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from datamodules.reading.cells import SHEET, Cells, as_text, joined, plain
from datamodules.reading.encodings import as_utf8
from datamodules.reading.json_tables import read_json
from datamodules.reading.options import (
    MOST_BYTES,
    MOST_CELLS,
    MOST_COLUMNS,
    MOST_DOCUMENT_BYTES,
    MOST_PACKING,
    Options,
    check_limit,
    check_packing,
)
from datamodules.reading.reshaping import by_period
from datamodules.reading.sheets import Sheets, check_extent, read_workbook
from datamodules.reading.text import read_text
from dfl.errors import InputError, listing

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DAMAGED = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, pa.ArrowException)
_BEFORE_JSON = re.compile(rb"(?:\s*+(?://|#|```).*+\n)++")
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*["{\[\]])')
_MARKUP = re.compile(rb"\s*<(?:[!?]|[\w:]+(?:\s[^<>]*)?>\s*<|(?:html|table|h\d|p|title)\b)", re.I)
_HTML = re.compile(rb"<(html|table)[\s>]")


def read_cells(content: bytes, options: Options) -> list[Cells]:
    """The file's tables, likeliest first. Sheets with the same columns make one."""
    if content.startswith(b"PAR1"):
        return [by_period(_parquet(content))]
    if content.startswith(b"PK\x03\x04"):
        return _zip(content, options)
    if content.startswith(_OLD_EXCEL):
        return _stack(read_workbook(content), "workbook")
    if content.startswith(b"\x1f\x8b"):
        packed, most = len(content), min(MOST_BYTES, max(MOST_PACKING * len(content), 20_000_000))
        with _unpacking():
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(most + 1)
        check_packing(packed, len(content))
    return _text(content, options)


@contextmanager
def _unpacking() -> Iterator[None]:
    """The libraries that unpack have many ways to say that a file is damaged."""
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGED, EOFError, OSError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(f"is damaged or cut short ({error})") from None


def _text(content: bytes, options: Options) -> list[Cells]:
    content, encoding = as_utf8(content, options.encoding)
    if (before := _BEFORE_JSON.match(content[:10_000])) and _JSON.match(content, before.end()):
        raise InputError("is JSON below a comment or a code fence; keep only the JSON in the file")
    is_json = _JSON.match(content)
    if not (is_json or _MARKUP.match(content[:10_000])):
        return [*map(by_period, read_text(content, encoding, options.separator))]
    check_limit(len(content), MOST_DOCUMENT_BYTES, "bytes of JSON, XML or HTML")
    if is_json:
        return [*map(by_period, read_json(content))]
    if _HTML.search(content) or re.search(rb"<(HTML|TABLE)[\s>]", content):
        from datamodules.reading.html_tables import read_html

        return _stack(read_html(content), "HTML")
    from datamodules.reading.entsoe_xml import read_entsoe

    return [read_entsoe(content)]


@_unpacking()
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


def _zip(content: bytes, options: Options) -> list[Cells]:
    with _unpacking():
        archive = zipfile.ZipFile(io.BytesIO(content))
    members = [each for each in archive.infolist() if each.filename[-1:] not in ("", "/")]
    check_packing(len(content), sum(member.file_size for member in members))
    if any(member.flag_bits & 1 for member in members):
        raise InputError("is locked with a password; unpack it first")
    unpacked = _unpacking()(archive.read)
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        # Python never unpacks more than a member declares, so reading them tests the sizes.
        for member in members:
            check_extent(unpacked(member))
        return _stack(read_workbook(content), "workbook")
    tables, cells = {}, 0
    for member in members:
        if re.search(
            r"(^|/)[^./][^/]*\.(csv|tsv|txt|json|xml|\d)$", member.filename, re.IGNORECASE
        ):
            table = tables[member.filename] = _text(unpacked(member), options)[0]
            if table.in_sheets:
                raise InputError(f"has HTML in {member.filename!r}; unpack it first")
            check_limit(cells := cells + len(table) * len(table.names), MOST_CELLS, "cells")
    if not tables:
        raise InputError("is an archive with no CSV, JSON or XML file in it; unpack it first")
    return _stack(Sheets(tables), "archive")


def _stack(sheets: Sheets, kind: str) -> list[Cells]:
    shapes: dict[tuple[str, ...], dict[str, Cells]] = {}
    for name, cells in sheets.tables.items():
        shapes.setdefault(tuple(sorted(map(plain, cells.names))), {})[name] = cells
    tables = []
    for group in shapes.values():
        first = next(iter(group.values()))
        parts = [_in_order_of(first, cells, name) for name, cells in group.items()]
        notes = [f"{kind}, reading {listing(group, most=3)}", *first.notes]
        if others := [name for name in (*sheets.tables, *sheets.unread) if name not in group]:
            notes.append(f"left out {listing(others)}, with other columns")
        tables.append(
            replace(
                first,
                names=(*first.names, SHEET if first.find(SHEET) is None else "workbook sheet"),
                columns=tuple(map(joined, zip(*parts, strict=True))),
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
