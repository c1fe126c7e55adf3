"""Decision problems as a forest takes them: a cost, a criterion and a weighted SAA."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse

from dfl.errors import InputError, check_number
from dfl.forest.criterion import (
    BatteryCriterion,
    DayOfferCriterion,
    OfferCriterion,
    Rows,
    best_offer,
)
from dfl.problems import Battery
from dfl.problems.base import FailedDay, PriceProblem
from dfl.solvers import programs
from dfl.solvers.arrays import Floats
from dfl.solvers.compiled import kernel


class Task(ABC):
    """`outcomes` have a row a sample."""

    def order(self, outcomes: Floats) -> NDArray[np.intp]:
        """The order in which the other methods want the samples."""
        return np.arange(len(outcomes))

    @abstractmethod
    def criterion(self, outcomes: Floats) -> Any:
        """See `dfl.forest.criterion`."""

    @abstractmethod
    def prescribe(self, outcomes: Floats, weights: sparse.csr_array) -> Floats:
        """Eq. 5: for each row of `weights`, the decision with the least weighted cost."""

    @abstractmethod
    def cost(self, decisions: Floats, outcomes: Floats) -> Floats:
        """Of each decision under its own outcome."""


@dataclass(frozen=True)
class OfferTask(Task):
    """An offer from 0 to `capacity`, at (1 − k) · imbalance cost + k · squared error: Eq. 16.

    An outcome is the production, the penalty on a surplus and the penalty on a shortfall. Under a
    single price, the one is minus the other.

    Paper: https://doi.org/10.1109/TPWRS.2022.3152667

    Args:
        capacity: The largest offer.
        accuracy_weight: k.

    Example:
        >>> OfferTask().foresight(np.array([[0.4, 1.0, 1.0]]))
        array([0.4])
    """

    capacity: float = 1.0
    accuracy_weight: float = 0.0

    def __post_init__(self) -> None:
        check_number("capacity", self.capacity, above=0)
        check_number("accuracy_weight", self.accuracy_weight, at_least=0, at_most=1)

    def order(self, outcomes: Floats) -> NDArray[np.intp]:
        if outcomes.shape[1:] != (3,) or (outcomes[:, 1:].sum(1) < -1e-9).any():
            raise InputError(
                "an outcome must be a production and two penalties with a sum of 0 or more"
            )
        return outcomes[:, 0].argsort(kind="stable")

    def criterion(self, outcomes: Floats) -> OfferCriterion:
        k = float(self.accuracy_weight)
        return OfferCriterion(
            np.ascontiguousarray(outcomes * [1, 1 - k, 1 - k]), k, float(self.capacity)
        )

    def prescribe(
        self, outcomes: Floats, weights: sparse.csr_array, penalties: Floats | None = None
    ) -> Floats:
        """`penalties`, a pair for each row of `weights`, stand in for the samples' own."""
        given = np.empty((0, 2)) if penalties is None else (1 - self.accuracy_weight) * penalties
        rows = weights.indices.astype(np.uint32)
        return _offers(
            self.criterion(outcomes), weights.data, rows, weights.indptr.astype(np.int64), given
        )

    def cost(self, decisions: Floats, outcomes: Floats) -> Floats:
        surplus, k = outcomes[:, 0] - decisions, self.accuracy_weight
        return (1 - k) * np.where(
            surplus > 0, outcomes[:, 1], -outcomes[:, 2]
        ) * surplus + k * surplus**2

    def foresight(self, outcomes: Floats) -> Floats:
        """The best offer for each outcome by itself."""
        return self.prescribe(outcomes, sparse.eye_array(len(outcomes), format="csr"))


@kernel()
def _offers(
    criterion: OfferCriterion,
    weights: Floats,
    rows: Rows,
    ends: NDArray[np.int64],
    penalties: Floats,
) -> Floats:
    offers = np.empty(len(ends) - 1)
    for query in range(len(offers)):
        own = rows[ends[query] : ends[query + 1]]
        if len(penalties):
            for row in own:
                criterion.table[row, 1], criterion.table[row, 2] = (
                    penalties[query, 0],
                    penalties[query, 1],
                )
        offers[query] = best_offer(criterion, own, weights[ends[query] : ends[query + 1]])[0]
    return offers


@dataclass(frozen=True)
class BatteryTask(Task):
    """A day's schedule. An outcome is the day's prices, in periods of `hours`.

    Any other problem on prices may stand in for the battery, at a call to its solver a node.

    Args:
        battery: The asset.
        hours: The length of each period.

    Example:
        >>> BatteryTask(Battery()).cost(np.array([[-0.5, 0.4]]), np.array([[20.0, 50.0]]))
        array([-10.])
    """

    battery: PriceProblem
    hours: float = 1.0

    def criterion(self, outcomes: Floats) -> "BatteryCriterion | _MeanPriceCriterion":
        if not isinstance(self.battery, Battery) or type(self.battery).solve is not Battery.solve:
            return _MeanPriceCriterion(self, outcomes)
        hours = np.full((1, outcomes.shape[1]), float(self.hours))
        return BatteryCriterion(np.array(outcomes, dtype=float), hours, self.battery.storage)

    def prescribe(self, outcomes: Floats, weights: sparse.csr_array) -> Floats:
        return self.battery.solve(torch.from_numpy(weights @ outcomes), self.hours).numpy()

    def cost(self, decisions: Floats, outcomes: Floats) -> Floats:
        profit = self.battery.settle(torch.tensor(decisions), torch.tensor(outcomes), self.hours)
        return -profit.sum(-1).numpy()


@dataclass(frozen=True)
class _MeanPriceCriterion:
    task: BatteryTask
    outcomes: Floats

    def cost(self, rows: Rows) -> float:
        mean = self.outcomes[rows].mean(0, keepdims=True)
        try:
            decision = self.task.battery.solve(torch.from_numpy(mean), self.task.hours)
        except FailedDay:
            # A mean of days has no optimum only if one of them has none. This names that day's row.
            self.task.battery.solve(torch.from_numpy(self.outcomes), self.task.hours)
            raise
        return len(rows) * self.task.cost(decision.numpy(), mean).item()


@dataclass(frozen=True)
class DayOfferTask(Task):
    """A day's offers under Eq. 17a with no storage. An outcome is production and price, stacked."""

    accuracy_weight: float

    def criterion(self, outcomes: Floats) -> DayOfferCriterion:
        production, prices = (np.ascontiguousarray(outcomes[:, at]) for at in (0, 1))
        return DayOfferCriterion(production, prices, float(self.accuracy_weight))

    def prescribe(self, outcomes: Floats, weights: sparse.csr_array) -> Floats:
        k = self.accuracy_weight
        return (weights @ (outcomes[:, 0] + (1 - k) * outcomes[:, 1] / max(2 * k, 1e-12))).clip(
            0, 1
        )

    def cost(self, decisions: Floats, outcomes: Floats) -> Floats:
        k = self.accuracy_weight
        return (k * (outcomes[:, 0] - decisions) ** 2 - (1 - k) * outcomes[:, 1] * decisions).sum(1)


@dataclass(frozen=True)
class CvxpyTask(Task):
    """Your own problem. Every node and every prescription is a call to a solver, so keep it small.

    Args:
        variable: makes the decision's `cvxpy.Variable`, which may be integer.
        costs: from the variable and some outcomes, a convex expression with a cost for each.
        constraints: from the variable, its constraints.

    Example:
        >>> import cvxpy as cp
        >>> crates = CvxpyTask(
        ...     variable=lambda: cp.Variable(integer=True),
        ...     costs=lambda order, demand: 2 * cp.pos(demand - order) + cp.pos(order - demand),
        ... )
        >>> crates.prescribe(np.array([1.2, 2.4, 5.0]), sparse.csr_array([[0.4, 0.4, 0.2]]))
        array([3.])
    """

    variable: Callable[[], Any]
    costs: Callable[[Any, Floats], Any]
    constraints: Callable[[Any], Sequence[Any]] = lambda variable: ()
    solver: str | None = None

    def criterion(self, outcomes: Floats) -> "_SolverCriterion":
        return _SolverCriterion(self, outcomes)

    def prescribe(self, outcomes: Floats, weights: sparse.csr_array) -> Floats:
        spans = map(slice, weights.indptr[:-1], weights.indptr[1:])
        return np.array(
            [self.solve(outcomes[weights.indices[at]], weights.data[at])[0] for at in spans]
        )

    @programs.holding_cvxpy
    def cost(self, decisions: Floats, outcomes: Floats) -> Floats:
        import cvxpy as cp

        pairs = zip(decisions, outcomes, strict=True)
        return np.array([cp.sum(self.costs(cp.Constant(z), y[None])).value for z, y in pairs])

    @programs.holding_cvxpy
    def solve(self, outcomes: Floats, weights: Floats) -> tuple[Floats, float]:
        import cvxpy as cp

        decision = self.variable()
        objective = cp.Minimize(weights @ self.costs(decision, outcomes))
        program = cp.Problem(objective, list(self.constraints(decision)))
        is_lp = program.is_qp() and objective.expr.is_pwl()
        exact = cp.HIGHS if program.is_mixed_integer() or is_lp else cp.CLARABEL
        programs.solve(program, "the task", (self.solver or exact).upper())
        return decision.value, program.value


@dataclass(frozen=True)
class _SolverCriterion:
    task: CvxpyTask
    outcomes: Floats

    def cost(self, rows: Rows) -> float:
        return self.task.solve(self.outcomes[rows], np.ones(len(rows)))[1]
