"""Charts of a problem with several prices: the revenue by market, and each forecast's error."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from torch import Tensor

from dfl.evaluation.metrics import record_metrics
from dfl.problems.battery.reserves import ReserveBattery
from dfl.reporting.drawing import (
    PALETTE,
    Chart,
    add_legend,
    bars_side_by_side,
    label_money,
    new_figure,
)
from dfl.reporting.naming import labelled
from dfl.reporting.run import Run


def of_markets(run: Run) -> Iterator[Chart]:
    """Nothing, unless there are several."""
    if isinstance(battery := run.result.problem, ReserveBattery):
        decision, days = run.result.policy.decision, run.result.days
        revenues = battery.revenues(decision, battery.outcome(days.outcomes), days.known.hours)
        caption = (
            "Energy is net of wear and fees, and is negative where the battery trades only to make "
            "room for reserves."
        )
        yield revenue_by_market(
            run, dict(zip(battery.markets, revenues.unbind(-1), strict=True)), caption
        )
    if len(forecasts := run.result.policy.forecasts) > 1 and "production" not in forecasts:
        yield _error_by_series(run)


def revenue_by_market(run: Run, revenues: Mapping[str, Tensor], remark: str) -> Chart:
    """`revenues` are the policy's in each period. Every record's metrics have their totals."""
    markets, months = list(revenues), run.result.days.dates.astype("M8[M]").astype(str)
    daily = {market: amounts.sum(1).numpy() for market, amounts in revenues.items()}
    by_month = pd.DataFrame(daily, months).groupby(level=0).sum()
    records = {name: each.metrics for name, each in run.records.items() if each.profit.any()}
    by_record = pd.DataFrame(
        [[each[f"revenue/{market}"] for market in markets] for each in records.values()],
        list(records),
        markets,
    )
    figure, panels = new_figure(columns=2, height=4.2)
    for axes, table in zip(panels, (by_month, by_record), strict=True):
        above, below = np.zeros((2, len(table)))
        for market, colour in zip(markets, np.resize(PALETTE, len(markets)), strict=True):
            amounts = table[market].to_numpy()
            bottom = np.where(amounts >= 0, above, below)
            axes.bar(table.index, amounts, bottom=bottom, label=market, color=str(colour))
            above, below = above + amounts.clip(min=0), below + amounts.clip(max=0)
        label_money(axes, "revenue", run)
        axes.tick_params("x", labelrotation=90, labelsize=8)
        axes.grid(False, axis="x")
    add_legend(figure, panels[0])
    caption = f"The policy's by month, and everyone's in total. {remark}"
    return Chart("Revenue by market", caption, figure)


def _error_by_series(run: Run) -> Chart:
    series = list(run.result.policy.forecasts)
    keys = ["mae", *(f"mae/{name}" for name in series[1:])]
    found = {name: record_metrics(run.result, record) for name, record in run.charted.items()}
    found = {name: each for name, each in found.items() if keys[-1] in each}
    figure, (axes,) = new_figure()
    bars_side_by_side(axes, run, {name: [own[key] for key in keys] for name, own in found.items()})
    axes.set_xticks(range(len(series)), [name[:24] for name in series])
    axes.set_ylabel(labelled("mean absolute error, per MW and hour", run.data.currency))
    add_legend(figure, axes)
    return Chart("Forecast error for each price", "The table's RMSE is that of the first.", figure)
