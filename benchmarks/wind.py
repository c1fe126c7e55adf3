"""Wind offers: cost saved on real data, and speed. `python -m benchmarks.wind`."""

import sys
import time
from statistics import mean, stdev

import numpy as np
import torch

from benchmarks.harness import measure, score_all, seconds, settings, show
from dfl.losses import Newsvendor
from dfl.optim import OLNV
from dfl.optim.scan import Constants, Learners
from dfl.policies.wind.rules import LinearRule
from dfl.problems import WindOffer, WindOutcome
from dfl.runner.assembly import assemble
from dfl.solvers.papers.linear_rule import RollingRule, Samples, solve_with_cvxpy

TARGETS = {
    "experiment=wind_olnv_paper data=dk1": None,
    "experiment=wind_olnv_paper data=dk2": None,
    "experiment=wind_olnv data=dk1": 0.37,
    "experiment=wind_olnv data=dk2": 0.19,
    "experiment=wind_neural data=dk1": 0.49,
    "experiment=wind_neural data=dk2": 0.37,
    "experiment=wind_example_tracking": None,
    **{
        f"experiment=wind_example_smooth data=dk1 policy.smoothing_mw={a}": None
        for a in (0, 0.05, 5, 20)
    },
}


def cost_saved() -> None:
    seeds = {each: range(1 if "olnv" in each else 5) for each in TARGETS}
    results = iter(score_all(f"{each} seed={seed}" for each in TARGETS for seed in seeds[each]))
    for overrides, target in TARGETS.items():
        runs = [next(results) for _ in seeds[overrides]]
        saved = {key: [run[key] for run in runs] for key in runs[0] if key.endswith("cost_saved")}
        own = saved.pop("test/cost_saved")
        others = "; ".join(
            f"{key.split('/')[1]} {mean(values):.1%}" for key, values in saved.items()
        )
        spread = f" ± {100 * stdev(own):.1f}" if len(own) > 1 else ""
        cost = runs[0]["baseline/forecast/imbalance_cost_per_hour"]
        figure = f"{mean(own):.1%}{spread} of {cost:.3f} an hour ({others})"
        goal = f"at least {target:.0%}" if target else ""
        show(f"python train.py {overrides}", figure, goal, mean(own) >= (target or 0))


def dk1() -> tuple[Samples, WindOutcome, int]:
    """Both years with the paper's features, and where the test starts."""
    data, policy, _ = assemble(settings("experiment=wind_lp data=dk1"))
    assert isinstance(policy, LinearRule)
    policy.features.fit(data.history.train)
    parts = data.history.both, data.test
    samples = [policy.samples(days) for days in parts]
    roles = (np.concatenate([d.flat(d.outcomes[role]) for d in parts]) for role in WindOffer.roles)
    joined = Samples(*map(np.concatenate, zip(*samples, strict=True)))
    return joined, WindOutcome(*map(torch.from_numpy, roles)), len(samples[0].base)


def scan(samples: Samples, known: np.ndarray, learners: int = 1) -> Learners:
    rules = np.full((learners, samples.features.shape[1]), 0.01)
    rules[:, 1] = 1
    grid = Learners(
        Constants(100.0), np.full(learners, 0.7), np.full(learners, 1e-3), rules, 0 * rules
    )
    grid.advance(samples, known, len(known))
    grid.catch_up(samples)
    return grid


def scan_speed(samples: Samples, outcome: WindOutcome) -> None:
    hours, known = len(samples.base), np.arange(len(samples.base))
    features = torch.from_numpy(samples.features)
    periods = [WindOutcome(*values) for values in zip(*outcome, strict=True)]
    rule = torch.full(features.shape[1:], 0.01, dtype=torch.float64)
    rule[1] = 1
    optimizer, loss = OLNV([rule.requires_grad_()], 100), Newsvendor(WindOffer(), 0.7)
    start = time.process_time()
    for row, period in zip(features, periods, strict=True):
        optimizer.zero_grad()
        loss(row @ rule, period).backward()
        optimizer.step(features=row)
    theirs = time.process_time() - start
    (ours,) = seconds(lambda: scan(samples, known))
    gap = np.abs(scan(samples, known).rule[0] - rule.detach().numpy()).max()
    figure = (
        f"{theirs / ours:,.0f} times the optimizer ({1e9 * ours / hours:.0f} ns an hour against "
        f"{1e6 * theirs / hours:.0f} µs; final rules differ by {gap:.0e})"
    )
    show("the fused scan", figure, "500", theirs / ours >= 500)


def scan_memory() -> None:
    """The peak of a process that scans, over that of one that only holds the data."""

    def peak(hours: int, scanned: int) -> float:
        return 1e3 * measure([sys.executable, "-m", "benchmarks.wind", str(hours), str(scanned)])[1]

    extra = [peak(hours, hours) - peak(hours, 1) for hours in (100_000, 1_000_000)]
    figure = f"{extra[0]:z.0f} MB for 100,000 hours, {extra[1]:z.0f} MB for a million"
    show("its memory beside the data, 33 learners", figure, "flat", extra[1] < 5)


def rolling_lp(samples: Samples, test_start: int) -> None:
    windows = [(stop - 4320, stop) for stop in range(test_start, len(samples.base), 24)]
    start, program = time.process_time(), RollingRule(samples, 100)
    found = [program.solve(*window) for window in windows]
    ours = (time.process_time() - start) / len(windows)
    cold, gap = [], 0.0
    for window, rule in list(zip(windows, found, strict=True))[::10]:
        part, start = samples.between(*window), time.process_time()
        best, _ = solve_with_cvxpy(part, 100)
        cold.append(time.process_time() - start)
        gap = max(gap, abs(part.cost(rule) / part.cost(best) - 1))
    figure = (
        f"{mean(cold) / ours:.0f} times CVXPY on HiGHS ({1e3 * ours:.1f} ms a day against "
        f"{1e3 * mean(cold):.0f} ms on every tenth day; optima differ by {gap:.0e})"
    )
    show("the daily rolling LP over a year", figure, "10", mean(cold) / ours >= 10 and gap < 1e-6)


def main() -> None:
    if sys.argv[1:]:  # a child of `scan_memory`
        hours, scanned = map(int, sys.argv[1:])
        random = np.random.default_rng(0)
        data, known = (
            Samples(random.random((hours, 7)), *random.random((5, hours))),
            np.arange(hours),
        )
        scan(data.between(0, scanned), known[:scanned], learners=33)
        return
    samples, outcome, test_start = dk1()
    scan_speed(samples, outcome)
    scan_memory()
    rolling_lp(samples, test_start)
    cost_saved()


if __name__ == "__main__":
    main()
