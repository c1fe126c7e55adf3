"""A user's LP or MILP, compiled once for each kind of day, and solved at any prices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import cvxpy as cp
import highspy
import numpy as np
from cvxpy.settings import INFEASIBLE_OR_UNBOUNDED

from dfl.errors import InputError, listing
from dfl.solvers.arrays import Floats
from dfl.solvers.programs import CVXPY, holding_cvxpy, warm_highs
from dfl.solvers.programs.backends import AUTO, HIGHS, Backend, ThroughCvxpy
from dfl.solvers.programs.program_checks import NoOptimum, check_profit, made, no_optimum, profit_of
from dfl.solvers.programs.standard_form import StandardForm, marked
from dfl.solvers.programs.warm_highs import OPTIMAL, Model

__all__ = ["Day", "NoOptimum", "PriceProgram", "solve_span"]

_STARTING_PRICE = 50.0
_MOST_MODELS = 8192
_Status = highspy.HighsModelStatus
_STATUSES = {
    _Status.kInfeasible: cp.INFEASIBLE,
    _Status.kUnbounded: cp.UNBOUNDED,
    _Status.kUnboundedOrInfeasible: INFEASIBLE_OR_UNBOUNDED,
}


class Day(NamedTuple):
    """What differs between days of one kind."""

    prices: Floats
    """(periods, series)"""
    inputs: Floats
    """(periods, inputs)"""
    start: float | None = None


class PriceProgram:
    """The matrices that CVXPY makes of `program`, held by HiGHS. Threads may share it.

    The prices change only the objective, and the start only a bound. Other inputs may change any
    coefficient, so each day's values of them get matrices of their own, which are kept.

    Args:
        program: The user's function.
        hours: The length of each period.
        clock: Each period's start on the wall clock, if the program takes it.
        series: The names of the prices.
        inputs: The names of the further columns that it takes.
        state: The name of its column that carries from day to day, if it has one.
        backend: The solver for single days. A span of days always goes to HiGHS.
    """

    @holding_cvxpy
    def __init__(
        self,
        program: Callable[..., Any],
        hours: Floats,
        clock: Floats | None = None,
        series: Sequence[str] = ("price",),
        inputs: Sequence[str] = (),
        state: str | None = None,
        backend: Backend | None = None,
    ) -> None:
        self._backend = backend or Backend()
        self._hours, periods = hours, len(hours)
        self._prices = {name: cp.Parameter(periods) for name in series}
        self._inputs = {name: cp.Parameter(periods, name=name) for name in inputs}
        self._start = [cp.Variable()] if state else []
        given = {**self._inputs, **dict(zip(["start_mwh"], self._start, strict=False))}
        given |= {} if clock is None else {"clock": clock.copy()}
        self._problem, self._sold, named = made(program, self._prices, hours, given)
        self.names = tuple(named)
        if state and state not in named:
            raise InputError(
                f"the state {state!r} is none of the program's columns: {listing(named)}"
            )
        self.end_output = periods * (len(series) + self.names.index(state) + 1) if state else 0

        parts = cp.hstack([*self._sold, *named.values(), *self._start])
        outputs = cp.Variable(1 + parts.size)
        tied = outputs[0] >= -profit_of(self._problem), outputs[1:] == parts
        self._marked, self._outputs = (
            marked([*self._problem.constraints, *tied], outputs),
            outputs.size,
        )
        self._reuse = bool(inputs) and self._marked.is_dpp()
        self._models: dict[bytes, Model] = {}
        self._solvers = warm_highs.Solvers(self._backend.of_highs)
        self._is_checked = not getattr(program, "needs_check", True)

    def solve(self, day: Day) -> Floats:
        """As (periods, outputs): the MW sold at each price, a share of the cost, the named ones."""
        return next(self.solve_in_turn([day]))

    def solve_in_turn(self, days: Sequence[Day], afresh: bool = False) -> Iterator[Floats]:
        """Unless `afresh`, each day goes on from the last one's optimum, which takes fewer steps.

        Of several optima, a day may then get another one than it would alone.
        """
        for model, group in groupby(days, self.model):
            # All but the solves is done for the days at once, since it holds the GIL.
            same, found = list(group), []
            costs = model.costs(self.weights(np.stack([day.prices for day in same])))
            try:
                for solution in self._solutions(model, same, costs, afresh):
                    found.append(solution)
            finally:  # The days before one that fails come first, so that the error names its own.
                if found:
                    yield from self.decision(model.outputs(found))

    def _solutions(
        self, model: Model, days: Sequence[Day], costs: Floats, afresh: bool
    ) -> Iterator[Any]:
        column, is_first = model.column_of(-1) if self._start else None, True
        with self._solvers.holding(model) as highs:
            for day, own in zip(days, costs, strict=True):
                if model.own_solver and (found := model.own_solver(own, day.start)) is not None:
                    yield found
                    continue
                if column is not None:
                    highs.changeColBounds(column, day.start, day.start)
                status = warm_highs.run(
                    highs, model, own, afresh or is_first or model.basis is None
                )
                if status != OPTIMAL:
                    raise no_optimum(_STATUSES.get(status, status.name), day.prices, self._hours)
                is_first = False
                yield highs.getSolution().col_value

    def weights(self, prices: Floats) -> Floats:
        """Of the outputs in the cost that is minimized, at (..., periods, series) prices."""
        paid = (prices.swapaxes(-1, -2) * self._hours).reshape(*prices.shape[:-2], -1)
        weights = np.zeros((*paid.shape[:-1], self._outputs))
        weights[..., 0], weights[..., 1 : 1 + paid.shape[-1]] = 1.0, -paid
        return weights

    def decision(self, outputs: Floats) -> Floats:
        """What `solve` gives, from the model's (..., outputs)."""
        by_period = outputs[..., 1 : self._outputs - len(self._start)]
        columns = by_period.reshape(*outputs.shape[:-1], -1, len(self._hours))
        cost = outputs[..., :1, None] * self._hours / self._hours.sum()
        sold, named = np.split(columns, [len(self._prices)], axis=-2)
        return np.concatenate([sold, cost, named], axis=-2).swapaxes(-1, -2)

    def model(self, day: Day) -> Model:
        if (model := self._models.get(key := day.inputs.tobytes())) is not None:
            return model
        with CVXPY:
            model = Model.of(self._form(day))
            if self._backend.solver == AUTO and model.is_integer.any():
                from dfl.solvers.programs.small_milp import SmallMilp  # It imports numba.

                small = SmallMilp.of(model)
                model.own_solver = small and small.solve
            elif self._backend.solver not in (AUTO, HIGHS):
                model.own_solver = ThroughCvxpy(model, self._backend).solve
            elif not model.is_integer.any():
                usual = np.full_like(day.prices, _STARTING_PRICE / 5)
                usual[:, 0] = _STARTING_PRICE
                with self._solvers.holding(model) as highs:
                    if warm_highs.run(highs, model, model.costs(self.weights(usual))) == OPTIMAL:
                        model.basis = highs.getBasis()
            if len(self._models) >= _MOST_MODELS:
                self._models.clear()
            return self._models.setdefault(key, model)

    @holding_cvxpy
    def relaxation(self, day: Day) -> tuple[Any, Any, list[Any]]:
        """The MW sold, the cost and the constraints, with no variable held to whole numbers.

        The MW sold has each period's series side by side.
        """
        form = self._form(day)
        if self._start:
            lower, upper = form.lower.copy(), form.upper.copy()
            lower[form.outputs[-1]] = upper[form.outputs[-1]] = day.start
            form = replace(form, lower=lower, upper=upper)
        x, limits = form.relaxed()
        sold = form.outputs[1 : 1 + day.prices.size].reshape(len(self._prices), -1).T.ravel()
        return x[sold], x[form.outputs[0]], limits

    def _form(self, day: Day) -> StandardForm:
        for parameter, values in zip(self._inputs.values(), day.inputs.T, strict=True):
            parameter.value = values
        if not self._is_checked:
            pinned = [*self._problem.constraints, *(each == day.start for each in self._start)]
            problem = cp.Problem(self._problem.objective, pinned)
            check_profit(problem, self._sold, list(self._prices.values()), self._hours)
            self._is_checked = True
        for price in self._prices.values():
            price.value = np.zeros(len(self._hours))
        return StandardForm.of_marked(self._marked, self._outputs, self._reuse)


def solve_span(programs: Sequence[PriceProgram], days: Sequence[Day]) -> list[Floats]:
    """The best decisions for all the days at once, each starting where the last one ended."""
    pairs, start = list(zip(programs, days, strict=True)), days[0].start
    assert start is not None
    models = [program.model(day) for program, day in pairs]
    span = warm_highs.chained(models, [program.end_output for program in programs], start)
    weights = [program.weights(day.prices) for program, day in pairs]
    with warm_highs.Solvers().holding(span) as highs:
        highs.setOptionValue("simplex_strategy", warm_highs.DUAL_SIMPLEX)  # It has no start.
        highs.setOptionValue("mip_rel_gap", 1e-5)
        if (status := warm_highs.run(highs, span, span.costs(np.concatenate(weights)))) != OPTIMAL:
            raise NoOptimum(
                f"the program over all {len(days)} days is {_STATUSES.get(status, status.name)}; "
                "each day must be able to start where the day before ends"
            )
        outputs = span.outputs(highs.getSolution().col_value)
    found = np.split(outputs, np.cumsum([*map(len, weights)])[:-1])
    return [program.decision(each) for program, each in zip(programs, found, strict=True)]
