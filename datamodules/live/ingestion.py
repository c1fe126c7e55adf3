"""New files of a run's market, read as the run read its own and laid over what it has recorded."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from datamodules.checks import check_balancing_prices
from datamodules.joining import join
from datamodules.live.recording import NO_SERIES, Series, by_column, played, recorded
from datamodules.preparation import Preparation, farm_capacity
from datamodules.production import check_production
from datamodules.reading.options import Unclear
from datamodules.sources.files import Files
from datamodules.sources.public import published_files
from datamodules.table import (
    MINUTES_TO_TRUST_A_STEP,
    Request,
    Source,
    Table,
    as_minutes,
    from_minutes,
    whole_days,
)
from dfl.days import Needs, TrainingMetadata
from dfl.errors import InputError, listing
from dfl.publication import Published


class Ingestion:
    """`paths` is a path, a pattern or a list. With none, the run's own source is read again."""

    def __init__(
        self, market: Preparation, problem: Needs, metadata: TrainingMetadata, paths: Any
    ) -> None:
        self._market, self._problem, self._metadata = market, problem, metadata
        self.warnings: list[str] = []
        request = market.request(problem)
        if metadata.ranges is not None:
            used = {
                role: name for role, name in request.optional.items() if role in metadata.ranges
            }
            request = replace(request, required={**request.required, **used}, optional={})
        if request.timezone is None and not str(metadata.timezone).startswith("UTC"):
            request = replace(request, timezone=metadata.timezone)
        self.request, self._past = request, played(metadata.recording or {})
        self._own_file = paths is None
        table = self._read(paths)
        self._stamped = table.frame.index.tz
        self.timezone = self._timezone()
        self._new = self._series(table)
        self.columns = {n: self._with_its_past(n) for n in {**request.required, **self._new}}

    def lay_over(self, paths: Any) -> None:
        """Take in further files. They may hold any of the columns, and their values win."""
        request = replace(self.request, required={}, optional=self.request.required)
        table = self._as_the_run_did(Files(paths), request)
        if (table.frame.index.tz is None) != (self._stamped is None):
            raise InputError("give the new stamps as the earlier ones, with or without a time zone")
        for name, series in self._series(table).items():
            self.columns[name] = series.over(self.columns[name])

    def table(self, date: np.datetime64, cut: bool, step_minutes: int) -> Table:
        """Whole days through `date`. With `cut`, what its gate cannot know is blank."""
        tables, end = {}, self.minute(date + 1, 0)
        for name, series in self.columns.items():
            series = series.where(series.starts < end)
            if cut:  # No check should stumble over the future. The gate makes the exact cut.
                later = series.starts >= self._out_until(name, date)
                series = series._replace(values=np.where(later, np.nan, series.values))
            if not len(series.present().starts):
                continue
            if name in self._problem.roles:
                # The outcomes' periods hold, and keep their last step where the file ends.
                noon = [self.minute(date, 12)], series.minutes[-1:], [np.nan]
                series = series.over(Series(*map(np.array, noon)))
            tables[name] = whole_days(series.table(name, self.timezone))
        if not tables.keys() & {*self._problem.roles}:
            raise InputError(f"cannot decide {date}: the data has no outcomes from before it")
        table = join(tables, self._problem.roles, "error")
        frame = table.frame.reindex(columns=list(self.columns))
        table = replace(table, frame=frame, pieces=tuple(tables.values()))
        table = self._market.fitted_to(self._problem, table)
        check_balancing_prices(table.frame)
        if (capacity_mw := farm_capacity(self._problem)) is not None:
            check_production(table.frame, capacity_mw)
        table = whole_days(self._market.mended(self._problem, table)[0])
        if (table.minutes % step_minutes).any():
            raise InputError(
                f"the data has periods of {table.minutes.min()} minutes, and the policy of "
                f"{step_minutes}; train again, or take means with data.step={step_minutes}"
            )
        return table

    def taken_in(self, step_minutes: int) -> tuple[TrainingMetadata, int]:
        """The recording with the new values, and the number of periods that have any."""
        if self._metadata.timezone is None and self.timezone is not None:
            raise InputError("the run's stamps had no time zone, and these have; give them alike")
        if blank := [name for key, name in self.request.required.items() if key not in self._new]:
            self.warnings.append(f"the data has no values of {listing(blank)}")
        past = {name: self._past.get(name, NO_SERIES) for name in self.columns}
        news = np.unique(np.concatenate([new.news(past[n]) for n, new in self._new.items()]))
        self.columns = {n: self._new.get(n, NO_SERIES).over(old) for n, old in past.items()}
        self.warnings += [gap for role in self._problem.roles if (gap := self._gap_before(role))]
        if len(news):  # What no decision could be made from must not be saved.
            self.table(self.date(news[-1]), False, step_minutes)
        return replace(self._metadata, recording=recorded(self.columns), updated=True), len(news)

    def minute(self, date: np.datetime64, hour: float) -> int:
        clock = pd.Timestamp(date) + pd.Timedelta(hours=hour)
        time = clock.tz_localize(self.timezone, ambiguous=True, nonexistent="shift_forward")
        return int(as_minutes(pd.DatetimeIndex([time]))[0])

    def date(self, minute: int) -> np.datetime64:
        return np.datetime64(pd.Timestamp(60 * int(minute), unit="s", tz=self.timezone).date())

    def _gap_before(self, name: str) -> str | None:
        old, new = self._past.get(name, NO_SERIES), self._new.get(name, NO_SERIES).present()
        edges = np.append(old.starts[-1:] + old.minutes[-1:], new.starts[:1])
        if len(edges) < 2 or edges[0] >= edges[1]:
            return None
        first, end = from_minutes(edges, self.timezone).strftime("%Y-%m-%d %H:%M")
        return f"{self.request.required[name]!r} is still missing from {first} to {end}"

    def _read(self, paths: Any) -> Table:
        source, request = self._market.source, self.request
        if paths is not None:
            source = Files(paths, getattr(source, "first_hour", None))
        elif names := published_files(source):  # A checkpoint must not start a download.
            raise InputError(f"give the market's file, such as {' '.join(names)}, with --data")
        try:
            return self._as_the_run_did(source, request)
        except InputError as error:
            cause = InputError(f"{error}; give the file with --data") if paths is None else error
        # What the file lacks may have been taken in before.
        if self._past and paths is not None and self._market.overlay is None:
            table = self._as_the_run_did(
                source, replace(request, required={}, optional=request.required)
            )
            if not table.frame.columns.empty:
                return table
        raise cause

    def _as_the_run_did(self, source: Source, request: Request) -> Table:
        while True:
            try:
                return self._market.read(source, request)
            except Unclear as error:
                usual = (self._metadata.dialect or {}).get(error.option)
                if usual is None or request.options[error.option] is not None:
                    raise
                request = replace(request, options={**request.options, error.option: usual})

    def _timezone(self) -> str | None:
        """A zone that the run only took from its file's offsets may not know of summer time."""
        own, found = self._metadata.timezone, self._stamped and str(self._stamped)
        if self._market.timezone is None and found in (None, "UTC") and own is not None:
            return own
        if own is None and found is not None:
            self._past = {}
        if found != own and self._market.timezone is None:
            self.warnings.append(
                f"the run's days were cut in {own or 'no time zone'}, and these are in {found}; "
                "if that is not the market's, add data.timezone=ZONE"
            )
        return found

    def _series(self, table: Table) -> dict[str, Series]:
        columns = by_column(table, self._problem.roles, self._market.duplicates)
        return {name: self._as_recorded(name, series) for name, series in columns.items()}

    def _as_recorded(self, name: str, series: Series) -> Series:
        if self._stamped is None and self.timezone is not None:  # a fixed offset
            shift = pd.Timestamp(0, tz=self.timezone).utcoffset() // pd.Timedelta(minutes=1)
            series = series._replace(starts=series.starts - shift)
        # A few rows do not tell their step.
        usual = self._past.get(name, NO_SERIES).minutes[-1:]
        if len(usual) and series.minutes.sum() <= MINUTES_TO_TRUST_A_STEP:
            series = series._replace(minutes=np.minimum(series.minutes, usual))
        return series

    def _with_its_past(self, name: str) -> Series:
        new, past = self._new.get(name, NO_SERIES), self._past.get(name, NO_SERIES)
        if self._metadata.updated:
            return past.over(new) if self._own_file else new.over(past)
        # The run's own test days only lead up to a file. They never hide that it is out of date.
        ends = [each.starts[-1] + each.minutes[-1] for each in self._new.values()]
        first = new.present().starts.min(initial=max(ends))
        return new.over(past.where(past.starts < first))

    def _out_until(self, name: str, date: np.datetime64) -> int:
        published = self._market.roles(self._problem).published(name)
        if published is Published.AHEAD or self._problem.horizon == "hour":
            return self.minute(date + 1, 0)
        if published is Published.AT_CLEARING:
            return self.minute(date, 0)
        return self.minute(date - 1, self._market.gate_closure_hour)
