"""Regret itself, through a differentiable relaxation of the problem."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfl.errors import check_number
from dfl.losses.base import Truth
from dfl.losses.task import TaskLoss, days_by_kind, period_hours, spread
from dfl.problems.base import PriceProblem, Trade
from dfl.solvers.programs import layer_settings


class SmoothedRegret(TaskLoss):
    """The regret of the LP relaxation's solution at λ̂, under a quadratic penalty on power.

    Wilder, Dilkina and Tambe, "Melding the Data-Decisions Pipeline" (2019), in a cvxpylayers layer.

    Args:
        smoothing: the penalty's slope at hindsight's peak power, in standard deviations of the
            day's prices.
        days: the layer takes milliseconds a day, so a call draws at most so many days, and
            weights them to keep the mean.
    """

    def __init__(self, problem: PriceProblem, smoothing: float = 1.0, days: int = 8) -> None:
        super().__init__(problem)
        check_number("smoothing", smoothing, above=0)
        check_number("days", days, at_least=1, whole=True)
        self.smoothing, self.days, self.threads = smoothing, days, days

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        best, hours = self._hindsight(truth), period_hours(truth)
        peak_mw = (best.sold_mwh / hours.clamp(min=1e-9)).abs().max().item() or 1.0
        forecasts, prices, hours, units, most = (
            values.reshape(-1, values.shape[-1]).to("cpu", torch.float64)
            for values in (
                *(predicted, truth.outcome, hours, spread(truth)),
                best.profit(truth.outcome)[..., None],
            )
        )
        drawn, losses = torch.randperm(len(prices))[: self.days], prices.new_zeros(len(prices))
        for lengths, places in days_by_kind(hours[drawn]):
            days, real = drawn[places], torch.tensor(lengths) > 0
            layer = _layer(self.problem, tuple(length for length in lengths if length))
            sold_mwh, cost = layer(
                forecasts[days][:, real] / units[days],
                1 / units[days, 0],
                prices.new_full((len(days),), self.smoothing / peak_mw),
                solver_args=layer_settings(1e-9, forecasts.requires_grad, torch.get_num_threads()),
            )
            losses[days] = most[days, 0] - Trade(sold_mwh, cost).profit(prices[days][:, real])
        weighted = losses * len(prices) / len(drawn)
        return weighted.view(predicted.shape[:-1]).to(predicted) / truth.money


@lru_cache(maxsize=32)
def _layer(problem: PriceProblem, lengths: tuple[float, ...]) -> Any:
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    hours = np.array(lengths)
    sold_mw, own_cost, constraints = problem.relaxation(hours)
    price, weight, curvature = cp.Parameter(len(hours)), cp.Parameter(), cp.Parameter(nonneg=True)
    sold_mwh, cost = cp.Variable(len(hours)), cp.Variable()
    penalty = curvature / 2 * cp.sum_squares(sold_mwh / np.sqrt(hours))
    program = cp.Problem(
        cp.Maximize(price @ sold_mwh - weight * cost - penalty),
        [*constraints, sold_mwh == cp.multiply(hours, sold_mw), cost == own_cost],
    )
    return CvxpyLayer(program, [price, weight, curvature], [sold_mwh, cost])
