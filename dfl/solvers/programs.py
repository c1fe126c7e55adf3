"""How CVXPY and cvxpylayers are called: with which solver, how exactly, and what a status means."""

import threading
import warnings
from typing import Any

from dfl.errors import InputError

CVXPY = threading.RLock()
"""CVXPY has global state. Threads hold this while they use it, but not while Clarabel works."""
# By default HiGHS stops a MILP 0.01% short, and Clarabel spends more on threads than it gains.
_OPTIONS: dict[str, dict[str, Any]] = {
    "HIGHS": {"mip_rel_gap": 1e-9},
    "CLARABEL": {"max_threads": 1},
}


def solve(program: Any, name: str, solver: str = "HIGHS", **options: Any) -> None:
    """Solve to optimality, or say why not. `name` tells what the program is of."""
    import cvxpy as cp

    options = _OPTIONS.get(solver, {}) | options
    try:
        with CVXPY:
            data, chain, inverse = program.get_problem_data(solver, solver_opts=options)
        found = chain.solve_via_data(program, data, solver_opts=options)
        with CVXPY, warnings.catch_warnings(action="ignore"):  # They repeat the status.
            program.unpack_results(found, chain, inverse)
    except cp.SolverError as error:
        raise InputError(f"{solver} failed on {name}: {error}") from error
    # Clarabel's "inaccurate" is within 5e-5. For other solvers it may be anything.
    if program.status not in (cp.OPTIMAL, *[cp.OPTIMAL_INACCURATE] * (solver == "CLARABEL")):
        raise InputError(f"the program of {name} is {program.status}, says {solver}")


def layer_settings(tolerance: float, with_gradient: bool, threads: int) -> dict[str, Any]:
    """The `solver_args` of a cvxpylayers layer, which reports no status: check what it returns."""
    settings: dict[str, Any] = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    # By default it takes every core, and stops the gradient's least squares early.
    settings |= {"solve_method": "Clarabel", "n_jobs_forward": threads}
    return settings | ({"mode": "dense", "n_jobs_backward": threads} if with_gradient else {})
