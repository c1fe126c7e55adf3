"""Recent values that stand in for missing ones: a flat day, a copied day, or zeros.

Each function gives the rest of a sentence that starts with the column's name. What a column often
did in training is its habit, and no fault.
"""

from collections.abc import Iterator

import numpy as np

from datamodules.checks import STAND_INS
from datamodules.live.column_days import MONTH_DAYS, ColumnDays, Usual

_RARE = 0.02  # A share of the training days.
_ADVICE = "if that stands for values that are not published, fetch them again or leave them blank"


def flat_day(column: ColumnDays, usual: Usual, days: int) -> Iterator[str]:
    """One of the last `days` has one value throughout."""
    for day in np.flatnonzero(column.is_flat)[::-1]:
        if day < len(column.dates) - days or usual.low == usual.high:
            return
        # A solar forecast may be zero on winter days, and still never in summer.
        before = slice(max(day - 14, 0), day)
        is_sudden = day >= 14 and not column.is_flat[before].any()
        is_sudden &= np.fmin.reduce(column.peaks[before], initial=np.inf) > usual.top / 10
        if usual.flat_days < _RARE or is_sudden:
            value = np.nanmax(column.values[day])
            shown = f"{value:,g}" if value else "zero"
            yield f"is {shown} all day on {column.dates[day]}; {_ADVICE}"


def copied_day(column: ColumnDays, usual: Usual, days: int) -> Iterator[str]:
    """One of the last `days` repeats an earlier day."""
    recent = column.last(days + 7)
    for date, back in zip(recent.dates[-days:], recent.copied_from[-days:], strict=True):
        if back and usual.copied_days < _RARE:
            yield f"has the same values on {date} as on {date - back}; {_ADVICE}"


def marks(column: ColumnDays, usual: Usual, days: int) -> Iterator[str]:
    """One of the last `days` has a number such as −999, beyond the range of training."""
    recent = column.last(days)
    values = recent.in_order
    is_mark = np.isin(values, STAND_INS) & ((values < usual.low) | (values > usual.high))
    for place in np.flatnonzero(is_mark):
        mark = f"{values[place]:g}"
        yield f"is {mark} at {recent.time(place)}; if that marks a gap, add data.missing=[{mark}]"


def zeros(column: ColumnDays, usual: Usual, days: int) -> Iterator[str]:
    """Zeros in the last 24 hours that begin at a stroke, where the column is seldom low."""
    values, slots = column.in_order, column.slots
    runs = np.flatnonzero(np.diff(values == 0, prepend=False, append=False)).reshape(-1, 2)
    for first, end in runs[(runs[:, 1] > len(values) - slots) & (runs[:, 0] >= 3 * slots)]:
        is_last = end == len(values)
        if end - first < (1 if is_last else 3 * slots // 24):
            continue
        month = np.abs(values[max(first - MONTH_DAYS * slots, 0) : first])
        level = np.nansum(month) / max(np.isfinite(month).sum(), 1)
        # Amid the day, real prices fall to zero and recover, so that needs more evidence.
        edges = np.abs(values[[first - 1, first - 1 if is_last else end]])
        is_sudden = edges.min() > level / (4 if is_last else 2)
        past = np.abs(column.days_before(first, min(end, first + slots), MONTH_DAYS))
        is_seldom_low = (past <= level / 20).sum(0) <= 0.1 * np.isfinite(past).sum(0)
        # The fewer the zeros, the less it takes to explain them.
        is_habit = (past == 0).all(1).any() or (end - first <= slots / 8 and (past == 0).any())
        is_habit |= end - first == 1 and (month == 0).any()
        if is_sudden and is_seldom_low.sum() >= min(end - first, 3 * slots // 24) and not is_habit:
            yield f"is zero from {column.time(first)} to {column.time(end)}; {_ADVICE}"


def zeros_against(column: ColumnDays, guide: ColumnDays, name: str) -> Iterator[str]:
    """The column ends in zeros, through two hours in which a `guide` of the same days is high."""
    values, slots = column.in_order, column.slots
    first = 1 + np.flatnonzero(values != 0).max(initial=-1)
    is_high = np.abs(guide.values.ravel()[first : len(values)]) > guide.usual_peak / 2
    if is_high.sum() >= slots / 12 and len(values) - first < slots:
        yield f"is zero from {column.time(first)} on, although {name} is not; {_ADVICE}"
