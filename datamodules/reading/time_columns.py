"""Which columns hold the time, and what their names say about it."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow.compute as pc

from datamodules.reading.cells import Cells, distinct, plain, words
from datamodules.reading.clocks import read_clock, read_numbered, zone_offset
from datamodules.reading.dates import DATE, WEEKDAY
from datamodules.reading.headings import says_end, says_start, zone_named
from datamodules.reading.options import setting
from datamodules.reading.stamps import Stamps, has_offset, is_dated, serial_kind
from dfl.errors import InputError, listing, suggest

_TIME = {"time", "date", "datetime", "timestamp", "datum", "zeit", "dato", "fecha", "day", "utc"}
_TIME |= {"unix", "epoch"}
_DELIVERY = {"delivery", "settlement", "operating", "opr", "target", "valid", "liefertag"}
_NOT_DELIVERY = r"publi|creat|updat|issu|modif|chang|trade|auction|forecast_?time|\brun"
_PERIOD = {"hour", "hours", "hr", "he", "period", "periode", "periodo", "sp", "isp", "ptu", "mtu"}
_PERIOD |= {"interval", "stunde", "uhrzeit", "heure", "hora", "ora", "uur", "time", "zeit", "von"}
_PERIODS_A_DAY = {23, 24, 25, 46, 48, 50, 92, 96, 100, 144, 288, 300}


@dataclass(frozen=True)
class TimeColumns:
    """Columns by number."""

    stamp: int
    period: int | None = None
    """The time of day or the period's number, if `stamp` has only dates."""
    part: int | None = None
    """The minute, or the interval within the hour."""
    zone: int | None = None
    repeat: int | None = None
    check: "TimeColumns | None" = None
    """A date and a period that leave no doubt of the start, where the stamp's heading does."""
    all: frozenset[int] = frozenset()
    """With those that were passed over."""
    twins: tuple[int, ...] = ()
    """Other columns that seem to give the same times as `stamp`, perhaps on another clock."""
    is_chosen: bool = False
    bounds: tuple[int, ...] = ()
    """Other columns of dates and times whose names say that they are starts or ends."""
    until: int | None = None
    """The time of day at which each row ends, beside a `period` at which it starts."""

    def tells_ends(self, stamps: Stamps) -> bool:
        """Whether the stamps are starts, and the rows may say when they end."""
        is_block = self.period is not None and stamps.block_minutes is not None
        has_end = bool(self.bounds) or self.until is not None or stamps.is_interval
        return has_end and not (stamps.at_end or is_block)


def find_time_columns(
    cells: Cells, chosen: str | None, wanted: Iterable[str] = (), issued: Collection[int] = ()
) -> TimeColumns:
    """The `wanted` columns hold values, even if a few rows of them look like a time of day.

    Those in `issued` hold times of issue, and not of delivery.
    """
    samples = [cells.sample(at) for at in range(cells.width)]
    samples = [[] if at in issued else sample for at, sample in enumerate(samples)]
    dated = [at for at, sample in enumerate(samples) if is_dated(sample)]
    undated = [at for at in range(len(samples)) if at not in dated]
    named = [at for at in undated if words(cells.names[at]) & _TIME and serial_kind(samples[at])]
    serials = [] if dated or named else [at for at in undated if serial_kind(samples[at])]
    # Load in MW has the size of Excel's days, so a column of serials needs a name or first place.
    dated = sorted(dated + named) or [at for at in serials if at == 0]
    dated = dated or [at for at in serials if serial_kind(samples[at]) != "Excel"][:1]

    variety = max((len(set(samples[at])) for at in dated), default=0)

    @cache
    def has_time(at: int) -> bool:
        if is_dated(samples[at]):
            dates = (re.match(rf"(?i)'?{WEEKDAY}(?:{DATE})(.*)", text) for text in samples[at])
            times = {
                re.sub(r"[-+]\d\d:?\d\d$", "", date[1]).strip(" T0:.") for date in dates if date
            }
            return len(times) > 1
        return serial_kind(samples[at]) != "Excel" or any(
            re.match(r"\d+[.,]0*[1-9]", t) for t in samples[at]
        )

    def rank(at: int) -> tuple[bool, ...]:
        name = cells.names[at]
        is_offset = has_offset(samples[at][0])
        is_utc = zone_named(name) == "UTC"
        is_delivery = not re.search(_NOT_DELIVERY, plain(name))
        says_delivery = bool(words(name) & _DELIVERY)
        # A start that many rows share is that of a day or a document.
        is_start = says_start(name) and len(set(samples[at])) >= 0.9 * variety
        on_a_known_clock = (is_start and (is_utc or is_offset), is_utc, not says_end(name))
        return is_delivery, has_time(at), *on_a_known_clock, is_offset, is_start, says_delivery

    if chosen is None:
        stamp = max(dated, key=rank, default=None)
        for rival in (at for at in dated if stamp is not None and rank(at) == rank(stamp)):
            pairs = zip(samples[stamp or 0], samples[rival], strict=False)
            if 2 * sum(one[:10] != other[:10] for one, other in pairs) > len(samples[rival]):
                names = listing(cells.names[at or 0] for at in (stamp, rival))
                raise InputError(
                    f"has different dates in {names}; name that of delivery with "
                    + setting("columns.time", "NAME")
                )
    elif (stamp := cells.find(chosen)) is None:
        raise InputError(f"has no time column {chosen!r}; {suggest(chosen, cells.names)}")
    if stamp is None or not (is_dated(samples[stamp]) or serial_kind(samples[stamp])):
        raise InputError(
            f"has no dates in {listing([chosen] if chosen else cells.names)}; write them as in "
            "2024-01-31 13:00"
        )
    others = [at for at, sample in enumerate(samples) if at not in dated and sample]
    others = [at for at in others if cells.names[at] not in cells.keys]
    values = {cells.find(name) for name in wanted}
    values |= {at for at in others if "price" in words(cells.names[at])}
    periods = _period_columns(cells, samples, [at for at in others if at not in values])
    period = periods[0] if periods and not has_time(stamp) else None
    zones = [at for at in others if _is_zones(cells.names[at], samples[at])]
    zone = min(zones, key=lambda at: "offset" not in plain(cells.names[at]), default=None)
    repeat = next((at for at in others if words(cells.names[at]) & {"repeated", "dst"}), None)
    part = None
    if period is not None:
        part = next(
            (at for at in others if at != period and _divides_hours(cells, at, period)), None
        )
    # Intervals and settlement periods cannot be taken for ends, so they can vouch for a stamp.
    dates = [at for at in dated if not has_time(at) and zone_named(cells.names[at]) is None]
    plain_periods = [
        at for at in periods if at != period and _is_explicit(cells.names[at], samples[at])
    ]
    check = None
    if dates and plain_periods and not says_start(cells.names[stamp]):
        check = TimeColumns(max(dates, key=rank), plain_periods[0])
    passed_over = periods if period is not None else plain_periods
    used = frozenset(
        at for at in (stamp, *dated, *issued, *passed_over, part, zone, repeat) if at is not None
    )
    twins = tuple(
        at
        for at in dated
        if at != stamp
        and period is None
        and all(rank(at)[:2])
        and says_end(cells.names[at]) == says_end(cells.names[stamp])
    )
    bounds = tuple(
        at
        for at in dated
        if at != stamp
        and re.search(r"\d:\d\d|^[\d.e+]+$", samples[at][0])
        and rank(at)[0]
        and (says_start(cells.names[at]) or says_end(cells.names[at]))
    )
    ends = [at for at in others if says_end(cells.names[at]) and ":" in samples[at][0]]
    until = next((at for at in ends if at != period), None)
    return TimeColumns(
        stamp, period, part, zone, repeat, check, used, twins, chosen is not None, bounds, until
    )


def _is_explicit(name: str, sample: list[str]) -> bool:
    clock = read_clock(sample[0])
    return {"settlement", "period"} <= words(name) or bool(clock and clock.is_interval)


def _divides_hours(cells: Cells, column: int, hour: int) -> bool:
    """Whether it is named for a part of an hour, and changes while the hour does not."""
    if not words(cells.names[column]) & {"minute", "minutes", "interval", "quarter"}:
        return False
    parts, hours = (distinct(cells.text(at)) for at in (column, hour))
    changes = (np.diff(parts[1]) != 0).sum()
    return (
        len(parts[0]) <= 12
        and len(hours[0]) <= 26
        and changes > max((np.diff(hours[1]) != 0).sum() / 2, 0)
    )


def _period_columns(cells: Cells, samples: list[list[str]], others: list[int]) -> list[int]:
    """The columns that could give the time of day, likeliest first."""
    ranks = {}
    for at in others:
        name, sample = cells.names[at], samples[at]
        is_named = bool(words(name) & _PERIOD)
        numbers = [found[0] for text in sample if (found := read_numbered(text))]
        clocks = [
            text
            for text in sample
            if re.search(r"\d\s*[-:–]|[ap]m", text, re.I) and read_clock(text)
        ]
        is_clock = 2 * len(clocks) > len(sample)
        if is_named and not is_clock and len(set(sample)) > 1:
            is_clock = all(
                re.fullmatch(r"0|0[.,]\d+(e-?\d+)?|\d\d[.h]?[0-5][05]|\d00", t) for t in sample
            )
        is_numbered = 2 * len(numbers) > len(sample) and (
            is_named or (max(numbers) in _PERIODS_A_DAY and _counts_up(cells, at))
        )
        if is_clock or is_numbered:
            variety = int(np.log2(len(set(sample)) / 3 + 1))
            ranks[at] = (is_clock, is_named, variety, not says_end(name), -at)
    ranked = sorted(ranks, key=ranks.__getitem__, reverse=True)
    return [at for at in ranked if at == ranked[0] or ranks[at][0] or ranks[at][1]]


def _counts_up(cells: Cells, column: int) -> bool:
    texts = pc.unique(cells.text(column)).to_pylist()
    numbers = {int(text) for text in texts if text.isdecimal()}
    return bool(numbers) and min(numbers) <= 1 and len(numbers) == max(numbers) - min(numbers) + 1


def _is_zones(name: str, sample: list[str]) -> bool:
    is_named = re.search(r"time[ _]?zone|zeitzone|\btz\b|offset", plain(name))
    return bool(is_named) and all(offset_in(name, t) is not None or "/" in t for t in sample)


def offset_in(name: str, text: str) -> int | None:
    """The minutes ahead of UTC that a cell gives, in the column of this name."""
    for unit, seconds in (("seconds", 1), ("minutes", 60)):
        if unit in words(name) and re.fullmatch(r"[-+]?\d{1,5}", text):
            return int(text) * seconds // 60
    return zone_offset(text)
