"""A policy's decisions on the test days, settled beside its baselines and hindsight."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from dfl.days import Days
from dfl.policies.base import Decided, Policy, best_decision, naming_days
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

    def record(decided: Decided, forecasts: Mapping[str, Tensor], in_hindsight: bool) -> Record:
        decision, traces, bids, figures = decided
        profit = problem.settle(decision, outcome, hours)
        figures = {**problem.metrics(decision, outcome, hours), **figures}
        return Record(decision, profit, forecasts, traces, bids, in_hindsight, figures)

    with naming_days(days):
        own, *others = (
            record(each.backtest(days), each.forecast(days.known), each.in_hindsight)
            for each in (policy, *baselines.values())
        )
        hindsight = record(Decided(best_decision(problem, days)), {}, in_hindsight=True)
    return Backtest(problem, days, own, dict(zip(baselines, others, strict=True)), hindsight)
