"""What the losses on a price forecast share."""

import torch
from torch import Tensor

from dfl.losses.base import Loss, Truth, mean_over_day
from dfl.problems.base import PriceProblem, Trade


class TaskLoss(Loss):
    """The base of the losses on a price forecast. A subclass writes `per_day`.

    Docstrings write λ for the prices, λ̂ for the forecast, and x(c) for the best trade at c.

    Args:
        problem: The battery, or any other problem on prices.

    Example:
        >>> class AbsoluteError(TaskLoss):
        ...     def per_day(self, predicted, truth):
        ...         return mean_over_day((predicted - truth.outcome).abs(), truth.hours)
    """

    problem: PriceProblem
    suits = PriceProblem

    def _best(self, prices: Tensor, truth: Truth) -> Trade:
        """Leading dimensions of `prices` go to the solver as one batch."""
        return self.problem.trade(self.problem.solve(prices, truth.hours), truth.hours)

    def _hindsight(self, truth: Truth) -> Trade:
        return self.problem.trade(self._optimal(truth), truth.hours)

    def _regret(self, trade: Trade, truth: Truth) -> Tensor:
        return self._hindsight(truth).profit(truth.outcome) - trade.profit(truth.outcome)

    def _off_plateau(self, predicted: Tensor, truth: Truth, stalled: Tensor) -> Tensor:
        """Zero for each day, with a gradient where a loss would never leave a flat forecast.

        Around a flat forecast, the best trade does not respond to small changes: a battery stays
        idle until the spread pays for its losses. `stalled` marks the days on which the loss has
        no gradient of its own. Those that trade as a flat forecast would get x(λ̂) − x(λ).
        """
        pull = predicted.new_zeros(predicted.shape)
        if stalled.any():
            forecasts, hours = predicted.detach()[stalled], period_hours(truth)[stalled]
            flat = mean_over_day(forecasts, hours)[:, None].expand_as(forecasts)
            both = torch.stack([forecasts, flat.to(forecasts)])
            problem = self.problem.of_days(stalled)
            trades = problem.trade(problem.solve(both, hours), hours)
            best = self._hindsight(truth).sold_mwh[stalled]
            pull[stalled] = ((trades.sold_mwh[0] - best) * same_trades(trades)[:, None]).to(pull)
        return (pull * (predicted - predicted.detach())).sum(-1)


def same_trades(trades: Trade) -> Tensor:
    """For each day, whether all the trades along the first dimension agree, but for rounding."""
    sold = trades.sold_mwh
    return (sold - sold[0]).abs().amax((0, -1)) <= 1e-5 * sold.abs().amax((0, -1))


def spread(truth: Truth) -> Tensor:
    """The standard deviation of each day's prices, as (..., 1): a unit that suits any market."""
    prices = truth.outcome
    variance = mean_over_day(
        (prices - mean_over_day(prices, truth.hours)[..., None]) ** 2, truth.hours
    )
    return variance.sqrt().clamp(min=1e-3)[..., None]


def period_hours(truth: Truth) -> Tensor:
    return torch.as_tensor(truth.hours).to(truth.outcome).expand_as(truth.outcome)


def with_gradient(value: Tensor, of: Tensor) -> Tensor:
    """`value`, which has no useful gradient, with that of another tensor."""
    return value.detach().to(of) + (of - of.detach())


def days_by_kind(hours: Tensor) -> list[tuple[tuple[float, ...], Tensor]]:
    """Each distinct row of `hours`, with the numbers of the days that have it."""
    found: dict[tuple[float, ...], list[int]] = {}
    for day, lengths in enumerate(hours.tolist()):
        found.setdefault(tuple(lengths), []).append(day)
    return [(kind, torch.tensor(days, device=hours.device)) for kind, days in found.items()]
