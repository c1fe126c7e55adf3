"""The task itself, for policies whose decisions are differentiable."""

from torch import Tensor

from dfl.losses.base import Loss, Truth


class Regret(Loss):
    """What a decision earns less than the best one. It takes decisions, not forecasts."""

    judges_decisions = True

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        best, earned = (
            self.problem.settle(decision, truth.outcome, truth.hours)
            for decision in (self._optimal(truth), predicted)
        )
        return (best - earned).sum(-1) / truth.money
