"""Any loss on prices, with most of its solves answered from a cache of earlier solutions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfl.errors import InputError, check_number
from dfl.losses.base import Loss, Truth
from dfl.losses.spo_plus import SPOPlus
from dfl.losses.task import days_by_kind, period_hours
from dfl.problems.base import PriceProblem, Trade, as_arrays


class Cached(Loss):
    """Another loss, for which x(c) is mostly the best of the solutions that have been seen so far.

    The solution caching of Mulamba, Mandi, Diligenti, Lombardi, Bucarey and Guns, "Contrastive
    Losses and Solution Caching for Predict-and-Optimize" (2021). Each batch's true optima join the
    cache, and so does every solution that the solver is still asked for.

    Use it where the solver takes most of the training time. Validation and test solve exactly.

    Paper: https://arxiv.org/abs/2011.05354

    Args:
        problem: The battery, or any other problem on prices.
        loss: Makes the loss from the problem, as `SPOPlus` or a `functools.partial` of a loss does.
        solve_share: The share of the solves that still go to the solver.
        size: The most solutions that the cache keeps. It drops the oldest.

    Example:
        Sell one MWh in the dearer of two hours. A wrong forecast costs nothing until the cache
        holds the trade that it leads to.

        >>> from dfl.problems import FunctionProblem
        >>> problem = FunctionProblem(lambda prices: prices == prices.max())
        >>> prices, predicted = torch.tensor([[20.0, 80.0]]), torch.tensor([[50.0, 40.0]])
        >>> loss = Cached(problem, SPOPlus, solve_share=0)
        >>> loss(predicted, prices).item()
        0.0
        >>> _ = loss(predicted, torch.tensor([[90.0, 10.0]]))  # Here the first hour is the best.
        >>> loss(predicted, prices).item()
        80.0
    """

    problem: PriceProblem
    suits = PriceProblem
    takes_state = False  # A solution in the cache must be feasible on every day.

    def __init__(
        self,
        problem: PriceProblem,
        loss: Callable[[PriceProblem], Loss] = SPOPlus,
        solve_share: float = 0.05,
        size: int = 2048,
    ) -> None:
        super().__init__(problem)
        check_number("solve_share", solve_share, at_least=0, at_most=1)
        check_number("size", size, at_least=1, whole=True)
        inner = loss(problem) if callable(loss) and not isinstance(loss, Loss) else loss
        if not isinstance(inner, Loss) or inner.judges_decisions or not inner.takes_state:
            raise InputError(
                f"a cache cannot serve {type(inner).__name__}; give the class of a loss that calls "
                "the solver on every day, such as SPOPlus, IMLE or FenchelYoung"
            )
        self.loss, self.solve_share, self.size = inner, solve_share, size
        self.cvar_weight = inner.cvar_weight

    def per_day(self, predicted: Tensor, truth: Truth) -> Tensor:
        optimal, hours = self._optimal(truth), period_hours(truth)
        optima = optimal.detach().reshape(-1, *optimal.shape[hours.ndim - 1 :]).cpu().double()
        cache = _Cache(self, optima, hours.reshape(len(optima), -1).cpu().double())
        with self.loss.judging(cache):
            known = Truth(truth.outcome, truth.hours, optimal, truth.encode, truth.money)
            return self.loss.per_day(predicted, known)


class _Cache(PriceProblem):
    """The problem as the inner loss sees it in one batch, whose `optima` it has yet to add.

    For each kind of day, the owner remembers a row for each solution: a fingerprint, the cost, the
    energy sold in each period, and the decision itself. The newest come first.
    """

    def __init__(self, owner: Cached, optima: Tensor, hours: Tensor) -> None:
        self._problem, self._owner, self._new = owner.problem, owner, [(optima, hours)]
        self._shape = optima.shape[1:]

    def solve(self, prices: Tensor, hours: Tensor | float = 1.0) -> Tensor:
        price, hour = map(torch.from_numpy, as_arrays(prices, hours))
        periods, found = price.shape[1], price.new_empty(len(price), self._shape.numel())
        if (is_exact := torch.rand(len(price)) < self._owner.solve_share).any():
            own = hour[is_exact]
            self._new.append((self._problem.solve(price[is_exact], own), own))
        if self._new:
            self._add(*map(torch.cat, zip(*self._new, strict=True)))
            self._new = []
        for lengths, days in days_by_kind(hour.float()):
            pool = self._owner.remembered[lengths]
            profits = torch.addmm(pool[:, 1], price[days], pool[:, 2 : 2 + periods].T, beta=-1)
            found[days] = pool[profits.numpy().argmax(1), 2 + periods :]
        return found.view(*prices.shape[:-1], *self._shape).to(prices)

    def _add(self, decisions: Tensor, hours: Tensor) -> None:
        sold_mwh, cost = self._problem.trade(decisions, hours)
        rows = torch.cat([cost[:, None], sold_mwh, decisions.flatten(1)], 1)
        weights = torch.arange(1, 2 + hours.shape[1], dtype=rows.dtype).sin()
        rows = torch.cat([rows[:, : len(weights)] @ weights[:, None], rows], 1)
        kept, size = self._owner.remembered, self._owner.size
        for lengths, days in days_by_kind(hours.float()):
            old = kept.get(lengths, rows[:0])
            prints = torch.cat([rows[days, 0], old[:, 0]]).numpy()
            # Those that differ only by rounding count as one.
            firsts = np.unique((prints / (np.abs(prints).max() or 1)).round(10), True)[1]
            new = days[np.sort(firsts[firsts < len(days)])]
            others = np.sort(firsts[firsts >= len(days)])[: max(size - len(new), 0)] - len(days)
            kept[lengths] = torch.cat([rows[new], old.index_select(0, torch.from_numpy(others))])

    def settle(self, decision: Tensor, prices: Tensor, hours: Tensor | float = 1.0) -> Tensor:
        return self._problem.settle(decision, prices, hours)

    def trade(self, decision: Tensor, hours: Tensor | float = 1.0) -> Trade:
        return self._problem.trade(decision, hours)

    def columns(self, decision: Tensor, outcome: Any, hours: Tensor) -> dict[str, Tensor]:
        return self._problem.columns(decision, outcome, hours)
