import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.inspection import permutation_importance

from dfl.errors import InputError
from dfl.forest import BatteryTask, CvxpyTask, OfferTask, PrescriptiveForest
from dfl.forest.criterion import node_cost
from dfl.forest.tasks import DayOfferTask
from dfl.problems import Battery

seeds = st.integers(0, 10_000)


def offers(seed, samples=60, single=False):
    """Three features, of which the first tells the production and the second the system's state."""
    random = np.random.default_rng(seed)
    features = random.random((samples, 3)).round(2)
    production = (
        (1.3 * features[:, 0] - 0.15 + random.normal(0, 0.1, samples)).clip(-0.02, 1.03).round(2)
    )
    premium = (features[:, 1] - 0.5 + random.normal(0, 0.3, samples)) * (
        random.random(samples) < 0.8
    )
    penalties = (premium, -premium) if single else (premium.clip(0), (-premium).clip(0))
    return features, np.column_stack([production, *penalties])


def in_cvxpy(k):
    def costs(offer, outcomes):
        surplus = outcomes[:, 0] - offer
        imbalance = cp.maximum(
            cp.multiply(outcomes[:, 1], surplus), cp.multiply(-outcomes[:, 2], surplus)
        )
        return (1 - k) * imbalance + k * cp.square(surplus) if k else imbalance

    return CvxpyTask(cp.Variable, costs, lambda offer: [offer >= 0, offer <= 1])


@settings(max_examples=60)
@given(seeds, st.sampled_from([0, 0.1, 0.5, 1]), st.booleans(), st.integers(1, 40))
def test_the_closed_form_matches_cvxpy(seed, k, single, samples):
    task, outcomes = OfferTask(accuracy_weight=k), offers(seed, samples, single)[1]
    outcomes, weights = outcomes[task.order(outcomes)], np.random.default_rng(seed).random(samples)
    offer = task.prescribe(outcomes, sparse.csr_array(weights[None]))
    assert 0 <= offer.item() <= 1
    assert weights @ task.cost(offer, outcomes) == pytest.approx(
        in_cvxpy(k).solve(outcomes, weights)[1], abs=1e-6
    )
    unweighted = node_cost(task.criterion(outcomes), np.arange(samples, dtype=np.uint32))
    assert unweighted == pytest.approx(in_cvxpy(k).solve(outcomes, np.ones(samples))[1], abs=1e-6)


def least_cost(task, outcomes):
    outcomes = outcomes[task.order(outcomes)]
    decision = task.prescribe(
        outcomes, sparse.csr_array(np.full((1, len(outcomes)), 1 / len(outcomes)))
    )
    return task.cost(decision.repeat(len(outcomes), axis=0), outcomes).sum()


@pytest.mark.parametrize("kind", ["offer", "battery", "day"])
@settings(max_examples=10)
@given(seeds)
def test_the_exhaustive_split_matches_brute_force(kind, seed):
    features, outcomes = offers(seed, 30)
    noise = np.random.default_rng(seed).normal(0, 1, (30, 2, 6))
    task, outcomes = {
        "offer": (OfferTask(accuracy_weight=0.3), outcomes),
        "battery": (BatteryTask(Battery(wear_cost_per_mwh=2)), 20 + 20 * noise[:, 0]),
        "day": (DayOfferTask(0.7), 0.5 + noise / 3),
    }[kind]
    tree = PrescriptiveForest(task, 1, 3, 4, 1, "exhaustive").fit(features, outcomes).trees_
    sides = [features[:, column] < at for column in range(3) for at in set(features[:, column])]
    costs = [
        least_cost(task, outcomes[s]) + least_cost(task, outcomes[~s])
        for s in sides
        if 4 <= s.sum() <= 26
    ]
    assert tree.saving[0] == pytest.approx(least_cost(task, outcomes) - min(costs), abs=1e-7)


def test_a_solver_in_the_leaves_grows_the_same_trees():
    features, outcomes = offers(0, 40)
    fast, slow = (
        PrescriptiveForest(t, 2, 2, 8).fit(features, outcomes)
        for t in (OfferTask(1, 0.5), in_cvxpy(0.5))
    )
    assert fast.trees_.feature.tolist() == slow.trees_.feature.tolist()
    assert (fast.trees_.feature >= 0).sum() >= 3
    assert fast.predict(features[:5]) == pytest.approx(slow.predict(features[:5]), abs=1e-4)
    assert fast.score(features[:5], outcomes[:5]) == pytest.approx(
        slow.score(features[:5], outcomes[:5]), abs=1e-4
    )


def test_an_integer_problem():
    task = CvxpyTask(
        lambda: cp.Variable(integer=True), lambda order, demand: cp.abs(order - demand)
    )
    features = np.arange(20.0)[:, None]
    forest = PrescriptiveForest(task, 1, min_samples_leaf=5, splitter="quantile", n_quantiles=3)
    assert forest.fit(features, 2.2 + 5.5 * (features[:, 0] > 9)).predict([[0], [19]]).tolist() == [
        2,
        8,
    ]


@pytest.mark.parametrize("splitter", ["random", "quantile", "exhaustive"])
def test_weights_are_eq_9(splitter):
    features, outcomes = offers(1, 300)
    forest = PrescriptiveForest(OfferTask(), 7, splitter=splitter).fit(features, outcomes)
    trees, queries = forest.trees_, offers(2, 20)[0]

    def leaf(node, row):
        while trees.feature[node] >= 0:
            node = trees.left[node] + (row[trees.feature[node]] >= trees.threshold[node])
        return node

    expected = 0
    for root in trees.roots:
        same = np.equal.outer([leaf(root, q) for q in queries], [leaf(root, x) for x in features])
        assert same.sum(1).min() >= 10
        expected += same / same.sum(1, keepdims=True) / 7
    assert forest.weights(queries).toarray() == pytest.approx(expected)


def test_a_seed_gives_one_forest_on_any_number_of_threads():
    features, outcomes = offers(3, 600)
    one, four, other = (
        PrescriptiveForest(OfferTask(), random_state=seed, n_jobs=jobs)
        .fit(features, outcomes)
        .predict(features)
        for seed, jobs in ((0, 1), (0, 4), (1, 4))
    )
    assert np.array_equal(one, four)
    assert not np.array_equal(one, other)


def test_importance_follows_the_objective():
    features, outcomes = offers(4, 1500, single=True)
    for k, telling in ((1, 0), (0, 1)):
        forest = PrescriptiveForest(OfferTask(accuracy_weight=k), 20).fit(
            features[:1000], outcomes[:1000]
        )
        forest = pickle.loads(pickle.dumps(forest))
        shuffled = permutation_importance(
            forest, features[1000:], outcomes[1000:], n_repeats=2, random_state=0
        )
        assert forest.feature_importances_.argmax() == shuffled.importances_mean.argmax() == telling


def test_the_toy_example():
    """Section II-C: the tree finds both jumps, and orders the 2/12 quantile between them."""
    random = np.random.default_rng(0)
    x = random.random(1000)
    demand = 10 + 10 * (x > 0.5) + 10 * (x > 0.8) + random.normal(0, 2, 1000)
    outcomes = np.column_stack([demand, np.full(1000, 2), np.full(1000, 10)])
    tree = PrescriptiveForest(
        OfferTask(capacity=100), 1, max_depth=2, splitter="quantile", n_quantiles=100
    )
    tree.fit(x[:, None], outcomes)
    largest = tree.trees_.threshold[np.argsort(tree.trees_.saving)[-2:]]
    assert sorted(largest) == pytest.approx([0.5, 0.8], abs=0.015)
    assert tree.predict([[0.25], [0.65], [0.9]]) == pytest.approx(
        np.array([10, 20, 30]) - 1.93, abs=0.5
    )


@pytest.mark.parametrize(
    ("settings_", "features", "cause"),
    [
        ({"splitter": "best"}, np.ones((60, 1)), "splitter"),
        ({"min_samples_leaf": 0}, np.ones((60, 1)), "min_samples_leaf"),
        ({}, np.full((60, 1), np.nan), "X has NaN"),
        ({}, np.ones((5, 1)), "a row a sample"),
    ],
)
def test_bad_input(settings_, features, cause):
    with pytest.raises(InputError, match=cause):
        PrescriptiveForest(OfferTask(), **settings_).fit(features, offers(0)[1])
