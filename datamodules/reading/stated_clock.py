"""Which clock a file says that its stamps are on. Every statement counts, and they must agree."""

import re
from collections.abc import Iterator
from contextlib import suppress
from zoneinfo import available_timezones

import numpy as np

from datamodules.reading.cells import Cells, plain, words
from datamodules.reading.clock_changes import follows_changes
from datamodules.reading.headings import zone_named
from datamodules.reading.options import Options, Unclear, setting
from datamodules.reading.stamps import Stamps, has_stamp, read_stamps
from datamodules.reading.time_columns import TimeColumns
from datamodules.reading.titles import has_two_readings, zone_of_column, zones_in_titles
from datamodules.table import Minutes
from datamodules.zones import fixed_zone, is_fixed_offset, offsets_at, usual_offsets
from dfl.errors import InputError

_MOST_OFFSET = 14 * 60
_A_TITLE = "a title"


def stated_zone(
    cells: Cells, times: TimeColumns, stamps: Stamps, market: str | None, options: Options
) -> str | None:
    """The zone of the stamps that carry no offset, if the file tells."""
    stated = list(_statements(cells, times, stamps))
    zone = stated[0][0] if stated else None
    if not np.isnan(stamps.offset).any():
        return zone
    now = int(stamps.wall[0])
    for other, source in stated[1:]:
        if not usual_offsets(other, now) & usual_offsets(stated[0][0], now):
            raise _conflict(f"{stated[0][1]} says {zone}, but {source} says {other}")
    for twin in times.twins:
        zone = _beside(twin, zone, cells, times, stamps, market, options)
    if zone and market and stated and times.period is None:
        return _held_to_changes(zone, stated[0][1], cells, stamps.wall, market)
    return zone


def _held_to_changes(zone: str, source: str, cells: Cells, wall: Minutes, market: str) -> str:
    """The zone that is stated, unless the stamps change with the market's clock and it does not."""
    is_fixed = zone == "UTC" or is_fixed_offset(zone)
    is_doubtful = source == _A_TITLE and has_two_readings(cells.titles)
    if (is_fixed or is_doubtful) and follows_changes(wall, market):
        if is_doubtful:
            return market if is_fixed else zone
        raise _conflict(
            f"{source} says {zone}, but the stamps skip or repeat an hour when {market} does"
        )
    winter = min(usual_offsets(market, int(wall[0])))
    if is_doubtful and (offsets_at(wall, market) != winter).any():
        raise _conflict(
            f"a title names a zone that may keep to {fixed_zone(winter)} all year, or follow "
            f"summer time as {market} does"
        )
    return zone


def _statements(cells: Cells, times: TimeColumns, stamps: Stamps) -> Iterator[tuple[str, str]]:
    """Each zone that is stated, with where it is. The most specific comes first."""
    used = [at for at in (times.stamp, times.period) if at is not None]
    heading, name = " ".join(map(cells.heading, used)), cells.names[times.stamp]
    if in_heading := zone_named(heading):
        yield in_heading, "the heading"
    # After an interval, as in "22:00 - 23:00 (UTC)".
    endings = {re.sub(r"^.*\d\s*", "", text) for text in cells.sample(used[-1])}
    if len(endings) == 1 and (zone := zone_named(endings.pop())):
        yield zone, "each stamp"
    # Beside a heading that names the zone, such a column tells where the market or the site is.
    if times.zone is not None and not in_heading:
        named = cells.sample(times.zone)[0]
        if "/" in named and named in available_timezones():
            yield named, f"column {cells.names[times.zone]!r}"
    # Settlement periods count from the market's midnight, however their date is written.
    if times.period is not None and (stamps.offset == 0).all() and "period" not in words(heading):
        yield "UTC", "the date"
    if zone := zone_of_column(cells.titles, name):
        yield zone, _A_TITLE
    elif not (in_heading and times.twins):  # Then the titles may speak of the other column.
        zones = zones_in_titles(cells.titles, [cells.names[at] for at in times.twins])
        yield from ((zone, _A_TITLE) for zone in sorted(zones, key=lambda zone: "/" not in zone))


def _beside(
    twin: int,
    zone: str | None,
    cells: Cells,
    times: TimeColumns,
    stamps: Stamps,
    market: str | None,
    options: Options,
) -> str | None:
    """The stamps' zone, given that the column `twin` has the same instants."""
    own, name = cells.names[times.stamp], cells.names[twin]
    wall, lead = _lead(twin, cells, stamps, options)
    if not len(lead) or np.abs(lead).max() > _MOST_OFFSET or (lead % 15).any():
        return zone
    twin_zone = zone_named(cells.heading(twin)) or zone_of_column(cells.titles, name)
    apart = f"{name!r} is {np.median(lead) / 60:+g} h from {own!r}"
    if zone and twin_zone:
        theirs, ours = (usual_offsets(each, int(wall[0])) for each in (twin_zone, zone))
        if not _mostly(np.isin(lead, [a - b for a in theirs for b in ours])):
            raise _conflict(
                f"{own!r} is said to be in {zone} and {name!r} in {twin_zone}, but {apart}"
            )
    if zone or not lead.any():
        return zone or twin_zone
    if twin_zone:
        offsets = offsets_at(wall, twin_zone) - lead
        if _mostly(offsets == (usual := int(np.median(offsets)))):
            is_market = market and _mostly(offsets == offsets_at(wall, market))
            return market if is_market else fixed_zone(usual)
    is_local = "local" in plain(name).replace("lokal", "local")
    # Without a telling name, a column that is always one period later may hold the ends.
    step = np.median(np.diff(np.unique(stamps.wall))) if np.ptp(stamps.wall) else 60
    if not (is_local or twin_zone) and _mostly(np.abs(lead) == step):
        return None
    if market and _mostly(lead == offsets_at(wall, market)):
        return "UTC"
    if market and _mostly(-lead == offsets_at(wall + lead, market)):
        return market
    has_seasons = np.ptp(lead) == 60 and not _mostly(lead == np.median(lead))
    if (is_local or twin_zone or has_seasons) and not times.is_chosen:
        advice = "" if market else f", or the market's with {setting('timezone', 'ZONE')}"
        raise _conflict(f"{apart}, and nothing says which clock either is on", advice)
    return None


def _lead(twin: int, cells: Cells, stamps: Stamps, options: Options) -> tuple[Minutes, Minutes]:
    """Some of the stamps, and the minutes by which the other column is ahead of them."""
    rows = np.flatnonzero(has_stamp(cells, twin))
    with suppress(InputError):
        if len(rows):
            lead = read_stamps(cells.take(rows), twin, options).wall - stamps.wall[rows]
            every = slice(None, None, len(rows) // 2000 + 1)
            return stamps.wall[rows][every], lead[every]
    return stamps.wall[:0], stamps.wall[:0]


def _mostly(holds: np.ndarray) -> bool:
    """The hours around a clock change may differ."""
    return bool(holds.mean() > 0.9)


def _conflict(cause: str, advice: str = "") -> Unclear:
    remedy = f"name the stamps' zone with {setting('file_timezone', 'ZONE')}{advice}"
    return Unclear(f"leaves its clock in doubt: {cause}; {remedy}", "file_timezone")
