"""Forecast error: the loss that the task losses are measured against."""

from torch import Tensor

from dfl.losses.base import Loss, Truth, mean_over_day


class MSE(Loss):
    """The mean squared error against the price or, for wind offers, the production."""

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        error = truth.encode(predicted) - truth.encode(self.problem.target(truth.outcome))
        return mean_over_day(error.square(), truth.hours)
