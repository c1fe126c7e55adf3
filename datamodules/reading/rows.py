"""Which rows count: not the empty ones or the footer, those of one zone, and each period once."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from datamodules.reading.cells import Cells, Mask, Rows, as_mask, distinct, plain
from datamodules.reading.options import Options, setting
from datamodules.reading.stamps import has_stamp
from datamodules.reading.time_columns import TimeColumns
from datamodules.table import Floats, Minutes, from_minutes
from dfl.errors import InputError, listing

_SUMMARIES = {"total", "sum", "min", "max", "mean", "average", "avg", "summe", "mittelwert"}
_SUMMARIES |= {"base", "baseload", "peak", "peakload", "off-peak", "minimum", "maximum", "offpeak"}


def data_rows(cells: Cells, columns: TimeColumns) -> Cells:
    """Without empty rows, repeated headers, totals and footers. Any other row must have a date."""
    if columns.period is not None:
        cells = _dates_filled_down(cells, columns.stamp, columns.period)
        labels, which = distinct(cells.text(columns.period))
        is_summary = [re.split(r"[ (:]", plain(label))[0] in _SUMMARIES for label in labels]
        cells = cells.keep(~np.array(is_summary, bool)[which])
        cells = _without_closing_words(cells, columns.period)
        cells = _without_day_headings(cells, columns.stamp, columns.period)
    dated = has_stamp(cells, columns.stamp)
    if not dated.any():
        raise InputError(f"has no date in column {cells.names[columns.stamp]!r}")
    if dated.all():
        return cells
    rows = np.flatnonzero(~dated)
    odd = cells.take(rows)
    texts = [odd.text(at) for at in range(cells.width)]
    filled = sum(as_mask(pc.not_equal(text, "")).astype(int) for text in texts)
    is_footer = _below_the_last(cells, dated)[rows]
    numbered = (pc.match_substring_regex(text, r"^[-+(−]?[\d.,]+") for text in texts)
    has_number = np.any([as_mask(marks) for marks in numbered], axis=0)
    labels = [plain(label).strip(":") for label in texts[columns.stamp].to_pylist()]
    is_known = np.isin(labels, [*_SUMMARIES, plain(cells.names[columns.stamp])])
    is_word = np.array([bool(re.match(r"[^\d]|\d+ [a-z]+$", label)) for label in labels])
    # A last row with numbers under a broken date is data, not a footer.
    suspect = has_number & ~is_known & ~(is_footer & (is_word | (np.array(labels) == "")))
    if suspect.any():
        raise InputError(
            f"{odd.cite(suspect.argmax(), columns.stamp)} is not a date; {cells.remedy}"
        )
    names = [plain(name) for name in cells.names[: len(texts)]]
    for row in np.flatnonzero(filled > 1)[:1000]:
        found = [plain(text[int(row)].as_py()) for text in texts]
        if any(own != name and own in names for own, name in zip(found, names, strict=True)):
            raise InputError(
                f"{odd.place(row)} repeats the header with its columns in another order; give "
                f"the parts as separate files, or choose one with {setting('cells', 'A1:C25')}"
            )
    kept = cells.keep(dated)
    if (skipped := np.flatnonzero(filled)).size:
        first = odd.place(skipped[0])
        return kept.noting(f"skipped {len(skipped)} footer or comment rows, from {first}")
    return kept


def _below_the_last(cells: Cells, marked: Mask) -> Mask:
    """Which rows come after the last marked row of their sheet."""
    sheet = distinct(cells.columns[-1])[1] if cells.in_sheets else np.zeros(len(cells), np.intp)
    last = np.full(sheet.max() + 1, -1)
    np.maximum.at(last, sheet[marked], np.flatnonzero(marked))
    return np.arange(len(cells)) > last[sheet]


def _without_closing_words(cells: Cells, period: int) -> Cells:
    """Below a sheet's last period, a row with a word in its place is a total in some language."""
    labels, which = distinct(cells.text(period))
    is_word = np.array([bool(re.fullmatch(r"\D+", label)) for label in labels], bool)[which]
    if not is_word.any():
        return cells
    is_period = np.array([bool(re.search(r"\d", label)) for label in labels])[which]
    if not (closing := is_word & _below_the_last(cells, is_period)).any():
        return cells
    words = listing(dict.fromkeys(labels[at] for at in which[closing]), 3)
    return cells.keep(~closing).noting(f"skipped {words} below the last period")


def _without_day_headings(cells: Cells, stamp: int, period: int) -> Cells:
    """A row that holds nothing but its date heads that day's periods."""
    is_heading = as_mask(
        pc.and_(pc.equal(cells.text(period), ""), pc.not_equal(cells.text(stamp), ""))
    )
    if not is_heading.any():
        return cells
    is_heading = is_heading & has_stamp(cells, stamp)
    for column in set(range(cells.width)) - {stamp}:
        is_heading = is_heading & as_mask(pc.equal(cells.text(column), ""))
    return cells.keep(~is_heading)


def _dates_filled_down(cells: Cells, stamp: int, period: int) -> Cells:
    """A sheet may give each date once, in merged cells beside its hours."""
    dates = cells.text(stamp)
    blank = pc.and_(pc.equal(dates, ""), pc.match_substring_regex(cells.text(period), r"^\d"))
    if 2 * pc.sum(blank).as_py() <= len(cells):
        return cells
    dates = pc.fill_null_forward(pc.if_else(blank, None, dates))
    return cells.with_column(stamp, dates)


def filtered(cells: Cells, filters: Sequence[tuple[int, str]]) -> Cells:
    for column, value in filters:
        texts, which = distinct(cells.text(column))
        matches = np.array([text == value for text in texts])
        if not matches.any():
            matches = np.array([plain(text) == plain(value) for text in texts])
        if not matches.any():
            name = cells.names[column]
            raise InputError(f"has no row with {name}={value}; found {listing(sorted(texts), 40)}")
        cells = cells.keep(matches[which]).noting(f"rows with {cells.names[column]}={value}")
    return cells


def refuse_long_table(cells: Cells, wall: Minutes, skip: Collection[int]) -> None:
    """Where a column tells apart several rows for each period, ask for a filter on it."""
    if (np.diff(np.maximum.accumulate(wall)) > 0).sum() > 0.8 * len(wall):
        return
    period, periods = pd.factorize(wall)
    if len(periods) > 0.8 * len(wall):
        return
    found = {}
    for column in range(len(cells.names)):
        if column in skip or pa.types.is_floating(cells.columns[column].type):
            continue
        texts, which = distinct(cells.text(column))
        if 1 < len(texts) <= max(len(cells) / 10, 2 * len(cells) / len(periods)):
            pairs = len(pd.unique(period * len(texts) + which))
            is_text = any(text[:1].isalpha() for text in texts)
            if pairs > 1.2 * len(periods):
                found[column] = (
                    cells.names[column] in cells.keys or is_text,
                    pairs,
                    -len(texts),
                    -column,
                )
    if found:
        raise several_series(cells, max(found, key=found.__getitem__))


def _refuse_overlapping_series(cells: Cells, minutes: Minutes) -> None:
    """The same for series that share only some of their periods."""
    twice = pd.Index(minutes).duplicated(keep=False)
    period = pd.factorize(minutes[twice])[0]
    for column, name in enumerate(cells.names[: cells.width]):
        texts, which = distinct(cells.text(column))
        is_label = 1 < len(texts) <= min(10, len(cells) // 10) and all(
            t[:1].isalpha() for t in texts
        )
        pairs = len(pd.unique(period * len(texts) + which[twice]))
        if (
            pairs > period.max() + 1
            if name in cells.keys or "tender" in plain(name)
            else is_label and pairs == len(period) > 8
        ):
            raise several_series(cells, column)


def several_series(cells: Cells, column: int) -> InputError:
    name, texts = cells.names[column], sorted(distinct(cells.text(column))[0])
    return InputError(
        f"has several rows a period, for {name} {listing(texts, 40)}; choose one, as in "
        f"{setting('where', repr(f'{name}={next(filter(None, texts))}'))}"
    )


def one_row_a_period(
    minutes: Minutes,
    values: Floats,
    names: Sequence[str],
    zone: str | None,
    cells: Cells,
    options: Options,
    has_issues: bool,
) -> tuple[Minutes, Floats, list[str]]:
    """Sorted, with rows that agree merged. Those that do not are an error, or follow `options`.

    Where a period has a row for each issue of a forecast, those are not noted as repeats.
    """
    if (np.diff(minutes) > 0).all():
        return minutes, values, []
    order = minutes.argsort(kind="stable")
    minutes, values = minutes[order], values[order]
    firsts = np.flatnonzero(np.diff(minutes, prepend=minutes[0] - 1))
    if len(firsts) == len(minutes):
        return minutes, values, []
    merged, lowest = np.fmax.reduceat(values, firsts), np.fmin.reduceat(values, firsts)
    conflicts = disagree(merged, lowest)
    count = conflicts.any(1).sum()
    if not count:
        note = f"merged {len(minutes) - len(firsts):,} repeated rows"
        return minutes[firsts], merged, [] if has_issues else [note]
    if options.duplicates == "error":
        _refuse_overlapping_series(cells.take(order), minutes)
        period, column = np.argwhere(conflicts)[0]
        same: Rows = np.flatnonzero(minutes == minutes[firsts[period]])[:4]
        places = " and ".join(f"{cells.place(order[at])} ({values[at, column]:g})" for at in same)
        time = from_minutes(minutes[same[:1]], zone)[0].isoformat()
        hint = "" if zone else f"if the clock repeats it, set {setting('timezone', 'ZONE')}; else "
        raise InputError(
            f"{places} give different {names[column]!r} for {time}, the first of {count:,} such "
            f"periods; {hint}mend them, or go on with "
            f"{setting('duplicates', 'drop')}, first or last"
        )
    if options.duplicates == "drop":
        merged[conflicts] = np.nan
    else:
        merged = pd.DataFrame(values).groupby(minutes).agg(options.duplicates).to_numpy()
    fate = "left blank" if options.duplicates == "drop" else f"taken from the {options.duplicates}"
    return minutes[firsts], merged, [f"{count:,} periods with conflicting rows are {fate}"]


def disagree(one: Floats, other: Floats) -> Mask:
    """Where both have a value, and by more than storing one in single precision explains."""
    return np.abs(one - other) > 1e-9 + 2e-7 * np.abs(one)
