"""A user's LP or MILP, compiled once. From day to day, only the prices in its objective change."""

import threading
import traceback
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import highspy
import numpy as np
from cvxpy.settings import INFEASIBLE_OR_UNBOUNDED

from dfl.errors import InputError
from dfl.solvers.arrays import Floats
from dfl.solvers.programs import holding_cvxpy
from dfl.solvers.standard_form import StandardForm

Program = Callable[[Any, Floats], tuple[Any, ...]]

_TAKEN = ("time", "profit", "cost", "sold_mw", "simulated")
_STARTING_PRICE = 50.0
_PRIMAL_SIMPLEX = 4
_Status = highspy.HighsModelStatus
_STATUSES = {
    _Status.kInfeasible: cp.INFEASIBLE,
    _Status.kUnbounded: cp.UNBOUNDED,
    _Status.kUnboundedOrInfeasible: INFEASIBLE_OR_UNBOUNDED,
}


class NoOptimum(InputError):
    """The program is infeasible or unbounded on a day, or HiGHS gave up on it."""


class PriceProgram:
    """The matrices that CVXPY makes of `program`, held by HiGHS. Threads may share it."""

    @holding_cvxpy
    def __init__(self, program: Program, hours: Floats) -> None:
        self._hours, periods = hours, len(hours)
        price = cp.Parameter(periods)
        problem, sold_mw, named = _made(program, price, hours)
        _check_profit(problem, sold_mw, price, hours)
        self.names = tuple(named)
        price.value = np.zeros(periods)
        outputs = cp.Variable(1 + periods * (1 + len(named)))
        tied = outputs[0] >= -_profit(problem), outputs[1:] == cp.hstack([sold_mw, *named.values()])
        self._form = StandardForm.of([*problem.constraints, *tied], outputs)
        self._of_thread = threading.local()
        # Of several optima, the simplex method finds the one that its start leads to. So every day
        # starts from the same basis, and its solution does not depend on the days before it.
        self._start: Any = None
        if not self._form.integers:
            highs = self._run(np.full(periods, _STARTING_PRICE))
            if highs.getModelStatus() == _Status.kOptimal:
                self._start = highs.getBasis()

    def solve(self, prices: Floats) -> Floats:
        """One day as (periods, outputs): the MW sold, a share of the cost, and the named ones."""
        highs = self._run(prices)
        if (status := highs.getModelStatus()) != _Status.kOptimal:
            raise _no_optimum(_STATUSES.get(status, status.name), prices, self._hours)
        found = np.array(highs.getSolution().col_value)[self._form.outputs]
        sold_mw, *named = found[1:].reshape(-1, len(prices))
        return np.array([sold_mw, found[0] * self._hours / self._hours.sum(), *named]).T

    @holding_cvxpy
    def relaxation(self) -> tuple[Any, Any, list[Any]]:
        """The MW sold, the cost and the constraints, with no variable held to whole numbers."""
        (x, limits), columns = self._form.relaxed(), self._form.outputs
        return x[columns[1 : 1 + len(self._hours)]], x[columns[0]], limits

    def _run(self, prices: Floats) -> Any:
        """This thread's own HiGHS, after it has run at `prices`."""
        if not hasattr(self._of_thread, "highs"):
            self._of_thread.highs = _loaded(self._form)
        highs, costs = self._of_thread.highs, np.append(1.0, -prices * self._hours)
        highs.clearSolver()
        highs.changeColsCost(len(costs), self._form.outputs[: len(costs)], costs)
        if self._start is not None:
            highs.setBasis(self._start)
        highs.run()
        return highs


def _loaded(form: StandardForm) -> Any:
    model, matrix = highspy.HighsLp(), form.matrix
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = np.zeros(model.num_col_)
    model.col_lower_, model.col_upper_, model.row_upper_ = form.lower, form.upper, form.limits
    model.row_lower_ = np.where(np.arange(model.num_row_) < form.equalities, form.limits, -np.inf)
    stored = model.a_matrix_
    stored.start_, stored.index_, stored.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if form.integers:
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        model.integrality_ = [kinds[column in form.integers] for column in range(model.num_col_)]
        highs.setOptionValue("mip_rel_gap", 0.0)
    else:
        # New prices leave the starting basis feasible, which is what the primal method needs.
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
    highs.passModel(model)
    return highs


def _profit(problem: Any) -> Any:
    return problem.objective.expr * (1 if isinstance(problem.objective, cp.Maximize) else -1)


def _made(program: Program, price: Any, hours: Floats) -> tuple[Any, Any, Mapping[str, Any]]:
    """The problem, the MW sold and the further columns."""
    try:
        made = program(price, hours.copy())
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        own = [frame for frame in frames if not frame.filename.endswith("settings.py")][:1]
        place = "".join(f" at {frame.filename}, line {frame.lineno}" for frame in own)
        raise InputError(
            f"the program failed{place}, for {len(hours)} periods: {type(error).__name__}: {error}"
        ) from error
    given: list[Any] = [*made, {}] if isinstance(made, tuple) and len(made) > 1 else [None] * 3
    problem, sold_mw, named = given[:3]
    if not (isinstance(problem, cp.Problem) and isinstance(named, Mapping)):
        raise InputError(
            "the program must return a cvxpy.Problem, the MW sold, and optionally a dict of columns"
        )
    if taken := [name for name in named if name in _TAKEN]:
        raise InputError(f"the column {taken[0]!r} is written already; give yours another name")
    for name, series in {"the MW sold": sold_mw, **named}.items():
        if not (isinstance(series, cp.Expression) and series.is_affine()):
            raise InputError(f"{name} must be an affine CVXPY expression")
        if series.shape != hours.shape:
            raise InputError(f"{name} must have the shape of hours, not {series.shape}")
    parts = sold_mw, *named.values(), *problem.constraints
    if any(each is price for part in parts for each in part.parameters()):
        raise InputError("the price may appear in the program's objective only")
    if unset := [p.name() for p in problem.parameters() if p is not price and p.value is None]:
        raise InputError(f"the program's parameter {unset[0]} has no value")
    return problem, sold_mw, named


def _check_profit(problem: Any, sold_mw: Any, price: Any, hours: Floats) -> None:
    """Refuse a program unless it earns what it sells, at usual prices and at extreme ones."""
    draws = np.random.default_rng(0).uniform(0.1, 1, len(hours))
    probes = 100 * draws, 1e5 * draws, -1e5 * draws, 1e5 * (draws - 0.55)
    for probe in probes:
        price.value = probe
        try:
            # SciPy's interface takes only LPs and MILPs. But it solves them with a copy of HiGHS
            # whose threads we cannot end before a fork, so the solving is left to highspy.
            problem.get_problem_data(cp.SCIPY, ignore_dpp=True)
            with warnings.catch_warnings(action="ignore"):  # They repeat the status.
                problem.solve(solver=cp.HIGHS, ignore_dpp=True, warm_start=False)
        except (cp.SolverError, cp.DCPError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"the program must be an LP or a MILP ({cause})") from error
        if problem.status != cp.OPTIMAL:
            if probe is probes[0]:
                raise _no_optimum(problem.status, probe, hours)
            continue  # It may be unbounded at prices that never come.
        price.value = np.zeros(len(hours))
        unpaid, sold_mwh = _profit(problem).value, hours * sold_mw.value
        for price.value in probes:
            error_in_money = _profit(problem).value - unpaid - price.value @ sold_mwh
            if abs(error_in_money) > 1e-6 * (1 + np.abs(price.value) @ np.abs(sold_mwh)):
                raise InputError(
                    "the program's profit must be price times MW sold times hours, less costs that "
                    "do not depend on the price; what is bought counts as negative"
                )


def _no_optimum(status: str, prices: Floats, hours: Floats) -> NoOptimum:
    """The cause and its remedy, from a status in CVXPY's words."""
    at = f"at prices from {prices.min():.4g} to {prices.max():.4g}"
    loosen = f"loosen its constraints so that a day of {hours.sum():g} hours can meet them"
    bound = "give the MW sold and bought a lower and an upper limit"
    either = f"{bound}, or {loosen}"
    messages = {
        cp.INFEASIBLE: f"the program is infeasible; {loosen}",
        cp.UNBOUNDED: f"the program is unbounded {at}; {bound}",
        INFEASIBLE_OR_UNBOUNDED: f"the program is infeasible or unbounded {at}; {either}",
    }
    other = f"HiGHS ended as {status} {at}; bring the program's numbers nearer to 1"
    return NoOptimum(messages.get(status, other))
