"""A forest's speed, and wind with storage on dk2: `python -m benchmarks.forest`."""

import math
import tracemalloc
from functools import partial

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from benchmarks.harness import score, seconds, settings, show
from dfl.forest import OfferTask, PrescriptiveForest
from dfl.policies.wind.forest import ForestOffer
from dfl.runner.assembly import assemble

WIND = "experiment=wind_forest data=dk2 policy.n_estimators=50"


def speed() -> None:
    data, policy, _ = assemble(settings(WIND))
    assert isinstance(policy, ForestOffer)
    layout, past = data.layout, data.history.both
    features, outcomes = (
        past.known.rows((*layout.wind, *layout.prices, *layout.daily)),
        policy.outcomes(past),
    )
    shape = {"n_estimators": 50, "max_features": 8, "min_samples_leaf": 10, "n_jobs": 1}
    forest, peer = PrescriptiveForest(OfferTask()).set_params(**shape), ExtraTreesRegressor(**shape)
    ours, theirs = seconds(
        partial(forest.fit, features, outcomes), partial(peer.fit, features, outcomes[:, 0])
    )
    peer_nodes = sum(tree.tree_.node_count for tree in peer.estimators_)
    nodes = f"{len(forest.trees_.left):,} and {peer_nodes:,} nodes"
    figure = (
        f"{ours / theirs:.2f} times ExtraTrees' time ({ours:.2f} s against {theirs:.2f} s; {nodes})"
    )
    show(f"50 trees on {len(features):,} hours", figure, "at most 1.5", ours <= 1.5 * theirs)

    tracemalloc.start()
    (taken,) = seconds(partial(forest.predict, features), repeats=1)
    peak, dense = tracemalloc.get_traced_memory()[1] / 1e6, 8 * len(features) ** 2 / 1e6
    tracemalloc.stop()
    show(
        "prescribing a year",
        f"{taken:.2f} s and {peak:.0f} MB; dense weights would take {dense:.0f} MB",
    )

    random = np.random.default_rng(0)
    more = [
        np.tile(each, (10, 1)) * random.normal(1, 0.02, (10 * len(each), 1))
        for each in (features, outcomes)
    ]
    (longer,) = seconds(partial(forest.fit, *more), repeats=3)
    allowed = 10 * math.log(len(more[0]) / 10) / math.log(len(features) / 10)
    show(
        "ten times the rows",
        f"{longer / ours:.1f} times the time",
        f"n log n, {allowed:.1f}",
        longer / ours <= allowed,
    )


def storage() -> None:
    """The network against forecast-then-optimize. The papers' studies have the forest."""
    command = "experiment=wind_storage_neural data=dk2 baselines.chain=null"
    run = score(command)
    print(f"python train.py {command}")
    for key in (key for key in run if key.endswith("/profit")):
        show(f"  {key.split('/')[-2].replace('test', 'network')}", f"{run[key]:,.0f}")
    show("  perfect foresight", f"{run['test/hindsight_profit']:,.0f}")


if __name__ == "__main__":
    speed()
    storage()
