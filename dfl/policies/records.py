"""What a policy hands back to a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import torch
from lightning.pytorch import Trainer
from torch import Tensor

from dfl.problems.base import AnyBids
from dfl.problems.bids import Bids
from dfl.problems.orders import BlockOrders

REGRET = "val/regret_per_day"
RISK_OBJECTIVE = "val/risk_objective"
"""Minus the mix of the mean daily profit and its CVaR that `loss.cvar_weight` asks for."""


class NewTrainer(Protocol):
    """Gives a trainer for one stage of a fit. Without `epochs`, it runs for the user's limit.

    `done` is the epochs and steps that an interrupted run has taken of it.
    """

    def __call__(
        self, stage: str, epochs: int | None = None, done: tuple[int, int] = (0, 0)
    ) -> Trainer: ...


def beside(new_trainer: NewTrainer, name: str) -> NewTrainer:
    """Trainers for a further fit, which the run's log and the user's callbacks do not watch."""
    return new_trainer.beside(name) if hasattr(new_trainer, "beside") else new_trainer


@dataclass(frozen=True)
class Fit:
    """How a fit went. `Policy.fit` returns one, which may be empty."""

    metrics: dict[str, float] = field(default_factory=dict)
    curve: list[dict[str, float]] = field(default_factory=list)
    """A row for each epoch."""
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    """The ways in which the policy is scored more kindly than it could be traded."""
    untrained: bool = False
    """Whether the model's start decides, because no epoch did better on validation."""
    choices: tuple[str, ...] = ()
    """What a policy that holds several has chosen among them, and why, in whole sentences."""


class Decided(NamedTuple):
    """A policy's run through some days, as `Policy.backtest` returns it."""

    decision: Tensor
    traces: Mapping[str, Mapping[str, Tensor]] = {}
    """Series to chart, as (days, periods), by chart title and name."""
    bids: AnyBids | None = None


class Bars(NamedTuple):
    """Named values, a panel of the report for each series. They are metrics too, under `key`."""

    title: str
    caption: str
    key: str
    series: Mapping[str, Mapping[str, float]]
    units: Mapping[str, str]


class Frontier(NamedTuple):
    """Daily profits under each value of a setting. Those with one title share a chart."""

    title: str
    caption: str
    profits: Mapping[str, Tensor]
    risk: tuple[str, Mapping[str, float]] | None = None
    """The name and values of the other axis, if it is not the profits' CVaR."""


class Lines(NamedTuple):
    """A grid of small charts with one x axis, and the same lines in each."""

    title: str
    caption: str
    x_label: str
    x: Sequence[float]
    rows: Mapping[str, Mapping[str, Mapping[str, Sequence[float]]]]
    """The values, by the label of the row's y axis, the title of the panel, and the line's name."""
    is_money: bool = False
    """Whether the report adds the run's currency to those labels."""


ChartData = Bars | Frontier | Lines


def joined(parts: Sequence[Any]) -> Any:
    """One span's decisions, bids or named series after another's."""
    first = parts[0]
    if isinstance(first, Mapping):
        return {key: joined([each[key] for each in parts]) for key in first}
    if isinstance(first, Bids | BlockOrders):
        width = max(each.width for each in parts)  # A rule on their number may have changed.
        return type(first)(*map(joined, zip(*(each.padded(width) for each in parts), strict=True)))
    return None if first is None else torch.cat(list(parts))
