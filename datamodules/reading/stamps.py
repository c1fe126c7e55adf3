"""Columns of dates and times, read as what the wall clock showed."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datamodules.reading.cells import Cells, Mask, Rows, as_mask, distinct
from datamodules.reading.clocks import Clock, as_intervals, read_clock
from datamodules.reading.dates import DATE, WEEKDAY, read_dates, starts_with_date
from datamodules.reading.options import Options
from datamodules.table import Floats, Minutes
from dfl.errors import InputError

DAY = 24 * 60

_EXCEL_DAYS_TO_1970 = 25_569
_LARGE_NUMBER = re.compile(r"(?=\d{5}|.*e)\d+([.,]\d+)?(e\+?\d+)?")
_END_OF_INTERVAL = rf"(?i)[\s\pZ]*(?:[-–—/]|to|bis)[\s\pZ]*(?:{DATE})[\sT].*$"


@dataclass(frozen=True)
class Stamps:
    """For each row, what the file says of its time. NaN where it does not say."""

    wall: Minutes
    """Minutes since 1970 on the wall clock."""
    offset: Floats
    """Minutes ahead of UTC."""
    repeated: Floats
    """1 for the second pass through an hour that the clock repeats, 0 for the first."""
    at_end: bool = False
    """Whether they mark the periods' ends."""
    is_interval: bool = False
    notes: tuple[str, ...] = ()
    seconds: Floats | None = None
    """How far each is past its minute, if any is not on a whole one."""
    block_minutes: Minutes | None = None
    """How long each lasts, if they are blocks of several hours."""
    may_be_ends: bool = False
    """Whether they are taken as starts only since nothing says otherwise."""

    def take(self, rows: Rows) -> Self:
        fields = vars(self).items()
        taken: dict[str, Any] = {n: v[rows] for n, v in fields if isinstance(v, np.ndarray)}
        return replace(self, **taken)

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    @classmethod
    def plain(cls, wall: Minutes, *notes: str) -> Self:
        unknown = np.full(len(wall), np.nan)
        return cls(wall, unknown, unknown, notes=notes)

    @classmethod
    def of(cls, midnight: Minutes, clocks: list[Clock], which: Rows, *notes: str) -> Self:
        clocks = as_intervals(clocks)
        minute, offset, repeated, is_interval, seconds = np.array(clocks, dtype=float).T
        wall = midnight + minute.astype(np.int64)[which]
        stamps = cls(wall, offset[which], repeated[which], False, bool(is_interval.any()), notes)
        return replace(stamps, seconds=seconds[which]) if seconds.any() else stamps


def serial_kind(texts: list[str]) -> str | None:
    """Whether numbers are in the range of Excel's days, or of Unix seconds or milliseconds."""
    numbers = [float(text.replace(",", ".")) for text in filter(_LARGE_NUMBER.fullmatch, texts)]
    for kind, low, high in (
        ("Excel", 3e4, 7e4),
        ("s", 6e8, 4e9),
        ("ms", 6e11, 4e12),
        ("ns", 6e17, 4e18),
    ):
        if 2 * sum(low < number < high for number in numbers) > len(texts):
            return kind
    return None


def is_dated(texts: list[str]) -> bool:
    return 2 * sum(map(starts_with_date, texts)) > len(texts)


def has_offset(stamp: str) -> bool:
    return bool(re.search(r":\d\d(\.\d+)?(Z|[-+]\d\d:?\d\d)$", stamp))


def has_stamp(cells: Cells, column: int) -> Mask:
    """Which rows have something like a date in the column."""
    texts = cells.text(column)
    if not is_dated(cells.sample(column)):
        return as_mask(pc.match_substring_regex(texts, r"^\d+([.,]\d+)?(e\+?\d+)?$"))
    leads, which = distinct(pc.utf8_slice_codeunits(texts, 0, 10))
    found = np.array([bool(re.fullmatch(DATE, lead)) for lead in leads])[which]
    if not found.all():
        found |= as_mask(pc.match_substring_regex(texts, rf"(?i)^'?{WEEKDAY}(?:{DATE})"))
    return found


def read_stamps(cells: Cells, column: int, options: Options) -> Stamps:
    """A column in which every row has a date, with or without a time."""
    texts, sample = cells.text(column), cells.sample(column)
    if not is_dated(sample):
        return _serials(texts, serial_kind(sample))
    is_interval = any(re.search(rf"(?i).(?:{DATE})[\sT]\d", text[8:]) for text in sample[:5])
    if is_interval:
        texts = pc.replace_substring_regex(texts, _END_OF_INTERVAL, "")
    (dates, date_of), (times, time_of) = _split(texts)
    days, order = read_dates(
        dates,
        options.date_order or cells.date_order,
        lambda at: cells.cite((date_of == at).argmax(), column),
    )
    times = [re.sub(r"^(?:[\s,T_:]|- |at )+", "", time) for time in times]
    clocks = read_clocks([time or "00:00" for time in times], time_of, cells, column)
    stamps = Stamps.of(DAY * days[date_of], clocks, time_of, *filter(None, [order]))
    at_end = closes_at_24(clocks) and len(clocks) > 1 and not is_interval
    return replace(stamps, at_end=at_end, is_interval=is_interval or stamps.is_interval)


def closes_at_24(clocks: list[Clock]) -> bool:
    """Whether there is a 24:00 and no 00:00, as where periods are stamped at their ends."""
    has_24 = any(clock.minute == DAY and not clock.seconds for clock in clocks)
    return has_24 and all(clock.minute for clock in clocks)


def read_clocks(texts: list[str], which: Rows, cells: Cells, column: int) -> list[Clock]:
    clocks = []
    for at, text in enumerate(texts):
        if (clock := read_clock(text)) is None:
            cited = cells.cite((which == at).argmax(), column)
            raise InputError(
                f"{cited} has no time of day that can be read, such as 13:00; {cells.remedy}"
            )
        clocks.append(clock)
    return clocks


def _split(texts: pa.Array) -> tuple[tuple[list[str], Rows], tuple[list[str], Rows]]:
    """The different dates and times. Few differ, so each can be read with care."""
    dates = distinct(pc.utf8_slice_codeunits(texts, 0, 10))
    if all(re.fullmatch(r"\d{4}[-/.]\d\d[-/.]\d\d|\d\d[-/.]\d\d[-/.]\d{4}", d) for d in dates[0]):
        return dates, distinct(pc.binary_replace_slice(texts, 0, 10, ""))
    parts = pc.extract_regex(texts, rf"(?is)^'?{WEEKDAY}(?P<date>{DATE})(?P<time>.*)$")
    return distinct(parts.field("date")), distinct(parts.field("time"))


def _serials(texts: pa.Array, kind: str | None) -> Stamps:
    numbers = pc.replace_substring(texts, ",", ".").cast(pa.float64()).to_numpy()
    # A far larger number is refused later as a date, and must not overflow before that.
    numbers = numbers.clip(max={"Excel": 1e6, "s": 1e11, "ms": 1e14, "ns": 1e20}[kind or "s"])
    if kind == "Excel":
        minutes = ((numbers - _EXCEL_DAYS_TO_1970) * DAY).round().astype(np.int64)
        return Stamps.plain(minutes, "stamps are Excel serial days")
    minutes = (numbers / {"s": 60, "ms": 6e4, "ns": 6e10}[kind or "s"]).round().astype(np.int64)
    return replace(Stamps.plain(minutes, "stamps are Unix time"), offset=np.zeros(len(minutes)))
