"""What a second bound of each row tells: which end the stamp is, and how long the row lasts."""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pyarrow.compute as pc

from datamodules.reading.cells import Cells, Rows, distinct, plain, repeated_rows
from datamodules.reading.clock_changes import NO_TIME, both_passes
from datamodules.reading.clocks import read_clock
from datamodules.reading.headings import says_end, zone_named
from datamodules.reading.options import Options
from datamodules.reading.stamps import DAY, Stamps, has_offset, has_stamp, read_stamps
from datamodules.reading.time_columns import TimeColumns
from datamodules.reading.units import ENERGY
from datamodules.table import Floats, Minutes, check_span, from_minutes, period_lengths
from dfl.errors import InputError

_UP_TO_THE_END = r"(?i)^.*\d.*(?:[-–—/ T]|to|bis)(\d\d?:\d\d)(?::\d\d)?(?: ?\(?[a-z/]{3,9}\)?)?$"


def marks_ends(
    stamps: Stamps,
    cells: Cells,
    times: TimeColumns,
    own_zone: str | None,
    market: str | None,
    options: Options,
) -> bool | None:
    """Whether unlabelled stamps are ends, if a column of starts or of ends beside them tells."""
    rows = cells.sampled_rows
    # A heading or an offset gives the clock of its own column alone.
    is_own = zone_named(cells.heading(times.stamp)) or not np.isnan(stamps.offset).all()
    zone = market if is_own else own_zone or market
    for at in times.bounds:
        if zone is None and not _on_one_clock(cells, times.stamp, at):
            continue
        other = _instants_in(cells.take(rows), at, zone, options)
        lead = _instants(stamps.take(rows), zone and (own_zone or zone)) - other
        is_end = says_end(cells.names[at])
        if (lead == 0).mean() > 0.9:
            return is_end
        if np.isin(-lead if is_end else lead, _steps(stamps.wall)).mean() > 0.9:
            return not is_end
    return None


def in_periods(
    starts: Minutes,
    stamps: Stamps,
    cells: Cells,
    times: TimeColumns,
    zone: str | None,
    options: Options,
) -> tuple[Rows, Minutes] | None:
    """If some rows last several periods, each period's row and start.

    Args:
        starts: Each row's start, which is in UTC if there is a `zone`.
        stamps: The same as the file writes them.
        cells: The rows.
        times: The columns that hold the time.
        zone: That of the stamps.
        options: The user's.
    """
    unique, which = np.unique(starts, return_inverse=True)
    room = np.append(np.diff(unique), 10**9)[which]
    step = np.gcd.reduce(np.append(np.unique(stamps.wall % 60), 60))
    # Only a row with room after it can be long, and most files have few of those.
    roomy = np.flatnonzero(room > step)
    ends = _ends(starts[roomy], stamps.take(roomy), cells.take(roomy), times, zone, options)
    lengths = np.zeros(len(starts), np.int64)
    lengths[roomy] = np.nan_to_num(ends - starts[roomy]).clip(0)
    lengths += lengths % 5 == 4  # as in 00:00 to 00:59
    is_last = starts == unique[-1]
    overlaps = (lengths > room).sum() > 0.2 * len(starts)
    is_daily = len(unique) > 1 and room.min() >= DAY - 60
    # An end that overlaps the next rows, or is far off, is that of a document or a contract.
    if overlaps or is_daily:
        return None
    lengths[is_last & (lengths > max(DAY + 60, lengths[~is_last].max(initial=0)))] = 0
    lengths = np.minimum(lengths, room)
    steps = np.full(len(starts), np.gcd.reduce(np.append(lengths, step)))
    with suppress(InputError):
        usual = period_lengths(from_minutes(unique, zone))[which]
        if (lengths <= usual).all():
            return None
        if not (lengths % usual).any():
            steps = usual
    counts = np.maximum(lengths // steps, 1)
    if counts.max() == 1 or steps.min() < min(step, 5):
        return None
    check_span(starts + lengths, cells.place, steps.min())
    rows, places = repeated_rows(counts)
    return rows, starts[rows] + steps[rows] * places


def _ends(
    starts: Minutes,
    stamps: Stamps,
    cells: Cells,
    times: TimeColumns,
    zone: str | None,
    options: Options,
) -> Floats:
    """From a column of ends or an interval's second half, and NaN where a row gives none."""
    ends = np.full(len(cells), np.nan)
    if dated := [at for at in times.bounds if says_end(cells.names[at])]:
        own = zone_named(cells.heading(times.stamp))
        at = max(dated, key=lambda at: zone_named(cells.heading(at)) == own)
        return _instants_in(cells, at, zone, options, starts)
    if times.until is not None:
        texts = cells.text(times.until)
    elif stamps.is_interval:
        texts = cells.text(times.stamp if times.period is None else times.period)
        texts = pc.replace_substring_regex(texts, _UP_TO_THE_END, r"\1")
    else:
        return ends
    labels, which = distinct(texts)
    clocks = [read_clock(text) if re.fullmatch(r"[\d:]+", text) else None for text in labels]
    minute = np.array([clock.minute if clock else np.nan for clock in clocks])[which]
    length = (minute - stamps.wall) % DAY
    if not np.isnan(stamps.offset).all():
        return starts + length
    wall = stamps.wall + np.nan_to_num(length).astype(np.int64)
    # An hour that the clock repeats may be labelled 02:45 to 02:00.
    return np.where(length < DAY - 60, _instants(Stamps.plain(wall), zone, starts), np.nan)


def _instants_in(
    cells: Cells, column: int, zone: str | None, options: Options, after: Minutes | None = None
) -> Floats:
    instants, rows = np.full(len(cells), np.nan), np.flatnonzero(has_stamp(cells, column))
    with suppress(InputError):
        if len(rows):
            stamps = read_stamps(cells.take(rows), column, options)
            own_zone = zone and (zone_named(cells.heading(column)) or zone)
            instants[rows] = _instants(stamps, own_zone, None if after is None else after[rows])
    return instants


def _instants(stamps: Stamps, zone: str | None, after: Minutes | None = None) -> Floats:
    """A time that the clock repeats is the first one past `after`. One that it skips is NaN."""
    wall = stamps.wall.clip(max=2**27)  # An open end may be written as the year 9999.
    given = wall - stamps.offset
    if zone is None or not np.isnan(given).any():
        return np.where(np.isnan(given), wall, given)
    first, second = both_passes(wall, zone)
    found = first if after is None else np.where(first > after, first, second)
    return np.where(np.isnan(given), np.where(first == NO_TIME, np.nan, found), given)


def _on_one_clock(cells: Cells, *columns: int) -> bool:
    """Whether they can be compared without the market's zone."""
    clocks = {has_offset(cells.sample(at)[0]) or zone_named(cells.heading(at)) for at in columns}
    return len(clocks) == 1


def _steps(wall: Minutes) -> Minutes:
    spacings = np.unique(np.diff(np.unique(wall))).astype(np.int64)
    return spacings[spacings <= 60] if len(spacings) else np.array([5, 15, 30, 60])


def said_of_spans(cells: Cells, long: Rows, places: Mapping[str, int]) -> tuple[str, list[str]]:
    """A note on the `long` rows, and a doubt for each column that should not be repeated."""
    note = (
        f"{len(long):,} of the rows last several periods, first {cells.place(long[0])}, so each "
        "one's value is repeated in all its periods"
    )
    return note, [
        f"{cells.names[at]!r} seems to be an amount of energy, which a row of several periods "
        "repeats and does not divide; if so, give it as power"
        for at in places.values()
        if re.search(ENERGY, plain(cells.heading(at).replace("_", " ")))
        and "price" not in plain(cells.names[at])
    ]
