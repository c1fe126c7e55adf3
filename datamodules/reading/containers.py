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

from datamodules.reading.cells import SHEET, Cells, as_text, joined
from datamodules.reading.choosing import chosen_table
from datamodules.reading.encodings import as_utf8
from datamodules.reading.json_tables import read_json
from datamodules.reading.options import (
    MOST_BYTES,
    MOST_CELLS,
    MOST_COLUMNS,
    MOST_DOCUMENT_BYTES,
    Options,
    check_limit,
    check_packing,
    most_unpacked,
)
from datamodules.reading.reshaping import by_period
from datamodules.reading.sheet_tables import series_keys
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
        refuse_cells(options, "Parquet")
        return [by_period(_parquet(content))]
    if content.startswith(b"PK\x03\x04"):
        return _zip(content, options)
    if content.startswith(_OLD_EXCEL):
        return _stack(read_workbook(content, options.cells), "workbook")
    if content.startswith(b"\x1f\x8b"):
        packed, most = len(content), min(MOST_BYTES, most_unpacked(len(content)))
        with _unpacking():
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(most + 1)
        check_packing(packed, len(content))
    return _text(content, options)


def refuse_cells(options: Options, kind: str) -> None:
    if options.cells is not None:
        raise InputError(
            f"is {kind}, which has no cells to choose; leave out data.cells, or if it is meant "
            "for another file, put that file's name first, as in prices.xlsx:A3:C27"
        )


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
        tables = read_text(content, encoding, options.separator, options.cells)
        return _stack(Sheets([("", t) for t in tables]), "") if tables[0].area else tables
    check_limit(len(content), MOST_DOCUMENT_BYTES, "bytes of JSON, XML or HTML")
    if is_json:
        refuse_cells(options, "JSON")
        return [*map(by_period, read_json(content))]
    if _HTML.search(content) or re.search(rb"<(HTML|TABLE)[\s>]", content):
        from datamodules.reading.html_tables import read_html

        return _stack(read_html(content, options.cells), "HTML")
    from datamodules.reading.entsoe_xml import read_entsoe

    refuse_cells(options, "XML")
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
        return _stack(read_workbook(content, options.cells), "workbook")
    tables, cells = {}, 0
    for member in members:
        if re.search(
            r"(^|/)[^./][^/]*\.(csv|tsv|txt|json|xml|\d)$", member.filename, re.IGNORECASE
        ):
            found = _text(unpacked(member), options)
            table = tables[member.filename] = chosen_table(found, (), options)
            if table.in_sheets:
                raise InputError(f"has HTML in {member.filename!r}; unpack it first")
            check_limit(cells := cells + len(table) * len(table.names), MOST_CELLS, "cells")
    if not tables:
        raise InputError("is an archive with no CSV, JSON or XML file in it; unpack it first")
    return _stack(Sheets([*tables.items()]), "archive")


def _stack(sheets: Sheets, kind: str) -> list[Cells]:
    """One table for each series. Text is no `kind` of container, and has no sheets to name."""
    groups: dict[object, list[tuple[str, Cells]]] = {}
    for key, each in zip(series_keys(sheets.tables), sheets.tables, strict=True):
        groups.setdefault(key, []).append(each)
    tables, every = [], dict.fromkeys([*(name for name, _ in sheets.tables), *sheets.unread])
    for group in groups.values():
        (sheet, first), names = group[0], dict(group)
        parts = [_in_order_of(first, cells, name) for name, cells in group]
        notes = [f"{kind}, reading {listing(names, most=3)}"] * bool(kind) + [*first.notes]
        if others := [name for name in every if name not in names]:
            # Such a sheet may be another month whose caption is worded otherwise.
            is_alike = first.area and any(t.area for name, t in sheets.tables if name in others)
            doubt, unlike = ("SUSPECT: ", " or captions") if is_alike else ("", "")
            notes.append(f"{doubt}left out {listing(others)}, with other columns{unlike}")
        table = replace(
            first,
            names=(*first.names, SHEET if first.find(SHEET) is None else "workbook sheet"),
            columns=tuple(map(joined, zip(*parts, strict=True))),
            lines=np.concatenate([cells.lines for _, cells in group]),
            in_sheets=bool(kind),
            notes=tuple(notes),
            area=f"{sheet}!{first.area}" if first.area and len(every) > 1 else first.area,
        )
        tables.append(table if kind else table.without(len(first.names)))
    return sorted(tables, key=len, reverse=True)


def _in_order_of(first: Cells, cells: Cells, name: str) -> list[Any]:
    columns = list(cells.columns)
    if cells.names != first.names:
        columns = [columns[cells.find(wanted) or 0] for wanted in first.names]
    return [*columns, pa.repeat(as_text([name])[0], len(cells))]
