"""The signature that every loss shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from dfl.arguments import RemembersArguments
from dfl.errors import InputError, check_number
from dfl.losses.risk import day_weights
from dfl.problems.base import PriceProblem, Problem
from dfl.problems.programs.one_series import OneSeries
from dfl.problems.programs.programmed import ProgrammedProblem


@dataclass(frozen=True)
class Truth:
    """What a prediction is held against, and the scales on which its faults are measured.

    Args:
        outcome: What happened, as the problem takes it.
        hours: The length of each period. A length of 0 marks padding.
        optimal: The best decision for the outcome, if it has been found already.

    Example:
        >>> from dfl.losses import MSE
        >>> from dfl.problems import Battery
        >>> truth = Truth(torch.tensor([[20.0, 80.0, 0.0]]), hours=torch.tensor([[1.0, 1.0, 0.0]]))
        >>> MSE(Battery()).per_day(torch.tensor([[23.0, 79.0, 500.0]]), truth)  # (3² + 1²) / 2
        tensor([5.])
    """

    outcome: Any
    hours: Tensor | float = 1.0
    optimal: Tensor | None = None
    encode: Callable[[Tensor], Tensor] = lambda values: values
    """The scale on which forecast errors are squared."""
    money: Tensor | float = 1.0
    """For each day, the money that counts as 1 in a task loss."""

    def scaled(self, amount: Tensor) -> Tensor:
        is_one = not isinstance(self.money, Tensor) and self.money == 1
        return amount if is_one else amount / self.money


class Loss(RemembersArguments, nn.Module, ABC):
    """A loss on predicted prices or on offers. A subclass writes `per_day`.

    Args:
        problem: The asset whose prices or offers are judged. It must be of the kind in `suits`.
        cvar_weight: Train on this share of the mean profit of the worst 5% of days, and the rest of
            the mean profit of all. In your own loop, those are the worst days of each batch.

    Example:
        >>> from dfl.problems import Battery
        >>> class AbsoluteError(Loss):
        ...     def per_day(self, predicted, truth):
        ...         return mean_over_day((predicted - truth.outcome).abs(), truth.hours)
        >>> AbsoluteError(Battery())(torch.tensor([[50.0, 40.0]]), torch.tensor([[20.0, 80.0]]))
        tensor(35.)
    """

    suits: ClassVar[type] = Problem
    judges_decisions: ClassVar[bool] = False
    """Whether it takes the decision itself, where a policy has both that and a forecast."""
    takes_state: ClassVar[bool] = True
    """Whether each day may have its own starting charge, limits and value of the final charge."""
    threads: int = 1
    """How many its solves can keep busy."""

    weighs_days: bool = True
    """False once a policy draws the worst days more often, so that they must not count twice."""

    def __init__(self, problem: Problem[Any], cvar_weight: float = 0.0) -> None:
        super().__init__()
        check_number("cvar_weight", cvar_weight, at_least=0, at_most=1)
        self.cvar_weight = cvar_weight
        if not isinstance(problem, self.suits):
            raise InputError(f"{type(self).__name__} is no loss for a {type(problem).__name__}")
        self.problem = problem
        self.remembered: dict[Any, Tensor] = {}
        """What it keeps from one batch to the next."""

    def forward(
        self,
        predicted: Tensor,
        outcome: Any,
        hours: Tensor | float = 1.0,
        *,
        optimal: Tensor | None = None,
    ) -> Tensor:
        """The mean loss over the days.

        Args:
            predicted: (days, periods), or any (..., periods). Several series of prices
                take a further last axis.
            outcome: what happened, as the problem takes it: a battery's prices, or a `WindOutcome`.
            hours: each period's length, as a number or a tensor in which 0 marks padding.
            optimal: `problem.solve(outcome, hours)`. Pass it to save solving it in every epoch.
        """
        shape = self.problem.target(outcome).shape
        if (predicted.shape[: len(shape)] if self.judges_decisions else predicted.shape) != shape:
            raise InputError(
                f"predicted has shape {tuple(predicted.shape)} and the outcome {tuple(shape)}: "
                "they must be the same"
            )
        if isinstance(hours, Tensor):
            hours = hours.to(predicted)
        if isinstance(self.problem, ProgrammedProblem) and len(self.problem.series) > 1:
            flat = self.__dict__.setdefault("_one_series", OneSeries(self.problem))
            best = None if optimal is None else flat.decision(optimal, hours)
            own = (
                flat.decision(predicted, hours) if self.judges_decisions else flat.prices(predicted)
            )
            with self.judging(flat):
                return self._mean(own, Truth(flat.prices(outcome), flat.hours(hours), best))
        return self._mean(predicted, Truth(outcome, hours, optimal))

    @abstractmethod
    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        """The loss of each day, of shape (...)."""

    @contextmanager
    def judging(self, problem: Problem[Any]) -> Iterator[None]:
        """Judge the same asset in another state, as do the losses that this one is made of."""
        own = {each: each.problem for each in self.modules() if isinstance(each, Loss)}
        try:
            for each in own:
                each.problem = problem
            yield
        finally:
            for each, before in own.items():
                each.problem = before

    def _mean(self, predicted: Tensor, truth: Truth) -> Tensor:
        losses = self.per_day(predicted, truth)
        if not (self.cvar_weight and self.weighs_days):
            return losses.mean()
        with torch.no_grad():
            weights = day_weights(self._profits(predicted, truth).flatten(), self.cvar_weight)
        return losses.flatten() @ weights.to(losses)

    def _profits(self, predicted: Tensor, truth: Truth) -> Tensor:
        """What each day earns with the prediction."""
        is_forecast = isinstance(self.problem, PriceProblem) and not self.judges_decisions
        decision = self.problem.solve(predicted, truth.hours) if is_forecast else predicted
        return self.problem.settle(decision, truth.outcome, truth.hours).sum(-1)

    def _optimal(self, truth: Truth) -> Tensor:
        if truth.optimal is not None:
            return truth.optimal
        return self.problem.solve(truth.outcome, truth.hours)


def mean_over_day(values: Tensor, hours: Tensor | float) -> Tensor:
    """The mean over the last dimension, each period weighted by its length."""
    if not isinstance(hours, Tensor):
        return values.mean(-1)
    hours = hours.expand_as(values)
    return (values * hours).sum(-1) / hours.sum(-1)
