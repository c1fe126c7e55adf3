"""A policy's decisions on the test days, settled beside its baselines and hindsight."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from dfl.days import Days
from dfl.policies.base import Policy, best_decision, naming_days
from dfl.problems.base import Problem
from dfl.problems.bids import Bids


@dataclass(frozen=True)
class Record:
    """What one way of deciding did, and earned in each period."""

    decision: Tensor
    profit: Tensor
    forecasts: Mapping[str, Tensor] = field(default_factory=dict)
    traces: Mapping[str, Mapping[str, Tensor]] = field(default_factory=dict)
    bids: Bids | None = None
    in_hindsight: bool = False
    figures: Mapping[str, float] = field(default_factory=dict)
    """The problem's own, and the policy's."""

    @property
    def daily_profit(self) -> Tensor:
        return self.profit.sum(-1)


@dataclass(frozen=True)
class Backtest:
    """Everything that metrics and reports are made from."""

    problem: Problem[Any]
    days: Days
    policy: Record
    baselines: Mapping[str, Record]
    hindsight: Record

    def columns(self) -> dict[str, Tensor]:
        """The policy's decisions, by the names of `decisions.csv`."""
        outcome = self.problem.outcome(self.days.outcomes)
        return self.problem.columns(self.policy.decision, outcome, self.days.known.hours)


def backtest(policy: Policy, baselines: Mapping[str, Policy], days: Days) -> Backtest:
    problem, hours = policy.problem, days.known.hours
    outcome = problem.outcome(days.outcomes)

    def record(decider: Policy) -> Record:
        decision, traces, bids = decider.backtest(days)
        figures = problem.metrics(decision, outcome, hours) | decider.figures(days, decision)
        profit, forecasts = problem.settle(decision, outcome, hours), decider.forecast(days.known)
        return Record(decision, profit, forecasts, traces, bids, decider.in_hindsight, figures)

    with naming_days(days):
        own, others = record(policy), {name: record(each) for name, each in baselines.items()}
        best = best_decision(problem, days)
        profit, figures = (
            problem.settle(best, outcome, hours),
            problem.metrics(best, outcome, hours),
        )
    return Backtest(
        problem, days, own, others, Record(best, profit, in_hindsight=True, figures=figures)
    )
