"""What the losses on a price forecast share."""

from bisect import bisect_left

import torch
from torch import Tensor

from dfl.losses.base import Loss, Truth, mean_over_day
from dfl.problems.base import PriceProblem, Trade

_SMALLEST_RATIO = 1e-6


class TaskLoss(Loss):
    """The base of the losses on a price forecast. A subclass writes `per_day`.

    Docstrings write λ for the prices, λ̂ for the forecast, and x(c) for the best trade at c.

    Args:
        problem: The battery, or any other problem on prices.

    Example:
        This loss is the regret of x(λ̂). Selling in the wrong one of two hours loses 80 − 20.

        >>> from dfl.problems import FunctionProblem
        >>> class PlainRegret(TaskLoss):
        ...     def per_day(self, predicted, truth):
        ...         own, best = self.problem.solve(predicted), self.problem.solve(truth.outcome)
        ...         return ((best - own) * truth.outcome).sum(-1)
        >>> problem = FunctionProblem(lambda prices: prices == prices.max())
        >>> PlainRegret(problem)(torch.tensor([[50.0, 40.0]]), torch.tensor([[20.0, 80.0]]))
        tensor(60.)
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
    size = mean_over_day(prices.abs(), truth.hours)
    return variance.sqrt().maximum(1e-5 * size.where(size > 0, 100.0))[..., None]


def size_ratio(predicted: Tensor, truth: Truth) -> Tensor:
    """Each day's forecast's size over that of its prices, up to 1, as (..., 1). It has no gradient.

    A step along the prices that dwarfs the forecast replaces it, and the forecast then shrinks to
    nothing. So default steps are multiplied by this.
    """
    own, true = (
        mean_over_day(each.detach().square(), truth.hours).sqrt()
        for each in (predicted, truth.outcome)
    )
    ratio = (own / true).clamp(_SMALLEST_RATIO, 1).where((own > 0) & (true > 0), 1.0)
    return ratio[..., None].to(predicted)


def unshrinking(gradient: Tensor, predicted: Tensor, truth: Truth) -> Tensor:
    """Without the part that only shrinks the forecast, as far as its `size_ratio` is below 1."""
    forecast = predicted.detach() * (period_hours(truth) > 0)
    ratio = size_ratio(predicted, truth)
    along = (gradient * forecast).sum(-1, keepdim=True).relu()
    norm = forecast.square().sum(-1, keepdim=True)
    return gradient - (1 - ratio) * forecast * (along / norm).where(norm > 0, 0.0)


def newest_distinct(rows: Tensor, new: int, size: int, unit: Tensor) -> Tensor:
    """The first `size` distinct rows, or more if the first `new` need that.

    Rows count as the same if they agree to six digits of `unit`.
    """
    shares = (rows / (unit.item() or 1.0)).cpu().float().numpy().round(6) + 0.0
    keys = shares.view(f"V{shares.shape[1] * shares.itemsize}").ravel().tolist()
    firsts = sorted(dict(zip(keys[::-1], range(len(keys))[::-1], strict=True)).values())
    return rows[firsts[: max(size, bisect_left(firsts, new))]]


def period_hours(truth: Truth) -> Tensor:
    return torch.as_tensor(truth.hours).to(truth.outcome).expand_as(truth.outcome)


def with_gradient(value: Tensor, of: Tensor) -> Tensor:
    """`value`, which has no useful gradient, with that of another tensor."""
    return value.detach().to(of) + (of - of.detach())


def days_by_kind(hours: Tensor) -> list[tuple[tuple[float, ...], Tensor]]:
    """Each distinct row of `hours`, with the numbers of the days that have it."""
    if len(hours) and (hours == hours[0]).all():
        return [(tuple(hours[0].tolist()), torch.arange(len(hours), device=hours.device))]
    found: dict[tuple[float, ...], list[int]] = {}
    for day, lengths in enumerate(hours.tolist()):
        found.setdefault(tuple(lengths), []).append(day)
    return [(kind, torch.tensor(days, device=hours.device)) for kind, days in found.items()]
