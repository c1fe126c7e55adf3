"""The signature that every loss on a price forecast shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from dfl.errors import InputError
from dfl.problems.base import PriceProblem


@dataclass(frozen=True)
class Truth:
    """What a forecast is held against, and the scales on which its faults are measured."""

    prices: Tensor
    hours: Tensor | float
    optimal: Tensor | None
    encode: Callable[[Tensor], Tensor] = lambda prices: prices
    """The scale on which forecast errors are squared."""
    money: Tensor | float = 1.0
    """For each day, the money that counts as 1 in a task loss."""


class PriceLoss(nn.Module, ABC):
    """A loss on predicted prices. A subclass writes `per_day`."""

    def __init__(self, problem: PriceProblem) -> None:
        super().__init__()
        self.problem = problem

    def forward(
        self,
        predicted: Tensor,
        prices: Tensor,
        hours: Tensor | float = 1.0,
        *,
        optimal: Tensor | None = None,
    ) -> Tensor:
        """The mean loss a day.

        Args:
            predicted, prices: (days, periods), or any (..., periods).
            hours: each period's length, as a number or a tensor in which 0 marks padding.
            optimal: `problem.solve(prices, hours)`. Pass it to save solving it in every epoch.
        """
        if predicted.shape != prices.shape:
            raise InputError(
                f"predicted has shape {tuple(predicted.shape)} and prices "
                f"{tuple(prices.shape)}: they must be the same"
            )
        if isinstance(hours, Tensor):
            hours = hours.to(predicted)
        return self.per_day(predicted, Truth(prices, hours, optimal)).mean()

    @abstractmethod
    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        """The loss of each day, of shape (...)."""

    def _optimal(self, truth: Truth) -> Tensor:
        if truth.optimal is not None:
            return truth.optimal
        with torch.no_grad():
            return self.problem.solve(truth.prices, truth.hours)
