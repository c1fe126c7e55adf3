"""Forecast error: the loss that the task losses are measured against."""

from typing import Any

from torch import Tensor

from dfl.losses.base import Loss, Truth, mean_over_day
from dfl.problems.base import Problem


class MSE(Loss):
    """The mean squared error against the price or, for wind offers, the production.

    Use it as the reference that a task loss has to beat.

    Args:
        problem: Any problem. Its `target` is what is forecast.

    Example:
        >>> import torch
        >>> from dfl.problems import Battery
        >>> prices, predicted = torch.tensor([[20.0, 80.0]]), torch.tensor([[50.0, 40.0]])
        >>> MSE(Battery())(predicted, prices)  # (30² + 40²) / 2
        tensor(1250.)
    """

    def __init__(self, problem: Problem[Any]) -> None:
        super().__init__(problem)

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        error = truth.encode(predicted) - truth.encode(self.problem.target(truth.outcome))
        return mean_over_day(error.square(), truth.hours)
