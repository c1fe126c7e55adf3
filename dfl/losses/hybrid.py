"""SPO+ steadied by forecast error."""

from dataclasses import replace

from torch import Tensor

from dfl.arguments import arguments_of
from dfl.errors import check_number
from dfl.losses.base import Loss, Truth
from dfl.losses.mse import MSE
from dfl.losses.spo_plus import SPOPlus
from dfl.losses.task import spread
from dfl.problems.base import PriceProblem


class Hybrid(Loss):
    """SPO+ plus `epsilon` times half the mean squared error.

    Eq. 19 of Sang, Xu, Long, Hu and Sun, "Electricity Price Prediction for Energy Storage System
    Arbitrage: A Decision-focused Approach" (2022).

    Use it if the forecast should also stay close to the price. It is the default for the battery.

    Paper: https://arxiv.org/abs/2305.00362

    Args:
        problem: The battery, or any other problem on prices.
        epsilon: The weight of the squared error. A run measures both terms on the prices' own
            scale, and so does your own loop if you leave this out. A number that you give in your
            own loop is the paper's ε, which depends on the prices' unit.
        cvar_weight: The weight of the worst days, as for `Loss`.

    Example:
        Sell one MWh in the dearer of two hours. The forecast picks the wrong one, and loses 60.

        >>> import torch
        >>> from dfl.problems import FunctionProblem
        >>> problem = FunctionProblem(lambda prices: prices == prices.max())
        >>> prices = torch.tensor([[20.0, 80.0]])
        >>> predicted = torch.tensor([[50.0, 40.0]])
        >>> Hybrid(problem, epsilon=0.1)(predicted, prices)  # SPO+ is 80, and the MSE 1250.
        tensor(142.5000)
    """

    problem: PriceProblem
    suits = PriceProblem

    def __init__(
        self, problem: PriceProblem, epsilon: float = 0.1, cvar_weight: float = 0.0
    ) -> None:
        super().__init__(problem, cvar_weight)
        check_number("epsilon", epsilon, at_least=0)
        self.epsilon, self.is_relative = epsilon, "epsilon" not in arguments_of(self)
        self._task, self._error = SPOPlus(problem), MSE(problem)

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        error = self._error.per_day(predicted, truth)
        if self.is_relative and not isinstance(truth.money, Tensor):
            truth = replace(truth, optimal=(optimal := self._optimal(truth)))
            traded_mwh = self.problem.trade(optimal, truth.hours).sold_mwh.abs().sum(-1)
            error = error * (traded_mwh.mean() / (2 * spread(truth).mean())).to(error)
        return self._task.per_day(predicted, truth).add(error, alpha=self.epsilon / 2)
