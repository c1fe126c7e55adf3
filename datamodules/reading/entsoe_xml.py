"""The market documents of ENTSO-E's Transparency Platform: prices, load, generation, balancing."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from datamodules.reading.cells import Cells, as_text, repeated_rows
from datamodules.reading.markup import xml_tree
from datamodules.reading.options import MOST_WORKBOOK_CELLS, check_limit
from datamodules.table import Minutes
from dfl.errors import InputError

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_SAME_SERIES = ("mRID", "curveType")  # These differ between the days of one series.
_MOST_PERIODS = 2_000_000
_MOST_FIELDS = 100


class _Period(NamedTuple):
    """A stretch of one series."""

    starts: Minutes
    points: list[dict[str, str]]
    point_of: Minutes
    """For each start, the point that gives its value."""
    lines: list[int]


def read_entsoe(content: bytes) -> Cells:
    """A row for each period of each series, with whatever tells the series apart in columns."""
    root, periods, room = xml_tree(content), [], _MOST_PERIODS
    for series in root.iter("TimeSeries"):
        labels = dict(_labels(series))
        labels["sequence"] = labels.pop(_SEQUENCE, "1")
        for element in series.iter("Period"):
            period = _period(element, _text(series, "curveType") == "A03", room)
            periods.append((labels | {"resolution": _text(element, "resolution")}, period))
            room -= len(period.starts)
    if room == _MOST_PERIODS:
        if reason := _text(root, ".//Reason/text"):
            raise InputError(f"is an answer from ENTSO-E with no data: {reason[:300]!r}")
        raise InputError("is XML with no time series of ENTSO-E; export it as CSV, JSON or Excel")

    columns = _columns(periods, _MOST_PERIODS - room)
    fields = dict.fromkeys(name for labels, _ in periods for name in labels)
    keys = sorted(
        fields.keys() - columns.keys(), key=lambda n: (n != "sequence", n == "resolution", n)
    )
    owner = np.repeat(np.arange(len(periods)), [len(period.starts) for _, period in periods])
    check_limit(len(keys) * len(owner), 2 * MOST_WORKBOOK_CELLS, "cells")
    for name in keys:
        columns[name] = as_text([labels.get(name, "") for labels, _ in periods]).take(owner)
    lines = np.concatenate([np.array(p.lines, np.int64)[p.point_of] for _, p in periods])
    about = periods[0][0]
    units = about.get("currency_Unit.name"), about.get("price_Measure_Unit.name")
    power = {"MAW": "MW", "MWH": "MWh"}.get(about.get("quantity_Measure_Unit.name", ""), "")
    return Cells(
        tuple(columns),
        tuple(columns.values()),
        lines,
        notes=("ENTSO-E's XML",),
        units={"quantity": power},
        titles=("/".join(filter(None, units)),),
        aliases={_SEQUENCE: "sequence"},
        keys=tuple(keys),
    )


def _columns(periods: list[tuple[dict[str, str], _Period]], rows: int) -> dict[str, Any]:
    """The start of each row, and the fields of its point."""
    points = [point for _, period in periods for point in period.points]
    firsts = np.cumsum([0, *(len(period.points) for _, period in periods)])
    point_of = np.concatenate([p.point_of + n for (_, p), n in zip(periods, firsts, strict=False)])
    names = dict.fromkeys(name for point in points for name in point if name != "position")
    check_limit(len(names), _MOST_FIELDS, "fields in its points")
    check_limit(len(names) * rows, MOST_WORKBOOK_CELLS, "cells")
    starts = np.concatenate([period.starts for _, period in periods]).astype("M8[m]")
    columns = {"start": as_text(np.datetime_as_string(starts, timezone="UTC").tolist())}
    for name in names:
        # The exponent says that a point is a decimal one.
        texts = (re.sub(r"^(-?\d+\.\d+)$", r"\1e0", point.get(name, "")) for point in points)
        columns[name] = as_text(list(texts)).take(point_of)
    return columns


def _labels(element: Any) -> Iterator[tuple[str, str]]:
    """The fields that describe a series, such as its area or its type of production."""
    for child in element:
        if len(child) and child.tag != "Period":
            yield from _labels(child)
        elif not len(child) and (child.tag not in _SAME_SERIES or element.tag != "TimeSeries"):
            yield child.tag, (child.text or "").strip()


def _period(element: Any, repeats: bool, room: int) -> _Period:
    """Under curve type A03, which `repeats`, a point holds until the next one or the end."""
    where = f"the period in line {element.sourceline}"
    resolution = re.fullmatch(r"PT([1-9][0-9]{0,3})([MH])", _text(element, "resolution"))
    if resolution is None:
        found = _text(element, "resolution")[:20]
        raise InputError(f"{where} has the resolution {found!r}; ask for minutes or hours")
    step = int(resolution[1]) * (60 if resolution[2] == "H" else 1)
    start, end = (_minute(_text(element, f"timeInterval/{n}"), where) for n in ("start", "end"))
    parts = 1 if step % 60 else step // 60  # A block of several hours gives a row for each.
    count = (end - start) // step
    check_limit(_MOST_PERIODS - room + count * parts, _MOST_PERIODS, "periods")

    found_points = element.findall("Point")
    points = [
        {f.tag: (f.text or "").strip() for f in point if not len(f)} for point in found_points
    ]
    texts = [point.get("position", "") for point in points]
    for text in texts:
        if not (re.fullmatch(r"[0-9]{1,9}", text) and 0 < int(text) <= count):
            raise InputError(f"{where} has {max(count, 0)} positions, and a point at {text[:20]!r}")
    places = np.array(texts, dtype=np.int64) - 1
    point_of = places.argsort(kind="stable")
    if repeats and len(places):
        rows, within = repeated_rows(np.maximum(np.diff(places[point_of], append=count), 1))
        point_of = point_of[rows]
        starts = start + step * (places[point_of] + within)
    else:
        starts = start + step * places[point_of]
    starts = (starts[:, None] + 60 * np.arange(parts)).ravel()
    lines = [point.sourceline for point in found_points]
    return _Period(starts, points, np.repeat(point_of, parts), lines)


def _minute(text: str, where: str) -> int:
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d(:00)?Z", text):
            return int(np.datetime64(text[:16], "m").astype(np.int64))
    except ValueError:
        pass
    raise InputError(f"{where} starts or ends at {text[:40]!r}, which is no time in UTC")


def _text(element: Any, path: str) -> str:
    return (element.findtext(path) or "").strip()
