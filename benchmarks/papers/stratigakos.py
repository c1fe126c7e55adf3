"""Stratigakos et al. (2022), on dk2: the forest's settings, its trading results, and storage."""

import time
from functools import cache
from itertools import product
from statistics import mean
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.harness import fitted, in_processes, settings
from benchmarks.papers.common import (
    Panel,
    Result,
    average,
    drawn,
    scored,
    with_spread,
)
from dfl.forest import OfferTask, PrescriptiveForest
from dfl.policies.wind.forest import SampleOffer
from dfl.solvers.arrays import Floats

OFFERS = "experiment=wind_forest data=dk2 policy.n_estimators=50 policy.frontier=[]"
STORAGE = "experiment=wind_storage_forest data=dk2"
SAMPLES, REPEATS, SEEDS = 1000, 10, 3
WEIGHTS = (0, 0.25, 0.5, 0.75, 1)
METHODS = {"baseline/chain": "Forecast-then-optimize", "test": "Forest"}
# For each k and method, the paper's profit in thousands, CVaR, and prescriptiveness.
PUBLISHED = {
    "single": (
        *("1,191 -442 0.06", "1,250 -354 0.15"),
        *("1,170 -404 -0.01", "1,257 -282 0.13"),
        *("1,170 -243 -0.01", "1,225 -229 0.08"),
        *("1,182 -120 0.11", "1,212 -132 0.17"),
        *("1,184 -92 0.85", "1,178 -105 0.85"),
    ),
    "dual": (
        *("1,130 -97 0.62", "1,137 -106 0.66"),
        *("1,130 -97 0.63", "1,140 -100 0.68"),
        *("1,130 -97 0.64", "1,140 -104 0.69"),
        *("1,130 -97 0.66", "1,141 -105 0.72"),
        *("1,141 -100 0.86", "1,138 -107 0.86"),
    ),
}


def table_3() -> Result:
    splitters = {  # Each with the paper's prescriptiveness and time.
        "exhaustive": ("Every threshold", "0.16 ± 0.08", "651 s"),
        "quantile": ("Thresholds at quantiles", "0.18 ± 0.05", "26.4 s"),
        "random": ("One random threshold", "0.16 ± 0.04", "2.15 s"),
    }
    rows = [["What a node tries for a feature", "Prescriptiveness", "Time for a tree"]]
    for splitter, (label, their_score, their_time) in splitters.items():
        found, seconds = zip(*_repeated(0.5, splitter=splitter), strict=True)
        score = f"{with_spread(found, '.2f')} ({their_score})"
        rows.append(
            [f"{label} (`{splitter}`)", score, f"{1e3 * mean(seconds):.1f} ms ({their_time})"]
        )
    return Result(rows)


def figure_4() -> Result:
    sweeps = {
        ("n_estimators", "trees B"): (5, 10, 20, 50, 100),
        ("max_features", "features tried K"): (1, 2, 4, 8, 16),
        ("min_samples_leaf", "samples in a leaf"): (2, 5, 10, 20, 50),
    }

    def line(k: float, name: str, values: tuple[int, ...]) -> dict[int, float]:
        return {each: mean(found for found, _ in _repeated(k, **{name: each})) for each in values}

    panels = (
        Panel(
            label, "prescriptiveness", {f"k = {k}": line(k, name, own) for k in (0, 0.5, 1)}, True
        )
        for (name, label), own in sweeps.items()
    )
    return Result(figure=drawn(*panels))


def table_4() -> Result:
    return _trading("single")


def table_5() -> Result:
    return _trading("dual")


def table_6() -> Result:
    forests = {
        "The forest on past days, as in the paper": "policy.scenarios=days",
        "The forest on past errors": "baselines=null",
        "The forest on past errors, unsplit": "baselines=null policy.min_samples_leaf=1000",
    }
    objectives = ("problem.settles_imbalance=false", "problem.settles_imbalance=true")
    base = f"{STORAGE} baselines.two_stage=null"
    runs = scored({(n, o): f"{base} {forests[n]} {o}" for n, o in product(forests, objectives)})
    first = next(iter(forests))
    rows = {name: (name, "test") for name in forests}
    rows["The paper's forecast-then-optimize (`chain`)"] = first, "baseline/chain"
    rows["Never using the storage (`idle_storage`)"] = first, "baseline/idle_storage"
    table = [
        [label, *(f"{runs[name, each][0][f'{who}/profit']:,.0f}" for each in objectives)]
        for label, (name, who) in rows.items()
    ]
    return Result([["Policy", "Eq. 17a as printed", "With the imbalance settled"], *table])


def _trading(settlement: str) -> Result:
    base = f"{OFFERS} baselines.two_stage=null problem.settlement={settlement}"
    runs = scored({k: f"{base} problem.accuracy_weight={k}" for k in WEIGHTS}, SEEDS)
    columns = {
        "Profit, € thousand": ("profit", 1e3, ",.0f"),
        "CVaR of an hour, €": ("cvar_5_by_period", 1, ",.0f"),
        "Prescriptiveness": ("prescriptiveness", 1, ".2f"),
    }
    table: list[list[object]] = [["k", "Method", *columns, "CVaR of a day, €"]]
    for (k, who), published in zip(product(WEIGHTS, METHODS), PUBLISHED[settlement], strict=True):
        cells = (
            f"{average(runs[k], f'{who}/{key}') / unit:{form}} ({said})"
            for (key, unit, form), said in zip(columns.values(), published.split(), strict=True)
        )
        table.append([k, METHODS[who], *cells, f"{average(runs[k], f'{who}/cvar_5'):,.0f}"])
    return Result(table)


def _repeated(k: float, **forest: Any) -> list[tuple[float, float]]:
    return in_processes(on_a_sample, [(k, forest, seed) for seed in range(REPEATS)])


def on_a_sample(job: tuple[float, dict[str, Any], int]) -> tuple[float, float]:
    """The prescriptiveness on as many other hours as it learned from, and the seconds a tree."""
    (k, given, seed), (features, outcomes) = job, _hours()
    train, val = np.random.default_rng(seed).choice(len(features), (2, SAMPLES), replace=False)
    task, start = OfferTask(1.0, k), time.process_time()
    forest = PrescriptiveForest(task, random_state=seed, n_jobs=1, **given)
    forest.fit(features[train], outcomes[train])
    seconds = (time.process_time() - start) / forest.n_estimators
    average_offer = task.prescribe(forest.outcomes_, sparse.csr_array(np.ones((1, SAMPLES))))
    own, saa, best = (
        task.cost(offers, outcomes[val]).sum()
        for offers in (forest.predict(features[val]), average_offer, task.foresight(outcomes[val]))
    )
    return float(1 - (own - best) / (saa - best)), seconds


@cache
def _hours() -> tuple[Floats, Floats]:
    """The features and outcomes of 2019 under a single price. The fit also compiles the forest."""
    overrides = f"{OFFERS} problem.settlement=single baselines=null policy.n_estimators=1"
    data, policy, *_ = fitted(settings(overrides))
    assert isinstance(policy, SampleOffer)
    layout, past = data.layout, data.history.both
    names = (*layout.wind, *layout.prices, *layout.profiles, *layout.daily)
    return past.known.rows(names), policy.outcomes(past)


STUDIES = table_3, figure_4, table_4, table_5, table_6
