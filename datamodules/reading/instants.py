"""From the wall clock to instants: time zones, clock changes, and stamps at the period's end."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from datamodules.reading.cells import Cells, Mask
from datamodules.reading.options import Options, setting
from datamodules.reading.stamps import Stamps
from datamodules.table import Floats, Minutes, as_minutes, from_minutes, period_lengths
from datamodules.zones import zone_with_offsets
from dfl.errors import InputError

_NO_TIME = np.iinfo(np.int64).min // 60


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
    if not stamps.at_end:
        return _instants(stamps, zone, values, cells, options)
    early = replace(stamps, wall=stamps.wall - _lengths_before(stamps.wall))
    if zone is None or _misfits(early, zone, values) <= _misfits(stamps, zone, values):
        return _instants(early, zone, values, cells, options)
    # The ends are true instants, and not labels that run on through a clock change.
    ends = _instants(stamps, zone, values, cells, options)
    lengths = stamps.wall - early.wall
    return replace(ends, minutes=ends.minutes - lengths)


def _lengths_before(ends: Minutes) -> Minutes:
    unique, which = np.unique(ends, return_inverse=True)
    lengths = period_lengths(from_minutes(unique, None))
    return np.append(lengths[0], lengths[:-1])[which]


def _misfits(stamps: Stamps, zone: str, values: Floats) -> float:
    """How many values are in a skipped hour, or share a time that the clock showed only once."""
    first, second = _both_passes(stamps.wall, zone)
    skipped = first == _NO_TIME
    once = stamps.wall[~skipped & (first == second)]
    # Some portals keep a blank row for the skipped hour, so that counts for less.
    weight = np.where(np.isnan(values).all(1), 0.1, 1.0)
    return weight[skipped].sum() + len(once) - len(np.unique(once))


def _both_passes(wall: Minutes, zone: str) -> tuple[Minutes, Minutes]:
    """The earlier and later instant at which the clock showed `wall`. Mostly they are the same."""
    times = from_minutes(wall, None)
    first = as_minutes(times.tz_localize(zone, "NaT", "NaT"))
    second, odd = first.copy(), first == _NO_TIME
    passes = [times[odd].tz_localize(zone, np.full(odd.sum(), dst), "NaT") for dst in (True, False)]
    first[odd], second[odd] = np.sort([as_minutes(each) for each in passes], axis=0)
    return first, second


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
        if zone is None:
            note = "the offsets fit no time zone, so days are cut in UTC"
            return Starts(minutes, everywhere, "UTC", (note,))
        return Starts(minutes, everywhere, zone)
    if given.all():
        return Starts(minutes, everywhere, zone)

    first, second = _both_passes(stamps.wall, zone)
    exists = given | (first != _NO_TIME)
    notes = []
    if (impossible := ~exists & ~np.isnan(values).all(1)).any():
        row = impossible.argmax()
        if options.duplicates == "error":
            raise InputError(
                f"{cells.place(row)} has a value for {np.datetime64(int(stamps.wall[row]), 'm')}, "
                f"which the clock skips in {zone}; if the stamps ignore clock changes, leave the "
                f"time zone out, or drop such rows with {setting('duplicates', 'drop')}"
            )
        notes.append(f"dropped {impossible.sum()} rows in hours that the clock skips")
    repeated = stamps.repeated == 1
    if (unmarked := ~given & (first != second) & np.isnan(stamps.repeated)).any():
        repeated[unmarked] = _second_passes(stamps.wall, unmarked, values, cells)
        notes.append("an hour that the clock repeats is told apart by the order of rows")
    minutes = np.where(given, minutes, np.where(repeated, second, first))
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
