"""Charts of a run's results. Each gives nothing if it has nothing to show."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.dates import date2num

from dfl.evaluation.metrics import REGRETS, mean_by_hour
from dfl.reporting.drawing import (
    PALETTE,
    Chart,
    add_legend,
    bars_side_by_side,
    label_money,
    line_style,
    new_figure,
    price_label,
)
from dfl.reporting.naming import ORACLE, POLICY, labelled, per_mwh
from dfl.reporting.run import Run

_UNITS = {"mw": "MW", "mwh": "MWh"}
_SERIES_COLOURS = ("#8da9c4", "#13315c", "#b5651d", *PALETTE[2:])


def cumulative_profit(run: Run) -> Chart:
    figure, (total, regret) = new_figure(columns=2)
    best, dates = run.result.oracle.daily_profit.cumsum(0), run.result.days.dates
    for name, record in run.charted.items():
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
    imbalance = {
        name: week.flat(week.outcomes[role])
        for role, name in (
            ("up_price", "price of a shortfall"),
            ("down_price", "price of a surplus"),
        )
        if role in week.outcomes
    }
    if len(imbalance) == 2 and week.outcomes["up_price"].equal(week.outcomes["down_price"]):
        imbalance = {"imbalance price": imbalance["price of a surplus"]}
    for (name, prices), colour in zip(imbalance.items(), ("#b5651d", "#8da9c4"), strict=False):
        top.stairs(prices, edges, baseline=None, label=name, color=colour)
    top.set_ylabel(price_label(run.data.currency))
    for panel, unit in zip(panels, units, strict=True):
        names = [name for name in columns if name.endswith(f"_{unit}")]
        for name, colour in zip(names, cycle(_SERIES_COLOURS)):
            values, label = week.flat(columns[name][rows]), name.rpartition("_")[0]
            if name == "soc_mwh":  # a level, at the period's end
                panel.plot(edges[1:], values, label="state of charge", color="#13315c")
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
    (top, *panels)[-1].set_xticks(
        midnights, pd.DatetimeIndex(week.dates).strftime("%a %d %b"), ha="left"
    )
    return Chart("A typical week", "The run of test days with the median regret.", figure)


def dispatch_by_day(run: Run) -> Chart | None:
    days, columns = run.result.days, run.result.columns()
    if {"charge_mw", "discharge_mw"} <= {*columns}:
        power, label = columns["discharge_mw"] - columns["charge_mw"], "discharge less charge (MW)"
    elif "committed_mwh" in columns:
        power, label = columns["committed_mwh"] / days.known.hours, "sold (MW)"
    elif names := [name for name in ("electrolyzer_mw", *columns) if name in columns]:
        if not names[0].endswith("_mw"):
            return None
        power, label = columns[names[0]], f"{names[0].removesuffix('_mw')} (MW)"
    else:
        return None
    step = float(days.known.hours.max())
    day = np.broadcast_to((days.dates - days.dates[0]).astype(int)[:, None], power.shape)
    real = (days.known.hours > 0).numpy()
    grid = np.full((round(24 / step), day.max() + 1), np.nan)  # Days that were left out stay grey.
    grid[(days.flat(days.known.clock) / step + 1e-6).astype(int), day[real]] = days.flat(power)
    most = np.nanmax(np.abs(grid)) or 1
    is_signed = np.nanmin(grid) < 0
    figure, (axes,) = new_figure(height=3.4)
    image = axes.imshow(
        grid,
        colormaps["RdBu" if is_signed else "Blues"].with_extremes(bad="#cccccc"),
        aspect="auto",
        interpolation="none",
        vmin=-most if is_signed else 0,
        vmax=most,
        origin="lower",
        extent=(date2num(days.dates[0]), date2num(days.dates[-1] + 1), 0, 24),
    )
    axes.xaxis_date()
    axes.set(ylabel="hour of the day", yticks=range(0, 25, 6))
    axes.grid(False)
    figure.colorbar(image, label=label)
    return Chart("Dispatch by day and hour", "Each column is one test day of the policy.", figure)


def profit_by_month(run: Run) -> Chart:
    figure, panels = new_figure(rows=2, height=4.6)
    daily = {name: record.daily_profit.numpy() for name, record in run.charted.items()}
    months = pd.DataFrame(daily).groupby(run.result.days.dates.astype("M8[M]").astype(str)).sum()
    amounts = {"profit": months, "regret": months.rsub(months[ORACLE], axis=0)}
    for axes, (label, table) in zip(panels, amounts.items(), strict=True):
        bars_side_by_side(axes, run, table.to_dict("list"))
        label_money(axes, label, run)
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
        name: r.forecasts["price"] for name, r in run.charted.items() if "price" in r.forecasts
    }
    if not forecasts:
        return None
    figure, (axes,) = new_figure()
    days = run.result.days
    for name, forecast in forecasts.items():
        errors = mean_by_hour((forecast - days.outcomes["price"]).abs(), days)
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
