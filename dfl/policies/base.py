"""What a run asks of a policy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

import torch
from lightning.pytorch import LightningModule, Trainer
from torch import Tensor

from dfl.days import Days, History, Known, Layout
from dfl.errors import InputError
from dfl.policies.journal import Journal
from dfl.problems.base import FailedDay, Problem
from dfl.problems.bids import Bids


class NewTrainer(Protocol):
    """Gives a trainer for one stage of a fit. Without `epochs`, it runs for the user's limit.

    `done` is the epochs and steps that an interrupted run has taken of it.
    """

    def __call__(
        self, stage: str, epochs: int | None = None, done: tuple[int, int] = (0, 0)
    ) -> Trainer: ...


@dataclass(frozen=True)
class Fit:
    """How a fit went."""

    metrics: dict[str, float] = field(default_factory=dict)
    curve: list[dict[str, float]] = field(default_factory=list)
    """A row for each epoch."""
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    """The ways in which the policy is scored more kindly than it could be traded."""
    untrained: bool = False
    """Whether the model's start decides, because no epoch did better on validation."""


class Decided(NamedTuple):
    """A policy's run through some days."""

    decision: Tensor
    traces: Mapping[str, Mapping[str, Tensor]] = {}
    """Series to chart, as (days, periods), by chart title and name."""
    bids: Bids | None = None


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


Exhibit = Bars | Frontier


class Policy(LightningModule, ABC):
    """Turns what is known at gate closure into a feasible decision.

    All that it learns is in its `state_dict`.
    """

    suits: ClassVar[type] = Problem
    in_hindsight: bool = False
    """Whether it looks at the outcomes that it is scored on, as a yardstick."""
    needs_price: bool = False
    """Whether it must know a period's price before it offers."""
    distributes: ClassVar[bool] = False
    """Whether several processes can share its training."""
    journal: Journal | None = None
    """Where a long fit may note its progress, and find that of an interrupted run."""

    def __init__(self, problem: Problem[Any], layout: Layout) -> None:
        super().__init__()
        if not isinstance(problem, self.suits):
            raise InputError(
                f"{type(self).__name__} cannot decide for a {type(problem).__name__}; start from "
                "that problem's experiment="
            )
        self.register_load_state_dict_pre_hook(_resize_buffers)
        self.problem = problem
        self.layout = layout
        self.progress: Callable[[Iterable[Any], int], Iterable[Any]] = _unseen
        """Wraps a slow loop over days, so that a caller can show it."""

    @property
    def applies(self) -> bool:
        """Whether the data has what this policy needs. A baseline that does not is left out."""
        return True

    @property
    def follows(self) -> bool:
        """Whether a decision depends on the outcomes since the fit, beyond its features."""
        return self.problem.carries_over

    def snapshot(self) -> dict[str, Any]:
        """A copy of all that later fits and decisions depend on, as tensors and plain values."""
        return {"state_dict": deepcopy(dict(self.state_dict()))}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self.load_state_dict(snapshot["state_dict"])

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"journal": None}

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        """Learn from the past."""
        return Fit()

    def validated(self, history: History, learn: Callable[[Days], object]) -> Fit:
        """Learn from the training days, score the validation days, then learn from both."""
        learn(history.train)
        regret = self.regret_per_day(history.val)
        learn(history.both)
        return Fit({"val/regret_per_day": regret})

    def refit(self, history: History, new_trainer: NewTrainer) -> Fit | None:
        """Learn from a later past, going on from the last fit where that helps."""
        return self.fit(history, new_trainer)

    @abstractmethod
    def decide(self, known: Known) -> Tensor:
        """The decision for each day."""

    def backtest(self, days: Days) -> Decided:
        """Decide `days` in turn. An online policy may learn from each outcome once it is out."""
        return Decided(self.decide(days.known))

    def checked_backtest(self, days: Days) -> Decided:
        decided = self.backtest(days)
        broken = ~decided.decision[days.known.hours > 0].isfinite()
        if broken.any():
            first = days.times()[int(broken.nonzero()[0, 0])].isoformat()
            raise InputError(f"the decisions of {type(self).__name__} turned NaN at {first}")
        return decided

    @contextmanager
    def facing(self, problem: Problem[Any]) -> Iterator[None]:
        """Decide for the same asset in another state."""
        own, self.problem = self.problem, problem
        try:
            yield
        finally:
            self.problem = own

    def figures(self, days: Days, decision: Tensor) -> dict[str, float]:
        """Metrics that take the policy's own knowledge, such as the objective it pursues."""
        return {}

    def exhibits(self, history: History, test: Days) -> Sequence[Exhibit]:
        """Studies for the report, made after the backtest. They change nothing."""
        return ()

    def forecast(self, known: Known) -> dict[str, Tensor]:
        """The outcomes that the policy expects, by role, if it forecasts any."""
        return {}

    def regret_per_day(self, days: Days, optimal: Tensor | None = None) -> float:
        """The mean profit a day by which the policy falls short of hindsight."""
        problem, hours = self.problem, days.known.hours
        outcome = problem.outcome(days.outcomes)
        if optimal is None:
            optimal = best_decision(problem, days)
        earned = problem.settle(self.backtest(days).decision, outcome, hours)
        return (problem.settle(optimal, outcome, hours) - earned).sum().item() / len(days)


def best_decision(problem: Problem[Any], days: Days) -> Tensor:
    with naming_days(days):
        return problem.solve(problem.outcome(days.outcomes), days.known.hours)


@contextmanager
def naming_days(days: Days) -> Iterator[None]:
    try:
        yield
    except FailedDay as error:
        raise InputError(f"{days.dates[error.row]}: {error}") from error


def _unseen(days: Iterable[Any], count: int) -> Iterable[Any]:
    return days


def _resize_buffers(policy: Policy, saved: Mapping[str, Tensor], prefix: str, *_: Any) -> None:
    """A fitted window or forest has a size that only the saved state knows."""
    for name, _buffer in policy.named_buffers():
        if prefix + name in saved:
            owner, _dot, own_name = name.rpartition(".")
            setattr(policy.get_submodule(owner), own_name, torch.empty_like(saved[prefix + name]))
