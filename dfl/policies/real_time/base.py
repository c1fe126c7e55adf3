"""What the real-time policies share: their inputs, and the tuning of their bids on validation."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from dfl.days import Days, History, Known, Layout
from dfl.errors import InputError, check_number
from dfl.policies.base import Fit, NewTrainer, Policy
from dfl.policies.real_time.planning import outlook_values
from dfl.problems.real_time_battery import RealTimeBattery, StoredValues
from dfl.publication import OUTLOOK

Candidate = TypeVar("Candidate")

_PLAN_INPUTS = 4
_LARGEST_SCALED = 8.0  # It keeps sinh finite, and a faulty input from throwing the model.
# Each is in widths of the prices: what is added to all values, what more to those of the bottom
# slices, and the margin of a trade. Every baseline chooses among 64 settings.
_ADJUSTMENTS = tuple(product((0, -0.1, 0.1, 0.25), (0, 0.2, 0.5, 1.2), (0, 0.04, 0.1, 0.25)))


class Scale(NamedTuple):
    """Each period's level of prices and the width of their spread, as (..., periods, 1)."""

    level: Tensor
    width: Tensor

    @classmethod
    def of(cls, known: Known) -> "Scale":
        level, width = (known.features[name][..., None] for name in ("price_level", "price_width"))
        return cls(level, width.where(width > 0, 1.0))

    def encode(self, prices: Tensor) -> Tensor:
        return ((prices - self.level) / self.width).asinh()

    def decode(self, scaled: Tensor) -> Tensor:
        return self.level + self.width * scaled.clamp(-_LARGEST_SCALED, _LARGEST_SCALED).sinh()


class ValueBidder(Policy):
    """Bids by a value of stored energy, which is shifted, tilted and given a margin on validation.

    Args:
        problem: The battery.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        slices: Into how many equal slices the allowed state of charge is cut, each with its value.
    """

    problem: RealTimeBattery
    suits = RealTimeBattery
    adjustment: Tensor

    def __init__(self, problem: RealTimeBattery, layout: Layout, slices: int = 8) -> None:
        super().__init__(problem, layout)
        check_number("slices", slices, at_least=1, at_most=200, whole=True)
        if not {*OUTLOOK, "price_level", "price_width", "minute"} <= {*layout.references}:
            raise InputError("this policy needs RealTimeFeatures; use experiment=battery_real_time")
        self.slices = slices
        self.width = len(layout.profiles) + len(layout.daily) + _PLAN_INPUTS + 1
        self.register_buffer("adjustment", torch.zeros(3, dtype=torch.float64))

    @abstractmethod
    def values(self, known: Known) -> Tensor:
        """What a stored MWh is worth at each period's end, as (days, periods, slices)."""

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self.tune(history.val)
        return Fit()

    def tune(self, days: Days) -> None:
        """Choose the adjustment that earns most on `days`."""
        values = self.values(days.known)
        best = most_profitable(
            self.problem, days, _ADJUSTMENTS, lambda each: _adjusted(days.known, values, each)
        )
        self.adjustment.copy_(torch.tensor(best, dtype=torch.float64))

    def decide(self, known: Known) -> StoredValues:
        return _adjusted(known, self.values(known), self.adjustment.tolist())

    def inputs(self, known: Known) -> tuple[Tensor, Tensor]:
        """A model's inputs, and the scaled values that a plan on the outlook gives."""
        scale, layout = Scale.of(known), self.layout
        plan = scale.encode(outlook_values(self.problem, known, self.slices))
        coarse = torch.nn.functional.adaptive_avg_pool1d(plan, _PLAN_INPUTS)
        costs = (self.problem.solver_inputs[0].wear_cost_per_mwh / scale.width).asinh()
        inputs = torch.cat([known.stack((*layout.profiles, *layout.daily)), coarse, costs], dim=-1)
        return inputs.clamp_(-_LARGEST_SCALED, _LARGEST_SCALED), plan


def most_profitable(
    battery: RealTimeBattery,
    days: Days,
    candidates: Sequence[Candidate],
    submit: Callable[[Candidate], StoredValues],
) -> Candidate:
    """The first of the candidates whose bids earn most on `days`."""
    prices, hours = battery.outcome(days.outcomes), days.known.hours

    def profit(candidate: Candidate) -> float:
        decision = battery.clear(submit(candidate), prices, hours).decision
        return battery.settle(decision, prices, hours).sum().item()

    return max(candidates, key=profit)


def _adjusted(known: Known, values: Tensor, adjustment: Sequence[float]) -> StoredValues:
    (shift, tilt, margin), width = adjustment, Scale.of(known).width
    emptiness = 1 - (torch.arange(values.shape[-1]).double() + 0.5) / values.shape[-1]
    return StoredValues(
        known, values + width * (shift + tilt * emptiness**2), margin * width[..., 0]
    )
