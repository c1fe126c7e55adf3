"""Rows that do not keep to the step: a little late, between two steps, or several hours long."""

from dataclasses import replace

import numpy as np
import pandas as pd

from datamodules.reading.cells import Cells, Mask, Rows, repeated_rows
from datamodules.reading.stamps import Stamps
from datamodules.table import Floats, Minutes, as_minutes, from_minutes, steps_around

_MOST_EXTRA = 0.2  # of the rows. More than that is another step, or a fault.
_FEWEST_ON_THE_GRID = 12
_BLOCK_MINUTES = 240


def on_the_grid(stamps: Stamps, values: Floats, cells: Cells) -> tuple[Stamps, Floats, Cells]:
    """Move stamps that are some seconds off, and average rows between the steps by their time.

    A row's value holds from the row before it if the stamps are ends, and else until the next.
    """
    wall = stamps.wall
    counts = np.bincount(np.minimum(np.abs(np.diff(wall)), 61), minlength=62)[1:61]
    if not counts.any() or (stamps.seconds is None and not (wall % (counts.argmax() + 1)).any()):
        return stamps, values, cells
    seconds = np.zeros(len(wall)) if stamps.seconds is None else stamps.seconds
    unique, which = np.unique(wall, return_inverse=True)
    steps = np.minimum(*steps_around(unique)).astype(np.int64)[which]
    is_near = wall % steps == 0
    is_taken = np.isin(wall, wall[is_near & (seconds == 0)])
    is_extra = ~is_near | (is_taken & (np.abs(seconds) >= 2))
    if (moved := np.abs(seconds[~is_extra])).any():
        note = (
            f"moved {np.count_nonzero(moved):,} stamps by up to {moved.max():.3g} s onto the step"
        )
        stamps = stamps.noting(note)
    if not 0 < is_extra.mean() <= _MOST_EXTRA or (~is_extra).sum() < _FEWEST_ON_THE_GRID:
        return stamps, values, cells

    first = cells.place(is_extra.argmax())
    note = f"averaged the rows between steps by their time, {is_extra.sum():,} from {first}"
    # With time reversed, an end is a start.
    sign = -1 if stamps.at_end else 1
    times = sign * (60.0 * wall + seconds * is_extra)
    rows, starts, means = _time_means(times, 60 * steps, is_extra, values)
    order = rows.argsort()
    rows, wall = rows[order], (sign * starts[order] // 60).astype(np.int64)
    return replace(stamps.take(rows).noting(note), wall=wall), means[order], cells.take(rows)


def _time_means(
    times: Floats, steps: Minutes, is_extra: Mask, values: Floats
) -> tuple[Rows, Floats, Floats]:
    """For each period a row of it, its start, and its mean. A value holds until the next row."""
    direction = np.sign(np.diff(times)).mean()
    order = np.arange(len(times))[:: 1 if direction > 0 else -1]
    if abs(direction) < 0.7:  # Else the file's order tells the passes of a repeated hour apart.
        order = times.argsort(kind="stable")
    times, steps, values = times[order], steps[order], values[order]
    starts = times // steps * steps
    is_first = np.append(True, np.diff(starts) != 0)
    period = is_first.cumsum() - 1
    is_first |= np.bincount(period, is_extra[order])[period] == 0
    until = np.where(np.append(is_first[1:], True), starts + steps, np.roll(times, -1))
    weights = np.maximum(until - times, 0)[:, None] * ~np.isnan(values)
    firsts = np.flatnonzero(is_first)
    totals = np.add.reduceat(weights, firsts)
    shares = weights / np.where(totals > 0, totals, np.nan)[is_first.cumsum() - 1]
    return order[firsts], starts[firsts], np.add.reduceat(shares * np.nan_to_num(values), firsts)


def on_the_local_clock(frame: pd.DataFrame) -> pd.DataFrame | None:
    """Hours of UTC in parts, if the market's clock is off by a part of an hour, as at +05:30."""
    if len(frame) < 2 or frame.index.tz is None or ((utc := as_minutes(frame.index)) % 60).any():
        return None
    step = int(np.gcd.reduce(as_minutes(frame.index.tz_localize(None)) % 60, initial=60))
    if step not in (15, 30) or np.diff(utc).min() != 60:
        return None
    starts = (utc[:, None] + np.arange(0, 60, step)).ravel()
    parts = frame.iloc[np.arange(len(frame)).repeat(60 // step)]
    return parts.set_axis(from_minutes(starts, frame.index.tz))


def four_hour_blocks(stamps: Stamps) -> Minutes | None:
    """The length of each row, if nearly all are four hours apart."""
    spacing = np.abs(np.diff(stamps.wall[:1000]))
    spacing = spacing[spacing > 0]
    if len(spacing) >= 5 and spacing.min() >= 180 and (spacing == _BLOCK_MINUTES).mean() > 0.7:
        return np.full(len(stamps.wall), _BLOCK_MINUTES)
    return None


def as_hours(starts: Minutes, lengths: Minutes) -> tuple[Rows, Minutes]:
    """For each hour of the blocks, the block's row and the hour's start.

    A block in which the clock changes is an hour shorter or longer, and still meets the next.
    """
    ends, unique = starts + lengths, np.unique(starts)
    following = np.append(unique[1:], unique[-1] + 10**6)[np.searchsorted(unique, starts)]
    hours = (np.where(np.abs(following - ends) == 60, following, ends) - starts) // 60
    rows, places = repeated_rows(hours)
    return rows, starts[rows] + 60 * places
