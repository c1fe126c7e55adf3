"""Recent values that seem to be in another unit or currency than those of training.

Real markets have spikes, calms and days at a price near zero. So size alone counts only if it is
far beyond all that the column has done. A factor of ten needs a second sign: a further decimal, or
a jump from one hour to the next. Each function gives the rest of a sentence that starts with the
column's name.
"""

from collections.abc import Iterator

import numpy as np

from datamodules.live.column_days import MONTH_DAYS, WEEK_DAYS, ColumnDays, Usual, is_rounded
from datamodules.table import Floats

_ADVICE = "check that its unit and currency are the same throughout, and as in training"


def further_decimals(column: ColumnDays, usual: Usual, days: int) -> Iterator[str]:
    """The values shrink, and from then on have more decimals than in training."""
    if usual.decimals is None:
        return
    values = column.in_order
    places = np.flatnonzero(np.abs(values) > 0)
    # A tenth of the divided values look as before, so the change is where the lead is greatest.
    lead = np.where(is_rounded(values[places], usual.decimals), -2, 1)[::-1].cumsum()
    if lead.max(initial=0) > 0 and (first := places[-1 - lead.argmax()]) >= column.slots:
        factor = _factor(column, first, len(values), WEEK_DAYS)
        # The more values show it, the less their size must.
        if factor < (0.6 if lead.max() >= 12 else 0.3 if lead.max() > 2 else 0.02):
            yield _changed(column, first, factor)


def jump(column: ColumnDays, usual: Usual, days: int) -> Iterator[str]:
    """The values change tenfold or more from one hour to the next, and do not come back."""
    per_hour, values = column.slots // 24, np.abs(column.in_order)
    hourly = values[: len(values) // per_hour * per_hour].reshape(-1, per_hour).mean(1)
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.log10(hourly[1:] / hourly[:-1])
    hours = 1 + np.flatnonzero(np.isfinite(steps) & (np.abs(steps) > np.log10(5)))
    for hour in hours[(hours >= 24 * WEEK_DAYS) & (hours <= len(hourly) - 10)][::-1]:
        step, first = steps[hour - 1], hour * per_hour
        # Files are joined at midnight. At any other hour, only a steady column's jump tells.
        is_steady = (hours < hour).sum() <= hour / (24 * MONTH_DAYS) and hour <= len(hourly) - 24
        if hour % 24 and abs(step) < np.log10(8 if is_steady else 200):
            continue
        sides = hourly[hour - 4 : hour], hourly[hour : hour + 4]
        small, large = sides if step > 0 else sides[::-1]
        if not small.max() < large.min() / 3:
            continue
        before, after = _daily_peaks(hourly[:hour][::-1]), _daily_peaks(hourly[hour:])
        if step > 0:
            is_apart = np.quantile(after, 0.25) > 3 * np.quantile(before, 0.9)
        else:
            is_apart = np.quantile(after, 0.75) < np.quantile(before[:MONTH_DAYS], 0.1) / 2.5
        factor = _factor(column, first, len(values), WEEK_DAYS)
        # A market that falls to nothing does not keep the shape of its day, as a new unit does.
        keeps_shape = np.nanquantile(hourly[hour:], 0.25) > 0.3 * factor * np.nanquantile(
            hourly[hour - 24 * WEEK_DAYS : hour], 0.25
        )
        # A single day may stray from the week before it. Over several, the factor must near ten.
        least = 4 if len(after) <= 2 else 6
        if is_apart and keeps_shape and factor > 0 and factor ** np.sign(step) > least:
            yield _changed(column, first, factor)


def apart(column: ColumnDays, guide: ColumnDays, name: str) -> Iterator[str]:
    """For its last 24 hours, the column is far from a `guide` that it should follow.

    Both must have the same days.
    """
    places = np.arange(len(column.in_order))[-column.slots :]
    own, other = (np.abs(each.values.ravel()[places]) for each in (column, guide))
    tells = (other > guide.usual_peak / 3) & ~np.isnan(own)
    if tells.sum() >= column.slots / 5:
        low, middle, high = np.quantile(own[tells] / other[tells], (0.1, 0.5, 0.9))
        if high < 1 / 6 or low > 6:
            yield (
                f"is {middle:.2g} times {name} from {column.time(places[tells][0])} on; unless "
                f"that is true, {_ADVICE}"
            )


def whole_file(column: ColumnDays, usual: Usual, days: int) -> Iterator[str]:
    """No four weeks of the file are of a size that training saw."""
    column = column.after_last_gap()  # What lies before may be from the checkpoint.
    if not column.sizes.any() or not usual.top:
        return
    smallest, largest = usual.top / 300, 2 * usual.top
    if usual.sizes is not None:
        lowest, latest, highest = usual.sizes
        smallest, largest = lowest / 3.5, 5 * highest
        if usual.decimals not in (None, column.decimals) and latest:
            smallest, largest = max(smallest, latest / 2.5), min(largest, 4 * latest)
    if column.sizes.max() < smallest or column.sizes.min() > largest:
        yield (
            f"reaches about {column.sizes[-1]:,.4g} on most days, and ran from {usual.low:,g} to "
            f"{usual.high:,g} in training; {_ADVICE}, or train again if the market has changed"
        )


def tiny_day(column: ColumnDays, usual: Usual, days: int) -> Iterator[str]:
    """One of the last `days` stays far below every day of training and of the file's past."""
    peaks = np.where(column.is_whole & (column.peaks > 0), column.peaks, np.nan)
    if not column.sizes.any():
        return
    size = column.sizes.max()
    lowest = usual.top / 100 if usual.lowest_peak is None else usual.lowest_peak
    # Days that are as small as a thousandth of the others do not show what is possible.
    earlier = peaks[:-WEEK_DAYS][peaks[:-WEEK_DAYS] > size / 300]
    record_low, impossible = earlier.min(initial=lowest) / 4, min(lowest, size / 300)
    for date, peak in zip(column.dates[-days:], peaks[-days:], strict=True):
        # A record low may be true, so it is mentioned only once.
        if peak < impossible or (peak < record_low and date == column.dates[-1]):
            yield f"reaches only {peak:,.2g} on {date}, and {size:,.4g} on other days; {_ADVICE}"


def record(column: ColumnDays, usual: Usual, days: int) -> Iterator[str]:
    """The last 24 hours go far beyond both training and the rest of the file."""
    earlier, last = np.split(column.in_order, [-column.slots])
    low = np.fmin.reduce(earlier, initial=usual.low)
    high = np.fmax.reduce(earlier, initial=usual.high)
    beyond = np.nan_to_num(np.maximum(low - last, last - high))
    if beyond.max() > 2 * (high - low) + 1e-9:
        yield (
            f"reaches {last[beyond.argmax()]:,g} at {column.time(len(earlier) + beyond.argmax())}, "
            f"far outside the {usual.low:,g} to {usual.high:,g} of training; check that value"
        )


def _factor(column: ColumnDays, first: int, end: int, days: int) -> float:
    """The mean size from `first` to `end`, over that at the same times of the `days` before."""
    before = np.abs(column.days_before(first, min(end, first + column.slots), days))
    if not (before > 0).any():
        return 1.0
    return float(np.nanmean(np.abs(column.in_order[first:end])) / np.nanmean(before))


def _daily_peaks(hourly: Floats) -> Floats:
    """Of every 24 hours that have any value. A short rest counts with the 24 before it."""
    peaks = np.fmax.reduceat(hourly, np.arange(0, max(len(hourly) - 23, 1), 24))
    return peaks[~np.isnan(peaks)]


def _changed(column: ColumnDays, first: int, factor: float) -> str:
    ratio = float(f"{max(factor, 1 / factor):.1g}")
    size = f"about {ratio:,.0f} times {'larger' if factor > 1 else 'smaller'}"
    return f"is {size} from {column.time(first)} on than before; {_ADVICE}"
