"""Criteria: what a set of samples costs under the one decision that is best for them all.

A compiled criterion is a named tuple listed in `_KERNELS`. Any other object with a `cost(rows)`
method works too, and the tree is then built in plain Python.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

from dfl.solvers.arrays import Floats
from dfl.solvers.battery import dp
from dfl.solvers.compiled import kernel
from dfl.solvers.storage import Storage, earnings

Rows = NDArray[np.uint32]


class OfferCriterion(NamedTuple):
    """Eq. 16. Rows must ascend, and `table` be sorted by production."""

    table: Floats
    """Production, and the surplus and shortfall penalties times (1 − k)."""
    accuracy_weight: float
    capacity: float


class BatteryCriterion(NamedTuple):
    """Profit is linear in the price, so the best schedule is that for the mean prices."""

    prices: Floats
    hours: Floats
    storage: Storage


class DayOfferCriterion(NamedTuple):
    """Eq. 17 without the storage, which splits into a parabola for each period."""

    production: Floats
    prices: Floats
    accuracy_weight: float


@kernel(error_model="numpy")
def best_offer(
    criterion: OfferCriterion, rows: Rows, weights: Floats | None
) -> tuple[float, float]:
    """The offer with the least weighted cost, and that cost.

    The cost is convex, and its slope jumps at each sample's production: one pass up the samples
    finds where it turns positive.
    """
    table, k, capacity = criterion
    total = mean = square = pull = pulled = 0.0
    for i in range(len(rows)):
        weight = 1.0 if weights is None else weights[i]
        production, surplus = table[rows[i], 0], weight * table[rows[i], 1]
        total += weight
        mean += weight * production
        square += weight * production * production
        pull += surplus
        pulled += surplus * production
    low, high = 0.0, capacity
    for i in range(len(rows)):
        production = table[rows[i], 0]
        if production > 0 and (
            production >= capacity or 2 * k * (total * production - mean) >= pull
        ):
            high = min(production, capacity)
            break
        jump = (1.0 if weights is None else weights[i]) * (table[rows[i], 1] + table[rows[i], 2])
        pull -= jump
        pulled -= jump * production
        low = max(production, 0.0)
    flat = low if pull <= 0 else high
    offer = min(max((mean + pull / (2 * k)) / total, low), high) if k > 0 else flat
    return offer, pulled - pull * offer + k * (square - 2 * mean * offer + total * offer * offer)


@register_jitable
def _offer_cost(criterion: OfferCriterion, rows: Rows) -> float:
    return best_offer(criterion, rows, None)[1]


@register_jitable
def _battery_cost(criterion: BatteryCriterion, rows: Rows) -> float:
    prices, hours, storage = _mean(criterion.prices, rows), criterion.hours, criterion.storage
    power = np.empty_like(hours)
    proven = np.empty(1, np.bool_)
    dp.solve_batch(storage, prices.reshape(1, -1), hours, power, proven, None)
    profit = 0.0
    for t in range(len(prices)):
        profit += earnings(storage, prices[t], power[0, t]) * hours[0, t]
    return -len(rows) * profit


@register_jitable
def _day_offer_cost(criterion: DayOfferCriterion, rows: Rows) -> float:
    """Less the sum of squared production, which no split changes."""
    k = criterion.accuracy_weight
    production, prices = _mean(criterion.production, rows), _mean(criterion.prices, rows)
    cost = 0.0
    for t in range(len(prices)):
        pull = (1 - k) * prices[t] + 2 * k * production[t]
        offer = min(max(pull / max(2 * k, 1e-12), 0.0), 1.0)
        cost += (k * offer - pull) * offer
    return len(rows) * cost


@kernel()
def _mean(values: Floats, rows: Rows) -> Floats:
    total = np.zeros(values.shape[1])
    for row in rows:
        for t in range(len(total)):
            total[t] += values[row, t]
    return total / len(rows)


_KERNELS: dict[type, Callable[[Any, Rows], float]] = {
    OfferCriterion: _offer_cost,
    BatteryCriterion: _battery_cost,
    DayOfferCriterion: _day_offer_cost,
}


def is_compiled(criterion: Any) -> bool:
    return type(criterion) in _KERNELS


def node_cost(criterion: Any, rows: Rows) -> float:
    return (
        _KERNELS[type(criterion)](criterion, rows)
        if is_compiled(criterion)
        else criterion.cost(rows)
    )


@overload(node_cost)
def _compiled_node_cost(criterion, rows):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    # numba compares signatures, so this one and the kernel that it hands over have no annotations.
    cost = _KERNELS[criterion.instance_class]
    return lambda criterion, rows: cost(criterion, rows)
