"""The `data` section of the configuration: from a source to days that are ready for a run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray

from datamodules.axis import Axis, Floats
from datamodules.checks import check_table
from datamodules.coverage import Coverage
from datamodules.examples import with_assumed_output
from datamodules.features import Columns, Features
from datamodules.gate import ROLES, Gate, Published, Timing
from datamodules.joining import resample
from datamodules.reading.options import Options
from datamodules.regulation import checked_regulation
from datamodules.roles import Roles
from datamodules.simulator import Simulator
from datamodules.splits import Rows, Split, as_date
from datamodules.table import Source, Table, whole_days
from datamodules.zones import check_timezone
from dfl.days import Dataset, Days, History, Known, Layout, Needs
from dfl.errors import InputError, check_choice, check_number


@dataclass(frozen=True, kw_only=True)
class MarketData:
    """See `conf/data/base.yaml` and `docs/configuration.md` for each setting."""

    name: str
    source: Source
    features: Features
    path: Any = None
    timezone: str | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    known_ahead: Sequence[str] = ()
    observed: Sequence[str] = ()
    step: int | str | None = None
    where: Any = None
    file_timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    stamps: str | None = None
    duplicates: str = "error"
    missing: Sequence[object] = ()
    encoding: str | None = None
    currency: str = ""
    holidays: str | None = None
    gate_closure_hour: int = 12
    imbalance_delay_hours: float = 0
    fill_limit_hours: float = 48
    regulation_faults: Literal["error", "skip"] = "error"
    output_known_within: float | None = None
    clip_prices_at: float | None = None
    farm_mw: float | None = None
    forecast_of: Mapping[str, str] | None = None
    overlay: Callable[[Table], Table] | None = None
    start: str | None = None
    end: str | None = None
    val_start: str | None = None
    test_start: str | None = None
    split: Literal["chronological", "random"] = "chronological"
    split_seed: int = 0
    drop_days_above: float | None = None

    def __post_init__(self) -> None:
        if self.path is not None and not hasattr(self.source, "path"):
            raise InputError(f"path is set, but data={self.name} reads no file: add data=file")
        if isinstance(self.source, Simulator) and (self.where or self.stamps):
            raise InputError("where and stamps are for files: add data=file")
        check_timezone(self.timezone)
        check_number("gate_closure_hour", self.gate_closure_hour, at_least=0, at_most=24)
        check_number("fill_limit_hours", self.fill_limit_hours, at_least=0, at_most=24 * 31)
        check_number(
            "imbalance_delay_hours", self.imbalance_delay_hours, at_least=0, at_most=24 * 31
        )
        check_choice("regulation_faults", self.regulation_faults, ("error", "skip"))
        check_number("output_known_within", self.output_known_within or 0, at_least=0, below=1)
        if self.farm_mw is not None:
            check_number("farm_mw", self.farm_mw, above=0)
        for name in ("drop_days_above", "clip_prices_at"):
            check_number(name, getattr(self, name) or 0)

    def load(self, problem: Needs) -> Dataset:
        """Read the data, build its features and split it."""
        split = Split(self.split, self.val_start, self.test_start, self.split_seed)
        table, gate, counts = self._open(problem)
        axis = gate.axis
        true = {r: axis.by_period(table.frame[r].to_numpy(dtype=float)) for r in problem.roles}
        columns = self.features.build(gate, self.holidays, ())
        chosen = self._chosen(axis, true["price"])
        coverage = Coverage(gate, chosen, true, columns.all(), problem.couples_periods)
        usable = coverage.usable
        try:
            train, val, test = split.rows(axis.dates, np.asarray(usable.any(1)))
        except InputError as error:
            raise InputError("; ".join([str(error), *coverage.left_out()])) from None
        settled_before = gate.settled_before(problem.roles)
        if self.split == "chronological":
            # Nothing is learned from outcomes that are not out when the test's first gate closes.
            first_gate = settled_before[test[0], usable[test[0]].argmax()]
            pending = (axis.starts.astype(np.int64) >= first_gate) & usable
            pending[test[0] :] = False
            usable = usable & ~coverage.spread(pending)
            train, val = (rows[usable[rows].any(1)] for rows in (train, val))
            if not len(val):
                raise InputError("no validation day is settled before the test; give more days")
        if price_like := _price_like(gate, true["price"], usable, train):
            columns = self.features.build(gate, self.holidays, price_like)

        features = _tensors(columns.all() | {"settled before": settled_before})
        known = Known(features, torch.from_numpy(axis.hours * usable), torch.from_numpy(axis.clock))
        outcomes = _tensors(
            {role: values * usable for role, values in (true | columns.real_time).items()}
        )
        days = Days(known, outcomes, axis.dates, axis.starts, axis.timezone)
        return Dataset(
            name=self.name,
            simulated=isinstance(self.source, Simulator) or self.overlay is not None,
            currency=str(self.currency),
            sha256=table.sha256,
            layout=_layout(columns, axis),
            history=History(days[train], days[val], days[np.union1d(train, val)]),
            test=days[test],
            notes=(*table.notes, *coverage.notes(), *self._caveats()),
            counts=coverage.counts() | counts,
        )

    def _open(self, problem: Needs) -> tuple[Table, Gate, dict[str, int]]:
        """The checked table, the gate on it, and counts of what was mended."""
        roles = Roles(self.columns, self.known_ahead, self.observed)
        options = {each.name: getattr(self, each.name) for each in fields(Options)}
        request = roles.request(problem.roles, self.features.optional_roles, self.timezone, options)
        table = self.source.read(request)
        table = table if self.overlay is None else self.overlay(table)
        capacity_mw = getattr(problem, "capacity_mw", None)
        if capacity_mw is not None and self.farm_mw is not None:
            power = table.frame.filter(["production", "production_forecast"])
            table = replace(table, frame=table.frame.assign(**(power * capacity_mw / self.farm_mw)))
        if self.clip_prices_at is not None:
            prices = table.frame[
                [name for name in table.frame if name in ROLES and "price" in name]
            ]
            table = replace(
                table, frame=table.frame.assign(**prices.clip(lower=self.clip_prices_at))
            )
        published = {column: roles.published(column) for column in table.frame}
        ahead = [column for column, when in published.items() if when is Published.AHEAD]
        suspects = check_table(table.frame, ahead, problem.roles, capacity_mw, problem.horizon)
        table, counts = replace(table, notes=(*table.notes, *suspects)), {}
        if "up_price" in problem.roles:
            settlement = getattr(problem, "settlement", "dual")
            table, clipped = checked_regulation(table, settlement, self.regulation_faults)
            counts["penalties_clipped"] = clipped
        table = whole_days(table if self.step is None else resample(table, self.step))
        if self.output_known_within is not None and "production" in table.frame:
            table = with_assumed_output(table, self.output_known_within, self.split_seed)
            published["assumed_production"] = Published.AHEAD
        timing = Timing(
            problem.horizon,
            self.gate_closure_hour,
            self.imbalance_delay_hours,
            self.fill_limit_hours,
        )
        return table, Gate(table, Axis(table), published, timing), counts

    def _chosen(self, axis: Axis, price: Floats) -> NDArray[np.bool_]:
        """The days that the user asks for."""
        chosen = np.arange(len(axis.dates)) >= self.features.warm_up_days
        if (start := as_date("data.start", self.start)) is not None:
            chosen &= axis.dates >= start
        if (end := as_date("data.end", self.end)) is not None:
            chosen &= axis.dates < end
        if self.drop_days_above is not None:
            chosen &= ~(price > self.drop_days_above).any(1)
        return chosen

    def _caveats(self) -> list[str]:
        caveats = []
        if self.split == "random":
            caveats.append(
                "The split is random, which flatters: the model has seen the days on both sides of "
                "each test day. Only a chronological split shows what it would have earned."
            )
        if self.drop_days_above is not None:
            caveats.append(f"Days with a price above {self.drop_days_above:g} are left out.")
        if self.clip_prices_at is not None:
            caveats.append(f"Prices below {self.clip_prices_at:g} are raised to it.")
        return caveats


def _price_like(gate: Gate, price: Floats, usable: NDArray[np.bool_], train: Rows) -> list[str]:
    """The columns known ahead that are closer to the training prices than any constant is."""
    real = usable[train]
    truth = price[train][real]
    to_beat = np.abs(truth - np.median(truth)).mean()
    return [
        column
        for column, published in gate.published.items()
        if column == "price_forecast"
        or (
            published is Published.AHEAD
            and np.abs(gate.ahead(column)[train][real] - truth).mean() < to_beat
        )
    ]


def _layout(columns: Columns, axis: Axis) -> Layout:
    groups = (columns.prices, columns.profiles, columns.daily, columns.references, columns.wind)
    return Layout(axis.step_minutes, *(tuple(group) for group in groups))


def _tensors(arrays: Mapping[str, Floats]) -> dict[str, torch.Tensor]:
    """Only periods that are left out have NaN, and 0 does less harm to a weighted sum."""
    return {name: torch.from_numpy(np.nan_to_num(values)) for name, values in arrays.items()}
