"""The `data` section of the configuration: from a source to days that are ready for a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray

from datamodules.axis import Axis, Floats
from datamodules.checks import check_table
from datamodules.coverage import Coverage
from datamodules.features import Columns, Features
from datamodules.gate import Gate, Published
from datamodules.joining import resample
from datamodules.reading.options import Options
from datamodules.roles import Roles
from datamodules.simulator import Simulator
from datamodules.splits import Rows, Split, as_date
from datamodules.table import Source, whole_days
from datamodules.zones import check_timezone
from dfl.days import Dataset, Days, History, Known, Layout, Needs
from dfl.errors import InputError, check_number

_WARM_UP_DAYS = 7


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
    date_order: str | None = None
    decimal: str | None = None
    stamps: str | None = None
    duplicates: str = "error"
    missing: Sequence[object] = ()
    encoding: str | None = None
    currency: str = ""
    holidays: str | None = None
    gate_closure_hour: int = 12
    fill_limit_hours: float = 48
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
        check_timezone(self.timezone)
        check_number("gate_closure_hour", self.gate_closure_hour, at_least=0, at_most=24)
        check_number("fill_limit_hours", self.fill_limit_hours, at_least=0, at_most=24 * 31)
        if self.drop_days_above is not None:
            check_number("drop_days_above", self.drop_days_above)

    def load(self, problem: Needs) -> Dataset:
        """Read the data, build its features and split it."""
        outcomes = problem.roles
        split = Split(self.split, self.val_start, self.test_start, self.split_seed)
        roles = Roles(self.columns, self.known_ahead, self.observed)
        options = {each.name: getattr(self, each.name) for each in fields(Options)}
        request = roles.request(outcomes, self.features.optional_roles, self.timezone, options)
        table = self.source.read(request)
        table = whole_days(table if self.step is None else resample(table, self.step))
        axis = Axis(table)
        published = {column: roles.published(column) for column in table.frame}
        ahead = [column for column, when in published.items() if when is Published.AHEAD]
        suspects = check_table(table.frame, ahead, outcomes, getattr(problem, "capacity_mw", None))
        gate = Gate(table, axis, published, self.gate_closure_hour, self.fill_limit_hours)
        true = {role: axis.by_period(table.frame[role].to_numpy(dtype=float)) for role in outcomes}

        columns = self.features.build(gate, self.holidays, ())
        coverage = Coverage(gate, self._chosen(axis, true["price"]), true, columns.all())
        try:
            train, val, test = split.rows(
                axis.dates, coverage.usable, gate.unsettled_days(outcomes)
            )
        except InputError as error:
            raise InputError("; ".join([str(error), *coverage.left_out()])) from None
        if price_like := _price_like(gate, true["price"], train):
            columns = self.features.build(gate, self.holidays, price_like)

        hours, clock = torch.from_numpy(axis.hours), torch.from_numpy(axis.clock)
        known = Known(_tensors(columns.all()), hours, clock)
        days = Days(known, _tensors(true), axis.dates, axis.starts, axis.timezone)
        return Dataset(
            name=self.name,
            simulated=isinstance(self.source, Simulator),
            currency=str(self.currency),
            sha256=table.sha256,
            layout=_layout(columns, axis),
            history=History(days[train], days[val], days[np.union1d(train, val)]),
            test=days[test],
            notes=(*table.notes, *suspects, *coverage.notes(), *self._caveats()),
            counts=coverage.counts(),
        )

    def _chosen(self, axis: Axis, price: Floats) -> NDArray[np.bool_]:
        """The days that the user asks for. The first week only serves as a past."""
        chosen = np.arange(len(axis.dates)) >= _WARM_UP_DAYS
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
        return caveats


def _price_like(gate: Gate, price: Floats, train: Rows) -> list[str]:
    """The columns known ahead that are closer to the training prices than any constant is."""
    real = gate.axis.hours[train] > 0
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
    groups = (columns.prices, columns.profiles, columns.daily, columns.references)
    return Layout(axis.step_minutes, *(tuple(group) for group in groups))


def _tensors(arrays: Mapping[str, Floats]) -> dict[str, torch.Tensor]:
    return {name: torch.from_numpy(values) for name, values in arrays.items()}
