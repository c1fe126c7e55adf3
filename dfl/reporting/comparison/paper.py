"""The figures of a paper's table: each method by seed, and as a mean with its interval."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfl.evaluation.significance import Gain, interval_over_seeds
from dfl.reporting.comparison.grouping import Group
from dfl.reporting.comparison.ranking import Ranking
from dfl.reporting.comparison.stored import StoredRun
from dfl.reporting.naming import ORACLE

RELATIVE_REGRET = "relative_regret"
FIGURES = ("profit", "regret_per_day", RELATIVE_REGRET, "share_of_hindsight", "rmse", "mae")
GROUP, BASELINE, HINDSIGHT = "group", "baseline", "hindsight"

Figures = dict[str, float]


class Method(NamedTuple):
    """A row of the table."""

    name: str
    kind: str
    """`GROUP`, `BASELINE`, or `HINDSIGHT` for one that knows the test days."""
    by_seed: Mapping[int, Figures]
    forecast_of: str
    """The outcome whose errors are given."""
    gain: Gain | None = None

    def mean(self, key: str) -> tuple[float, float]:
        """With half the width of its 95% interval. Either is NaN if it does not exist."""
        values = np.array([each[key] for each in self.by_seed.values() if key in each])
        return float(values.mean()) if len(values) else np.nan, interval_over_seeds(values)


def methods(ranking: Ranking) -> list[Method]:
    """The groups, then the baselines of their runs from the best down, then perfect foresight."""
    gains: list[tuple[Group, Gain | None]] = [(ranking.baseline, None), *ranking.others]
    found = [
        Method(
            group.label,
            HINDSIGHT if group.in_hindsight else GROUP,
            _by_seed(group, "test"),
            group.runs[0].forecast_outcome,
            gain,
        )
        for group, gain in gains
    ]
    found += sorted(_baselines(ranking), key=lambda each: -each.mean("profit")[0])
    first = ranking.baseline.runs[0]
    if np.isfinite(best := first.metrics["test/hindsight_profit"]):
        figures = {"profit": best, "regret_per_day": 0.0}
        figures |= {"share_of_hindsight": 1.0} if best > 0 else {}
        figures |= {RELATIVE_REGRET: 0.0} if f"test/{RELATIVE_REGRET}" in first.metrics else {}
        found.append(Method(ORACLE, HINDSIGHT, {first.config["seed"]: figures}, ""))
    return found


def paper_table(rankings: Sequence[Ranking]) -> pd.DataFrame:
    rows = []
    for start, method in _numbered(rankings):
        row = start | {"seeds": len(method.by_seed)}
        for key in _keys(rankings):
            row[key], row[f"{key}_ci95"] = method.mean(key)
        row["forecast_of"] = method.forecast_of if np.isfinite(row["rmse"]) else ""
        gain = method.gain or Gain(np.nan, verdict="")
        row |= {"gain_per_day": gain.mean, **ordinary_test(gain)}
        row |= {"gain_low": gain.low, "gain_high": gain.high, "p_value": gain.p_value}
        row |= {"adjusted_p_value": gain.adjusted_p_value, "verdict": gain.verdict}
        rows.append(row | {"simulated": int(rankings[start["set"] - 1].simulated)})
    return pd.DataFrame(rows)


def by_seed(rankings: Sequence[Ranking]) -> pd.DataFrame:
    return pd.DataFrame(
        start
        | {"seed": seed}
        | {key: figures.get(key, np.nan) for key in _keys(rankings)}
        | {"simulated": int(rankings[start["set"] - 1].simulated)}
        for start, method in _numbered(rankings)
        if method.name != ORACLE
        for seed, figures in sorted(method.by_seed.items())
    )


def ordinary_test(gain: Gain) -> Figures:
    """The columns of the tests that make no allowance for spikes."""
    names = [name for name in Gain._fields if name.startswith(("ordinary_", "t_test_"))]
    return {name: getattr(gain, name) for name in names}


def has_relative_regret(rankings: Sequence[Ranking]) -> bool:
    return any(g.values(f"test/{RELATIVE_REGRET}") for each in rankings for g in each.groups)


def _keys(rankings: Sequence[Ranking]) -> list[str]:
    return [key for key in FIGURES if key != RELATIVE_REGRET or has_relative_regret(rankings)]


def _numbered(rankings: Sequence[Ranking]) -> Iterator[tuple[dict[str, Any], Method]]:
    for number, ranking in enumerate(rankings, 1):
        for method in methods(ranking):
            yield {"set": number, "method": method.name, "kind": method.kind}, method


def _by_seed(group: Group, prefix: str) -> dict[int, Figures]:
    found = {run.config["seed"]: _figures(run, prefix) for run in group.runs}
    return {seed: figures for seed, figures in found.items() if figures}


def _figures(run: StoredRun, prefix: str) -> Figures:
    found = {key: run.metrics.get(f"{prefix}/{key}", np.nan) for key in FIGURES}
    if (best := run.metrics["test/hindsight_profit"]) > 0:  # The run may be cut to common days.
        found["share_of_hindsight"] = found["profit"] / best
    return {key: float(value) for key, value in found.items() if np.isfinite(value)}


def _baselines(ranking: Ranking) -> Iterator[Method]:
    """A baseline counts once for each seed, however many groups have fitted it.

    One that differs between the groups, as a variant of the policy does, gets a row for each.
    """
    keys = dict.fromkeys(key for g in ranking.groups for run in g.runs for key in run.metrics)
    for key in (k for k in keys if k.startswith("baseline/") and k.endswith("/regret_per_day")):
        prefix = key.removesuffix("/regret_per_day")
        versions: list[tuple[Group, dict[int, Figures]]] = []
        for group in ranking.groups:
            own = _by_seed(group, prefix)
            if same := next((seeds for _, seeds in versions if own and _agree(own, seeds)), None):
                same.update(own)
            elif own:
                versions.append((group, own))
        name = prefix.removeprefix("baseline/")
        if name in (group.label for group in ranking.groups):
            name = prefix
        kind = HINDSIGHT if f"{prefix}/in_hindsight" in keys else BASELINE
        for group, seeds in versions:
            label = name if len(versions) == 1 else f"{name} ({group.label})"
            yield Method(label, kind, seeds, group.runs[0].forecast_outcome)


def _agree(one: Mapping[int, Figures], other: Mapping[int, Figures]) -> bool:
    """On the seeds that they share, or on all seeds if they share none."""
    shared = [(one[seed], other[seed]) for seed in one.keys() & other.keys()]
    pairs = shared or [(first, second) for first in one.values() for second in other.values()]
    return all(
        np.isclose(first[key], second[key], rtol=1e-6, atol=1e-9)
        for first, second in pairs
        for key in first.keys() & second.keys()
    )
