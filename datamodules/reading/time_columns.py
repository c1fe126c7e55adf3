"""Which columns hold the time, and what their names say about it."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datamodules.reading.cells import Cells, as_text, plain, words
from datamodules.reading.clocks import read_clock, read_numbered, zone_offset
from datamodules.reading.dates import DATE, WEEKDAY
from datamodules.reading.stamps import is_dated, serial_kind
from dfl.errors import InputError, listing, suggest

_TIME = {"time", "date", "datetime", "timestamp", "datum", "zeit", "dato", "fecha", "day", "utc"}
_START = {"start", "begin", "beginning", "starting", "from", "von", "début"}
_END = {"end", "ending", "ended", "to", "until", "bis", "ende", "fin", "he"}
_NOT_DELIVERY = {"published", "publish", "publication", "created", "updated", "issued", "modified"}
_PERIOD = {"hour", "hours", "hr", "he", "period", "periode", "periodo", "sp", "isp", "ptu", "mtu"}
_PERIOD |= {"interval", "stunde", "uhrzeit", "heure", "hora", "ora", "uur", "time", "zeit", "von"}
_ZONES = {
    "UTC": {"utc", "gmt"},
    "Europe/Berlin": {"cet", "cest", "mez", "mesz"},
    "Europe/Helsinki": {"eet", "eest"},
    "Europe/Lisbon": {"wet"},
    "Europe/London": {"bst"},
    "America/New_York": {"ept"},
    "America/Chicago": {"cpt"},
}
_PERIODS_A_DAY = {23, 24, 25, 48, 50, 96, 100, 288, 300}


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
    all: frozenset[int] = frozenset()
    """With those that were passed over."""


def says_end(name: str) -> bool:
    marked = words(name) & _END or re.search(r"(hour|interval|period|time)end", plain(name))
    return bool(marked) and not words(name) & _START


def zone_named(name: str) -> str | None:
    """The zone that a heading such as `MTU (CET/CEST)` gives its stamps."""
    if shifted := re.search(r"(?:utc|gmt) ?([-+])(\d\d?)(?::?(\d\d))?", plain(name)):
        return f"UTC{shifted[1]}{int(shifted[2]):02}:{shifted[3] or '00'}"
    found = words(name) | {plain(name)[-3:]} & {"utc", "gmt"}
    return next((zone for zone, marks in reversed(_ZONES.items()) if found & marks), None)


def find_time_columns(cells: Cells, chosen: str | None) -> TimeColumns:
    samples = [cells.sample(at) for at in range(len(cells.names) - cells.in_sheets)]
    dated = [at for at, sample in enumerate(samples) if is_dated(sample)]
    serials = [at for at, sample in enumerate(samples) if serial_kind(sample) and at not in dated]
    named = [at for at in serials if words(cells.names[at]) & _TIME]
    # Load in MW has the size of Excel's days, so a column of serials needs a name or first place.
    dated = sorted(dated + named) or [at for at in serials if at == 0]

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
        has_offset = bool(re.search(r":\d\d(\.\d+)?(Z|[-+]\d\d:?\d\d)$", samples[at][0]))
        is_utc = zone_named(name) == "UTC"
        is_delivery = not words(name) & _NOT_DELIVERY
        return is_delivery, has_time(at), not says_end(name), is_utc, has_offset

    if chosen is None:
        stamp = max(dated, key=rank, default=None)
    elif (stamp := cells.find(chosen)) is None:
        raise InputError(f"has no time column {chosen!r}; {suggest(chosen, cells.names)}")
    if stamp is None or not (is_dated(samples[stamp]) or serial_kind(samples[stamp])):
        raise InputError(
            f"has no dates in {listing([chosen] if chosen else cells.names)}; write them as in "
            "2024-01-31 13:00"
        )
    others = [at for at, sample in enumerate(samples) if at not in dated and sample]
    periods = [] if has_time(stamp) else _period_columns(cells, samples, others)
    zone = next((at for at in others if _is_zones(cells.names[at], samples[at])), None)
    repeat = next((at for at in others if words(cells.names[at]) & {"repeated", "dst"}), None)
    period = periods[0] if periods else None
    within = {"minute", "minutes", "interval", "quarter"}
    part = next((at for at in others if at != period and words(cells.names[at]) & within), None)
    part = part if periods and part is not None and len(set(samples[part])) <= 12 else None
    used = {stamp, *dated, *periods, part, zone, repeat} - {None}
    return TimeColumns(stamp, period, part, zone, repeat, frozenset(used))  # type: ignore[arg-type]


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
        if is_named and not is_clock:
            is_clock = all(
                re.fullmatch(r"0|0[.,]\d+(e-?\d+)?|\d\d[.h]?[0-5][05]", t) for t in sample
            )
        is_numbered = 2 * len(numbers) > len(sample) and (
            is_named or (max(numbers) in _PERIODS_A_DAY and _counts_up(cells, at))
        )
        if is_clock or is_numbered:
            ranks[at] = (is_clock, is_named, len(set(sample)) > 12, not says_end(name), -at)
    ranked = sorted(ranks, key=ranks.__getitem__, reverse=True)
    return [at for at in ranked if at == ranked[0] or ranks[at][0] or ranks[at][1]]


def _counts_up(cells: Cells, column: int) -> bool:
    texts = pc.unique(cells.text(column)).to_pylist()
    numbers = {int(text) for text in texts if text.isdecimal()}
    return bool(numbers) and min(numbers) <= 1 and len(numbers) == max(numbers) - min(numbers) + 1


def _is_zones(name: str, sample: list[str]) -> bool:
    is_named = bool(words(name) & {"zone", "timezone", "tz", "zeitzone"})
    return is_named and all(zone_offset(text) is not None for text in sample)


def with_date_column(cells: Cells) -> Cells:
    """Columns for year, month and day as one for the date."""
    parts = [cells.find(name) for name in ("year", "month", "day")]
    year, month, day = parts
    if year is None or month is None or day is None or is_dated(cells.sample(day)):
        return cells
    dates = pc.binary_join_element_wise(*map(cells.text, (year, month, day)), as_text(["-"])[0])
    kept = [at for at in range(len(cells.names)) if at not in parts]
    names = ("year, month, day", *(cells.names[at] for at in kept))
    columns = (dates, *(cells.columns[at] for at in kept))
    return Cells(names, columns, cells.lines, cells.separator, cells.in_sheets, cells.notes)


WIDE_VALUE = "value"


def unpivoted(cells: Cells) -> Cells | None:
    """A table with a column an hour as one with a row an hour, or None if it is not one."""
    hours = [at for at, name in enumerate(cells.names) if read_numbered(name) or _is_clock(name)]
    if len(hours) < 23:
        return None
    kept = [at for at in range(len(cells.names)) if at not in hours]
    rows = np.repeat(np.arange(len(cells)), len(hours))
    labels = np.tile(np.arange(len(hours)), len(cells))
    values = pa.concat_arrays([cells.columns[at] for at in hours]).take(labels * len(cells) + rows)
    names = as_text([cells.names[at] for at in hours]).take(labels)
    return Cells(
        ("hour", WIDE_VALUE, *(cells.names[at] for at in kept)),
        (names, values, *(cells.columns[at].take(rows) for at in kept)),
        cells.lines[rows],
        cells.separator,
        cells.in_sheets,
        (*cells.notes, "a row a day and a column a period"),
    )


def _is_clock(name: str) -> bool:
    return not name.isdigit() and read_clock(name) is not None
