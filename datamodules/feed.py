"""A trained policy's market, day by day: new files, read as the run read its own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from datamodules.checks import check_balancing_prices, check_production
from datamodules.coverage import Mask
from datamodules.features import Columns
from datamodules.files import Files
from datamodules.freshness import Freshness
from datamodules.gate import Gate, Published
from datamodules.preparation import Preparation
from datamodules.public import PublicData
from datamodules.recording import as_table, merged, recorded
from datamodules.splits import as_date
from datamodules.table import Request, Table, as_minutes, from_minutes, whole_days
from datamodules.tensors import as_days
from dfl.days import Layout, Needs, Seen, Upcoming
from dfl.errors import InputError, listing


@dataclass(frozen=True)
class Feed:
    """Its methods take a path, a pattern or a list. With none, they read the run's own again."""

    market: Preparation
    problem: Needs
    layout: Layout
    seen: Seen

    def upcoming(
        self,
        paths: Any,
        day: Any = None,
        follow_from: str | None = None,
        reacts_to: str | None = None,
        fill: bool = False,
    ) -> Upcoming:
        """What there is to decide on `day`, or else next.

        Args:
            follow_from: the first day of the past that the policy follows up to `day`.
            reacts_to: an outcome of the periods to decide that must be in the file already.
            fill: let the past stand in for missing inputs, as in a backtest.
        """
        date = as_date("the day", day)
        table = self._with_its_past(self._read(paths, None if reacts_to else date))
        due = self._next_period(table, reacts_to)
        if date is None:
            date = _dates(from_minutes(np.array([due]), table.frame.index.tz))[0]
        gate = self.market.gate(self.problem, _through(table, date), self.layout.step_minutes)
        axis, columns, true = gate.axis, self._features(gate), gate.outcomes(self.problem.roles)

        starts, exists = axis.starts.astype(np.int64), axis.hours > 0
        asked = exists[-1].copy()
        if self.problem.horizon == "hour":
            asked &= starts[-1] <= max(due, starts[-1, 0]) if day else starts[-1] == due
        rows = exists[:-1].sum() + np.flatnonzero(asked)
        needed = {*gate.used, *(self.problem.roles if follow_from else ())}
        look = Freshness(gate, rows, self.problem.horizon, self._names(gate, needed))
        described = np.all([~np.isnan(v) & exists for v in columns.all().values()], axis=0)
        since = min(date - self.market.features.memory_days, np.datetime64(follow_from or date))
        warnings = self._check(look, since, bool(described[-1, asked][-1]), fill)

        # The periods that a backtest uses, and those whose outcomes are not due yet.
        pending = starts >= gate.settled_before(true)[-1, asked][-1]
        usable = described & (np.all([~np.isnan(v) for v in true.values()], axis=0) | pending)
        if self.problem.couples_periods:
            usable &= (usable == exists).all(1, keepdims=True)
        usable &= axis.dates[:, None] >= min(np.datetime64(follow_from or date), date)
        usable[-1] &= starts[-1] <= starts[-1, asked][-1] if follow_from else asked
        if self.problem.horizon == "day" and (usable[-1] != asked).any():
            self._check(look, since, False, fill)
        if reacts_to:
            asked &= self._happened(look, reacts_to, asked)
        days = as_days(gate, columns, true, usable)[np.flatnonzero(usable.any(1))]
        return Upcoming(days, asked & usable[-1], tuple(warnings))

    def taken_in(self, paths: Any) -> tuple[Seen, int, list[str]]:
        """The recording with the files' periods, how many are new or changed, and warnings."""
        table = self._read(paths, None)
        changed, names = table.frame.notna(), self._request().required
        blank = [names[name] for name in names if not changed[name].any()]
        if (past := self._past(table)) is not None:
            changed &= table.frame.ne(past.frame.reindex(table.frame.index))
            table = merged(past, table)
        seen, count = replace(self.seen, recording=recorded(table)), int(changed.any(axis=1).sum())
        return seen, count, [f"the data has no values of {listing(blank)}"] * bool(blank)

    def _read(self, paths: Any, date: np.datetime64 | None) -> Table:
        """The files' table, without what the gate of `date` cannot know, whatever that may be."""
        market, request = self.market, self._request()
        source = market.source
        if paths is not None:
            source = Files(paths, getattr(source, "first_hour", None))
        elif isinstance(source, PublicData):  # A checkpoint must not be able to start a download.
            raise InputError(f"give the market's file, such as {source.file}, with --data")
        try:
            table = source.read(request)
        except InputError as error:
            if self.seen.recording is None:
                raise
            try:  # What the file lacks may have been taken in before.
                table = source.read(replace(request, required={}, optional=request.required))
            except InputError:
                raise error from None
        if (fitting := self.layout.step_minutes) > table.minutes.min() and market.step is None:
            raise InputError(
                f"the data has periods of {table.minutes.min()} minutes, and the policy of "
                f"{fitting}; train again, or take means with data.step={fitting}"
            )
        if len(table.frame) == 1:  # One row does not tell its step.
            table = replace(table, minutes=np.array([fitting]))
        columns = [*request.required, *(name for name in request.optional if name in table.frame)]
        table = market.fitted_to(
            self.problem, replace(table, frame=table.frame.reindex(columns=columns))
        )
        if date is not None:
            table = replace(table, frame=self._blanked(table.frame, date))
        check_balancing_prices(table.frame)
        if (capacity_mw := getattr(self.problem, "capacity_mw", None)) is not None:
            check_production(table.frame, capacity_mw)
        return market.mended(self.problem, table)[0]

    def _request(self) -> Request:
        request = self.market.request(self.problem)
        request = replace(request, timezone=request.timezone or self.seen.timezone)
        if self.seen.ranges is None:
            return request
        used = {role: name for role, name in request.optional.items() if role in self.seen.ranges}
        return replace(request, required={**request.required, **used}, optional={})

    def _blanked(self, frame: pd.DataFrame, date: np.datetime64) -> pd.DataFrame:
        """No check should stumble over the future. The gate makes the exact cut."""
        clock, frame = frame.index.tz_localize(None), frame.copy()
        hours = dict.fromkeys(Published, 24.0)
        if self.problem.horizon == "day":
            hours[Published.AT_CLEARING] = 0
            hours[Published.AFTERWARDS] = self.market.gate_closure_hour - 24
        for name in frame:
            limit = pd.Timestamp(date) + pd.Timedelta(
                hours=hours[self.market.roles.published(name)]
            )
            frame.loc[clock >= limit, name] = np.nan
        return frame

    def _past(self, table: Table) -> Table | None:
        if self.seen.recording is None:
            return None
        if self.seen.timezone is None and table.frame.index.tz is not None:
            raise InputError("the run's stamps had no time zone, and these have; give them alike")
        return as_table(self.seen.recording, table.frame.index.tz)

    def _with_its_past(self, table: Table) -> Table:
        """Each column rules from its first value on. Before that, the recording speaks."""
        if (past := self._past(table)) is None:
            return table
        times, frame = past.frame.index, past.frame.copy()
        for name, values in table.frame.items():
            first = values.first_valid_index()
            frame.loc[times > values.index[-1] if first is None else times >= first, name] = np.nan
        return merged(replace(past, frame=frame), table)

    def _next_period(self, table: Table, reacts_to: str | None) -> int:
        """The minute at which it starts, or for a day's decision, a minute of that day."""
        roles = [role for role in self.problem.roles if role != "price"]
        if self.problem.horizon == "day" or self.market.output_known_within is not None:
            roles = [reacts_to or "price"]
        present = np.flatnonzero(table.frame[roles].notna().any(axis=1))
        if not len(present):
            raise InputError(f"the data has no {roles[-1]} from before the day to decide")
        last = table.frame.index[present[-1:]]
        if roles == [reacts_to]:
            return int(as_minutes(last)[0])
        if self.problem.horizon == "hour":
            return int(as_minutes(last)[0] + table.minutes[present[-1]])
        return _noon(_dates(last)[0] + 1, last.tz)

    def _features(self, gate: Gate) -> Columns:
        layout = self.layout
        price_like = [
            name
            for name in gate.published
            if name == "price_forecast" or {name, f"{name}, ahead"} & set(layout.prices)
        ]
        columns = self.market.features.build(gate, self.market.holidays, price_like)
        for name in (*layout.prices, *layout.profiles, *layout.wind, *layout.references):
            if name not in columns.all():
                raise InputError(f"the data lacks the column behind the policy's input {name!r}")
        return columns

    def _names(self, gate: Gate, needed: set[str]) -> dict[str, str]:
        in_file = self._request().required
        names = {
            name: repr(name) if in_file.get(name, name) == name else f"{in_file[name]!r} ({name})"
            for name in gate.published
            if name in needed
        }
        if "assumed_production" in names:
            names["assumed_production"] = "'production', which this run takes as known ahead,"
        return names

    def _check(
        self, look: Freshness, since: np.datetime64, described: bool, fill: bool
    ) -> list[str]:
        faults, dates = look.faults(), look.gate.axis.dates
        memory = self.market.features.memory_days
        short = f"the data starts on {dates[0]}, and the policy looks back {memory} days"
        if faults and not fill:
            advice = "; complete the data, or let the past stand in with --fill" * described
            raise InputError(f"cannot decide {dates[-1]}: {'; '.join(faults)}{advice}")
        gaps = [*faults, *look.gaps(since)]
        if not described:
            causes = [short] * bool(dates[-1] - dates[0] < memory) + gaps
            raise InputError(f"cannot decide {dates[-1]}: {'; '.join(causes)}")
        warnings = [f"{gap}; the past stands in, where it can" for gap in gaps]
        if dates[0] > (since := max(since, np.datetime64(self.seen.data_start or since))):
            warnings.append(
                f"the data starts on {dates[0]}, and the policy would use it from {since} on, so "
                "its decision may differ from a backtest's"
            )
        return [*warnings, *look.strangers(self.seen.ranges or {})]

    def _happened(self, look: Freshness, role: str, asked: Mask) -> Mask:
        """The first of the day's periods, as far as they have the outcome `role`."""
        lacking = np.isnan(look.gate.outcomes([role])[role][-1]) & asked
        happened = ~np.logical_or.accumulate(lacking)
        clears_at_once = self.problem.horizon == "day" and role == "price"
        if not (happened & asked).any() or (clears_at_once and lacking.any()):
            rows = np.isin(np.arange(len(look.gate.table.frame)), look.asked[lacking[asked]])
            raise InputError(f"cannot operate: {role!r} is missing for {look.periods(rows)}")
        return happened


def _dates(times: pd.DatetimeIndex) -> np.ndarray:
    return times.tz_localize(None).to_numpy().astype("M8[D]")


def _noon(date: np.datetime64, timezone: Any) -> int:
    """Unlike midnight, it is there once on every day."""
    noon = pd.DatetimeIndex([date + np.timedelta64(12, "h")]).tz_localize(timezone)
    return int(as_minutes(noon)[0])


def _through(table: Table, date: np.datetime64) -> Table:
    """Whole days, from the first with a value through `date`. The future keeps the last step."""
    dates, valid = _dates(table.frame.index), table.frame.notna().any(axis=1).to_numpy()
    if not (earlier := dates[valid & (dates <= date)]).size:
        raise InputError(f"cannot decide {date}: the data has no values before it")
    kept = (dates >= earlier[0]) & (dates <= date)
    frame, minutes = table.frame[kept], table.minutes[kept]
    if dates[kept][-1] < date:
        starts = np.append(as_minutes(frame.index), _noon(date, frame.index.tz))
        frame = frame.reindex(from_minutes(starts, frame.index.tz))
        minutes = np.append(minutes, minutes[-1])
    return whole_days(replace(table, frame=frame, minutes=minutes))
