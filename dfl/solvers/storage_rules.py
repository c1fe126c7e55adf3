"""A wind farm's storage over one day: robust linear decision rules, and the optimum.

Eq. 17 of Stratigakos, Camal, Michiorri and Kariniotakis (2022). Power is in shares of the farm's
capacity, and energy in hours of it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dfl.solvers.arrays import Floats
from dfl.solvers.plant import Market
from dfl.solvers.programs import CVXPY, holding_cvxpy, solve
from dfl.solvers.storage import Storage

# OSQP, CVXPY's default here, reports "optimal" several percent away from the optimum.
_QUADRATIC = "CLARABEL"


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
) -> DayRules:
    """The best offers and rules for weighted production `paths`, feasible on the box around them.

    The paths enter only through their mean, covariance and range. An action uses the errors of the
    last `memory` periods, its own included. Several threads may call it at once.
    """
    expected = weights @ paths
    # The gains are a vector, with an entry for each action's period and error's period.
    places = np.nonzero(np.tri(len(hours)) - np.tri(len(hours), k=-memory))
    with CVXPY:
        program, *found = _program(
            storage, paths - expected, weights, expected, prices, hours, k, memory, *places
        )
    solve(program, "a day", _QUADRATIC)
    with CVXPY:
        offer, plan, gains = (each.value for each in found)
    gain = np.zeros((len(hours), len(hours)))
    gain[places] = gains
    return DayRules(offer.clip(0, 1), expected, plan, gain, program.value)


def _program(
    storage: Storage,
    errors: Floats,
    weights: Floats,
    expected: Floats,
    prices: Floats,
    hours: Floats,
    k: float,
    memory: int,
    action: NDArray[np.intp],
    error: NDArray[np.intp],
) -> tuple[Any, Any, Any, Any]:
    """The program, and in it the offers, the plan and the gains."""
    import cvxpy as cp

    periods = len(hours)
    centre, radius = (errors.max(0) + errors.min(0)) / 2, np.ptp(errors, axis=0) / 2
    by_action = sparse.csr_array((np.ones(len(action)), (action, np.arange(len(action)))))
    same_error_so_far = sparse.csr_array((error[:, None] == error) & (action[:, None] >= action))
    is_last = (action - error == memory - 1)[None] & (action[None] < np.arange(periods)[:, None])
    in_force = by_action + sparse.csr_array(is_last)

    def within(nominal: Any, gains: Any, summing: sparse.csr_array, most: float) -> list[Any]:
        middle = nominal + summing @ cp.multiply(centre[error], gains)
        reach = cp.Variable(periods)
        swing = summing @ cp.multiply(radius[error], cp.abs(gains))
        return [swing <= reach, middle >= reach, middle + reach <= most]

    offer, charge, discharge = (cp.Variable(periods) for _ in range(3))
    charge_gain, discharge_gain, passed = (cp.Variable(len(action)) for _ in range(3))
    level = storage.start_mwh + cp.cumsum(cp.multiply(hours, stored(storage, charge, discharge)))
    stored_gain = cp.multiply(hours[action], stored(storage, charge_gain, discharge_gain))
    covariance = errors.T @ (errors * weights[:, None])
    blocks = [
        hours[t] * covariance[np.ix_(error[action == t], error[action == t])]
        for t in range(periods)
    ]
    variance = cp.quad_form(passed, cp.psd_wrap(sparse.block_diag(blocks, format="csc")))
    bias = hours @ cp.square(expected + discharge - charge - offer)
    limits = [
        passed == (action == error) + discharge_gain - charge_gain,
        offer >= 0,
        offer <= 1,
        level[-1] == storage.start_mwh,
        *within(charge, charge_gain, by_action, storage.charge_mw),
        *within(discharge, discharge_gain, by_action, storage.discharge_mw),
        *within(level, same_error_so_far @ stored_gain, in_force, storage.max_mwh),
    ]
    program = cp.Problem(
        cp.Minimize(k * (bias + variance) - (1 - k) * (prices * hours) @ offer), limits
    )
    return program, offer, discharge - charge, discharge_gain - charge_gain


@holding_cvxpy
def best_day(
    storage: Storage, market: Market, k: float | None = None, curtail: bool = False
) -> tuple[Floats, float]:
    """The best offer, charge and discharge as (periods, 3), and the objective's value.

    It maximizes profit, or with `k` minimizes Eq. 17a. Both count the level left at the day's end.
    With `curtail`, nothing is offered, discharged or settled where the price is negative.
    """
    import cvxpy as cp

    price, up_price, down_price, production, hours = market
    decision = cp.Variable((len(hours), 3), nonneg=True)
    offer, charge, discharge = (decision[:, at] for at in range(3))
    gained = cp.cumsum(cp.multiply(hours, stored(storage, charge, discharge)))
    mean_price = price @ hours / hours.sum()
    rates = mean_price * storage.discharge_efficiency, mean_price / storage.charge_efficiency
    sales = (price * hours) @ offer + cp.minimum(rates[0] * gained[-1], rates[1] * gained[-1])
    surplus = production + discharge - charge - offer
    most_charge = production.clip(0, storage.charge_mw)
    limits = [offer <= 1, charge <= most_charge, discharge <= storage.discharge_mw]
    limits += [gained >= -storage.start_mwh, gained <= storage.max_mwh - storage.start_mwh]
    if curtail and len(stopped := np.flatnonzero(price < 0)):
        limits += [offer[stopped] == 0, discharge[stopped] == 0]
        up_price, down_price = up_price * (price >= 0), down_price * (price >= 0)
    if k is not None:
        program = cp.Problem(cp.Minimize(k * hours @ cp.square(surplus) - (1 - k) * sales), limits)
        solve(program, "a day", _QUADRATIC)
        return decision.value, program.value
    # Where a surplus is paid for, selling energy beats burning it by charging and discharging.
    if len(unpaid := np.flatnonzero(down_price <= 0)):
        charging = cp.Variable(len(unpaid), boolean=True)
        limits += [
            charge[unpaid] <= cp.multiply(most_charge[unpaid], charging),
            discharge[unpaid] <= storage.discharge_mw * (1 - charging),
        ]
    balancing = cp.minimum(cp.multiply(down_price, surplus), cp.multiply(up_price, surplus))
    program = cp.Problem(cp.Maximize(sales + hours @ balancing), limits)
    solve(program, "a day")
    return decision.value, program.value


def stored(storage: Storage, charge: Any, discharge: Any) -> Any:
    return storage.charge_efficiency * charge - discharge / storage.discharge_efficiency
