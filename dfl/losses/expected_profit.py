"""The task loss of a battery's real-time bids."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from torch import Tensor

from dfl.errors import check_number
from dfl.layers.real_time import real_time_profit
from dfl.losses.base import Loss, Truth
from dfl.problems.battery.real_time import RealTimeBattery


@dataclass(frozen=True)
class Stretch(Truth):
    """The true prices of some periods, with what else their profit depends on."""

    unit: Tensor | None = None
    """For each period, the price difference that counts as 1 in the softness."""
    state: Mapping[str, Tensor] = field(default_factory=dict)
    """Keyword arguments of `real_time_profit`."""


class ExpectedProfit(Loss):
    """Minus the profit of bidding by predicted values of stored energy, with soft thresholds.

    Use it for a `RealTimeBattery`. `dfl.layers.real_time_profit` has the equation, and takes a
    starting charge, a value of the final charge and limits too.

    Args:
        problem: The battery.
        softness: The scale of the noise on each threshold, as a share of the prices' spread.
        cvar_weight: The weight of the worst days, as for `Loss`.

    Example:
        With a stored MWh valued at 40, the battery buys 0.25 MWh at 20 and sells it at 100. It
        pays 4 for the wear of each MWh that it sells.

        >>> import torch
        >>> battery = RealTimeBattery(charge_efficiency=1, discharge_efficiency=1)
        >>> values, prices = torch.full((1, 2, 8), 40.0), torch.tensor([[20.0, 100.0]])
        >>> round(ExpectedProfit(battery)(values, prices, hours=0.25).item(), 2)
        -19.0
    """

    suits = RealTimeBattery
    judges_decisions = True
    problem: RealTimeBattery

    def __init__(
        self, problem: RealTimeBattery, softness: float = 0.03, cvar_weight: float = 0.0
    ) -> None:
        super().__init__(problem, cvar_weight)
        check_number("softness", softness, at_least=1e-6, at_most=100)
        self.softness = softness

    def forward(  # type: ignore[override]
        self, values: Tensor, prices: Tensor, hours: Tensor | float = 1.0
    ) -> Tensor:
        """The mean over days, for `values` of shape (days, periods, slices)."""
        return self._mean(values, Truth(prices, hours))

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        return -truth.scaled(self.profit(predicted, truth))

    def profit(self, values: Tensor, truth: Truth) -> Tensor:
        """What each day's bids earn, with the change in the value of the stored energy."""
        prices, state = truth.outcome, getattr(truth, "state", {})
        if (unit := getattr(truth, "unit", None)) is None:
            unit = (prices - prices.mean(-1, keepdim=True)).abs().mean(-1, keepdim=True) + 1e-3
        profit = real_time_profit(
            self.problem, values, prices, truth.hours, softness=self.softness * unit, **state
        )
        if "filled" not in state or "end_value" not in state:
            return profit
        storage, at_start = self.problem.storage, state["filled"].to(profit) * state["end_value"]
        return profit - (storage.max_mwh - storage.min_mwh) * at_start.mean(-1)

    def _profits(self, predicted: Tensor, truth: Truth) -> Tensor:
        return -self.per_day(predicted, truth)
