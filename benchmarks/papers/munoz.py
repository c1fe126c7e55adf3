"""Muñoz et al. (2023), on dk1: the forecasts, the grid of μ and η, and the regret."""

import numpy as np

from benchmarks.harness import fitted, settings
from benchmarks.papers.common import Panel, Result, drawn
from dfl.days import Days
from dfl.policies.base import Policy
from dfl.policies.scoring import best_decision, daily_profit, profit
from dfl.policies.wind.lp import RuleInHindsight
from dfl.policies.wind.rules import LinearRule

PAPER = "experiment=wind_olnv_paper data=dk1"
WITHOUT_LPS = "baselines.rolling_lp=null baselines.lp2=null baselines.two_stage=null"
WEIGHTS = [round(0.1 * step, 1) for step in range(11)]
PUBLISHED_GRID = {
    0.01: (-13.8, 19.2, 33.7, 19.2, 27.7, 8.4, 39.7, 29.2, 32.3, 32.3, 42.0),
    0.001: (12.5, 27.1, 33.7, 36.9, 39.2, 39.9, 42.1, 42.2, 42.0, 41.6, 41.5),
    0.0001: (-5.2, 1.3, 4.4, 6.0, 7.0, 7.7, 8.2, 8.6, 8.9, 9.4, 9.4),
}
PUBLISHED_ERRORS = {  # DK1 and then DK2, each onshore and offshore
    "The published day-ahead forecast": ("6.19", "9.55", "6.77", "10.68"),
    "The output of the hour before": ("3.36", "6.39", "3.90", "7.49"),
    "A regression on the forecast and recent output": ("2.72", "5.70", "3.34", "6.66"),
}


def table_4() -> Result:
    data, policy, *_ = fitted(settings(f"{PAPER} baselines=null"))
    assert isinstance(policy, LinearRule)
    days, errors = data.test, []
    for zone, improved in zip(
        ("production", "dk2_production"), policy.features.forecasts, strict=True
    ):
        given, latest = (days.known.features[f"{zone}, {each}"] for each in ("forecast", "lag 1"))
        true = days.flat(latest)[1:]  # Each hour's outcome is the next hour's latest.
        forecasts = (days.flat(each)[:-1] for each in (given, latest, improved(days.known)))
        errors.append([f"{np.sqrt(np.mean((each - true) ** 2)):.2f}" for each in forecasts])
    theirs = (f"Paper, {zone} {kind}shore" for zone in ("DK1", "DK2") for kind in ("on", "off"))
    heading = ["Forecast", "Our DK1", "Our DK2", *theirs]
    rows = zip(PUBLISHED_ERRORS.items(), *errors, strict=True)
    return Result([heading, *([name, *own, *said] for (name, said), *own in rows)])


def table_5() -> Result:
    """Every learner starts afresh on the first validation day, as in the paper."""
    grid = f"policy.penalty_weight={WEIGHTS} policy.learning_rate={[*PUBLISHED_GRID]}"
    overrides = f"{PAPER} {WITHOUT_LPS} {grid.replace(', ', ',')} policy.warm_up_days=183"
    data, policy, fit, baselines = fitted(settings(overrides))
    val, problem = data.history.val, policy.problem
    best, earned = (
        profit(problem, offers, val)
        for offers in (best_decision(problem, val), baselines["forecast"].decide(val.known))
    )
    of_forecast = (best - earned) / val.known.hours.sum().item()
    rows: list[list[object]] = [["Learning rate", *(f"μ = {each:g}" for each in WEIGHTS)]]
    for rate, published in PUBLISHED_GRID.items():
        costs = (fit.metrics[f"val/imbalance_cost_per_hour/mu_{w:g}/eta_{rate:g}"] for w in WEIGHTS)
        rows.append([f"η = {rate:g}, ours", *(f"{100 * (1 - c / of_forecast):.1f}" for c in costs)])
        rows.append([f"η = {rate:g}, the paper", *published])
    return Result(rows)


def figure_5() -> Result:
    span = "data.val_start=2016-06-01 data.test_start=2016-07-01"
    data, policy, *_ = fitted(settings(f"{PAPER} {span} baselines=null"))
    own, lines = _daily(policy, data.test), {}
    for name, months, step in (
        ("A rule for each 3 months", 3, 3),
        ("A rule for each 6 months", 6, 6),
        ("A rule for each 9 months", 9, 9),
        ("One rule", None, 3),
    ):
        oracle = RuleInHindsight(policy.problem, data.layout, days=months and 30 * months)  # type: ignore[arg-type]
        oracle.features.fit(data.history.train)
        spans = {end: data.test[np.arange(30 * end)] for end in range(step, 19, step)}
        lines[name] = {
            end: (_daily(oracle, days).sum() - own[: len(days)].sum()) / (24 * len(days))
            for end, days in spans.items()
        }
    rows = ([name, f"{points[18]:.3f}"] for name, points in lines.items())
    table = [["Oracle", "OLNV's regret, € an hour"], *rows]
    return Result(table, drawn(Panel("months", "mean regret so far (€ an hour)", lines)))


def _daily(policy: Policy, days: Days) -> np.ndarray:
    return daily_profit(policy.problem, policy.backtest(days).decision, days).numpy()


STUDIES = table_4, table_5, figure_5
