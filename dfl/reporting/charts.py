"""Charts of a run's results. Each gives nothing if it has nothing to show."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from dfl.evaluation.metrics import REGRETS, mae_by_hour
from dfl.reporting.drawing import (
    PALETTE,
    Chart,
    add_legend,
    colours,
    label_money,
    labelled,
    line_style,
    new_figure,
    per_mwh,
)
from dfl.reporting.run import ORACLE, POLICY, Run

_UNITS = {"mw": "MW", "mwh": "MWh"}
_SERIES_COLOURS = ("#8da9c4", "#13315c", "#b5651d", *PALETTE[2:])


def cumulative_profit(run: Run) -> Chart:
    figure, (total, regret) = new_figure(columns=2)
    best, dates = run.result.oracle.daily_profit.cumsum(0), run.result.days.dates
    for name, record in run.records.items():
        earned = record.daily_profit.cumsum(0)
        total.plot(dates, earned, label=name, **line_style(run, name))
        regret.plot(dates, best - earned, **line_style(run, name))
    label_money(total, "cumulative profit", run)
    label_money(regret, "cumulative regret", run)
    add_legend(figure, total)
    caption = "Regret is what perfect foresight would have earned beyond each. Lower is better."
    return Chart("Profit over the test days", caption, figure)


def typical_week(run: Run) -> Chart:
    result = run.result
    rows = _typical_rows(
        result.oracle.daily_profit.numpy() - result.policy.daily_profit.numpy(),
        result.days.dates,
    )
    week = result.days[rows]
    hours = week.flat(week.known.hours)
    edges = np.append(0, hours.cumsum())
    columns = result.columns()
    units = [unit for unit in _UNITS if any(name.endswith(f"_{unit}") for name in columns)]
    figure, (top, *panels) = new_figure(rows=1 + len(units), height=2 + 1.3 * len(units))

    price = week.flat(week.outcomes[result.problem.price_role])
    top.stairs(price, edges, baseline=None, label="price", **line_style(run, ORACLE))
    if (forecast := result.policy.forecasts.get("price")) is not None:
        expected, line = week.flat(forecast[rows]), line_style(run, POLICY)
        top.stairs(expected, edges, baseline=None, label="policy's forecast", **line)
    for role, colour in (("up_price", "#b5651d"), ("down_price", "#8da9c4")):
        if role in week.outcomes:
            top.stairs(
                week.flat(week.outcomes[role]), edges, baseline=None, label=role, color=colour
            )
    top.set_ylabel(per_mwh(run.data.currency))
    for panel, unit in zip(panels, units, strict=True):
        names = [name for name in columns if name.endswith(f"_{unit}")]
        for name, colour in zip(names, cycle(_SERIES_COLOURS)):
            values, label = week.flat(columns[name][rows]), name.rpartition("_")[0]
            if name == "soc_mwh":  # a level, at the period's end
                panel.plot(edges[1:], values, label=label, color="#13315c")
            else:
                style: Any = {"fill": True, "alpha": 0.85} if len(names) < 3 else {"baseline": None}
                panel.stairs(values, edges, label=label, color=colour, **style)
        if unit == "mw" and "production" in week.outcomes:
            production, line = week.flat(week.outcomes["production"]), line_style(run, ORACLE)
            panel.stairs(production, edges, baseline=None, label="production", **line)
        panel.set_ylabel(_UNITS[unit])
    for panel in (top, *panels):
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    midnights = np.append(0, week.known.hours.sum(1).cumsum(0)[:-1])
    panels[-1].set_xticks(midnights, pd.DatetimeIndex(week.dates).strftime("%a %d %b"), ha="left")
    return Chart("A typical week", "The run of test days with the median regret.", figure)


def profit_by_month(run: Run) -> Chart:
    figure, panels = new_figure(rows=2, height=4.6)
    daily = {name: record.daily_profit.numpy() for name, record in run.records.items()}
    months = pd.DataFrame(daily).groupby(run.result.days.dates.astype("M8[M]").astype(str)).sum()
    width = 0.8 / len(daily)
    amounts = {"profit": months, "regret": months.rsub(months[ORACLE], axis=0)}
    for axes, (label, table) in zip(panels, amounts.items(), strict=True):
        for place, name in enumerate(daily):
            centres = np.arange(len(months)) + (place + 0.5) * width - 0.4
            axes.bar(centres, table[name], width, label=name, color=colours(run)[name])
        label_money(axes, label, run)
        axes.grid(False, axis="x")
    margin = max(6 - len(months), 0) / 2 + 0.5  # keeps the bars of a short span narrow
    panels[-1].set_xlim(-margin, len(months) - 1 + margin)
    every = -(-len(months) // 12)
    panels[-1].set_xticks(range(0, len(months), every), months.index[::every], fontsize=8)
    add_legend(figure, panels[0])
    return Chart("Profit by month", "The first and last month may be partial.", figure)


def average_regret(run: Run) -> Chart | None:
    result = run.result
    oracles = {key: name for key, name in REGRETS.items() if name in result.baselines}
    if not oracles:
        return None
    figure, (axes,) = new_figure()
    hours = result.days.known.hours.sum(1).cumsum(0)
    settled = slice(len(hours) // 20, None)  # the first days' averages would dwarf the rest
    for key, name in (oracles | {"worst-case_regret": ORACLE}).items():
        regret = (run.records[name].daily_profit - result.policy.daily_profit).cumsum(0) / hours
        label = f"{key.removesuffix('_regret')}, against {name}"
        axes.plot(result.days.dates[settled], regret[settled], label=label, **line_style(run, name))
    axes.set_ylabel(labelled("regret an hour so far", run.data.currency))
    add_legend(figure, axes)
    return Chart("The policy's average regret", "Below zero, it beats that oracle.", figure)


def error_by_hour(run: Run) -> Chart | None:
    forecasts = {
        name: r.forecasts["price"] for name, r in run.records.items() if "price" in r.forecasts
    }
    if not forecasts:
        return None
    figure, (axes,) = new_figure()
    for name, forecast in forecasts.items():
        errors = mae_by_hour(forecast, "price", run.result.days)
        axes.plot(list(errors), list(errors.values()), label=name, **line_style(run, name))
    axes.set(xlabel="hour of the day", xticks=range(0, 24, 3))
    axes.set_ylabel(labelled("mean absolute error", per_mwh(run.data.currency)))
    axes.set_ylim(bottom=0)
    add_legend(figure, axes)
    caption = "A policy trained on profit may forecast worse and still earn more."
    return Chart("Price error by hour", caption, figure)


def _typical_rows(regret: np.ndarray, dates: np.ndarray) -> np.ndarray:
    weeks = np.lib.stride_tricks.sliding_window_view(np.arange(len(dates)), min(7, len(dates)))
    lengths = dates[weeks[:, -1]] - dates[weeks[:, 0]]
    weeks = weeks[lengths == lengths.min()]
    return weeks[regret[weeks].sum(1).argsort()[len(weeks) // 2]].copy()
