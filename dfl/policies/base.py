"""What a run asks of a policy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Protocol

from lightning.pytorch import LightningModule, Trainer
from torch import Tensor

from dfl.days import Days, History, Known, Layout
from dfl.problems.base import Problem


class NewTrainer(Protocol):
    """Gives a trainer for one stage of a fit. Without `epochs`, it runs for the user's limit."""

    def __call__(self, stage: str, epochs: int | None = None) -> Trainer: ...


@dataclass(frozen=True)
class Fit:
    """How a fit went."""

    metrics: dict[str, float] = field(default_factory=dict)
    curve: list[dict[str, float]] = field(default_factory=list)
    """A row for each epoch."""


class Policy(LightningModule, ABC):
    """Turns what is known at gate closure into a feasible decision.

    All that it learns is in its `state_dict`.
    """

    def __init__(self, problem: Problem[Any], layout: Layout) -> None:
        super().__init__()
        self.problem = problem
        self.layout = layout

    @property
    def applies(self) -> bool:
        """Whether the data has what this policy needs. A baseline that does not is left out."""
        return True

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        """Learn from the past."""
        return Fit()

    @abstractmethod
    def decide(self, known: Known) -> Tensor:
        """The decision for each day."""

    def forecast(self, known: Known) -> dict[str, Tensor]:
        """The outcomes that the policy expects, by role, if it forecasts any."""
        return {}

    def regret_per_day(self, days: Days, optimal: Tensor | None = None) -> float:
        """The mean profit a day by which the policy falls short of hindsight."""
        problem, hours = self.problem, days.known.hours
        outcome = problem.outcome(days.outcomes)
        if optimal is None:
            optimal = problem.solve(outcome, hours)
        earned = problem.settle(self.decide(days.known), outcome, hours)
        return (problem.settle(optimal, outcome, hours) - earned).sum().item() / len(days)
