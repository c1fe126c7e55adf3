"""SPO+, a convex upper bound on regret."""

from torch import Tensor

from dfl.losses.base import Loss, Truth
from dfl.problems.base import PriceProblem


class SPOPlus(Loss):
    """What the best schedule under the prices c = 2λ̂ − λ earns there, beyond the truly best one.

    loss = profit(P*(c), c) − profit(P*(λ), c), with gradient 2(P*(c) − P*(λ))Δ in λ̂.

    Elmachtoub and Grigas, "Smart 'Predict, then Optimize'" (2022), written for a maximization.

    Use it as the first task loss to try: it has no setting, and costs one solve a day.

    Paper: https://arxiv.org/abs/1710.08005

    Args:
        problem: The battery, or any other problem on prices.
        cvar_weight: The weight of the worst days, as for `Loss`.

    Example:
        Sell one MWh in the dearer of two hours. The forecast picks the wrong one, and loses 60.

        >>> import torch
        >>> from dfl.problems import FunctionProblem
        >>> problem = FunctionProblem(lambda prices: prices == prices.max())
        >>> prices = torch.tensor([[20.0, 80.0]])
        >>> predicted = torch.tensor([[50.0, 40.0]], requires_grad=True)
        >>> loss = SPOPlus(problem)(predicted, prices)  # c is (80, 0)
        >>> loss.backward()
        >>> loss.item(), predicted.grad.tolist()
        (80.0, [[2.0, -2.0]])
    """

    problem: PriceProblem
    suits = PriceProblem

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        mirrored = truth.outcome.to(predicted.dtype).lerp(predicted, 2.0)
        best = self.problem.solve(mirrored, truth.hours)
        lead = self.problem.lead(best, self._optimal(truth), mirrored, truth.hours)
        return truth.scaled(lead)
