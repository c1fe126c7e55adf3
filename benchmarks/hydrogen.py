"""The wind-hydrogen plant on dk2, and speed: `python -m benchmarks.hydrogen`."""

import time
from functools import partial
from statistics import mean, stdev

import torch

from benchmarks.harness import score_all, seconds, settings, show
from dfl.layers.quota import project, project_with_cvxpylayers
from dfl.policies.hydrogen.lp import QPolicies
from dfl.runner.assembly import assemble
from dfl.solvers.papers import q_policy

LP, LAYER = "experiment=hydrogen_lp data=dk2", "experiment=hydrogen_layer data=dk2"


def profits() -> None:
    fits = [f"{LP} policy.architecture={name}" for name in ("HA+PD", "GA+PD", "HA", "GA")]
    fits += [f"{LP} policy.monotone=true"]
    groups = {each: [each] for each in fits}
    for each in (LAYER, f"{LAYER} model=period_linear", f"{LAYER} loss=mse"):
        groups[each] = [f"{each} seed={seed}" for seed in range(5)]
    results = iter(score_all(run for group in groups.values() for run in group))
    for overrides, group in groups.items():
        runs = [next(results) for _ in group]
        profit = [run["test/profit"] for run in runs]
        kinds = ("forecast", "realized", "optimal")
        adjusted = " / ".join(
            f"{mean(r[f'test/adjusted_profit_{k}'] for r in runs):,.0f}" for k in kinds
        )
        missed = sum(run["test/quota_missed_days"] for run in runs)
        spread = f" ± {stdev(profit):,.0f}" if len(runs) > 1 else ""
        figure = f"{mean(profit):,.0f}{spread}; adjusted {adjusted}; quota missed on {missed} days"
        target, met = {
            fits[0]: ("within 0.05% of 1,822,643", abs(mean(profit) / 1_822_643 - 1) < 5e-4),
            LAYER: ("1,835,000", mean(profit) >= 1_835_000 and not missed),
        }.get(overrides, ("", True))
        show(f"python train.py {overrides}", figure, target, met)
    for name in ("flat_quota", "deterministic", "plain_rule", "two_stage"):
        keys = ("profit", *(f"adjusted_profit_{kind}" for kind in kinds))
        show(name, " / ".join(f"{runs[0][f'baseline/{name}/{key}']:,.0f}" for key in keys))


def layer_speed(days: int = 64) -> None:
    wish = 8 * torch.randn(days, 24, dtype=torch.float64, generator=torch.manual_seed(0)) - 4
    arguments = wish.requires_grad_(), torch.ones_like(wish), 10.0, torch.full((days,), 50.0)
    (ours,) = seconds(lambda: project(*arguments).square().sum().backward(), repeats=201)
    (theirs,) = seconds(lambda: project_with_cvxpylayers(*arguments).square().sum().backward())
    per_day = f"{1e6 * ours / days:.1f} µs a day against {1e3 * theirs / days:.1f} ms"
    figure = f"{theirs / ours:,.0f} times cvxpylayers ({per_day})"
    show(f"the layer forward and backward, {days} days", figure, "100", theirs / ours >= 100)


def fit_speed() -> None:
    data, policy, _ = assemble(settings(LP))
    assert isinstance(policy, QPolicies)
    market, design, _ = policy.program(policy.latest_rows(data.history.both))
    (ours,) = seconds(partial(q_policy.fit, policy.problem.plant, market, design), repeats=3)
    start = time.process_time()
    q_policy.fit_as_written(policy.problem.plant, market, design)
    theirs = time.process_time() - start
    figure = f"{theirs / ours:.1f} times the LP as written ({ours:.1f} s against {theirs:.1f} s)"
    show("the HA+PD fit", figure, "3", theirs / ours >= 3)


if __name__ == "__main__":
    layer_speed()
    fit_speed()
    profits()
