"""Charts of a policy's inner workings. Each gives nothing if it has nothing to show."""

from collections.abc import Iterator
from itertools import cycle
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator
from matplotlib.ticker import MaxNLocator

from dfl.losses.risk import cvar
from dfl.markets.clock import as_clock
from dfl.policies.records import Bars, Frontier, Lines
from dfl.problems.bids import Bids
from dfl.reporting.drawing import (
    PALETTE,
    Chart,
    add_legend,
    colours,
    label_money,
    line_style,
    new_figure,
    price_label,
)
from dfl.reporting.naming import POLICY, in_currency, labelled
from dfl.reporting.run import Run


def bid_curves(run: Run) -> Chart | None:
    result, days = run.result, run.result.days
    if not isinstance(bids := result.policy.bids, Bids) or "price" not in days.outcomes:
        return None
    day = int(days.outcomes["price"].std(1).argsort()[3 * len(days) // 4])
    figure, panels = new_figure(columns=4, height=2.8)
    periods = (days.known.hours[day] > 0).nonzero()[:, 0]
    for axes, part in zip(panels, periods.tensor_split(4), strict=True):
        period = int(part[len(part) // 2]) if len(part) else int(periods[0])
        draw_curve(axes, run, bids, "price", day, period)
    panels[0].set_ylabel("MW sold")
    return Chart(
        "Bid curves", f"On {days.dates[day]}. The dotted line is the cleared price.", figure
    )


def draw_curve(axes: Axes, run: Run, bids: Bids, role: str, day: int, period: int) -> None:
    """One period's bid curve, and the price in the outcome `role` at which it cleared."""
    days = run.result.days
    prices, quantities = (values[day, period].numpy() for values in bids)
    cleared = days.outcomes[role][day, period].item()
    shown = np.append(prices[1:][prices[1:] > prices[0]], cleared)
    margin = max(np.ptp(shown) / 10, 1)
    edges = np.append(prices.clip(min=shown.min() - margin), shown.max() + margin)
    axes.stairs(quantities, edges, baseline=None, **line_style(run, POLICY))
    axes.axvline(cleared, color="#222222", linestyle=":")
    time = as_clock(days.known.clock[day, period].item())
    axes.set(title=time, xlabel=price_label(run.data.currency))


def traces(run: Run) -> Iterator[Chart]:
    days = run.result.days
    for title, series in run.result.policy.traces.items():
        columns = min(len(series), 4)
        rows = -(-len(series) // columns)
        figure, panels = new_figure(rows, columns, height=1.2 + 1.2 * rows)
        times = days.times().tz_localize(None)
        every = max(len(times) // 1500, 1)
        for axes, (name, values) in zip(panels, series.items(), strict=False):
            axes.plot(
                times[::every], days.flat(values)[::every], color=colours(run)[POLICY], lw=0.9
            )
            axes.set_title(name, fontsize=9)
            axes.tick_params(labelsize=8)
            axes.xaxis.set_major_locator(AutoDateLocator(minticks=2, maxticks=5))
        figure.supylabel("coefficient", fontsize=10)
        for axes in panels[len(series) :]:
            axes.set_visible(False)
        yield Chart(title, "Through the test days.", figure)


def learning_curves(run: Run) -> Chart | None:
    if len(run.fit.curve) < 2 or "val/best_epoch" not in run.fit.metrics:
        return None
    curve, best = pd.DataFrame(run.fit.curve), run.fit.metrics["val/best_epoch"]
    figure, panels = new_figure(columns=2)
    labels = {
        "train/loss": "training loss (on its own scale)",
        "val/regret_per_day": labelled("validation regret a day", run.data.currency),
    }
    for axes, (key, label) in zip(panels, labels.items(), strict=True):
        shown = curve.dropna(subset=key)
        axes.plot(shown["epoch"], shown[key], **line_style(run, POLICY))
        axes.axvline(best, color="#999999", linestyle=":")
        axes.set(xlabel="epoch", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    caption = f"The dotted line marks epoch {best:g}, which was kept. Epoch 0 is the start."
    return Chart("Learning curves", caption, figure)


def bars(run: Run) -> Iterator[Chart]:
    for chart in (each for each in run.charts[POLICY] if isinstance(each, Bars)):
        first = next(iter(chart.series.values()))
        names = sorted(first, key=first.__getitem__)[-15:]
        figure, panels = new_figure(columns=len(chart.series), height=1 + 0.25 * len(names))
        for axes, (label, values) in zip(panels, chart.series.items(), strict=True):
            drawn = axes.barh(
                range(len(names)), [values[name] for name in names], color=colours(run)[POLICY]
            )
            axes.bar_label(drawn, fmt="{:,.4g}", padding=3)
            axes.margins(x=0.1)
            axes.set_yticks(
                range(len(names)), [name[:40] if axes is panels[0] else "" for name in names]
            )
            axes.set_xlabel(labelled(label, in_currency(chart.units[label], run.data.currency)))
            axes.grid(False, axis="y")
        yield Chart(chart.title, chart.caption, figure)


def lines(run: Run) -> Iterator[Chart]:
    found = (each for each in run.charts[POLICY] if isinstance(each, Lines))
    return (drawn_lines(each, run.data.currency) for each in found)


def drawn_lines(chart: Lines, currency: str = "") -> Chart:
    columns = max(map(len, chart.rows.values()))
    figure, panels = new_figure(len(chart.rows), columns, height=1.4 + 1.7 * len(chart.rows))
    for row, (label, own) in enumerate(chart.rows.items()):
        panels[row * columns].set_ylabel(labelled(label, currency) if chart.is_money else label)
        for axes, (title, series) in zip(panels[row * columns :], own.items(), strict=False):
            for (name, values), colour in zip(series.items(), cycle(PALETTE)):
                axes.plot(chart.x, values, ".-", color=colour, label=name, markersize=3)
            axes.set_title(fill(title[:60], 100 // columns) if not row else "", fontsize=9)
            axes.tick_params(labelsize=8)
    figure.supxlabel(chart.x_label, fontsize=10)
    add_legend(figure, panels[0])
    return Chart(chart.title, chart.caption, figure)


def _set_apart(points: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    """The points that have room for a label, from the last back to the first."""
    room, kept = 0.08 * np.ptp(list(points.values()), axis=0), dict[str, tuple[float, float]]()
    for label, point in reversed(points.items()):
        if all((np.abs(np.subtract(point, other)) > room).any() for other in kept.values()):
            kept[label] = point
    return kept


def frontiers(run: Run) -> Iterator[Chart]:
    found = [(n, e) for n, own in run.charts.items() for e in own if isinstance(e, Frontier)]
    for title, caption in dict.fromkeys((each.title, each.caption) for _, each in found):
        figure, (axes,) = new_figure(height=3.8)
        for name, frontier in found:
            if frontier.title != title:
                continue
            tails = {label: cvar(daily, 0.05) for label, daily in frontier.profits.items()}
            risk_name, risks = frontier.risk or (
                labelled("CVaR 5% of a day's profit", run.data.currency),
                tails,
            )
            points = {k: (risks[k], daily.sum().item()) for k, daily in frontier.profits.items()}
            axes.plot(
                *zip(*points.values(), strict=True), "o-", label=name, **line_style(run, name)
            )
            for label, point in _set_apart(points).items():
                axes.annotate(
                    label,
                    point,
                    (-3, 6),
                    ha="right",
                    textcoords="offset points",
                    fontsize=8,
                    color=colours(run)[name],
                )
            axes.set_xlabel(risk_name)
        label_money(axes, "profit", run)
        axes.margins(0.08)
        add_legend(figure, axes)
        yield Chart(title, caption, figure)
