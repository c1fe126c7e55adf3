"""Losses that put a finite difference, or the identity, in place of the solver's derivative."""

import torch
from torch import Tensor

from dfl.errors import check_choice, check_number
from dfl.losses.base import Truth
from dfl.losses.task import (
    TaskLoss,
    period_hours,
    same_trades,
    size_ratio,
    unshrinking,
    with_gradient,
)
from dfl.problems.base import PriceProblem


class PerturbationGradient(TaskLoss):
    """The best profit less (V(λ̂) − V(λ̂ − hλ)) / h, where V is the best profit and h is `step`.

    Gupta and Huang, "Decision-Focused Learning with Directional Gradients" (2024). This backward
    difference bounds regret from above. `central` takes it from λ̂ − hλ to λ̂ + hλ.

    Use it for fine tuning, since it is flat wherever its two solutions agree.

    Paper: https://arxiv.org/abs/2402.03256

    Args:
        problem: The battery, or any other problem on prices.
        step: h, between 0 and 1. By default it is 0.5, times the forecast's size over that of the
            prices if the forecast is the smaller.
        central: Whether to take the central difference.

    Example:
        Sell one MWh in the dearer of two hours. The forecast picks the wrong one, and loses 60.

        >>> from dfl.problems import FunctionProblem
        >>> problem = FunctionProblem(lambda prices: prices == prices.max())
        >>> prices = torch.tensor([[20.0, 80.0]])
        >>> predicted = torch.tensor([[50.0, 40.0]], requires_grad=True)
        >>> loss = PerturbationGradient(problem, step=0.5, central=True)(predicted, prices)
        >>> loss.backward()
        >>> loss.item(), predicted.grad.tolist()  # 80 − (V(60, 80) − V(40, 0)) / 1
        (40.0, [[1.0, -1.0]])
    """

    def __init__(
        self, problem: PriceProblem, step: float | None = None, central: bool = False
    ) -> None:
        super().__init__(problem)
        check_number("step", 0.5 if step is None else step, above=0, below=1)
        check_choice("central", central, (True, False))
        self.step, self.central = step, central

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        prices = truth.outcome.to(predicted)
        step = predicted.new_full((*predicted.shape[:-1], 1), self.step or 0.5)
        step = step if self.step else step * size_ratio(predicted, truth)
        steps = torch.stack([step * self.central, -step])
        # Other costs are part of the objective, so a step weights them by 1 + h too.
        moved = (predicted + steps * prices) / (1 + steps)
        trades = self._best(moved, truth)
        upper, lower = (1 + steps[..., 0]) * trades.profit(moved)
        earned = (upper - lower) / (step[..., 0] * (1 + self.central))
        bound = self._hindsight(truth).profit(prices) - earned
        return (bound + self._off_plateau(predicted, truth, same_trades(trades))) / truth.money


class BlackBox(TaskLoss):
    """The regret of x(λ̂), with gradient (x(λ̂) − x(λ̂ + κλ)) / κ, where κ is `step`.

    Vlastelica, Paulus, Musil, Martius and Rolínek, "Differentiation of Blackbox Combinatorial
    Solvers" (2020).

    Use it to stay near a good start: it keeps the forecast's error low.

    Paper: https://arxiv.org/abs/1912.02175

    Args:
        problem: The battery, or any other problem on prices.
        step: κ, how far the second solve moves the forecast towards the true prices. By default it
            is the forecast's size over that of the prices, and at most 1. A forecast that is the
            smaller is then also kept from shrinking further.

    Example:
        Sell one MWh in the dearer of two hours. The forecast picks the wrong one, and loses 60.

        >>> from dfl.problems import FunctionProblem
        >>> problem = FunctionProblem(lambda prices: prices == prices.max())
        >>> prices = torch.tensor([[20.0, 80.0]])
        >>> predicted = torch.tensor([[50.0, 40.0]], requires_grad=True)
        >>> loss = BlackBox(problem, step=1)(predicted, prices)
        >>> loss.backward()
        >>> loss.item(), predicted.grad.tolist()
        (60.0, [[1.0, -1.0]])
    """

    def __init__(self, problem: PriceProblem, step: float | None = None) -> None:
        super().__init__(problem)
        check_number("step", 1 if step is None else step, above=0)
        self.step = step

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        step = self.step or size_ratio(predicted, truth)
        # λ̂ + κλ, divided by 1 + κ so that other costs keep their weight.
        target = predicted.lerp(truth.outcome.to(predicted), step / (1 + step))
        trades = self._best(torch.stack([predicted, target]), truth)
        own, better = trades.unbind()
        gradient = (own.sold_mwh - better.sold_mwh) / step
        gradient = gradient if self.step else unshrinking(gradient, predicted, truth)
        pull = (gradient * predicted).sum(-1)
        pull = pull + self._off_plateau(predicted, truth, same_trades(trades))
        return with_gradient(self._regret(own, truth), of=pull) / truth.money


class NegativeIdentity(TaskLoss):
    """The regret of x(λ̂), with the gradient that it would have if x were λ̂ itself: −λ.

    Sahoo, Paulus, Vlastelica, Musil, Kuleshov and Martius, "Backpropagation through Combinatorial
    Algorithms: Identity with Projection Works" (2023). `project` takes x as λ̂ / ‖λ̂‖, without
    which the forecast only grows.

    Use it where solving is slow, since its gradient needs no second solve.

    Paper: https://arxiv.org/abs/2205.15213

    Args:
        problem: The battery, or any other problem on prices.
        project: Whether to normalize the forecast.

    Example:
        Sell one MWh in the dearer of two hours. The forecast picks the wrong one, and loses 60.

        >>> from dfl.problems import FunctionProblem
        >>> problem = FunctionProblem(lambda prices: prices == prices.max())
        >>> prices = torch.tensor([[20.0, 80.0]])
        >>> predicted = torch.tensor([[50.0, 40.0]], requires_grad=True)
        >>> loss = NegativeIdentity(problem, project=False)(predicted, prices)
        >>> loss.backward()
        >>> loss.item(), predicted.grad.tolist()
        (60.0, [[-20.0, -80.0]])
    """

    def __init__(self, problem: PriceProblem, project: bool = True) -> None:
        super().__init__(problem)
        check_choice("project", project, (True, False))
        self.project = project

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        root = period_hours(truth).sqrt().to(predicted)
        stand_in, prices = root * predicted, root * truth.outcome.to(predicted)
        if self.project:
            # The gradient grows as 1 / ‖λ̂‖, and at a forecast of 0 it would swamp all later ones.
            least = 0.1 * prices.norm(dim=-1, keepdim=True)
            least = least.where(least > 0, 1e-6)
            stand_in = stand_in / stand_in.norm(dim=-1, keepdim=True).maximum(least)
        pull = -(prices * stand_in).sum(-1)
        if isinstance(truth.money, Tensor):
            # The pull does not grow with the asset as money does, so money only weights the days.
            pull = pull * truth.money.mean() / truth.money
        own = self._best(predicted, truth)
        regret = self._regret(own, truth)
        if self.project:
            # The projection cannot raise a forecast that is too low to cover the asset's costs.
            idle = ~own.sold_mwh.any(-1) & (regret > 0)
            pull = torch.where(idle, self._off_plateau(predicted, truth, idle) / truth.money, pull)
        return with_gradient(regret / truth.money, of=pull)
