"""What a user's CVXPY program must be, and the messages for one that is not."""

import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.settings import INFEASIBLE_OR_UNBOUNDED

from dfl.errors import InputError, listing
from dfl.solvers.arrays import Floats

_TAKEN = ("time", "profit", "cost", "sold_mw", "simulated")


class NoOptimum(InputError):
    """The program is infeasible or unbounded on a day, or HiGHS gave up on it."""


def profit_of(problem: Any) -> Any:
    return problem.objective.expr * (1 if isinstance(problem.objective, cp.Maximize) else -1)


def made(
    program: Callable[..., Any], prices: Mapping[str, Any], hours: Floats, given: Mapping[str, Any]
) -> tuple[Any, list[Any], Mapping[str, Any]]:
    """The problem, the MW sold at each price, and the further columns."""
    try:
        found = program(dict(prices) if len(prices) > 1 else prices["price"], hours.copy(), **given)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        own = [frame for frame in frames if not frame.filename.endswith("settings.py")][:1]
        place = "".join(f" at {frame.filename}, line {frame.lineno}" for frame in own)
        advice = "" if frames else "; name the columns that it takes in problem.inputs"
        raise InputError(
            f"the program failed{place}, for {len(hours)} periods: {type(error).__name__}: {error}"
            f"{advice}"
        ) from error
    parts: list[Any] = [*found, {}] if isinstance(found, tuple) and len(found) > 1 else [None] * 3
    problem, sold_mw, named = parts[:3]
    if not (isinstance(problem, cp.Problem) and isinstance(named, Mapping)):
        raise InputError(
            "the program must return a cvxpy.Problem, the MW sold, and optionally a dict of columns"
        )
    sold = sold_mw if isinstance(sold_mw, Mapping) else {"price": sold_mw}
    if sold.keys() != prices.keys():
        raise InputError(f"the program must give the MW sold as a dict with {listing(prices)}")
    if taken := [name for name in named if name in (*_TAKEN, *(f"{p}_mw" for p in [*prices][1:]))]:
        raise InputError(f"the column {taken[0]!r} is written already; give yours another name")
    sales = {"the MW sold" + f" at {name}" * (len(sold) > 1): sold[name] for name in prices}
    for name, series in {**sales, **named}.items():
        if not (isinstance(series, cp.Expression) and series.is_affine()):
            raise InputError(f"{name} must be an affine CVXPY expression")
        if series.shape != hours.shape:
            raise InputError(f"{name} must have the shape of hours, not {series.shape}")
    ours, known = ({id(each) for each in group.values()} for group in (prices, given))
    parts = [*sales.values(), *named.values(), *problem.constraints]
    if any(id(each) in ours for part in parts for each in part.parameters()):
        raise InputError("the price may appear in the program's objective only")
    for each in problem.parameters():
        if id(each) not in ours | known and each.value is None:
            raise InputError(f"the program's parameter {each.name()} has no value")
    return problem, list(sales.values()), named


def check_profit(
    problem: Any, sold_mw: Sequence[Any], prices: Sequence[Any], hours: Floats
) -> None:
    """Refuse a program unless it earns what it sells, at usual prices and at extreme ones."""
    draws = np.random.default_rng(0).uniform(0.1, 1, (len(prices), len(hours)))
    probes = 100 * draws, 1e5 * draws, -1e5 * draws, 1e5 * (draws - 0.55)

    def set_prices(values: Floats) -> None:
        for price, row in zip(prices, values, strict=True):
            price.value = row

    for probe in probes:
        set_prices(probe)
        try:
            # SciPy's interface takes only LPs and MILPs. But it solves them with a copy of HiGHS
            # whose threads we cannot end before a fork, so the solving is left to highspy.
            if probe is probes[0]:
                problem.get_problem_data(cp.SCIPY, ignore_dpp=True)
            with warnings.catch_warnings(action="ignore"):  # They repeat the status.
                problem.solve(solver=cp.HIGHS, ignore_dpp=True, warm_start=False)
        except (cp.SolverError, cp.DCPError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"the program must be an LP or a MILP ({cause})") from error
        if problem.status != cp.OPTIMAL:
            if probe is probes[0]:
                raise no_optimum(problem.status, probe, hours)
            continue  # It may be unbounded at prices that never come.
        set_prices(0 * probe)
        unpaid, sold_mwh = profit_of(problem).value, hours * [each.value for each in sold_mw]
        for other in probes:
            set_prices(other)
            error_in_money = profit_of(problem).value - unpaid - (other * sold_mwh).sum()
            if abs(error_in_money) > 1e-6 * (1 + np.abs(other * sold_mwh).sum()):
                raise InputError(
                    "the program's profit must be price times MW sold times hours, less costs that "
                    "do not depend on the price; what is bought counts as negative"
                )


def no_optimum(status: str, prices: Floats, hours: Floats) -> NoOptimum:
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
