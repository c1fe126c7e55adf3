"""Helgren et al. (2024), on dk2: features, windows, retraining, and rules trained by gradient."""

from itertools import product

import torch

from benchmarks.harness import fitted, settings
from benchmarks.papers.common import Panel, Result, drawn, for_each, scored
from dfl.policies.records import Lines
from dfl.policies.scoring import checked_backtest, profit
from dfl.reporting.policy_charts import drawn_lines

LP = "experiment=hydrogen_lp data=dk2"
LAYER = "experiment=hydrogen_layer data=dk2"
# As `LAYER` has it: all the past, a top domain from its own prices, and curves that can be bid.
LP_AS_LAYER = f"{LP} convention=hydrogen_layer_dk2 policy.monotone=true"
TOP_PRICE = 53.32
FEATURES = {
    "RF": "The farm's forecast alone (RF)",
    "AF": "All wind forecasts (AF)",
    "FM": "One forecast regressed on them all (FM)",
}
ARCHITECTURES = {
    "GA": "One rule (GA)",
    "HA": "A rule for each hour (HA)",
    "GA+PD": "A rule for each price domain (GA+PD)",
    "HA+PD": "A rule for each hour and price domain (HA+PD)",
}


def figure_4b() -> Result:
    months, kinds = range(1, 13), FEATURES
    commands = {
        (kind, month): f"{LP} baselines=null policy.features={kind} policy.window_days={30 * month}"
        for kind, month in product(kinds, months)
    }
    runs, (usual,) = scored(commands), scored({"": LP})[""]
    lines = {kind: {m: runs[kind, m][0]["test/profit"] / 1e6 for m in months} for kind in kinds}
    lines["deterministic"] = dict.fromkeys(months, usual["baseline/deterministic/profit"] / 1e6)
    lines["perfect foresight"] = dict.fromkeys(months, usual["test/hindsight_profit"] / 1e6)
    shown = (1, 3, 4, 7, 12)
    table = [[kinds[kind], *(f"{lines[kind][m]:.3f}" for m in shown)] for kind in kinds]
    heading = ["Features", *(f"{month} month{'s' * (month > 1)}" for month in shown)]
    figure = drawn(Panel("months of training data", "profit in 2020 (€ million)", lines))
    return Result([heading, *table], figure)


def retraining() -> Result:
    monthly = f"{LP} baselines=null policy.retrain_days=30"
    commands = {
        "once": f"{LP} baselines=null",
        "The last 360 days, as in the paper": monthly,
        "The last 360 days, with the top domain from their own 90% quantile": (
            f"{monthly} policy.upper_price=null"
        ),
        "All the days so far": f"{monthly} policy.window_days=null",
    }
    runs = {name: run for name, (run,) in for_each(by_domain, commands).items()}
    once = runs.pop("once")
    rows = [
        [name, *(f"{run[key] - once[key]:+,.0f}" for key in once)] for name, run in runs.items()
    ]
    return Result([["Training window", *once], *rows])


def by_domain(overrides: str) -> dict[str, float]:
    data, policy, *_ = fitted(settings(overrides))
    days, problem = data.test, policy.problem
    decision, outcome = checked_backtest(policy, days).decision, problem.outcome(days.outcomes)
    profits = problem.settle(decision, outcome, days.known.hours)
    in_top = torch.where(days.outcomes["price"] >= TOP_PRICE, profits, 0).sum().item()
    return {"All hours": profits.sum().item(), f"Hours priced from {TOP_PRICE} €/MWh": in_top}


def real_forecasts() -> Result:
    """Of the four zonal forecasts, DK1's offshore one is on the farm's scale, so it is used."""
    commands = {"hydrogen_lp": LP_AS_LAYER, "hydrogen_layer": LAYER}
    real = (
        "data.columns.price_forecast=null data.columns.production_forecast='Offshore DK1' "
        "data.known_ahead='[Offshore DK2,Onshore DK2,Onshore DK1]'"
    )
    runs = scored({(n, own): f"{each} {own}" for n, each in commands.items() for own in ("", real)})
    rows = {
        "Linear rules with rising curves (`hydrogen_lp`)": ("hydrogen_lp", "test"),
        "The network trained on profit (`hydrogen_layer`)": ("hydrogen_layer", "test"),
        "Forecast-then-optimize (`two_stage`)": ("hydrogen_layer", "baseline/two_stage"),
        "Running in the cheapest hours (`plain_rule`)": ("hydrogen_layer", "baseline/plain_rule"),
    }
    table = [["Policy", "Profit on real forecasts, €", "Change from the synthetic forecasts"]]
    for label, (name, who) in rows.items():
        synthetic, without = (runs[name, own][0][f"{who}/profit"] for own in ("", real))
        table.append([label, f"{without:,.0f}", f"{without / synthetic - 1:+.1%}"])
    return Result(table)


def q_policy() -> Result:
    rules = f"{LAYER} baselines=null model=q_policy"
    ways = {
        "By the LP": f"{LP_AS_LAYER} baselines=null policy.architecture=",
        "By gradient": f"{rules} model.architecture=",
        "By gradient, from the LP's solution": f"{rules} model.start=lp model.architecture=",
    }
    kinds, years = ARCHITECTURES, {"in": "2019, training", "out": "2020, test"}
    runs = for_each(in_and_out, {(k, way): ways[way] + k for k, way in product(kinds, ways)})
    table = [
        [kinds[kind], years[span], *(f"{runs[kind, way][0][span]:,.0f}" for way in ways)]
        for span, kind in product(years, kinds)
    ]
    data, policy, *_ = fitted(settings(rules))
    (chart,) = policy.charts(data.history, data.test)
    assert isinstance(chart, Lines)
    return Result([["Rules", "Year", *ways], *table], drawn_lines(chart).figure)


def in_and_out(overrides: str) -> dict[str, float]:
    data, policy, *_ = fitted(settings(overrides))
    spans = {"in": data.history.both, "out": data.test}
    return {
        name: profit(policy.problem, checked_backtest(policy, days).decision, days)
        for name, days in spans.items()
    }


STUDIES = figure_4b, retraining, real_forecasts, q_policy
