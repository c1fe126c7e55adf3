"""The splitter: which thresholds to try at a node, and the best of them. Eq. 7."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from dfl.forest.criterion import Rows, node_cost
from dfl.solvers.arrays import Floats

RANDOM, QUANTILE, EXHAUSTIVE = range(3)


class Splitting(NamedTuple):
    kind: int
    features_tried: int
    fewest_samples: int
    """In a leaf."""
    quantiles: int


class Split(NamedTuple):
    feature: Any
    """−1 if no split is allowed."""
    threshold: float
    left_cost: float
    right_cost: float


@register_jitable
def best_split(
    criterion: Any,
    columns: Floats,
    rows: Rows,
    splitting: Splitting,
    random: np.random.Generator,
    scratch: tuple[Floats, Rows, Rows, Rows],
) -> Split:
    """`columns` is (features, samples). A feature that is constant here does not use up a try."""
    values, left, right, order = scratch
    values = values[: len(rows)]
    best, tried = Split(-1, 0.0, np.inf, np.inf), 0
    for at in range(len(order)):
        drawn = at + int(random.random() * (len(order) - at))
        order[at], order[drawn] = order[drawn], order[at]
        column = columns[order[at]]
        low = high = column[rows[0]]
        for i in range(len(rows)):
            value = values[i] = column[rows[i]]
            low, high = min(low, value), max(high, value)
        if low == high:
            continue
        ranked = values[:0] if splitting.kind == RANDOM else _thresholds(values, splitting)
        for candidate in range(1 if splitting.kind == RANDOM else len(ranked)):
            threshold = (
                high - random.random() * (high - low)
                if splitting.kind == RANDOM
                else ranked[candidate]
            )
            count = partition(values, threshold, rows, left, right)
            if min(count, len(rows) - count) >= splitting.fewest_samples:
                left_cost = node_cost(criterion, left[:count])
                right_cost = node_cost(criterion, right[: len(rows) - count])
                if left_cost + right_cost < best.left_cost + best.right_cost:
                    best = Split(np.int64(order[at]), threshold, left_cost, right_cost)
        tried += 1
        if tried == splitting.features_tried:
            break
    return best


@register_jitable
def partition(values: Floats, threshold: float, rows: Rows, left: Rows, right: Rows) -> int:
    """Copy the rows below `threshold` to `left` and the others to `right`, each in order."""
    count = 0
    for i in range(len(rows)):
        # Writing both saves a branch that no processor can predict.
        left[count], right[i - count] = rows[i], rows[i]
        count += values[i] < threshold
    return count


@register_jitable
def _thresholds(values: Floats, splitting: Splitting) -> Floats:
    """Midway between neighbouring values: everywhere, or at evenly spaced quantiles."""
    ranked = np.sort(values)
    parts = splitting.quantiles + 1 if splitting.kind == QUANTILE else len(ranked)
    thresholds, count, last = np.empty(parts), 0, 0
    for part in range(1, parts):
        place = part * len(ranked) // parts
        if ranked[place] > ranked[last]:
            while ranked[place - 1] == ranked[place]:
                place -= 1
            thresholds[count] = (ranked[place - 1] + ranked[place]) / 2
            count, last = count + 1, place
    return thresholds[:count]
