"""Losses that rank a pool of past solutions, and so need the solver only now and then."""

from abc import abstractmethod

import torch
from torch import Tensor

from dfl.errors import check_number
from dfl.losses.base import Truth
from dfl.losses.task import TaskLoss, days_by_kind, newest_distinct, period_hours, size_ratio
from dfl.problems.base import PriceProblem, Trade


class _Pooled(TaskLoss):
    """Each call adds its true optima, and x(λ̂) for the share `solve_share` of its days."""

    takes_state = False  # A trade in the pool must be feasible on every day.

    def __init__(self, problem: PriceProblem, solve_share: float = 0.1, size: int = 1024) -> None:
        super().__init__(problem)
        check_number("solve_share", solve_share, at_least=0, at_most=1)
        check_number("size", size, at_least=1, whole=True)
        self.solve_share, self.size = solve_share, size

    @abstractmethod
    def _judge(self, predicted: Tensor, true: Tensor, optimum: Tensor, size: Tensor) -> Tensor:
        """From the pool's profits under both prices, (days, pool), and x(λ)'s under λ̂.

        `size` is each day's `size_ratio`.
        """

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        best = self._hindsight(truth)
        forecasts, prices, hours, optima = (
            values.to(predicted).reshape(-1, values.shape[-1])
            for values in (predicted, truth.outcome, period_hours(truth), _as_rows(best))
        )
        losses, sizes = (
            predicted.new_zeros(len(forecasts)),
            size_ratio(predicted, truth).view(-1, 1),
        )
        for lengths, days in days_by_kind(hours):
            solved = days[torch.rand(len(days)).to(days.device) < self.solve_share]
            found = self._best(forecasts[solved], Truth(prices[solved], hours[solved]))
            pool = self._grown(lengths, torch.cat([optima[days], _as_rows(found)]))
            own, true = (at[days] @ pool[:, :-1].T - pool[:, -1] for at in (forecasts, prices))
            optimum = (forecasts[days] * optima[days, :-1]).sum(-1) - optima[days, -1]
            losses[days] = self._judge(own, true, optimum, sizes[days])
        return losses.view(predicted.shape[:-1]) / truth.money

    def _grown(self, lengths: tuple[float, ...], new: Tensor) -> Tensor:
        """The newest distinct trades for this kind of day. Those of this call always fit."""
        rows = torch.cat([new, self.remembered.get(lengths, new[:0]).to(new)])
        unit = rows[:, :-1].abs().max()
        self.remembered[lengths] = newest_distinct(rows, len(new), self.size, unit)
        return self.remembered[lengths]


class Contrastive(_Pooled):
    """What the pool's best trade under λ̂ earns there beyond x(λ).

    The MAP loss of Mulamba, Mandi, Diligenti, Lombardi, Bucarey and Guns, "Contrastive Losses and
    Solution Caching for Predict-and-Optimize" (2021). That loss is lowest for a forecast of zero,
    which their variant avoids by taking the profits at λ̂ − λ. `margin` lies between the two.

    Use it for a slow MILP, since it solves only a share of the days.

    Paper: https://arxiv.org/abs/2011.05354

    Args:
        problem: The battery, or any other problem on prices.
        solve_share: The share of a batch's days whose best trade under the forecast joins the pool.
        size: The most trades that the pool keeps.
        margin: The weight of λ in those profits. With 0, it is the plain loss. By default it is 0
            for a forecast as large as the prices, and rises to 1 as the forecast shrinks.

    Example:
        Sell one MWh in the dearer of two hours. The forecast picks the wrong one, and loses 60.

        >>> from dfl.problems import FunctionProblem
        >>> problem = FunctionProblem(lambda prices: prices == prices.max())
        >>> prices = torch.tensor([[20.0, 80.0]])
        >>> predicted = torch.tensor([[50.0, 40.0]], requires_grad=True)
        >>> loss = Contrastive(problem, solve_share=1, margin=0)(predicted, prices)  # 50 − 40
        >>> loss.backward()
        >>> loss.item(), predicted.grad.tolist()
        (10.0, [[1.0, -1.0]])
    """

    def __init__(
        self,
        problem: PriceProblem,
        solve_share: float = 0.1,
        size: int = 1024,
        margin: float | None = None,
    ) -> None:
        super().__init__(problem, solve_share, size)
        check_number("margin", margin or 0, at_least=0, at_most=1)
        self.margin = margin

    def _judge(self, predicted: Tensor, true: Tensor, optimum: Tensor, size: Tensor) -> Tensor:
        regrets = true.amax(-1, keepdim=True) - true
        margin = 1 - size if self.margin is None else self.margin
        return (predicted + margin * regrets).amax(-1) - optimum


class Listwise(_Pooled):
    """τ times the cross entropy between softmax(profit / τ) over the pool at λ and at λ̂.

    Mandi, Bucarey, Mulamba and Guns, "Decision-Focused Learning: Through the Lens of Learning to
    Rank" (2022). τ is `temperature` times the standard deviation of the pool's true profits.

    Use it for a slow MILP, as a smoother alternative to `Contrastive`.

    Paper: https://arxiv.org/abs/2112.03609

    Args:
        problem: The battery, or any other problem on prices.
        solve_share: The share of a batch's days whose best trade under the forecast joins the pool.
        size: The most trades that the pool keeps.
        temperature: How sharply the best trades stand out.

    Example:
        Sell one MWh in the dearer of two hours. The forecast picks the wrong one, and loses 60.

        >>> from dfl.problems import FunctionProblem
        >>> problem = FunctionProblem(lambda prices: prices == prices.max())
        >>> prices = torch.tensor([[20.0, 80.0]])
        >>> predicted = torch.tensor([[50.0, 40.0]], requires_grad=True)
        >>> Listwise(problem, solve_share=1, temperature=1)(predicted, prices).backward()
        >>> predicted.grad  # τ is 30, so this is softmax(λ̂ / 30) − softmax(λ / 30).
        tensor([[ 0.4634, -0.4634]])
    """

    def __init__(
        self,
        problem: PriceProblem,
        solve_share: float = 0.1,
        size: int = 1024,
        temperature: float = 0.3,
    ) -> None:
        super().__init__(problem, solve_share, size)
        check_number("temperature", temperature, above=0)
        self.temperature = temperature

    def _judge(self, predicted: Tensor, true: Tensor, optimum: Tensor, size: Tensor) -> Tensor:
        tau = self.temperature * true.std(-1, correction=0, keepdim=True)
        tau = tau.maximum(1e-7 * true.abs().amax(-1, keepdim=True)).where(tau > 0, 1e-6)
        return -(tau * (true / tau).softmax(-1) * (predicted / tau).log_softmax(-1)).sum(-1)


def _as_rows(trade: Trade) -> Tensor:
    return torch.cat([trade.sold_mwh, trade.cost[..., None]], dim=-1)
