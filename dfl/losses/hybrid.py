"""SPO+ steadied by forecast error."""

from torch import Tensor

from dfl.errors import check_number
from dfl.losses.base import Loss, Truth
from dfl.losses.mse import MSE
from dfl.losses.spo_plus import SPOPlus
from dfl.problems.base import PriceProblem


class Hybrid(Loss):
    """SPO+ plus `epsilon` times half the mean squared error.

    Eq. 19 of Sang, Xu, Long, Hu and Sun, "Electricity Price Prediction for Energy Storage System
    Arbitrage: A Decision-focused Approach" (2022).
    """

    suits = PriceProblem

    def __init__(self, problem: PriceProblem, epsilon: float = 0.1) -> None:
        super().__init__(problem)
        check_number("epsilon", epsilon, at_least=0)
        self.epsilon = epsilon
        self._task, self._error = SPOPlus(problem), MSE(problem)

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        error = self._error.per_day(predicted, truth)
        return self._task.per_day(predicted, truth).add(error, alpha=self.epsilon / 2)
