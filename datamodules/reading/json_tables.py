"""The tables in a JSON document, in the shapes that market APIs and pandas give them."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from datamodules.reading.cells import Cells, as_text, written
from datamodules.reading.clocks import is_period
from datamodules.reading.options import (
    MOST_COLUMNS,
    MOST_JSON_LEVELS,
    MOST_WORKBOOK_CELLS,
    check_limit,
)
from datamodules.reading.stamps import is_dated, serial_kind
from dfl.errors import InputError

Path = tuple[str, ...]
Columns = dict[Path, list[Any]]

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_MOST_TABLES = 10
_UNIT_OF = "unit of "


@dataclass(frozen=True)
class _Part:
    """Rows that lie together in the document. Parts with the same columns make one table."""

    columns: Columns
    path: Path
    """The keys that lead to it."""
    context: Mapping[str, Any]
    """The single values in the objects around it."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def read_json(content: bytes) -> list[Cells]:
    """Tables with stamps come first, and of those the longest."""
    shapes: dict[frozenset[Path], list[_Part]] = {}
    document, cells = _parsed(content), 0
    for part in _parts(document, (), {}):
        check_limit(cells := cells + len(part) * len(part.columns), MOST_WORKBOOK_CELLS, "cells")
        shapes.setdefault(frozenset(part.columns), []).append(part)
    if not shapes:
        said = json.dumps(document)[:200]
        raise InputError(f"is JSON with no series over time, so perhaps an error message: {said}")

    def rank(parts: list[_Part]) -> tuple[bool, int]:
        values = parts[0].columns.values()
        return any(map(_is_times, values)) or len(parts[0]) >= 23, sum(map(len, parts))

    try:
        tables = [*map(_table, sorted(shapes.values(), key=rank, reverse=True)[:_MOST_TABLES])]
        as_text([text for table in tables for text in (*table.names, *table.titles)])
    except UnicodeError:
        raise InputError("is JSON with half of a surrogate pair, which is no text") from None
    return tables


def _parsed(content: bytes) -> Any:
    """The document, or the list of documents if there is one in each line."""
    bare = content.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    signs = np.frombuffer(bare, np.uint8)
    is_quote = signs == ord('"')
    brackets = signs[~is_quote & ~np.logical_xor.accumulate(is_quote)]
    for first in range(depth := 0, len(brackets), 2**20):
        levels = (
            depth + np.where(np.isin(brackets[first : first + 2**20], [*b"[{"]), 1, -1).cumsum()
        )
        check_limit(levels.max(), MOST_JSON_LEVELS, "levels of nesting")
        depth = levels[-1]
    text = content.decode(errors="replace")
    try:
        lines = text.strip().split("\n", 2)
        if len(lines) > 1 and all(re.fullmatch(r"\{.*\}\s*", line) for line in lines[:2]):
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"is JSON that is damaged or cut short ({error})") from None


def _parts(node: Any, path: Path, context: Mapping[str, Any]) -> Iterator[_Part]:
    if isinstance(node, dict):
        fields = islice(((k, v) for k, v in node.items() if _is_single(v)), 50)
        around = {**context, **dict(islice(_descriptions(node), 50)), **dict(fields)}
        if columns := _by_stamp(node):
            yield _Part(columns, path, context)
        elif columns := _parallel_arrays(node) or _named_rows(node):
            yield _Part(columns, path, around)
        else:
            for key, child in node.items():
                yield from _parts(child, (*path, key), around)
    elif isinstance(node, list) and node:
        if _is_rows(node) and len(node[0]) == 2 and _is_times(times := [row[0] for row in node]):
            yield _Part({("time",): times, ("value",): [row[1] for row in node]}, path, context)
            return
        if all(isinstance(each, dict) for each in node):
            columns = _records(node)
            if any(_is_times(each) or _is_periods(each) for each in columns.values()):
                yield _Part(columns, path, context)
        for child in node:
            values = child.values() if isinstance(child, dict) else [child]
            if any(not _is_single(each) for each in values):
                yield from _parts(child, path, context)


def _descriptions(node: dict[str, Any], depth: int = 2) -> Iterator[tuple[str, Any]]:
    """The zone and the units in the small objects beside a series, such as its metadata."""
    for name, child in islice(node.items(), 20):
        if not isinstance(child, dict) or len(child) > 50 or _is_times([*islice(child, 1)]):
            continue
        if not re.search(r"(?i)meta|head|info|units|request|query|param|propert", name):
            continue
        for key, value in ((k, v) for k, v in child.items() if _is_single(v)):
            if name.lower().endswith("units"):
                yield f"{_UNIT_OF}{key}", value
            elif re.fullmatch(r"(?i)time.?(zone|standard)|tz", key):
                yield "timezone", value
            elif re.fullmatch(r"(?i)utc_offset(_seconds)?|units?|currency", key):
                yield key, value
        if depth > 1:
            yield from _descriptions(child, depth - 1)


def _records(records: list[dict[str, Any]]) -> Columns:
    """[{"time": ..., "price": ...}, ...], where a value may be nested, as by area."""
    columns: Columns = {}
    for row, record in enumerate(records):
        for path, value in _leaves(record, ()):
            if (column := columns.get(path)) is None:
                check_limit(len(columns) + 1, MOST_COLUMNS, "columns")
                check_limit((len(columns) + 1) * len(records), MOST_WORKBOOK_CELLS, "cells")
                column = columns[path] = [None] * len(records)
            column[row] = value
    return columns


def _leaves(record: dict[str, Any], path: Path) -> Iterator[tuple[Path, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*path, key))
        elif not isinstance(value, list):
            yield (*path, key), value
        elif len(value) <= 50:  # [{"type": "Solar", "quantity": 5}, ...]
            for pair in (each for each in value if isinstance(each, dict) and len(each) == 2):
                name, number = sorted(pair.values(), key=lambda each: type(each) is not str)
                if type(name) is str and name[:1].isalpha() and type(number) in (int, float):
                    yield (*path, key, name), number


def _parallel_arrays(node: dict[str, Any]) -> Columns:
    """{"time": [...], "price": [...]}, where further arrays may lie deeper."""
    times = next((each for each in map(_as_array, node.values()) if each and _is_times(each)), None)
    if times is None or _is_rows(node.get("data")):
        return {}
    arrays = {path: each for path, each in _arrays(node, ()) if len(each) == len(times)}
    return arrays if len(arrays) > 1 else {}


def _arrays(node: Any, path: Path) -> Iterator[tuple[Path, list[Any]]]:
    if array := _as_array(node):
        yield path, array
    elif isinstance(node, dict):
        for key, child in node.items():
            yield from _arrays(child, (*path, key))
    elif isinstance(node, list):  # [{"name": "Solar", "data": [...]}, ...]
        for child in (each for each in node if isinstance(each, dict)):
            name = child.get("name") or next((v for v in child.values() if type(v) is str), "")
            inner = list(_arrays(child, ()))
            for keys, array in inner:
                yield (*path, str(name), *(keys if len(inner) > 1 else ())), array


def _as_array(node: Any) -> list[Any]:
    """pandas writes a column as an object whose keys number the rows."""
    if isinstance(node, dict) and all(key == str(at) for at, key in enumerate(node)):
        node = list(node.values())
    return node if isinstance(node, list) and all(map(_is_single, node)) else []


def _named_rows(node: dict[str, Any]) -> Columns:
    """{"columns": ["time", "price"], "data": [[..., ...], ...]}, perhaps with an index."""
    rows = next((each for each in node.values() if _is_rows(each)), None)
    given = next((node[key] for key in ("columns", "fields", "headers") if key in node), None)
    if rows is None or not isinstance(given, list) or len(given) != len(rows[0]):
        return {}
    names = [(str(each.get("name") if isinstance(each, dict) else each),) for each in given]
    columns: Columns = dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
    index = _as_array(node.get("index"))
    return ({("time",): index} if len(index) == len(rows) and _is_times(index) else {}) | columns


def _by_stamp(node: dict[str, Any]) -> Columns:
    """{stamp: value}, {stamp: {column: value}} or {column: {stamp: value}}."""
    if _is_times([*islice(node, 20)]):
        records = [each if isinstance(each, dict) else {"value": each} for each in node.values()]
        columns = _records(records)
        is_day = any(isinstance(v, list) for each in records for v in each.values())
        return {("time",): list(node), **columns} if columns and not is_day else {}
    series = [each for each in node.values() if isinstance(each, dict)]
    if (
        not series
        or len(series) < len(node)
        or not all(_is_times([*islice(s, 20)]) for s in series)
    ):
        return {}
    stamps = list(dict.fromkeys(stamp for each in series for stamp in each))
    check_limit(len(stamps) * len(node), MOST_WORKBOOK_CELLS, "cells")
    columns = {(name,): [each.get(stamp) for stamp in stamps] for name, each in node.items()}
    is_flat = all(_is_single(value) for values in columns.values() for value in values)
    return {("time",): stamps, **columns} if is_flat else {}


def _table(parts: list[_Part]) -> Cells:
    """What differs around the parts, such as their area, becomes a column. The rest is a title."""
    paths, titles, labels, units = list(parts[0].columns), [], {}, {}
    check_limit(len(paths), MOST_COLUMNS, "columns")
    leaves = Counter(path[-1] for path in paths)
    names = [path[-1] if leaves[path[-1]] == 1 else ".".join(path) for path in paths]
    columns = [_as_arrow([v for part in parts for v in part.columns[path]]) for path in paths]
    for key in islice(dict.fromkeys(key for part in parts for key in part.context), 100):
        texts = [re.sub(r"(?<=\d)e0$", "", written(part.context.get(key))) for part in parts]
        if key.startswith(_UNIT_OF):
            units[key.removeprefix(_UNIT_OF)] = texts[0][:100]
        elif len(set(texts)) == 1:
            titles.append(f"{key}: {texts[0]}"[:500])
        elif key not in names:
            labels[key] = texts
    if len({part.path for part in parts}) > 1 and "series" not in names:
        shared = set.intersection(*(set(part.path) for part in parts))
        labels["series"] = [".".join(k for k in part.path if k not in shared) for part in parts]
    owner = np.repeat(np.arange(len(parts)), [*map(len, parts)])
    check_limit(len(labels) * len(owner), MOST_WORKBOOK_CELLS, "cells")
    return Cells(
        (*names, *labels),
        (*columns, *(as_text(texts).take(owner) for texts in labels.values())),
        np.arange(1, len(owner) + 1),
        notes=(f"JSON, reading {'.'.join(parts[0].path)!r}" if parts[0].path else "JSON",),
        units=units,
        titles=tuple(titles),
        aliases={".".join(path): name for path, name in zip(paths, names, strict=True)},
        keys=tuple(key for key, texts in labels.items() if not is_dated(texts[:20])),
    )


def _as_arrow(values: list[Any]) -> pa.Array:
    if {*map(type, values)} <= {float, type(None)}:
        return pa.array(values, pa.float64())
    return as_text([each if type(each) is str else written(each) for each in values])


def _is_single(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_rows(node: Any) -> bool:
    if not (isinstance(node, list) and node and isinstance(node[0], list) and node[0]):
        return False
    return all(len(_as_array(row)) == len(node[0]) and isinstance(row, list) for row in node)


def _is_times(values: list[Any]) -> bool:
    texts = [written(each)[:100] for each in values[:20] if each is not None]
    return is_dated(texts) or serial_kind(texts) not in (None, "Excel")


def _is_periods(values: list[Any]) -> bool:
    return len(values) >= 23 and all(is_period(written(each)[:100]) for each in values[:23])
