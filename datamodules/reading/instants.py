"""From the wall clock to instants: time zones, clock changes, and stamps at the period's end."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from datamodules.reading.cells import Cells, Mask
from datamodules.reading.clock_changes import (
    NO_TIME,
    around_changes,
    both_passes,
    check_skipped_hours,
    doubt_of_single_hour,
    misfits,
    refuse_hidden_ends,
)
from datamodules.reading.options import Options, setting
from datamodules.reading.stamps import Stamps
from datamodules.table import Floats, Minutes, from_minutes, period_lengths
from datamodules.zones import zone_with_offsets
from dfl.errors import InputError


@dataclass(frozen=True)
class Starts:
    """Each row's period start: in UTC if there is a zone, else as written."""

    minutes: Minutes
    exists: Mask
    """False in an hour that the clock skips."""
    zone: str | None
    notes: tuple[str, ...] = ()


def period_starts(
    stamps: Stamps, zone: str | None, values: Floats, cells: Cells, options: Options
) -> Starts:
    """`zone` is that of the stamps without an offset, and `values` are (rows, columns)."""
    has_changes = zone is not None and np.isnan(stamps.offset).any()
    if not stamps.at_end:
        if zone and has_changes and stamps.may_be_ends:
            refuse_hidden_ends(stamps.wall, zone, values)
        return _instants(stamps, zone, values, cells, options)
    lengths = _lengths_before(stamps.wall)
    # At a clock change, an end is a label that runs on from its start, or it is a true instant.
    # Some files do the one in autumn and the other in spring.
    wall = stamps.wall - lengths
    for rows in around_changes(stamps.wall, zone) if zone and has_changes else ():
        assert zone is not None
        if misfits(stamps.wall[rows], zone, values[rows]) < misfits(wall[rows], zone, values[rows]):
            wall[rows] = stamps.wall[rows]
    starts = _instants(replace(stamps, wall=wall), zone, values, cells, options)
    return replace(starts, minutes=starts.minutes - np.where(wall == stamps.wall, lengths, 0))


def _lengths_before(ends: Minutes) -> Minutes:
    unique, which = np.unique(ends, return_inverse=True)
    lengths = period_lengths(from_minutes(unique, None))
    return np.append(lengths[0], lengths[:-1])[which]


def _instants(
    stamps: Stamps, zone: str | None, values: Floats, cells: Cells, options: Options
) -> Starts:
    given = ~np.isnan(stamps.offset)
    everywhere = np.ones(len(given), dtype=bool)
    minutes = stamps.wall - np.nan_to_num(stamps.offset).astype(np.int64)
    if zone is None:
        if not given.any():
            return Starts(minutes, everywhere, None)
        if not given.all():
            raise InputError(
                f"{cells.place(given.argmax())} has a UTC offset and {cells.place(given.argmin())} "
                f"has none; set {setting('timezone', 'ZONE')}"
            )
        zone = zone_with_offsets(minutes, stamps.offset.astype(np.int64))
        # Whole hours of UTC may be written at an offset such as +05:30.
        if zone is None or ((stamps.wall % 60).all() and not (minutes % 60).any()):
            note = "the offsets fit no market's days, so those are cut in UTC"
            return Starts(minutes, everywhere, "UTC", (note,))
        return Starts(minutes, everywhere, zone)
    if given.all():
        return Starts(minutes, everywhere, zone)

    first, second = both_passes(stamps.wall, zone)
    exists = given | (first != NO_TIME)
    notes = []
    if (impossible := ~exists & ~np.isnan(values).all(1)).any():
        check_skipped_hours(stamps.wall, impossible, zone, values, cells, options)
        notes.append(f"dropped {impossible.sum()} rows in hours that the clock skips")
    repeated = stamps.repeated == 1
    if (unmarked := ~given & (first != second) & np.isnan(stamps.repeated)).any():
        repeated[unmarked] = _second_passes(stamps.wall, unmarked, values, cells)
        if repeated.any():
            notes.append("an hour that the clock repeats is told apart by the order of rows")
    minutes = np.where(given, minutes, np.where(repeated, second, first))
    if unmarked.any() and not (repeated.any() or options.file_timezone):
        notes += filter(None, [doubt_of_single_hour(stamps.wall[exists], minutes[exists], zone)])
    return Starts(minutes, exists, zone, tuple(notes))


def _second_passes(wall: Minutes, twice: Mask, values: Floats, cells: Cells) -> Mask:
    """For the rows in repeated hours, whether each is the second pass."""
    steps = np.sign(np.diff(wall))
    direction = steps.sum() / max(np.abs(steps).sum(), 1)
    rows = pd.DataFrame(values[twice]).fillna(np.inf)
    rows["wall"] = wall[twice]
    if direction < 0:
        rows = rows[::-1]
    # Copies of a row go with it, unless the two passes simply had the same values.
    version = rows.groupby(list(rows), sort=False).ngroup().groupby(rows["wall"])
    differs, is_later = version.transform("nunique") > 1, version.rank(method="dense") > 1
    if abs(direction) < 0.7 and differs.any():
        row = np.flatnonzero(twice)[differs.idxmax()]
        raise InputError(
            f"{cells.place(row)} is in an hour that the clock repeats, and with rows out of order "
            "nothing tells the two passes apart; export the file in order, or with UTC stamps"
        )
    return is_later.where(differs, version.cumcount() > 0).sort_index().to_numpy(dtype=bool)
