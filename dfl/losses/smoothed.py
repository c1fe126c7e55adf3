"""Regret itself, through a differentiable relaxation of the problem."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from dfl.errors import check_number
from dfl.losses.base import Truth
from dfl.losses.task import TaskLoss, days_by_kind, spread, with_gradient
from dfl.problems.base import PriceProblem, as_arrays
from dfl.problems.battery.scheduled import ScheduledBattery
from dfl.problems.sequence.auction import Auction
from dfl.solvers.battery.smoothed import smoothed_profit
from dfl.solvers.storage import Storage

if TYPE_CHECKING:
    from dfl.solvers.programs.smoothed_program import SmoothedProgram

# As a share of the largest trade, a gradient below this is only the solver's tolerance.
_NO_GRADIENT = 1e-3
_DAYS_IN_A_LAYER = 8


class SmoothedRegret(TaskLoss):
    """The regret of the LP relaxation's solution at λ̂, under a quadratic penalty on power.

    Wilder, Dilkina and Tambe, "Melding the Data-Decisions Pipeline" (2019).
    The penalty does not smooth the kink at which an asset starts to trade, so a flat forecast has
    no gradient of its own. Such a day takes the gradient x(λ̂) − x(λ).

    A battery has a compiled solver with an exact gradient. Any other problem, and a battery with a
    `relaxation` of its own, goes through a cvxpylayers layer, which takes milliseconds a day.

    Paper: https://arxiv.org/abs/1809.05504

    Args:
        problem: The battery, or any other problem on prices.
        smoothing: the penalty's slope at the optimum's peak power, in standard deviations of the
            day's prices.
        days: a call draws at most so many days, and weights them to keep the mean. By default, the
            compiled solver takes all days, and the layer takes 8.

    Example:
        The forecast's spread is too small, so a step against the gradient widens it.

        >>> from dfl.problems import Battery
        >>> prices = torch.tensor([[20.0, 80.0]])
        >>> predicted = torch.tensor([[40.0, 60.0]], requires_grad=True)
        >>> SmoothedRegret(Battery())(predicted, prices).backward()
        >>> predicted.grad.sign()
        tensor([[ 1., -1.]])
    """

    takes_state = False  # The program is the same for all days.

    def __init__(
        self, problem: PriceProblem, smoothing: float = 1.0, days: int | None = None
    ) -> None:
        super().__init__(problem)
        check_number("smoothing", smoothing, above=0)
        if days is not None:
            check_number("days", days, at_least=1, whole=True)
        if _storage(problem) is None:
            self.threads = days = days or _DAYS_IN_A_LAYER
        self.smoothing, self.days = smoothing, days

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        # This refuses NaN on any day. The layer would return numbers for it, if it saw that day.
        forecasts, hours = map(torch.from_numpy, as_arrays(predicted, truth.hours))
        best = self._hindsight(truth)
        prices, spreads, best_mwh, most = (
            values.reshape(-1, values.shape[-1]).to("cpu", torch.float64)
            for values in (
                *(truth.outcome, spread(truth), best.sold_mwh),
                best.profit(truth.outcome)[..., None],
            )
        )
        peak_mw = (best_mwh / hours.clamp(min=1e-9)).abs().max().item()
        drawn = torch.randperm(len(prices))[: self.days] if self.days else torch.arange(len(prices))
        earned, slopes = self._profit(
            forecasts[drawn], prices[drawn], hours[drawn], spreads[drawn], peak_mw
        )
        regrets, gradients = prices.new_zeros(len(prices)), torch.zeros_like(prices)
        regrets[drawn], gradients[drawn] = most[drawn, 0] - earned, -slopes
        stalled = torch.zeros(len(prices), dtype=torch.bool)
        stalled[drawn] = gradients[drawn].abs().amax(1) < _NO_GRADIENT * best_mwh.abs().max()

        shape = predicted.shape[:-1]
        pull = (gradients.view(predicted.shape).to(predicted) * predicted).sum(-1)
        pull = pull + self._off_plateau(predicted, truth, stalled.view(shape).to(predicted.device))
        return with_gradient(regrets.view(shape), of=pull) * len(prices) / len(drawn) / truth.money

    def _profit(
        self, forecasts: Tensor, prices: Tensor, hours: Tensor, spreads: Tensor, peak_mw: float
    ) -> tuple[Tensor, Tensor]:
        """What the smoothed solution earns each day, and that profit's gradient."""
        if (storage := _storage(self.problem)) is not None:
            curvature = self.smoothing * spreads[:, 0] / (peak_mw or storage.discharge_mw)
            arrays = (each.detach().numpy() for each in (forecasts, prices, hours, curvature))
            profit, gradient = smoothed_profit(storage, *arrays)
            return torch.from_numpy(profit), torch.from_numpy(gradient)
        earned, slopes = prices.new_zeros(len(prices)), torch.zeros_like(prices)
        for lengths, days in days_by_kind(hours):
            real = torch.tensor(lengths).nonzero()[:, 0]
            program = _compiled(self.problem, tuple(length for length in lengths if length))
            earned[days], slopes[days[:, None], real] = program.profit(
                forecasts[days][:, real],
                prices[days][:, real],
                spreads[days],
                self.smoothing,
                peak_mw,
            )
        return earned, slopes


def _storage(problem: PriceProblem) -> Storage | None:
    """The battery, if the problem's relaxation is the one that the compiled solver knows."""
    relaxation = getattr(problem.relaxation, "__func__", None)
    if isinstance(problem, Auction) and relaxation is Auction.relaxation:
        return _storage(problem.alone)
    if isinstance(problem, ScheduledBattery) and relaxation is ScheduledBattery.relaxation:
        return problem.storage
    return None


@lru_cache(maxsize=32)
def _compiled(problem: PriceProblem, lengths: tuple[float, ...]) -> "SmoothedProgram":
    from dfl.solvers.programs.smoothed_program import (
        SmoothedProgram,  # CVXPY takes a second to import
    )

    return SmoothedProgram(problem.relaxation, np.array(lengths))
