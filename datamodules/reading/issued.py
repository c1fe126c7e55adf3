"""Columns that say when each row's forecast was issued, and rows that repeat a period for that."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from datamodules.reading.cells import (
    Cells,
    Rows,
    as_mask,
    distinct,
    plain,
    side_by_side,
    words,
)
from datamodules.reading.dates import DATE, WEEKDAY
from datamodules.reading.headings import says_end, zone_named
from datamodules.reading.instants import Starts, period_starts
from datamodules.reading.options import Options, setting
from datamodules.reading.rows import disagree, refuse_long_table
from datamodules.reading.stamps import DAY, Stamps, has_stamp, is_dated, read_stamps, serial_kind
from datamodules.table import Floats, Issues, Minutes, as_minutes, from_minutes
from dfl.errors import InputError

_KINDS = {  # In order of trust. A weather model's run starts hours before it is published.
    "issue": r"issu|belief|vintage|as ?of\b|known at|available at|ausgabe",
    "publication": r"publi|creat|generated|released|received|posted|erstell|veröffentl",
    "run": r"run(date|time|\b)|init|origin\b|cutoff|base ?time|model ?time",
    "unsure": r"ref(erence)? ?(date|time)|(forecast|fcst|prediction) ?(date|time|made|at\b)",
}
_TIME = r"time|date|stamp|zeit|datum|\b(at|on|of|utc|created|issued)\b"
_REVISION = r"updat|modif|\brevis|changed"
_FORECAST = r"forecast|fcst|\bfc\b|mtlf|predi[cs]|prognos|vorhersage|pr[eé]vis|ennuste|expected"
_AHEAD = r"^(?=.*ahead)(?=.*(load|demand|consum|produ|generat|wind|solar|\bpv\b))"
_OUTCOME = r"price|preis|actual|outturn|outcome|result|settle|meter|measur|observ|imbalance"
_OF_AN_ISSUE = r"horizon|lead|step|run|cycle|version|revision|file|issue|recent"
_MOST_SERIES = 40


@dataclass(frozen=True)
class IssueColumns:
    """A file's columns that may hold issue times, by number, each with its kind of name."""

    kinds: Mapping[int, str]
    options: Options

    @classmethod
    def find(cls, cells: Cells, time: str | None, options: Options) -> "IssueColumns":
        """At least one column of dates is left to be the time of delivery."""
        delivery = None if time is None else cells.find(time)
        named = None if options.issue_column is None else cells.find(options.issue_column)
        kinds, others = {}, []
        for at, name in enumerate(cells.names[: cells.width]):
            kind = next((k for k, text in _KINDS.items() if _says(name, rf"\b({text})")), None)
            kind = None if at == delivery else "named" if at == named else kind
            sample = cells.sample(at)
            if not (is_dated(sample) or (serial_kind(sample) and (at == named or _says(name)))):
                if kind == "named" and sample:
                    raise InputError(f"data.issue_time names {name!r}, which holds no dates")
            elif kind:
                kinds[at] = kind
            elif at == delivery or not _says(name, _REVISION):
                others.append(name)
        if all(map(says_end, others)):
            weakest = max(kinds.values(), key=["named", *_KINDS].index, default=None)
            if not others or weakest == "unsure":
                kinds = {at: kind for at, kind in kinds.items() if kind != weakest}
        if named is not None and named not in kinds and cells.sample(named):
            raise InputError(
                f"data.issue_time names {cells.names[named]!r}, which is its time of delivery; "
                "name the column that says when each forecast was issued"
            )
        return cls(kinds, options)

    def refuse_long_table(self, cells: Cells, wall: Minutes, skip: Collection[int]) -> None:
        """Several issues of a period are one series, and several areas or vendors are not."""
        if not self._are_on:
            refuse_long_table(cells, wall, skip)
            return
        refuse_long_table(cells, self._issue_numbers(cells) * 2**32 + wall, skip)
        no_labels = [at for at in range(len(cells.names)) if not _may_name_series(cells, at)]
        refuse_long_table(cells, wall, {*skip, *no_labels})

    def period_starts(
        self, stamps: Stamps, zone: str | None, values: Floats, cells: Cells
    ) -> Starts:
        """The clock's changes are judged from each period once, however many issues it has."""
        if not self._are_on or len(pd.unique(stamps.wall)) > 0.95 * len(cells):
            return period_starts(stamps, zone, values, cells, self.options)
        issue = self._issue_numbers(cells)
        rows = pd.DataFrame({"wall": stamps.wall, "offset": stamps.offset, "flag": stamps.repeated})
        runs_forward = np.sign(np.diff(stamps.wall))[np.diff(issue) == 0].sum() >= 0
        rows["pass"] = rows.groupby([issue, stamps.wall]).cumcount(ascending=runs_forward)
        period = rows.groupby(list(rows), dropna=False).ngroup().to_numpy()
        once = np.unique(period, return_index=True)[1]
        found = period_starts(stamps.take(once), zone, values[once], cells.take(once), self.options)
        return replace(found, minutes=found.minutes[period], exists=found.exists[period])

    def read(
        self,
        cells: Cells,
        starts: Minutes,
        zones: tuple[str | None, ...],
        columns: Mapping[str, tuple[int, Floats]],
        ahead: Collection[str],
    ) -> tuple[dict[str, Issues], list[str]]:
        """Every issue of each forecast, and notes.

        Args:
            cells: The rows.
            starts: Their periods.
            zones: The clocks on which an issue time without an offset may be.
            columns: By key, each column's number and values.
            ahead: The keys of the forecasts.
        """
        notes: list[str] = []
        found, times = {}, {}
        forecasts = {key: column for key, column in columns.items() if key in ahead}
        has_outcome = len(forecasts) < len(columns)
        for key, (place, values) in forecasts.items() if self._are_on else ():
            name = cells.names[place]
            for at in self._of(cells, place):
                if at not in times:
                    times[at] = self._times(cells, at, zones, notes)
                issued, kind = times[at], self.kinds[at]
                if kind == "publication" and has_outcome and not (issued < starts).any():
                    notes.append(
                        f"{cells.names[at]!r} is never before delivery, so it is taken as the "
                        "outcomes' publication; if it says when the forecasts came out, set "
                        + setting("issue_time", repr(cells.names[at]))
                    )
                    continue
                rows = self._each_once(cells, place, starts, issued, values)
                is_run = kind == "run" or _says(cells.names[at], r"\bref")
                found[key] = Issues(
                    name, cells.names[at], is_run, starts[rows], issued[rows], values[rows]
                )
                break
        if forecasts.keys() - found.keys() and self.options.reads_issues:
            notes += [
                f"{name!r} is not taken as an issue time; if it says when the forecasts came "
                f"out, set {setting('issue_time', repr(name))}"
                for at, name in enumerate(cells.names)
                if at not in times
                and (at in self.kinds or (_says(name, _REVISION) and is_dated(cells.sample(at))))
            ]
        return found, [*dict.fromkeys(notes)]

    def likely_forecasts(
        self,
        cells: Cells,
        wall: Minutes,
        places: Mapping[str, int],
        values: Floats,
        named: Collection[str],
    ) -> list[str]:
        """The columns that are `named`, are called forecasts, or change from issue to issue."""
        is_revised = {*self.kinds.values()} == {"publication"}
        is_repeated = self._are_on and len(pd.unique(wall)) < 0.95 * len(wall)
        return [
            key
            for (key, at), column in zip(places.items(), values.T, strict=True)
            if plain(key) in map(plain, named)
            or _says(cells.heading(at), f"{_FORECAST}|{_AHEAD}")
            or (is_repeated and not (is_revised and _says(key, _OUTCOME)) and _varies(wall, column))
        ]

    @property
    def _are_on(self) -> bool:
        return bool(self.kinds) and self.options.reads_issues

    def _issue_numbers(self, cells: Cells) -> Rows:
        numbers = np.zeros(len(cells), np.intp)
        for at in self.kinds:
            numbers = pd.factorize(numbers * len(cells) + distinct(cells.text(at))[1])[0]
        return numbers

    def _of(self, cells: Cells, forecast: int) -> list[int]:
        """The columns that may date this forecast, likeliest first, and none of another series."""
        ranks = {}
        series = [at for at in range(len(cells.names)) if not is_dated(cells.sample(at))]
        for at, kind in self.kinds.items():
            name = cells.names[at]
            usual = "|".join([*_KINDS.values(), _TIME, _FORECAST, r"\bas\b"])
            own = {word for word in words(name) if not re.search(usual, word)}
            owners = [other for other in series if own and own <= words(cells.names[other])]
            is_outcomes = kind == "publication" and _says(name, _OUTCOME)
            is_others = bool(owners) and forecast not in owners
            if kind == "named" or not (is_others or (is_outcomes and not _says(name, _FORECAST))):
                ranks[at] = kind != "named", not owners, ["named", *_KINDS].index(kind)
        return sorted(ranks, key=ranks.__getitem__)

    def _times(
        self, cells: Cells, at: int, zones: tuple[str | None, ...], notes: list[str]
    ) -> Floats:
        """Minutes as the periods count them, and NaN if blank. In doubt, the later reading."""
        name, dated = cells.names[at], has_stamp(cells, at)
        if (odd := ~dated & as_mask(pc.match_substring_regex(cells.text(at), r"\d"))).any():
            raise InputError(f"{cells.cite(odd.argmax(), at)} is no time of issue; mend it")
        times, cells = np.full(len(cells), np.nan), cells.keep(dated)
        if not dated.any():
            return times
        stamps = read_stamps(cells, at, self.options)
        wall = stamps.wall + (0 if stamps.seconds is None else stamps.seconds > 0)
        if _are_all(cells, at, rf"(?i)'?{WEEKDAY}(?:{DATE})|\d{{5}}"):
            wall = wall + DAY - 1
            notes.append(f"{name!r} has no time of day, so an issue counts from its day's end")
        is_naive, stated = np.isnan(stamps.offset), zone_named(cells.heading(at))
        if not any(zones) and (stated or not is_naive.all()):
            raise InputError(
                f"{name!r} has a time zone and the periods have none; set "
                + setting("timezone", "ZONE")
            )
        clocks = [stated] if stated else [*dict.fromkeys(filter(None, zones))]
        if len(clocks) > 1 and is_naive.any():
            notes.append(f"{name!r} has no zone, so the later of {' and '.join(clocks)} counts")
        naive, late = from_minutes(wall, None), np.zeros(len(wall), bool)
        readings = [as_minutes(naive.tz_localize(zone, late, "shift_forward")) for zone in clocks]
        times[dated] = np.where(is_naive, np.max(readings or [wall], 0), wall - stamps.offset)
        return times

    def _each_once(
        self, cells: Cells, place: int, starts: Minutes, issued: Floats, values: Floats
    ) -> Rows:
        """The rows with a value, one for each period and issue."""
        rows = pd.DataFrame({"start": starts, "issued": issued, "value": values})
        rows = rows[~np.isnan(values)]
        same = rows.groupby(["start", "issued"], dropna=False)["value"]
        differs = disagree(same.transform("max").to_numpy(), same.transform("min").to_numpy())
        if differs.any() and self.options.duplicates == "error":
            raise InputError(
                f"{cells.cite(rows.index[differs.argmax()], place)} differs from another row for "
                "the same period and issue; mend them, choose one series with data.where, or go "
                f"on with {setting('duplicates', 'drop')}, first or last"
            )
        rows = rows[~differs] if self.options.duplicates == "drop" else rows
        keep = "last" if self.options.duplicates == "last" else "first"
        kept: Rows = rows.drop_duplicates(["start", "issued"], keep=keep).index.to_numpy()
        return kept


def with_issue_clock(cells: Cells, options: Options) -> Cells:
    """A date of issue and its time of day, such as `issue_date` and `issue_hour`, as one column."""
    taken = {cells.find(name) for name, _ in options.filters}
    pattern = rf"\b({'|'.join(text for kind, text in _KINDS.items() if kind != 'unsure')})"
    named = [at for at, name in enumerate(cells.names) if _says(name, pattern) and at not in taken]
    dates = [at for at in named if _are_all(cells, at, DATE)]
    clocks = [
        at
        for at in named
        if _says(cells.names[at], "time|hour|zeit")
        and _are_all(cells, at, r"([01]?\d|2[0-3])(:\d\d){0,2}")
    ]
    if not (options.reads_issues and len(dates) == len(clocks) == 1):
        return cells
    clock = pc.replace_substring_regex(cells.text(clocks[0]), r"^(\d+)$", r"\1:00")
    clock = pc.replace_substring_regex(clock, "^$", "23:59")
    date = cells.text(dates[0])
    both = pc.if_else(pc.equal(date, ""), date, side_by_side([date, clock], " "))
    return cells.with_column(dates[0], both).without(clocks[0])


def _are_all(cells: Cells, at: int, pattern: str) -> bool:
    sample = cells.sample(at)
    return bool(sample) and all(re.fullmatch(pattern, text) for text in sample)


def _says(name: str, pattern: str = _TIME) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name)
    return bool(re.search(pattern, plain(spaced)))


def _varies(wall: Minutes, values: Floats) -> bool:
    """Whether it has several values for more periods than a clock repeats."""
    same = pd.Series(values).groupby(wall)
    return bool(disagree(same.max().to_numpy(), same.min().to_numpy()).mean() > 0.05)


def _may_name_series(cells: Cells, at: int) -> bool:
    labels = set(cells.sample(at))
    is_text = all(label[0].isalpha() for label in labels) and len(labels) <= _MOST_SERIES
    return is_text and not _says(cells.names[at], rf"\b({_OF_AN_ISSUE})")
