"""What the days on which the clock changes tell about stamps that carry no offset."""

import numpy as np

from datamodules.reading.cells import Cells, Mask, Rows
from datamodules.reading.options import Options, Unclear, setting
from datamodules.reading.stamps import DAY
from datamodules.table import Floats, Minutes, as_minutes, from_minutes
from datamodules.zones import fixed_zone, offsets_at, usual_offsets
from dfl.errors import InputError

NO_TIME = np.iinfo(np.int64).min // 60


def both_passes(wall: Minutes, zone: str) -> tuple[Minutes, Minutes]:
    """The earlier and later instant at which the clock showed `wall`. Mostly they are the same."""
    times = from_minutes(wall, None)
    first = as_minutes(times.tz_localize(zone, "NaT", "NaT"))
    second, odd = first.copy(), first == NO_TIME
    passes = [times[odd].tz_localize(zone, np.full(odd.sum(), dst), "NaT") for dst in (True, False)]
    first[odd], second[odd] = np.sort([as_minutes(each) for each in passes], axis=0)
    return first, second


def around_changes(wall: Minutes, zone: str) -> list[Rows]:
    """For each clock change, the rows within about a day of it, if there are any."""
    days = np.arange(wall.min() // DAY - 1, wall.max() // DAY + 3)
    change_near = np.full(len(days) + 1, -1)
    for day in np.flatnonzero(np.diff(offsets_at(days * DAY, zone))):
        change_near[max(day - 1, 0) : day + 2] = day
    changes = change_near[wall // DAY - days[0]]
    rows = np.flatnonzero(changes >= 0)
    return [rows[changes[rows] == change] for change in np.unique(changes[rows])]


def follows_changes(wall: Minutes, zone: str) -> bool:
    """Whether the stamps skip or repeat just the hour that the clock of `zone` does."""
    for rows in around_changes(wall, zone):
        times, counts = np.unique(wall[rows], return_counts=True)
        if len(times) < 5:
            continue
        step = int(np.median(np.diff(times)))
        grid = np.arange(times[0], times[-1] + 1, step)
        first, second = both_passes(grid, zone)
        expected = np.where(first == NO_TIME, 0, 1 + (first != second))
        found = np.zeros(len(grid))
        found[(times - times[0]) // step] = counts / np.median(counts)
        as_ends = np.append(1, expected[:-1])
        if (expected != 1).any() and any((found == each).all() for each in (expected, as_ends)):
            return bool((found != 1).any())
    return False


def misfits(wall: Minutes, zone: str, values: Floats) -> float:
    """How many values are in a skipped hour, or share a time that the clock showed only once."""
    first, second = both_passes(wall, zone)
    skipped = first == NO_TIME
    once = wall[~skipped & (first == second)]
    # Some portals keep a blank row for the skipped hour, so that counts for less.
    weight = np.where(np.isnan(values).all(1), 0.1, 1.0)
    return weight[skipped].sum() + len(once) - len(np.unique(once))


def refuse_hidden_ends(wall: Minutes, zone: str, values: Floats) -> None:
    """Stamps whose clock changes a period late are ends."""
    for rows in around_changes(wall, zone):
        own, spacing = wall[rows], np.diff(np.unique(wall[rows]))
        if len(spacing) and (as_starts := misfits(own, zone, values[rows])) >= 1:
            is_whole = spacing.max() > spacing.min() or len(spacing) + 1 < len(own)
            if is_whole and misfits(own - spacing.min(), zone, values[rows]) <= as_starts - 1:
                date = np.datetime64(int(np.median(own)) // DAY, "D")
                raise Unclear(
                    f"around {date}, its clock changes one period later than that of {zone}, so "
                    f"the stamps seem to mark the periods' ends; set {setting('stamps', 'end')}",
                    "stamps",
                )


def check_skipped_hours(
    wall: Minutes, skipped: Mask, zone: str, values: Floats, cells: Cells, options: Options
) -> None:
    """Values in an hour that the clock skips are stand-ins to drop, or show another clock."""
    row = int(skipped.argmax())
    cause = (
        f"{cells.place(row)} has a value for {np.datetime64(int(wall[row]), 'm')}, which the clock "
        f"skips in {zone}"
    )
    if not (
        options.file_timezone or _repeats_an_hour(wall, zone) or _is_filler(wall, skipped, values)
    ):
        raise Unclear(
            f"{cause}, so the stamps seem to ignore summer time; {_fixed_clock(wall, zone)}; if "
            f"they do follow summer time, name {zone} there",
            "file_timezone",
        )
    if options.duplicates == "error":
        raise InputError(
            f"{cause}; if such rows only fill up the day, drop them with "
            f"{setting('duplicates', 'drop')}; if the stamps ignore summer time, "
            f"{_fixed_clock(wall, zone)}"
        )


def doubt_of_single_hour(wall: Minutes, utc: Minutes, zone: str) -> str | None:
    """A note for a file that runs through the repeated hour only once, and never skips one."""
    order = utc.argsort()
    elapsed, shown = np.diff(utc[order]), np.diff(wall[order])
    follows_summer_time = (elapsed != shown) & (elapsed <= 60)
    if follows_summer_time.any() or not (lost := (elapsed > shown) & (shown <= 60)).any():
        return None
    date = np.datetime64(int(wall[order][lost.argmax()]) // DAY, "D")
    return (
        f"SUSPECT: {date} lacks the hour that the clock repeats in {zone}; if the stamps ignore "
        f"summer time, {_fixed_clock(wall, zone)}"
    )


def _fixed_clock(wall: Minutes, zone: str) -> str:
    """The advice for stamps that keep to one offset."""
    first = wall.min(keepdims=True)
    clocks = {fixed_zone(min(usual_offsets(zone, int(first[0])))): "winter time", "UTC": "UTC"}
    # A file that starts at the market's midnight only when it is read in UTC is likely in UTC.
    starts_in_utc = first[0] % DAY and not (first + offsets_at(first, zone))[0] % DAY
    likely, *other = reversed(clocks) if starts_in_utc else clocks
    kept_to = f", if they keep to {clocks[likely]} all year" + "".join(f", or {o}" for o in other)
    return f"name their clock with {setting('file_timezone', likely)}{kept_to}"


def _repeats_an_hour(wall: Minutes, zone: str) -> bool:
    first, second = both_passes(wall, zone)
    repeated = wall[first != second]
    return len(np.unique(repeated)) < len(repeated) and len(np.unique(wall)) > 0.9 * len(wall)


def _is_filler(wall: Minutes, skipped: Mask, values: Floats) -> bool:
    """Whether the skipped hour copies the one before or after, is their mean, or is zero."""
    order = wall.argsort()
    own = values[skipped]
    before, after = (
        values[order[np.searchsorted(wall[order], wall[skipped] + shift).clip(max=len(wall) - 1)]]
        for shift in (-60, 60)
    )
    telling = (before != after) & np.isfinite(before + after + own)
    stand_ins = np.stack([before, after, (before + after) / 2, np.zeros_like(own)])
    matches = np.abs(stand_ins - own) <= np.minimum(0.0051, np.abs(before - after) / 4)
    return bool(telling.any() and matches[:, telling].all(1).any())
