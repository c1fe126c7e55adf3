"""Tables in any layout, as tables with a row for each period that has its own date and time."""

import re
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datamodules.reading.cells import (
    Cells,
    Mask,
    as_mask,
    as_text,
    distinct,
    joined,
    plain,
    side_by_side,
)
from datamodules.reading.clocks import (
    counts_periods,
    is_period,
    read_block,
    read_clock,
    read_hour_range,
    read_numbered,
)
from datamodules.reading.dates import starts_with_date
from datamodules.reading.options import MOST_CELLS, MOST_COLUMNS, check_limit
from datamodules.reading.portals import portal_date_order, with_pvgis_hours
from datamodules.reading.stamps import is_dated, serial_kind
from datamodules.reading.titles import date_in, delivery_dates
from datamodules.reading.yearless import with_years_in_header, with_years_in_rows
from dfl.errors import InputError, listing

WIDE_VALUE = "value"

_DATE = "delivery date"
_PARTS = ((0, 3), (4, 7))  # of a quarter-hour's product, such as POS_001


def by_period(cells: Cells) -> Cells:
    if not len(cells) or not cells.names:
        return cells
    cells = replace(cells, date_order=portal_date_order(cells.titles))
    cells = _with_years(_with_date_column(with_pvgis_hours(cells)))
    cells = _from_a_column_a_day(cells) or _from_a_column_a_period(cells) or cells
    cells = _without_unused_periods(cells) if cells.is_wide else cells
    return _with_product_column(_with_half_of_day(_with_dates_from_headings(cells)))


def _with_years(cells: Cells) -> Cells:
    leading = range(min(len(cells.names), 12))
    if any(_has_dates(cells, at, share=0.5) for at in leading):
        return cells
    if sum(map(is_period, cells.names)) < 23 and any(_has_periods(cells, at) for at in leading):
        cells = with_years_in_header(cells)
    return with_years_in_rows(cells, 0)


def _with_date_column(cells: Cells) -> Cells:
    """Columns for year, month and day as one for the date. Unnamed, they must come first."""
    year, month, day = (cells.find(name) for name in ("year", "month", "day"))
    if cells.names[:4] == ("column 1", "column 2", "column 3", "column 4"):
        forms = (r"(19|20)\d\d", r"0?\d|1[012]", r"[0-3]?\d")
        if all(
            re.fullmatch(form, cells.sample(at)[0])
            for at, form in enumerate(forms)
            if cells.sample(at)
        ):
            year, month, day = 0, 1, 2
    if year is None or month is None or day is None or is_dated(cells.sample(day)):
        return cells
    dates = side_by_side(map(cells.text, (year, month, day)), "-")
    kept = [at for at in range(len(cells.names)) if at not in (year, month, day)]
    names = ("year, month, day", *(cells.names[at] for at in kept))
    return replace(cells, names=names, columns=(dates, *(cells.columns[at] for at in kept)))


def _from_a_column_a_period(cells: Cells) -> Cells | None:
    periods = [at for at, name in enumerate(cells.names) if is_period(name)]
    blocks = [read_block(cells.names[at]) for at in periods]
    if len(periods) < 23 and not (all(blocks) and sum(b.hours for b in blocks if b) in (24, 48)):
        return None
    kept = [at for at in range(len(cells.names)) if at not in periods]
    labels = as_text([cells.names[at] for at in periods])
    if [cells.names[at] for at in kept] == ["column 1"] and not _has_dates(cells, kept[0]):
        return _from_a_row_a_series(cells, periods, labels)
    if kept and starts_with_date(corner := cells.names[kept[0]]):
        names = tuple("series" if name == corner else name for name in cells.names)
        undated = (title for title in cells.titles if not delivery_dates([title]))
        cells = replace(cells, names=names, titles=(corner, *undated), keys=("series",))
    cells = cells.keep(_filled(cells) > 0)
    rows, which = np.divmod(np.arange(len(cells) * len(periods)), len(periods))
    check_limit(len(rows) * len(kept), MOST_CELLS, "cells")
    values = _end_to_end(cells, periods).take(which * len(cells) + rows)
    return replace(
        cells.noting("a row a day and a column a period"),
        names=("hour", WIDE_VALUE, *(cells.names[at] for at in kept)),
        columns=(labels.take(which), values, *(cells.columns[at].take(rows) for at in kept)),
        lines=cells.lines[rows],
        is_wide=True,
    )


def _from_a_row_a_series(cells: Cells, periods: list[int], labels: pa.Array) -> Cells:
    """One day, as OMIE publishes it: the first cell of each row names its series."""
    check_limit(len(cells), MOST_COLUMNS, "series")
    values, places = _end_to_end(cells, periods), len(cells) * np.arange(len(periods))
    rows = {row: name for row, name in enumerate(cells.text(0).to_pylist()) if name}
    return replace(
        cells.noting("a row a series and a column a period"),
        names=("period", *rows.values()),
        columns=(labels, *(values.take(places + row) for row in rows)),
        lines=np.full(len(periods), cells.lines[0]),
    )


def _from_a_column_a_day(cells: Cells) -> Cells | None:
    days = [at for at, name in enumerate(cells.names) if starts_with_date(name)]
    after = range(days[-1] + 1, len(cells.names)) if days else ()
    counting = (at for at in after if counts_periods(distinct(cells.text(at))[0]))
    before = (at for at in range(min(days, default=0)) if _has_periods(cells, at))
    label = next(chain(before, counting), None)
    if label is None:
        return None
    texts, which = distinct(cells.text(label))
    cells = cells.keep(np.array([*map(is_period, texts)])[which])  # Totals and means may follow.
    day, rows = np.divmod(np.arange(len(days) * len(cells)), len(cells))
    # Other columns before the days may tell several series apart.
    keys = [at for at in range(days[0]) if at != label]
    dates = as_text([cells.names[at] for at in days]).take(day)
    return replace(
        cells.noting("a column a day and a row a period"),
        names=(cells.names[label], WIDE_VALUE, _DATE, *(cells.names[at] for at in keys)),
        columns=(
            *(cells.columns[label].take(rows), _end_to_end(cells, days), dates),
            *(cells.columns[at].take(rows) for at in keys),
        ),
        lines=cells.lines[rows],
        is_wide=True,
    )


def _without_unused_periods(cells: Cells) -> Cells:
    """A wide table has room for a 25th hour, which is blank on all days but one."""
    labels, which = distinct(cells.text(0))
    numbers = np.array(
        [read_hour_range(label) or (read_numbered(label) or [0])[0] for label in labels], int
    )
    if (most := numbers.max(initial=0)) not in (25, 50, 100):
        return cells
    return cells.keep((25 * numbers <= 24 * most)[which] | as_mask(pc.not_equal(cells.text(1), "")))


def _with_dates_from_headings(cells: Cells) -> Cells:
    """Rows without a date take that of the heading row above them, or that of the title."""
    columns = range(len(cells.names))
    if any(_has_dates(cells, at, share=0.5) for at in columns):
        return cells
    is_heading, headings = _day_headings(cells)
    body, titled = cells.keep(~is_heading), delivery_dates([*cells.titles, cells.names[0]])
    if not (titled and len(body)) or any(_has_dates(body, at) for at in columns):
        return cells
    if not any(_has_periods(body, at) for at in columns):
        return cells
    if not headings and len(set(titled)) > 1:
        raise InputError(
            f"has no date in its rows, and {listing(dict.fromkeys(titled))} above them; leave only "
            "that of delivery there"
        )
    dates = as_text([titled[-1], *headings]).take(is_heading.cumsum()[~is_heading])
    source = "each day's heading" if headings else f"the title, {titled[-1]}"
    body = body.appending(_DATE, dates).noting(f"the date is that of {source}")
    # The header may come again under each heading.
    repeats = (pc.equal(body.text(at), body.names[at]) for at in columns)
    return body.keep(~np.any([*map(as_mask, repeats)], axis=0) & (_filled(body) > 1))


def _day_headings(cells: Cells) -> tuple[Mask, list[str]]:
    """Which rows hold nothing but a date, and their dates."""
    is_heading = _filled(cells) == 1
    lone = cells.take(np.flatnonzero(is_heading))
    texts = side_by_side(map(lone.text, range(len(cells.names))), "")
    different, which = distinct(texts)
    dates = [next(iter(delivery_dates([text])), None) for text in different]
    is_heading[is_heading] = np.array([date is not None for date in dates], bool)[which]
    return is_heading, [date for at in which if (date := dates[at])]


def _with_half_of_day(cells: Cells) -> Cells:
    """A column of AM and PM becomes part of the time that it belongs to."""
    for at in range(len(cells.names)):
        first = cells.columns[at][:1].to_pylist()
        if not re.fullmatch(r"\s*[ap]\.?m\.?\s*", str(first[0] if first else ""), re.IGNORECASE):
            continue
        nearest = sorted(range(len(cells.names)), key=lambda other: (other > at, abs(other - at)))
        for clock in (other for other in nearest if _has_twelve_hours(cells, other)):
            times = side_by_side(map(cells.text, (clock, at)), " ")
            note = f"{cells.names[at]!r} gives the half of the day"
            return cells.with_column(clock, times).without(at).noting(note)
    return cells


def _has_twelve_hours(cells: Cells, column: int) -> bool:
    if "minute" in plain(cells.names[column]):
        return False
    sample = cells.sample(column)
    times = [text.removeprefix(date_in(text) or "").strip(" T,") for text in sample]
    clocks = [read_clock(time) for time in times if re.fullmatch(r"\d\d?([:.]\d\d){0,2}", time)]
    hours = [clock.minute // 60 for clock in clocks if clock]
    return 2 * len(hours) > len(sample) and max(hours) <= 13 and len(set(times)) > 1


def _with_product_column(cells: Cells) -> Cells:
    """A column with labels such as POS_00_04 keeps the product, and the hours get their own."""
    for at in range(len(cells.names)):
        label = str(cells.columns[at][0].as_py()).strip() if len(cells) else ""
        if re.fullmatch(r"(POS|NEG)_\d{3}", label):
            products, numbers = (pc.utf8_slice_codeunits(cells.text(at), *cut) for cut in _PARTS)
            return cells.with_column(at, products).appending("period", numbers)
        if (first := read_block(label)) and first.product:
            texts, which = distinct(cells.text(at))
            pairs = [(read_block(text), text) for text in texts]
            hours = [f"{b.first_hour} - {b.first_hour + b.hours}" if b else t for b, t in pairs]
            products = as_text([block.product if block else "" for block, _ in pairs]).take(which)
            cells = cells.with_column(at, as_text(hours).take(which))
            name = "product" if cells.is_wide else cells.names[at]
            names = (*cells.names[:at], "block hours", *cells.names[at + 1 :])
            return replace(cells, names=names).appending(name, products)
    return cells


def _has_dates(cells: Cells, column: int, share: float = 0.0) -> bool:
    """Whether it holds stamps, in more than this share of the rows."""
    sample = cells.sample(column)
    is_serial = serial_kind(sample) not in (None, "Excel") or (not column and serial_kind(sample))
    return bool(is_dated(sample) or is_serial) and len(sample) > share * len(cells.sampled_rows)


def _has_periods(cells: Cells, column: int) -> bool:
    sample = cells.sample(column)
    return 2 * sum(map(is_period, sample)) > len(sample) and len(set(sample)) > 1


def _filled(cells: Cells) -> np.ndarray:
    """How many cells of each row hold anything."""
    texts = map(cells.text, range(len(cells.names)))
    return sum((as_mask(pc.not_equal(text, "")) for text in texts), np.zeros(len(cells), int))


def _end_to_end(cells: Cells, columns: list[int]) -> pa.Array:
    return joined([cells.columns[at] for at in columns])
