"""The state in which a battery meets each training day, so that the task loss is the real task."""

from collections.abc import Mapping

import torch
from torch import Tensor

from dfl.days import Days
from dfl.policies.price.bidding import Bidding
from dfl.problems.base import PriceProblem
from dfl.problems.battery import Battery
from dfl.problems.battery_auction import best_over_span, power_limits
from dfl.problems.battery_state import BatteryInState

STATE_KEYS = ("start_mwh", "end_value", "charge_limit_mw", "discharge_limit_mw")


def training_states(
    problem: PriceProblem, bidding: Bidding | None, days: Days
) -> dict[str, Tensor]:
    """Each day's limits, its start under perfect foresight, and its final charge's value."""
    if not isinstance(problem, Battery):
        return {}
    known, prices = days.known, days.outcomes["price"]
    if bidding is None or (values := bidding.values(known, prices)) is None:
        return power_limits(known)
    best = best_over_span(problem, prices, known, keep_cap=False)
    ends = problem.columns(best, prices, known.hours)["soc_mwh"][:, -1]
    return power_limits(known) | {
        "start_mwh": torch.cat([ends[:1], ends[:-1]]),
        "end_value": values,
    }


def in_state(problem: PriceProblem, state: Mapping[str, Tensor]) -> PriceProblem:
    return BatteryInState(problem, state) if state and isinstance(problem, Battery) else problem
