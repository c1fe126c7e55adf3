"""A problem that the user writes in CVXPY."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dfl.errors import InputError
from dfl.problems.base import FailedDay, PriceProblem, as_arrays

if TYPE_CHECKING:
    from dfl.solvers.price_program import PriceProgram


@dataclass(frozen=True)
class CvxpyProblem(PriceProblem):
    """Any LP or MILP that sells or buys at the price, solved a day at a time.

    A decision is (..., periods, outputs): the MW sold, the period's share of the day's other costs,
    and the program's further columns.

    Args:
        program: takes the price as a `cvxpy.Parameter` and the periods' lengths in hours. It gives
            a `cvxpy.Problem`, and the expression for the MW sold, negative where it buys. A
            dict of further expressions, by column name, may follow.

    Example:
        >>> import cvxpy as cp
        >>> def peaker(price, hours):
        ...     power = cp.Variable(len(hours), bounds=[0, 1])
        ...     return cp.Problem(cp.Maximize((price - 60) @ cp.multiply(hours, power))), power
        >>> CvxpyProblem(peaker).solve(torch.tensor([40.0, 90.0]))[:, 0].abs()
        tensor([0., 1.])
    """

    program: Callable[[Any, NDArray[np.float64]], tuple[Any, ...]]
    _names: list[str] = field(default_factory=list, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not callable(self.program):
            raise InputError(f"program must be a function, not {self.program!r}")

    def solve(self, prices: Tensor, hours: Tensor | float = 1.0) -> Tensor:
        """Each day's best decision, which does not depend on the other days in `prices`.

        Several threads or forked processes may call it at once. A day that is infeasible or
        unbounded raises `FailedDay`.
        """
        from dfl.solvers.price_program import NoOptimum  # CVXPY takes a second to import

        price, hour = as_arrays(prices, hours)
        real, solved = hour > 0, {}
        for day in np.flatnonzero(real.any(1)).tolist():
            try:
                solved[day] = self._compiled(hour[day, real[day]]).solve(price[day, real[day]])
            except NoOptimum as error:
                raise FailedDay(str(error), day) from error
        found = np.zeros((*price.shape, 2 + len(self._names)))
        for day, decision in solved.items():
            found[day, real[day]] = decision
        dtype = prices.dtype if prices.is_floating_point() else torch.get_default_dtype()
        return torch.from_numpy(found).view(*prices.shape, found.shape[-1]).to(prices.device, dtype)

    def settle(self, decision: Tensor, prices: Tensor, hours: Tensor | float = 1.0) -> Tensor:
        return prices * decision[..., 0] * hours - decision[..., 1]

    def relaxation(self, hours: NDArray[np.float64]) -> tuple[Any, Any, list[Any]]:
        return self._compiled(hours).relaxation()

    def columns(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, Tensor]:
        return dict(zip(("sold_mw", "cost", *self._names), decision.unbind(-1), strict=True))

    def _compiled(self, hours: NDArray[np.float64]) -> "PriceProgram":
        compiled = _compile(self.program, tuple(hours.tolist()))
        if not self._names:
            self._names[:] = compiled.names
        if tuple(self._names) != compiled.names:
            raise InputError("the program must give the same columns on every day")
        return compiled


@lru_cache(maxsize=64)
def _compile(program: Any, hours: tuple[float, ...]) -> "PriceProgram":
    from dfl.solvers.price_program import PriceProgram  # CVXPY takes a second to import

    return PriceProgram(program, np.array(hours))
