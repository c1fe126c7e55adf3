"""Delimited text, in any common encoding and with any common separator."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from datamodules.reading.cells import Cells, as_text
from datamodules.reading.dates import starts_with_date
from datamodules.reading.header import ROWS_SEARCHED, find_header
from datamodules.reading.options import MOST_CELLS, MOST_COLUMNS, check_limit, setting
from dfl.errors import InputError

# In order of trust: a comma may also be a decimal mark.
SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma"}

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD_BYTES = 4_000_000


def read_text(content: bytes, encoding: str | None) -> Cells:
    content, encoding = _as_utf8(content, encoding)
    lines = [line.decode(errors="ignore") for line in islice(_lines(content), ROWS_SEARCHED)]
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|[\[{]\s*[\"{\[])", "".join(lines[:3]), re.I):
        raise InputError("is HTML, XML or JSON; export it as CSV, Excel or Parquet")
    separator = _separator(lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        records = [(row, reader.line_num) for row in reader]
    except csv.Error as error:
        raise InputError(f"is not a table: {error} (line {reader.line_num})") from None
    header = find_header([row for row, _ in records])
    skipped = records[header.first_row - 1][1] if header.first_row else 0
    start = sum(map(len, islice(_lines(content), skipped)))
    width = Counter(len(row) for row, _ in records[header.first_row :] if row).most_common(1)[0][0]
    if re.search(re.escape(separator) + ' +"', "".join(lines[skipped:])):
        content = content[:start] + re.sub(
            f'(?<={re.escape(separator)}) +(?=")'.encode(), b"", content[start:]
        )
    columns, numbers = _parse(content, start, separator, width, len(header.names))
    _refuse_overflow(columns, numbers + skipped, len(header.names))
    notes = (f"{encoding} text, separated by {SEPARATORS[separator]}s", *header.notes)
    named = tuple(columns[: len(header.names)])
    return Cells(
        header.names, named, numbers + skipped, separator, False, notes, header.units, header.titles
    )


def _lines(content: bytes) -> io.BytesIO:
    return io.BytesIO(content[:_HEAD_BYTES])


def _as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, str]:
    encoding = encoding or _encoding(content)
    if encoding != "utf-8" or not content.isascii():
        try:
            content = content.decode(encoding).encode().removeprefix(codecs.BOM_UTF8)
        except (UnicodeError, LookupError) as error:
            raise InputError(
                f"cannot be read as {encoding} ({error}); set {setting('encoding', 'NAME')}"
            ) from None
    if b"\0" in content[:_HEAD_BYTES].rstrip(b"\0"):
        raise InputError("is not text, a workbook or Parquet")
    if b"\n" not in content[:_HEAD_BYTES].rstrip():
        content = content.replace(b"\r", b"\n")
    if content.startswith((b"\r\r", b"\n\r")) or b"\r\r\n" in content[:_HEAD_BYTES]:
        content = content.replace(b"\r\r\n", b"\r\n")
    return content.rstrip(b"\0\x1a"), encoding


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:1000]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes) > 2 * (head.count(0) - high_bytes.count(0)):
            return name
    try:
        content.isascii() or content.decode()
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    # A few accents and currency signs cannot tell Western code pages apart, and Windows' is by
    # far the commonest. Whole words in another script can be told.
    unusual = b"\n".join(islice((line for line in _lines(content) if not line.isascii()), 200))
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", unusual):
        from charset_normalizer import from_bytes

        common = ["cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp850", "mac_roman"]
        if guess := from_bytes(unusual, cp_isolation=common).best():
            return guess.encoding
    return "cp1252"


def _separator(lines: list[str]) -> str:
    """The most trusted of those that cut about the most lines into the same number of fields."""
    if lines and (declared := re.fullmatch(r'"?sep=([\t;|,])"?\s*', lines[0])):
        return declared[1]
    agreeing = {}
    for separator in SEPARATORS:
        unquoted = (re.sub(r'"[^"]*"', "", line) for line in lines if re.search(r"\d", line))
        counts = Counter(line.strip("\r\n").count(separator) for line in unquoted)
        agreeing[separator] = max((lines for cuts, lines in counts.items() if cuts), default=0)
    most = max(agreeing.values())
    return next(each for each, lines in agreeing.items() if 2 * lines > most) if most else ","


def _parse(
    content: bytes, start: int, separator: str, width: int, named: int
) -> tuple[list[Any], np.ndarray]:
    """Every cell from `start` on as text, and each row's line counted from there."""
    octets = np.frombuffer(content, np.uint8, offset=start)
    line_count = int(np.count_nonzero(octets == ord("\n"))) + (not content.endswith(b"\n"))
    check_limit(line_count * max(width, named), MOST_CELLS, "cells")
    try:
        table, ragged = _split(pa.py_buffer(content)[start:], separator, width, b'"' in content)
        odd = [next(csv.reader(io.StringIO(t), delimiter=separator), []) for t in ragged.values()]
    except (pa.ArrowInvalid, csv.Error) as error:
        raise InputError(f"has a quote that never closes, or an endless line ({error})") from None
    count = table.num_rows + len(odd)
    widest = max([width, named, *map(len, odd)])
    check_limit(widest, MOST_COLUMNS, "columns")
    check_limit(widest * count, MOST_CELLS, "cells")
    columns = [column.combine_chunks() for column in table.columns]
    columns += [pa.repeat(as_text([""])[0], table.num_rows)] * (widest - width)
    if odd:
        regular = np.setdiff1d(np.arange(count), list(ragged), assume_unique=True)
        order = np.append(regular, list(ragged)).argsort()
        extras = (
            as_text([row[at] if at < len(row) else "" for row in odd]) for at in range(widest)
        )
        columns = [pa.concat_arrays(pair).take(order) for pair in zip(columns, extras, strict=True)]
    numbers = np.arange(1, count + 1)
    if count < line_count:
        breaks = sum(pc.count_substring(column, "\n").to_numpy() for column in columns)
        numbers[1:] += np.cumsum(breaks)[:-1]
        _refuse_swallowed_rows(columns, np.flatnonzero(breaks), numbers)
    return columns, numbers


def _split(
    content: pa.Buffer, separator: str, width: int, quoted: bool
) -> tuple[pa.Table, dict[int, str]]:
    """The rows of `width` fields, and the text of the others by row number."""
    names, ragged = [str(at) for at in range(width)], {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    def read(in_turn: bool) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=not in_turn, block_size=2**21),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside if in_turn else None,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )

    try:
        return read(in_turn=False), ragged
    except pa.ArrowInvalid:
        # Rows are only numbered when they are read in turn.
        return read(in_turn=True), ragged


def _refuse_swallowed_rows(columns: list[Any], rows: np.ndarray, numbers: np.ndarray) -> None:
    for row in rows[:1000]:
        later_lines = (line for c in columns for line in c[row].as_py().splitlines()[1:])
        if any(starts_with_date(re.split("[\t;|,]", line)[0]) for line in later_lines):
            raise InputError(f"has a quote in data row {numbers[row]} that is never closed")


def _refuse_overflow(columns: list[Any], lines: np.ndarray, named: int) -> None:
    for extra in columns[named:]:
        for row in np.flatnonzero(pc.match_substring_regex(extra, r"\S"))[:1000]:
            cells = [column[row].as_py().strip() for column in columns[:named]]
            if cells[0][:1].isdigit() or any(map(starts_with_date, cells)):
                raise InputError(
                    f"line {lines[row]} has more than the {named} fields of the header; a number "
                    "with a comma in it must be quoted"
                )
