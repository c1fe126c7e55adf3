"""A policy's decisions on the test days, settled beside its baselines and hindsight."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from dfl.days import Days
from dfl.policies.base import Policy
from dfl.problems.base import Problem


@dataclass(frozen=True)
class Record:
    """What one way of deciding did, and earned in each period."""

    decision: Tensor
    profit: Tensor
    forecasts: Mapping[str, Tensor] = field(default_factory=dict)
    traces: Mapping[str, Mapping[str, Tensor]] = field(default_factory=dict)
    in_hindsight: bool = False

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


def backtest(policy: Policy, baselines: Mapping[str, Policy], days: Days) -> Backtest:
    problem, hours = policy.problem, days.known.hours
    outcome = problem.outcome(days.outcomes)

    def record(decider: Policy) -> Record:
        decision, traces = decider.backtest(days)
        profit = problem.settle(decision, outcome, hours)
        return Record(decision, profit, decider.forecast(days.known), traces, decider.in_hindsight)

    best = problem.solve(outcome, hours)
    return Backtest(
        problem,
        days,
        record(policy),
        {name: record(baseline) for name, baseline in baselines.items()},
        Record(best, problem.settle(best, outcome, hours), in_hindsight=True),
    )
