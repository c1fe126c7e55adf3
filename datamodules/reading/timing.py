"""All that a file says of its rows' time, from every column that tells."""

import re
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from datamodules.reading.cells import Cells, Mask, distinct, plain, words
from datamodules.reading.clocks import zone_offset
from datamodules.reading.headings import says_end, says_start, zone_in_titles, zone_named
from datamodules.reading.options import Options
from datamodules.reading.periods import with_time_of_day
from datamodules.reading.stamps import DAY, Stamps, read_stamps
from datamodules.reading.time_columns import TimeColumns
from datamodules.table import Floats, Minutes

AEMO_NOTE = "AEMO's convention applied"


def file_stamps(
    cells: Cells, times: TimeColumns, zone: str | None, filled: Mask, options: Options
) -> tuple[Stamps, str | None]:
    """The stamps, and the zone that the file says they are in. `zone` is the market's."""
    used = [at for at in (times.stamp, times.period) if at is not None]
    notes = [f"time from {' and '.join(repr(cells.names[at]) for at in used)}"]
    heading = " ".join(map(cells.heading, used))
    stamps = read_stamps(cells, times.stamp, options)
    own_zone = options.file_timezone or _stated_zone(cells, times, heading, stamps)
    at_end = stamps.at_end or says_end(cells.heading(times.stamp))
    if times.period is not None:
        dates = replace(stamps, wall=stamps.wall // DAY * DAY)
        stamps = with_time_of_day(dates, cells, times, own_zone or zone, filled, options)
    elif not stamps.is_interval:
        if plain(cells.names[times.stamp]) == "settlementdate":
            notes.append(AEMO_NOTE)
            at_end, own_zone = True, own_zone or (zone and "Australia/Brisbane")
        if options.stamps and not says_start(heading):
            at_end = options.stamps == "end"
        stamps = replace(stamps, at_end=at_end)
    if times.check and not (stamps.at_end or stamps.is_interval or options.stamps):
        stamps = replace(
            stamps, at_end=_runs_a_step_late(stamps, cells, times.check, own_zone, options)
        )
    if stamps.at_end:
        notes.append("stamps mark the period's end")
    if times.zone is not None:
        texts, which = distinct(cells.text(times.zone))
        stamps = replace(stamps, offset=np.array(list(map(zone_offset, texts)), float)[which])
    if times.repeat is not None:
        stamps = replace(stamps, repeated=_repeat_flags(cells, times.repeat, stamps))
    winter = datetime(2020, 1, 1, tzinfo=ZoneInfo(zone or "UTC"))
    if winter.tzname() == "CST" and (ahead := winter.utcoffset()):
        # China's standard time has the same letters as Chicago's.
        offset = np.where(stamps.offset == -360, ahead.total_seconds() / 60, stamps.offset)
        stamps = replace(stamps, offset=offset)
    if own_zone and np.isnan(stamps.offset).any():
        notes.append(f"stamps are in {own_zone}")
    return replace(stamps, notes=(*notes, *stamps.notes)), own_zone


def _stated_zone(cells: Cells, times: TimeColumns, heading: str, stamps: Stamps) -> str | None:
    if zone := zone_named(heading):
        return zone
    # After an interval, as in "22:00 - 23:00 (UTC)".
    sample = cells.sample(times.stamp if times.period is None else times.period)
    endings = {re.sub(r"^.*\d\s*", "", text) for text in sample}
    if len(endings) == 1 and (zone := zone_named(endings.pop())):
        return zone
    if times.zone is not None and "/" in (name := cells.sample(times.zone)[0]):
        return name if name in available_timezones() else None
    # Settlement periods count from the market's midnight, however their date is written.
    if times.period is not None and (stamps.offset == 0).all() and "period" not in words(heading):
        return "UTC"
    return zone_in_titles(cells.titles)


def _runs_a_step_late(
    stamps: Stamps, cells: Cells, check: TimeColumns, own_zone: str | None, options: Options
) -> bool:
    """Whether unlabelled stamps are one step after the starts that other columns spell out."""
    dates = read_stamps(cells, check.stamp, options)
    everywhere = np.ones(len(cells), dtype=bool)
    starts = with_time_of_day(dates, cells, check, None, everywhere, options, lenient=True)
    spacing = np.diff(np.unique(stamps.wall)).astype(float)
    step = int(np.median(spacing)) if len(spacing) else 60
    lead: Minutes = stamps.wall - starts.wall + step * starts.at_end
    in_other_zone = own_zone is not None or not np.isnan(stamps.offset).all()
    return bool(((lead % 60 if in_other_zone else lead) == step).mean() > 0.9)


def _repeat_flags(cells: Cells, column: int, stamps: Stamps) -> Floats:
    """A flag set on a few rows marks the repeated hour. One set for months marks summer time."""
    texts, which = distinct(cells.text(column))
    is_set = np.array([plain(text) in ("y", "yes", "true", "1") for text in texts])[which]
    if not is_set.any():
        return stamps.repeated
    marks_repeats = np.isin(stamps.wall[is_set], stamps.wall[~is_set]).all()
    return (is_set if marks_repeats else ~is_set).astype(float)
