"""Prescriptive forests on dk2, and speed: `python -m benchmarks.forest`."""

import math
import os
import tracemalloc
from functools import partial
from statistics import mean, stdev

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from benchmarks.harness import score, score_all, seconds, settings, show, whole_process
from dfl.forest import OfferTask, PrescriptiveForest
from dfl.policies.wind.forest import ForestOffer
from dfl.runner.assembly import assemble

WIND = "experiment=wind_forest data=dk2 policy.n_estimators=50"
TARGETS = {("dual", 0.0): 0.75, ("single", 0.0): 0.14}


def prescriptiveness() -> None:
    cases = [(settlement, k) for settlement in ("dual", "single") for k in (0.0, 0.5, 1.0)]
    commands = [f"{WIND} problem.settlement={s} problem.accuracy_weight={k}" for s, k in cases]
    cases += TARGETS
    commands += [each.replace(" policy.n_estimators=50", "") for each in commands[::3]]
    results = iter(score_all(f"{each} seed={seed}" for each in commands for seed in range(5)))
    for case, command in zip(cases, commands, strict=True):
        runs = [next(results) for _ in range(5)]
        own, chain, two_stage = (
            [run[f"{who}/prescriptiveness"] for run in runs]
            for who in ("test", "baseline/chain", "baseline/two_stage")
        )
        least = max(TARGETS.get(case, -math.inf), mean(chain))
        target = f"{TARGETS.get(case, '')} and above the chain".removeprefix(" and ")
        target = target if case[1] < 1 else ""
        figure = f"{mean(own):.3f} ± {stdev(own):.3f}; chain {mean(chain):.3f}"
        figure += f"; two_stage {mean(two_stage):.3f}"
        show(f"python train.py {command}", figure, target, mean(own) >= least)


def speed() -> None:
    data, policy, _ = assemble(settings(WIND))
    assert isinstance(policy, ForestOffer)
    layout, past = data.layout, data.history.both
    features, outcomes = (
        past.known.rows((*layout.wind, *layout.prices, *layout.daily)),
        policy.outcomes(past),
    )
    shape = {
        "n_estimators": 50,
        "max_features": 8,
        "min_samples_leaf": 10,
        "n_jobs": os.cpu_count(),
    }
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
    command = "experiment=wind_storage_forest data=dk2"
    taken, gigabytes, forest = whole_process(command)
    show(
        f"python train.py {command}",
        f"{taken:.0f} s and {gigabytes:.2f} GB",
        "5 minutes",
        taken < 300,
    )
    neural = score(
        "experiment=wind_storage_neural data=dk2 baselines.chain=null baselines.two_stage=null"
    )
    for name, run, who in (
        ("forest", forest, "test"),
        ("network", neural, "test"),
        ("chain", forest, "baseline/chain"),
        ("SAA", forest, "baseline/saa"),
    ):
        figures = (run[f"{who}/{key}"] for key in ("profit", "cvar_5", "prescriptiveness"))
        show(
            f"    {name}", "profit {:,.0f}; CVaR {:,.0f}; prescriptiveness {:.3f}".format(*figures)
        )
    for name in ("idle_storage", "two_stage"):
        profit, cvar = (forest[f"baseline/{name}/{key}"] for key in ("profit", "cvar_5"))
        show(f"    {name}", f"profit {profit:,.0f}; CVaR {cvar:,.0f}")
    show("    perfect foresight", f"profit {forest['test/hindsight_profit']:,.0f}")


if __name__ == "__main__":
    speed()
    prescriptiveness()
    storage()
