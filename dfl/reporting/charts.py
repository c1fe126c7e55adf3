"""The report's charts. Each takes a run and gives a chart, or nothing if it has nothing to show."""

import base64
import io
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dfl.evaluation.metrics import REGRETS, mae_by_hour
from dfl.reporting.run import HINDSIGHT, POLICY, Run

_STYLE: Any = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.xmargin": 0.01,
    "date.converter": "concise",
    "font.size": 10,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "svg.hashsalt": "dfl",
    "text.parse_math": False,  # a currency may be "$"
}
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_FIXED_COLOURS = {POLICY: "#0072b2", HINDSIGHT: "#222222"}
_BASELINE_COLOURS = ("#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999999")
_UNITS = {"mw": "MW", "mwh": "MWh"}


class Chart(NamedTuple):
    title: str
    caption: str
    figure: Figure


class Picture(NamedTuple):
    title: str
    caption: str
    source: str
    """A data URL."""


def colours(run: Run) -> dict[str, str]:
    cycle = np.resize(_BASELINE_COLOURS, len(run.result.baselines))
    return _FIXED_COLOURS | dict(zip(run.result.baselines, map(str, cycle), strict=True))


def pictures(run: Run) -> list[Picture]:
    drawn = []
    with mpl.rc_context(_STYLE):
        charts = (
            cumulative_profit(run),
            average_regret(run),
            typical_week(run),
            profit_by_month(run),
        )
        for chart in filter(
            None, (*charts, bid_curves(run), error_by_hour(run), *traces(run), learning_curves(run))
        ):
            svg = io.BytesIO()
            chart.figure.savefig(svg, format="svg", metadata={"Date": None})
            source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
            drawn.append(Picture(chart.title, chart.caption, source))
    return drawn


def cumulative_profit(run: Run) -> Chart:
    figure, (total, regret) = _figure(columns=2)
    best, dates = run.result.hindsight.daily_profit.cumsum(0), run.result.days.dates
    for name, record in run.records.items():
        earned = record.daily_profit.cumsum(0)
        total.plot(dates, earned, label=name, **_line(run, name))
        regret.plot(dates, best - earned, **_line(run, name))
    total.set_ylabel(_labelled("cumulative profit", run.data.currency))
    regret.set_ylabel(_labelled("cumulative regret", run.data.currency))
    _legend(figure, total)
    caption = "Regret is what hindsight would have earned beyond each. Lower is better."
    return Chart("Profit over the test days", caption, figure)


def typical_week(run: Run) -> Chart:
    result = run.result
    rows = _typical_rows(
        result.hindsight.daily_profit.numpy() - result.policy.daily_profit.numpy(),
        result.days.dates,
    )
    week = result.days[rows]
    hours = week.flat(week.known.hours)
    edges = np.append(0, hours.cumsum())
    columns = result.columns()
    units = [unit for unit in _UNITS if any(name.endswith(f"_{unit}") for name in columns)]
    figure, (top, *panels) = _figure(rows=1 + len(units), height=2 + 1.3 * len(units))

    price = week.flat(week.outcomes["price"])
    top.stairs(price, edges, baseline=None, label="price", **_line(run, HINDSIGHT))
    if (forecast := result.policy.forecasts.get("price")) is not None:
        expected, line = week.flat(forecast[rows]), _line(run, POLICY)
        top.stairs(expected, edges, baseline=None, label="policy's forecast", **line)
    for role, colour in (("up_price", "#b5651d"), ("down_price", "#8da9c4")):
        if role in week.outcomes:
            top.stairs(
                week.flat(week.outcomes[role]), edges, baseline=None, label=role, color=colour
            )
    top.set_ylabel(_per_mwh(run))
    for panel, unit in zip(panels, units, strict=True):
        names = [name for name in columns if name.endswith(f"_{unit}")]
        for name, colour in zip(names, ("#8da9c4", "#13315c", "#b5651d"), strict=False):
            values, label = week.flat(columns[name][rows]), name.rpartition("_")[0]
            if unit == "mwh":  # a level, at the period's end
                panel.plot(edges[1:], values, label=label, color="#13315c")
            else:
                style: Any = {"fill": True, "alpha": 0.85} if len(names) < 3 else {"baseline": None}
                panel.stairs(values, edges, label=label, color=colour, **style)
        if unit == "mw" and "production" in week.outcomes:
            production, line = week.flat(week.outcomes["production"]), _line(run, HINDSIGHT)
            panel.stairs(production, edges, baseline=None, label="production", **line)
        panel.set_ylabel(_UNITS[unit])
    for panel in (top, *panels):
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    midnights = np.append(0, week.known.hours.sum(1).cumsum(0)[:-1])
    panels[-1].set_xticks(midnights, pd.DatetimeIndex(week.dates).strftime("%a %d %b"), ha="left")
    return Chart("A typical week", "The run of test days with the median regret.", figure)


def profit_by_month(run: Run) -> Chart:
    figure, panels = _figure(rows=2, height=4.6)
    daily = {name: record.daily_profit.numpy() for name, record in run.records.items()}
    months = pd.DataFrame(daily).groupby(run.result.days.dates.astype("M8[M]").astype(str)).sum()
    width = 0.8 / len(daily)
    amounts = {"profit": months, "regret": months.rsub(months[HINDSIGHT], axis=0)}
    for axes, (label, table) in zip(panels, amounts.items(), strict=True):
        for place, name in enumerate(daily):
            centres = np.arange(len(months)) + (place + 0.5) * width - 0.4
            axes.bar(centres, table[name], width, label=name, color=colours(run)[name])
        axes.set_ylabel(_labelled(label, run.data.currency))
        axes.grid(False, axis="x")
    every = -(-len(months) // 12)
    panels[-1].set_xticks(range(0, len(months), every), months.index[::every], fontsize=8)
    _legend(figure, panels[0])
    return Chart("Profit by month", "The first and last month may be partial.", figure)


def average_regret(run: Run) -> Chart | None:
    result = run.result
    yardsticks = {key: name for key, name in REGRETS.items() if name in result.baselines}
    if not yardsticks:
        return None
    figure, (axes,) = _figure()
    hours = result.days.known.hours.sum(1).cumsum(0)
    settled = slice(len(hours) // 20, None)  # the first days' averages would dwarf the rest
    for key, name in (yardsticks | {"worst-case_regret": HINDSIGHT}).items():
        regret = (run.records[name].daily_profit - result.policy.daily_profit).cumsum(0) / hours
        label = f"{key.removesuffix('_regret')}, against {name}"
        axes.plot(result.days.dates[settled], regret[settled], label=label, **_line(run, name))
    axes.set_ylabel(_labelled("regret an hour so far", run.data.currency))
    _legend(figure, axes)
    return Chart("The policy's average regret", "Below zero, it beats that yardstick.", figure)


def bid_curves(run: Run) -> Chart | None:
    result, days = run.result, run.result.days
    if (bids := result.policy.bids) is None:
        return None
    day = int(days.outcomes["price"].std(1).argsort()[3 * len(days) // 4])
    figure, panels = _figure(columns=4, height=2.8)
    periods = (days.known.hours[day] > 0).nonzero()[:, 0]
    for axes, part in zip(panels, periods.tensor_split(4), strict=True):
        period = int(part[len(part) // 2]) if len(part) else int(periods[0])
        prices, quantities = (values[day, period].numpy() for values in bids)
        cleared = days.outcomes["price"][day, period].item()
        shown = np.append(prices[1:][prices[1:] > prices[0]], cleared)
        margin = max(np.ptp(shown) / 10, 1)
        edges = np.append(prices.clip(min=shown.min() - margin), shown.max() + margin)
        axes.stairs(quantities, edges, baseline=None, **_line(run, POLICY))
        axes.axvline(cleared, color="#222222", linestyle=":")
        hour, minute = divmod(round(60 * days.known.clock[day, period].item()), 60)
        axes.set(title=f"{hour:02}:{minute:02}", xlabel=_per_mwh(run))
    panels[0].set_ylabel("MW sold")
    return Chart(
        "Bid curves", f"On {days.dates[day]}. The dotted line is the cleared price.", figure
    )


def traces(run: Run) -> Iterator[Chart]:
    days = run.result.days
    for title, series in run.result.policy.traces.items():
        columns = min(len(series), 4)
        rows = -(-len(series) // columns)
        figure, panels = _figure(rows, columns, height=1.2 + 1.2 * rows)
        times = days.times().tz_localize(None)
        every = max(len(times) // 1500, 1)
        for axes, (name, values) in zip(panels, series.items(), strict=False):
            axes.plot(
                times[::every], days.flat(values)[::every], color=colours(run)[POLICY], lw=0.9
            )
            axes.set_title(name, fontsize=9)
            axes.tick_params(labelsize=8)
            axes.xaxis.set_major_locator(AutoDateLocator(minticks=2, maxticks=5))
        for axes in panels[len(series) :]:
            axes.set_visible(False)
        yield Chart(title, "Through the test days.", figure)


def error_by_hour(run: Run) -> Chart | None:
    forecasts = {
        name: r.forecasts["price"] for name, r in run.records.items() if "price" in r.forecasts
    }
    if not forecasts:
        return None
    figure, (axes,) = _figure()
    for name, forecast in forecasts.items():
        errors = mae_by_hour(forecast, "price", run.result.days)
        axes.plot(list(errors), list(errors.values()), label=name, **_line(run, name))
    axes.set(xlabel="hour of the day", xticks=range(0, 24, 3))
    axes.set_ylabel(_labelled("mean absolute error", _per_mwh(run)))
    axes.set_ylim(bottom=0)
    _legend(figure, axes)
    caption = "A policy trained on profit may forecast worse and still earn more."
    return Chart("Price error by hour", caption, figure)


def learning_curves(run: Run) -> Chart | None:
    if len(run.fit.curve) < 2:
        return None
    curve, best = pd.DataFrame(run.fit.curve), run.fit.metrics["val/best_epoch"]
    figure, panels = _figure(columns=2)
    labels = {
        "train/loss": "training loss",
        "val/regret_per_day": _labelled("validation regret a day", run.data.currency),
    }
    for axes, (key, label) in zip(panels, labels.items(), strict=True):
        axes.plot(curve["epoch"], curve[key], **_line(run, POLICY))
        axes.axvline(best, color="#999999", linestyle=":")
        axes.set(xlabel="epoch", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    caption = f"The dotted line marks epoch {best:g}, which was kept. Epoch 0 is the start."
    return Chart("Learning curves", caption, figure)


def _typical_rows(regret: np.ndarray, dates: np.ndarray) -> np.ndarray:
    weeks = np.lib.stride_tricks.sliding_window_view(np.arange(len(dates)), min(7, len(dates)))
    lengths = dates[weeks[:, -1]] - dates[weeks[:, 0]]
    weeks = weeks[lengths == lengths.min()]
    return weeks[regret[weeks].sum(1).argsort()[len(weeks) // 2]].copy()


def _figure(rows: int = 1, columns: int = 1, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, sharex="col", squeeze=False).flat)


def _line(run: Run, name: str) -> dict[str, Any]:
    front = name == POLICY
    return {"color": colours(run)[name], "linewidth": 1.9 if front else 1.2, "zorder": 2 + front}


def _legend(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5)


def _labelled(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def _per_mwh(run: Run) -> str:
    return f"{run.data.currency}/MWh" if run.data.currency else "price per MWh"
