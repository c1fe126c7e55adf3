"""Charts of a sequence of markets: what each pays, and how a day's position comes about."""

from collections.abc import Iterator

import numpy as np

from dfl.problems import MarketSequence
from dfl.problems.sequence.clearing import IS_CLEARED, PRICE
from dfl.reporting.drawing import (
    PALETTE,
    Chart,
    add_legend,
    bars_side_by_side,
    label_money,
    new_figure,
    price_label,
)
from dfl.reporting.market_charts import revenue_by_market
from dfl.reporting.run import Run


def of_stages(run: Run) -> Iterator[Chart]:
    if not isinstance(problem := run.result.problem, MarketSequence):
        return
    days, decision = run.result.days, run.result.policy.decision
    if len(problem.markets) > 1:
        yield _added_by_stage(run, problem)
    kinds = problem.profit_by_kind(decision, problem.outcome(days.outcomes), days.known.hours)
    remark = "A market in which the battery buys back what it has sold before may show a loss."
    yield revenue_by_market(run, {kind: each for kind, each in kinds.items() if each.any()}, remark)
    if problem.energy:
        yield _positions(run, problem)


def _added_by_stage(run: Run, problem: MarketSequence) -> Chart:
    records = {
        name: [record.metrics[f"added/{stage}"] for stage in problem.markets]
        for name, record in run.records.items()
        if record.profit.any() and not record.in_hindsight and not name.endswith("_alone")
    }
    figure, (axes,) = new_figure()
    bars = bars_side_by_side(axes, run, records)
    axes.set_xticks(range(len(problem.markets)), problem.markets)
    label_money(axes, "added profit", run)
    if records:
        axes.bar_label(bars[0], fmt="{:z,.0f}", fontsize=8)
        add_legend(figure, axes)
    caption = "The profit of the position after each stage, less that of the position before it."
    return Chart("What each stage adds", caption, figure)


def _positions(run: Run, problem: MarketSequence) -> Chart:
    days, record = run.result.days, run.result.policy
    outcome = problem.outcome(days.outcomes)
    markets = outcome[..., IS_CLEARED, :].amax(1).sum(1)
    whole = (markets == markets.max()).nonzero()[:, 0]
    day = int(whole[record.daily_profit[whole].argsort()[len(whole) // 2]])
    real = days.known.hours[day] > 0
    edges = np.append(0, days.known.hours[day, real].cumsum(0))
    decision, prices = record.decision[day, real], outcome[day, real, PRICE]
    rows = len(problem.energy) + bool(problem.products)
    figure, (top, *panels) = new_figure(rows=1 + rows, height=2 + 1.25 * rows)
    if problem.products:
        axes = panels.pop(0)
        for place, product in enumerate(problem.products, len(problem.energy)):
            axes.stairs(
                decision[:, place],
                edges,
                baseline=None,
                label=product.name,
                color=PALETTE[place % len(PALETTE)],
            )
        axes.set_ylabel("reserves\n(MW)")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    for place, (stage, axes) in enumerate(zip(problem.energy, panels, strict=True)):
        is_open = days.known.clock[day, real] >= problem.stage(stage).first_hour
        own = prices[:, place].where(is_open, np.nan)
        top.stairs(own, edges, baseline=None, label=stage, color=PALETTE[place])
        axes.stairs(
            decision[:, : place + 1].sum(1), edges, fill=True, color=PALETTE[place], alpha=0.8
        )
        if place:
            axes.stairs(
                decision[:, :place].sum(1), edges, baseline=None, color="#222222", linewidth=0.7
            )
        axes.set(
            ylabel=f"after {stage}\n(MW)",
            ylim=(-1.15 * problem.charge_mw, 1.15 * problem.discharge_mw),
        )
    top.set_ylabel(price_label(run.data.currency))
    top.legend(loc="upper left", bbox_to_anchor=(1, 1))
    panels[-1].set(xlabel=f"hours into {days.dates[day]}", xticks=range(0, 25, 3))
    caption = (
        "The policy's median day among those on which most markets cleared. The area is the net MW "
        "sold after each stage, and the thin line is the position before it."
    )
    return Chart("One day from stage to stage", caption, figure)
