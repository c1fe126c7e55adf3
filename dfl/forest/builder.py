"""The builder: grows a tree into arrays, and finds a sample's leaf. Algorithm 1."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfl.forest.criterion import is_compiled, node_cost
from dfl.forest.splitter import Splitting, best_split, partition
from dfl.solvers.arrays import Floats
from dfl.solvers.compiled import kernel

Integers = NDArray[np.int32]


class Trees(NamedTuple):
    """One tree, or several end to end. All but `rows` and `roots` have an entry for each node."""

    feature: Integers
    """−1 at a leaf."""
    threshold: Floats
    left: Integers
    """The child for values below the threshold. The other is the next node."""
    start: Integers
    size: Integers
    """The node's samples are `rows[start : start + size]`."""
    saving: Floats
    """Eq. 10: the cost that the node's split saves."""
    rows: Integers
    roots: Integers


def grow(
    criterion: Any, columns: Floats, splitting: Splitting, deepest: int, random: np.random.Generator
) -> Trees:
    build = _grow if is_compiled(criterion) else _grow.py_func
    return Trees._make(
        (*build(criterion, columns, splitting, deepest, random), np.zeros(1, np.int32))
    )


@kernel()
def _grow(
    criterion: Any, columns: Floats, splitting: Splitting, deepest: int, random: np.random.Generator
) -> tuple[Integers, Floats, Integers, Integers, Integers, Floats, Integers]:
    features, samples = columns.shape
    rows = np.arange(samples).astype(np.uint32)
    values, below, above = np.empty(samples), np.empty_like(rows), np.empty_like(rows)
    scratch = values, below, above, np.arange(features).astype(np.uint32)
    most = 2 * max(samples // splitting.fewest_samples, 1)
    feature = np.full(most, -1, np.int32)
    left, start, size, depth = np.zeros((4, most), np.int32)
    threshold, cost, saving = np.zeros((3, most))
    size[0], cost[0] = samples, node_cost(criterion, rows)
    noise = 1e-12 * (abs(cost[0]) + 1)
    # Depth first, so that a subtree's samples stay in the processor's cache.
    waiting, nodes = [0], 1
    while waiting:
        node = waiting.pop()
        if depth[node] >= deepest or size[node] < 2 * splitting.fewest_samples:
            continue
        own = rows[start[node] : start[node] + size[node]]
        split = best_split(criterion, columns, own, splitting, random, scratch)
        if not cost[node] - split.left_cost - split.right_cost > noise:
            continue
        for i in range(len(own)):
            values[i] = columns[split.feature, own[i]]
        count = partition(values, split.threshold, own, below, above)
        for i in range(len(own)):
            own[i] = below[i] if i < count else above[i - count]
        feature[node], threshold[node], left[node] = split.feature, split.threshold, nodes
        saving[node] = cost[node] - split.left_cost - split.right_cost
        start[nodes], size[nodes], cost[nodes] = start[node], count, split.left_cost
        start[nodes + 1], size[nodes + 1] = start[node] + count, size[node] - count
        cost[nodes + 1] = split.right_cost
        depth[nodes] = depth[nodes + 1] = depth[node] + 1
        waiting.append(nodes + 1)
        waiting.append(nodes)
        nodes += 2
    ends = feature[:nodes], threshold[:nodes], left[:nodes], start[:nodes], size[:nodes]
    return (*ends, saving[:nodes], rows.astype(np.int32))


def joined(trees: list[Trees]) -> Trees:
    nodes = np.cumsum([0, *(len(tree.left) for tree in trees[:-1])])
    moved = [
        tree._replace(
            left=tree.left + first, start=tree.start + at * len(tree.rows), roots=tree.roots + first
        )
        for at, (tree, first) in enumerate(zip(trees, nodes.tolist(), strict=True))
    ]
    return Trees(*map(np.concatenate, zip(*moved, strict=True)))


@kernel()
def neighbours(trees: Trees, queries: Floats) -> tuple[Floats, Integers, NDArray[np.int64]]:
    """Eq. 9, as the three arrays of a sparse matrix with a row for each query."""
    samples = len(trees.rows) // len(trees.roots)
    weight, seen = np.zeros(samples), np.empty(samples + 1, np.int32)
    weights, columns = np.empty(samples), np.empty(samples, np.int32)
    ends = np.zeros(len(queries) + 1, np.int64)
    starts, sizes = _leaves(trees, queries)
    for query in range(len(queries)):
        count = 0
        for tree in range(len(trees.roots)):
            start, size = starts[query, tree], sizes[query, tree]
            share = 1 / (size * len(trees.roots))
            for at in range(start, start + size):
                row = np.uint32(trees.rows[at])
                seen[count] = row
                count += weight[row] == 0
                weight[row] += share
        if ends[query] + count > len(weights):
            weights, columns = np.append(weights, weights), np.append(columns, columns)
        first = ends[query]
        if 50 * count > samples:  # Reading off all the samples in order then beats sorting.
            found = 0
            for sample in range(samples):
                seen[found] = sample
                found += weight[sample] != 0
        else:
            seen[:count].sort()
        for i in range(count):
            columns[first + i], weights[first + i] = seen[i], weight[seen[i]]
            weight[seen[i]] = 0
        ends[query + 1] = ends[query] + count
    return weights[: ends[-1]], columns[: ends[-1]], ends


@kernel()
def _leaves(trees: Trees, queries: Floats) -> tuple[Integers, Integers]:
    """The start and size of each query's leaf in each tree.

    All queries go down a tree together, a level at a time. The tree then stays in the processor's
    cache, and no step waits for the one before it.
    """
    starts, sizes = np.empty((2, len(queries), len(trees.roots)), np.int32)
    nodes, going = np.empty((2, len(queries)), np.uint32)
    for tree, root in enumerate(trees.roots):
        for query in range(len(queries)):
            nodes[query], going[query] = root, query
        count = len(queries) * (trees.feature[root] >= 0)
        while count:
            left = 0
            for query in going[:count]:
                node = nodes[query]
                value = queries[query, np.uint32(trees.feature[node])]
                nodes[query] = trees.left[node] + (value >= trees.threshold[node])
                going[left] = query
                left += trees.feature[nodes[query]] >= 0
            count = left
        for query, node in enumerate(nodes):
            starts[query, tree], sizes[query, tree] = trees.start[node], trees.size[node]
    return starts, sizes
