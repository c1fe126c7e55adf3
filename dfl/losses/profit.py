"""The task itself, for policies whose decisions are differentiable."""

from torch import Tensor

from dfl.losses.base import Loss, Truth


class Regret(Loss):
    """What a decision earns less than the best one. It takes decisions, not forecasts.

    Args:
        problem: Any problem whose policy has differentiable decisions.
        cvar_weight: The weight of the worst days, as for `Loss`.

    Example:
        >>> import torch
        >>> from dfl.problems import WindOffer, WindOutcome
        >>> outcome = WindOutcome(*torch.tensor([[40.0], [55.0], [40.0], [8.0]]))
        >>> Regret(WindOffer())(torch.tensor([10.0]), outcome)
        tensor(30.)
    """

    judges_decisions = True

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        best, earned = (
            self.problem.settle(decision, truth.outcome, truth.hours)
            for decision in (self._optimal(truth), predicted)
        )
        return (best - earned).sum(-1) / truth.money
