"""A wind farm's storage over one day: robust linear decision rules, and the optimum.

Eq. 17 of Stratigakos, Camal, Michiorri and Kariniotakis (2022). Power is in shares of the farm's
capacity, and energy in hours of it.
"""

from typing import Any, NamedTuple

import numpy as np

from dfl.solvers.arrays import Floats
from dfl.solvers.papers.plant import Market
from dfl.solvers.programs.sparse_program import Indices, SparseProgram
from dfl.solvers.storage import Storage


class DayRules(NamedTuple):
    """net discharge = plan + gain @ (production − expected), with `gain` lower triangular."""

    offer: Floats
    expected: Floats
    plan: Floats
    gain: Floats
    objective: float


def robust_rules(
    storage: Storage,
    paths: Floats,
    weights: Floats,
    prices: Floats,
    hours: Floats,
    k: float,
    memory: int,
    imbalance_prices: Floats | float = 0.0,
) -> DayRules:
    """The best offers and rules for weighted production `paths`, feasible on the box around them.

    The paths enter only through their mean, covariance and range. An action uses the errors of the
    last `memory` periods, its own included. The expected surplus earns `imbalance_prices`, which
    are zero in the paper. Several threads may call it at once.
    """
    expected, periods, program = weights @ paths, len(hours), SparseProgram()
    errors = paths - expected
    offer = program.variables(periods, 0, 1)
    charge, discharge, level, bias = (program.variables(periods) for _ in range(4))
    program.equal(expected, (1, bias), (1, offer), (1, charge), (-1, discharge))
    _follow_level(program, storage, hours, charge, discharge, level)
    program.equal(storage.start_mwh, (1, level[-1:]))
    program.add_cost(-(1 - k) * prices * hours, offer)
    program.add_cost(-(1 - k) * imbalance_prices * hours, bias)
    program.add_products(k * hours, bias, bias)

    # A gain is on the error of one period, in the action of the same or a later one. Each is its
    # positive less its negative part, so that its largest effect over the box is linear.
    action, error = np.nonzero(np.tri(periods) - np.tri(periods, k=-memory))
    gains = [_Signed(*(program.variables(len(action), 0) for _ in range(2))) for _ in range(3)]
    of_charge, of_discharge, of_level = gains
    later, earlier = np.nonzero((error[:, None] == error) & (action[:, None] == action + 1))
    program.equal(
        0,
        *of_level.times(1),
        *of_level.at(earlier).times(-1, later),
        *of_charge.times(-storage.charge_efficiency * hours[action]),
        *of_discharge.times(hours[action] / storage.discharge_efficiency),
    )
    passed = program.variables(len(action))  # The share of each error that reaches the output.
    program.equal(action == error, (1, passed), *of_charge.times(1), *of_discharge.times(-1))
    covariance = errors.T @ (errors * weights[:, None])
    one, other = np.nonzero(action[:, None] == action)
    variances = k * hours[action[one]] * covariance[error[one], error[other]]
    program.add_products(variances, passed[one], passed[other])

    # An error that has left the memory keeps its last effect on the level.
    is_kept = (action - error == memory - 1) & (action < np.arange(periods)[:, None])
    own = action, np.arange(len(action))
    in_force = tuple(map(np.append, own, np.nonzero(is_kept)))
    low, high = errors.min(0)[error], errors.max(0)[error]
    for nominal, gain, (rows, at), most in zip(
        (charge, discharge, level),
        gains,
        (own, own, in_force),
        (storage.charge_mw, storage.discharge_mw, storage.max_mwh),
        strict=True,
    ):
        up, down = gain.at(at)
        program.at_most(most, (1, nominal), (high[at], up, rows), (-low[at], down, rows))
        program.at_most(0, (-1, nominal), (-low[at], up, rows), (high[at], down, rows))

    x, objective = program.solve()
    matrix = np.zeros((periods, periods))
    matrix[action, error] = x[passed] - (action == error)
    return DayRules(x[offer].clip(0, 1), expected, x[discharge] - x[charge], matrix, objective)


class _Signed(NamedTuple):
    """Variables that are each the difference of two that are not negative."""

    up: Indices
    down: Indices

    def at(self, places: Indices) -> "_Signed":
        return _Signed(self.up[places], self.down[places])

    def times(self, coefficients: Any, *rows: Indices) -> tuple[Any, Any]:
        return (coefficients, self.up, *rows), (-coefficients, self.down, *rows)


def best_day(
    storage: Storage,
    market: Market,
    k: float | None = None,
    curtail: bool = False,
    imbalance_prices: Floats | float = 0.0,
) -> tuple[Floats, float]:
    """The best offer, charge and discharge as (periods, 3), and the objective's value.

    It maximizes profit, or with `k` minimizes Eq. 17a. Both count the level left at the day's end.
    With `curtail`, nothing is offered, discharged or settled where the price is negative.
    """
    price, up_price, down_price, production, hours = market
    program, periods, weight = SparseProgram(), len(hours), 1 if k is None else 1 - k
    runs = (price >= 0) | (not curtail)
    most_charge = production.clip(0, storage.charge_mw)
    offer, charge, discharge, level = (
        program.variables(periods, 0, most)
        for most in (runs, most_charge, storage.discharge_mw * runs, storage.max_mwh)
    )
    _follow_level(program, storage, hours, charge, discharge, level)
    surplus, balancing = program.variables(periods), program.variables(periods if k is None else 0)
    program.equal(production, (1, surplus), (1, offer), (1, charge), (-1, discharge))
    end_value, mean_price = program.variables(1), price @ hours / hours.sum()
    for rate in mean_price * storage.discharge_efficiency, mean_price / storage.charge_efficiency:
        program.at_most(-rate * storage.start_mwh, (1, end_value), (-rate, level[-1:]))
    program.add_cost(-weight * price * hours, offer)
    program.add_cost(-weight, end_value)
    if k is not None:
        program.add_cost(-weight * imbalance_prices * hours, surplus)
        program.add_products(k * hours, surplus, surplus)
    else:
        program.add_cost(-hours, balancing)
        for each in (up_price, down_price):
            program.at_most(0, (1, balancing), (-each * runs, surplus))
        # Where a surplus is paid for, selling energy beats burning it by charging and discharging.
        unpaid = np.flatnonzero(down_price * runs <= 0)
        charging, most = program.variables(len(unpaid), 0, 1, whole=True), storage.discharge_mw
        program.at_most(0, (1, charge[unpaid]), (-most_charge[unpaid], charging))
        program.at_most(most, (1, discharge[unpaid]), (most, charging))
    x, cost = program.solve()
    return x[np.column_stack([offer, charge, discharge])], -cost if k is None else cost


def _follow_level(
    program: SparseProgram,
    storage: Storage,
    hours: Floats,
    charge: Indices,
    discharge: Indices,
    level: Indices,
) -> None:
    """Eq. 17c."""
    program.equal(
        storage.start_mwh * np.eye(len(hours))[0],
        (1, level),
        (-1, level[:-1], np.arange(1, len(hours))),
        (-storage.charge_efficiency * hours, charge),
        (hours / storage.discharge_efficiency, discharge),
    )
