"""A user's LP or MILP, compiled once. From day to day, only the prices in its objective change."""

import traceback
from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import highspy
import numpy as np
from scipy import sparse

from dfl.errors import InputError
from dfl.solvers.arrays import Floats

Program = Callable[[Any, Floats], tuple[Any, ...]]

_TAKEN = ("time", "profit", "cost", "sold_mw", "simulated")


class PriceProgram:
    """The matrices that CVXPY makes of `program`, held by HiGHS."""

    def __init__(self, program: Program, hours: Floats) -> None:
        self._hours, periods = hours, len(hours)
        price = cp.Parameter(periods)
        problem, sold_mw, named = _made(program, price, hours)
        _check_profit(problem, sold_mw, price, hours)
        self.names = tuple(named)
        price.value = np.zeros(periods)
        outputs = cp.Variable(1 + periods * (1 + len(named)))
        # Each output has its own weight, by which its column is found in the matrices.
        marked = cp.Problem(
            cp.Minimize(np.arange(1, outputs.size + 1) @ outputs),
            [
                *problem.constraints,
                outputs[0] >= -_profit(problem),
                outputs[1:] == cp.hstack([sold_mw, *named.values()]),
            ],
        )
        data = marked.get_problem_data(cp.SCIPY, ignore_dpp=True)[0]
        self._columns = np.argsort(data["c"])[-outputs.size :].astype(np.int32)
        self._matrix = sparse.vstack([data["A"], data["G"]], format="csc")
        self._limits, self._equalities = np.append(data["b"], data["h"]), len(data["b"])
        self._lower, self._upper = (
            np.full(len(data["c"]), default) if data.get(key) is None else data[key].copy()
            for key, default in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
        )
        binary = list(data["bool_vars_idx"])
        self._lower[binary] = self._lower[binary].clip(min=0)
        self._upper[binary] = self._upper[binary].clip(max=1)
        self._highs = self._load({*binary, *data["int_vars_idx"]})

    def solve(self, prices: Floats) -> Floats:
        """(days, periods, outputs): the MW sold, a share of the day's cost, and the named ones."""
        highs, periods = self._highs, len(self._hours)
        # A day starts from the last one's basis, but never from that of an earlier call.
        highs.clearSolver()
        found = np.empty((len(prices), len(self._columns)))
        for day, price in enumerate(prices):
            costs = np.append(1.0, -price * self._hours)
            highs.changeColsCost(len(costs), self._columns[: len(costs)], costs)
            highs.run()
            if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
                raise InputError(f"the program ended as {highs.modelStatusToString(status)!r}")
            found[day] = np.array(highs.getSolution().col_value)[self._columns]
        series = found[:, 1:].reshape(len(prices), -1, periods).transpose(0, 2, 1)
        return np.insert(series, 1, found[:, :1] * self._hours / self._hours.sum(), axis=2)

    def relaxation(self) -> tuple[Any, Any, list[Any]]:
        """The MW sold, the cost and the constraints, with no variable held to whole numbers."""
        x, split = cp.Variable(len(self._lower)), self._equalities
        rows = self._matrix.tocsr()
        limits = [
            rows[:split] @ x == self._limits[:split],
            rows[split:] @ x <= self._limits[split:],
        ]
        for sign, bounds in ((-1, self._lower), (1, self._upper)):
            if (finite := np.isfinite(bounds)).any():
                limits.append(sign * x[finite] <= sign * bounds[finite])
        return x[self._columns[1 : 1 + len(self._hours)]], x[self._columns[0]], limits

    def _load(self, whole: set[int]) -> Any:
        model, matrix = highspy.HighsLp(), self._matrix
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = np.zeros(model.num_col_)
        model.col_lower_, model.col_upper_, model.row_upper_ = (
            self._lower,
            self._upper,
            self._limits,
        )
        model.row_lower_ = np.where(
            np.arange(model.num_row_) < self._equalities, self._limits, -np.inf
        )
        stored = model.a_matrix_
        stored.start_, stored.index_, stored.value_ = matrix.indptr, matrix.indices, matrix.data
        if whole:
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            model.integrality_ = [kinds[column in whole] for column in range(model.num_col_)]
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("mip_rel_gap", 0.0)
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
            problem.solve(solver=cp.SCIPY, ignore_dpp=True)
        except (cp.SolverError, cp.DCPError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"the program must be an LP or a MILP ({cause})") from error
        if problem.status != cp.OPTIMAL:
            if probe is probes[0]:
                raise InputError(
                    f"the program is {problem.status} on a day of {hours.sum():g} hours"
                )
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
