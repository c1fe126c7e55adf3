"""Losses that add noise to the forecast, so that the expected decision is smooth in it."""

import math

import torch
from torch import Tensor

from dfl.errors import check_number
from dfl.losses.base import Truth
from dfl.losses.task import (
    TaskLoss,
    period_hours,
    same_trades,
    size_ratio,
    spread,
    unshrinking,
    with_gradient,
)
from dfl.problems.base import PriceProblem


class _Perturbed(TaskLoss):
    _FEWEST_SAMPLES = 1

    def __init__(self, problem: PriceProblem, sigma: float = 0.3, samples: int = 4) -> None:
        super().__init__(problem)
        check_number("sigma", sigma, above=0)
        check_number("samples", samples, at_least=self._FEWEST_SAMPLES, at_most=100_000, whole=True)
        self.sigma, self.samples = sigma, samples

    def _noise(self, predicted: Tensor, truth: Truth) -> Tensor:
        """(samples, ..., periods), in the price's unit."""
        draws = self._draw((self.samples, *predicted.shape)).to(predicted)
        return (self.sigma * spread(truth) * draws * (period_hours(truth) > 0)).to(predicted)

    def _draw(self, shape: tuple[int, ...]) -> Tensor:
        return torch.randn(shape)


class FenchelYoung(_Perturbed):
    """The mean best profit at λ̂ + σZ, less what x(λ) earns there. Its gradient is E x − x(λ).

    Berthet, Blondel, Teboul, Cuturi, Vert and Bach, "Learning with Differentiable Perturbed
    Optimizers" (2020). σ is `sigma` times the standard deviation of the day's prices.

    Use it for a smooth, convex loss that imitates the best decisions.

    Paper: https://arxiv.org/abs/2002.08676

    Args:
        problem: The battery, or any other problem on prices.
        sigma: The noise's size, in standard deviations of the day's prices.
        samples: The draws of noise for each day. Each costs a solve.

    Example:
        Sell one MWh in the dearer of two hours. The forecast picks the wrong one, and loses 60.

        >>> from dfl.problems import FunctionProblem
        >>> problem = FunctionProblem(lambda prices: prices == prices.max())
        >>> prices = torch.tensor([[20.0, 80.0]])
        >>> predicted = torch.tensor([[50.0, 40.0]], requires_grad=True)
        >>> FenchelYoung(problem, sigma=0.01)(predicted, prices).backward()
        >>> predicted.grad  # So little noise never changes the trade.
        tensor([[ 1., -1.]])
    """

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        noisy = predicted + self._noise(predicted, truth)
        gap = self._best(noisy, truth).profit(noisy) - self._hindsight(truth).profit(noisy)
        return gap.mean(0) / truth.money


class PerturbedOptimizer(_Perturbed):
    """The mean regret of x(λ̂ + σZ), with gradient E[regret · Z] / σ.

    Proposition 3.1 of Berthet et al. (2020). Each sample is held against the mean of the others,
    which lowers the gradient's variance and adds no bias.

    Use it to descend regret itself, if you can afford many samples.

    Paper: https://arxiv.org/abs/2002.08676

    Args:
        problem: The battery, or any other problem on prices.
        sigma: The noise's size, in standard deviations of the day's prices.
        samples: The draws of noise for each day. Each costs a solve.

    Example:
        Sell one MWh in the dearer of two hours. Under a flat forecast, half of the draws lose 60.

        >>> from dfl.problems import FunctionProblem
        >>> problem = FunctionProblem(lambda prices: prices == prices.max())
        >>> prices = torch.tensor([[20.0, 80.0]])
        >>> predicted = torch.tensor([[50.0, 50.0]], requires_grad=True)
        >>> loss = PerturbedOptimizer(problem, samples=2000)(predicted, prices)
        >>> loss.backward()
        >>> round(loss.item(), -1), predicted.grad.sign().tolist()
        (30.0, [[1.0, -1.0]])
    """

    _FEWEST_SAMPLES = 2

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        noise = self._noise(predicted, truth)
        trades = self._best(predicted + noise, truth)
        regret = self._regret(trades, truth)
        excess = (regret - regret.mean(0))[..., None] / (self.samples - 1)
        gradient = (excess * noise).sum(0) / (self.sigma * spread(truth)) ** 2
        pull = (gradient.to(predicted) * predicted).sum(-1)
        pull = pull + self._off_plateau(predicted, truth, same_trades(trades))
        return with_gradient(regret.mean(0), of=pull) / truth.money


class IMLE(_Perturbed):
    """The mean regret of x(λ̂ + ε), with gradient E[x(λ̂ + ε) − x(λ̂ + κλ + ε)] / κ.

    Niepert, Minervini and Franceschi, "Implicit MLE: Backpropagating Through Discrete Exponential
    Family Distributions" (2021), with their sum-of-gamma noise ε. κ is `step`.

    Use it where `BlackBox` stalls, since the noise finds nearby decisions.

    Paper: https://arxiv.org/abs/2106.01798

    Args:
        problem: The battery, or any other problem on prices.
        sigma: The noise's size, in standard deviations of the day's prices.
        samples: The draws of noise for each day. Each costs a solve.
        step: κ, as in `BlackBox`. By default, the noise shrinks with the forecast as κ does.

    Example:
        Sell one MWh in the dearer of two hours. The forecast picks the wrong one, and loses 60.

        >>> from dfl.problems import FunctionProblem
        >>> problem = FunctionProblem(lambda prices: prices == prices.max())
        >>> prices = torch.tensor([[20.0, 80.0]])
        >>> predicted = torch.tensor([[50.0, 40.0]], requires_grad=True)
        >>> loss = IMLE(problem, sigma=0.01, step=1)(predicted, prices)
        >>> loss.backward()
        >>> loss.item(), predicted.grad.tolist()
        (60.0, [[1.0, -1.0]])
    """

    _SHAPE, _TERMS = 5, 10

    def __init__(
        self, problem: PriceProblem, sigma: float = 0.3, samples: int = 2, step: float | None = None
    ) -> None:
        super().__init__(problem, sigma, samples)
        check_number("step", 1 if step is None else step, above=0)
        self.step = step

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        step = self.step or size_ratio(predicted, truth)
        noisy = predicted.detach() + self._noise(predicted, truth) * (1 if self.step else step)
        # As in `BlackBox`, the target's prices are scaled so that other costs keep their weight.
        target = noisy.lerp(truth.outcome.to(noisy), step / (1 + step))
        trades = self._best(torch.stack([noisy, target]), truth)
        own, better = trades.unbind()
        gradient = (own.sold_mwh - better.sold_mwh).mean(0) / step
        gradient = gradient if self.step else unshrinking(gradient, predicted, truth)
        pull = (gradient * predicted).sum(-1)
        pull = pull + self._off_plateau(predicted, truth, same_trades(trades).all(0))
        return with_gradient(self._regret(own, truth).mean(0), of=pull) / truth.money

    def _draw(self, shape: tuple[int, ...]) -> Tensor:
        rates = torch.arange(1, self._TERMS + 1) / self._SHAPE
        terms = torch.distributions.Gamma(1 / self._SHAPE, rates).sample(shape)
        return (terms.sum(-1) - math.log(self._TERMS)) / self._SHAPE
