"""Forecast error: the loss that the task losses are measured against."""

from torch import Tensor

from dfl.losses.base import PriceLoss, Truth


class MSE(PriceLoss):
    """The mean over the day of (λ̂ − λ)², each period weighted by its length."""

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        squared = (truth.encode(predicted) - truth.encode(truth.prices)).square()
        if not isinstance(truth.hours, Tensor):
            return squared.mean(-1)
        hours = truth.hours.expand_as(squared)
        return (squared * hours).sum(-1) / hours.sum(-1)
