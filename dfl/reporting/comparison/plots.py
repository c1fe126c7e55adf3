"""The charts of a comparison. A group has one colour in all of them."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from dfl.reporting.comparison.cells import error_unit
from dfl.reporting.comparison.grouping import Group
from dfl.reporting.comparison.paper import methods
from dfl.reporting.comparison.ranking import Ranking
from dfl.reporting.comparison.stored import StoredRun
from dfl.reporting.drawing import PALETTE, Chart, new_figure
from dfl.reporting.naming import labelled

_REGRET, _ERROR, _VALIDATION = "test/regret_per_day", "test/rmse", "val/regret_per_day"


def colours(ranking: Ranking) -> dict[str, str]:
    cycle = ["#222222", *map(str, np.resize(PALETTE, len(ranking.others)))]
    return dict(zip((group.label for group in ranking.groups), cycle, strict=True))


def charts(ranking: Ranking) -> Iterator[Chart]:
    if ranking.others:
        yield _cumulative_gain(ranking)
    if any(group.values(_ERROR) for group in ranking.groups):
        yield _error_against_money(ranking)
    if curves := list(_curves(ranking)):
        yield _learning_curves(ranking, curves)
    for key in dict.fromkeys(key for group in ranking.groups for key in group.settings):
        numbered = [g for g in ranking.groups if type(g.settings.get(key)) in (int, float)]
        has_regret = not np.isnan(ranking.baseline.mean(_REGRET))
        if has_regret and len({group.settings[key] for group in numbered}) > 1:
            yield _trade_off(ranking, key, numbered)


def _style(ranking: Ranking, group: Group) -> dict[str, Any]:
    return {"color": colours(ranking)[group.label], "label": group.label[:60]}


def _error_label(ranking: Ranking) -> str:
    first = next(group for group in ranking.groups if group.values(_ERROR))
    return labelled("the forecast's RMSE", error_unit(ranking, first.runs[0].forecast_outcome))


def _round(ranking: Ranking, group: Group) -> int:
    """How often the palette has run out before this group, up to three times."""
    return min(max(list(colours(ranking)).index(group.label) - 1, 0) // len(PALETTE), 3)


def _cumulative_gain(ranking: Ranking) -> Chart:
    figure, (axes,) = new_figure(height=max(3.4, 0.23 * len(ranking.groups)))
    dates = ranking.baseline.daily_profit.index
    if ranking.has_rows:
        dates = np.arange(1, len(dates) + 1)
        axes.set_xlabel("test rows")
    for group in ranking.groups:
        gain = (group.daily_profit - ranking.baseline.daily_profit).cumsum()
        dashes = ("-", "--", ":", "-.")[_round(ranking, group)]
        axes.plot(dates, gain.to_numpy(), linestyle=dashes, **_style(ranking, group))
    group, lead = ranking.others[0]
    low, high = (end * np.arange(1, len(dates) + 1) for end in (lead.low, lead.high))
    axes.fill_between(
        dates, low, high, color=colours(ranking)[group.label], alpha=0.15, linewidth=0
    )
    axes.set_ylabel(labelled("cumulative gain", ranking.currency))
    figure.legend(loc="outside right upper", fontsize=9)
    caption = "Over the reference, as the mean of the seeds. A gain made in one jump may not recur."
    if not np.isnan(lead.low):
        caption += (
            f" The band is the 95% interval of what {group.label} can be expected to gain in as "
            "many days. If it holds zero, the gain may be chance."
        )
    return Chart("Cumulative gain", caption, figure)


def _error_against_money(ranking: Ranking) -> Chart:
    rows = [each for each in methods(ranking) if np.isfinite(each.mean("rmse")[0])]
    baselines = [each for each in rows if each.name not in colours(ranking)]
    height = max(3.4, 0.23 * len(rows))
    figure, panels = new_figure(columns=1 + bool(baselines), height=height)
    for group in (group for group in ranking.groups if group.values(_ERROR)):
        points = [(r.metrics.get(_ERROR, np.nan), r.metrics["test/profit"]) for r in group.runs]
        style, marker = _style(ranking, group), "os^D"[_round(ranking, group)]
        for axes in panels:
            axes.scatter(*zip(*points, strict=True), marker=marker, zorder=3, **style)
    for each, marker in zip(baselines, cycle("xv+P*<>1")):
        point = each.mean("rmse")[0], each.mean("profit")[0]
        panels[-1].scatter(*point, color="#777777", marker=marker, label=each.name[:60])
    for axes in panels:
        axes.set(xlabel=_error_label(ranking), ylabel=labelled("profit", ranking.currency))
        axes.yaxis.set_major_formatter(lambda tick, _: f"{round(tick, 9) + 0:,.12g}")
        axes.margins(0.08)
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside right upper", fontsize=9)
    caption = "A point is a run. The highest earns most, and need not forecast best."
    if baselines:
        caption += " The right panel adds the baselines that forecast, as means over the seeds."
    return Chart("Forecast error against profit", caption, figure)


def _learning_curves(ranking: Ranking, curves: list[tuple[Group, StoredRun, pd.Series]]) -> Chart:
    figure, (axes,) = new_figure(height=max(3.4, 0.23 * len(ranking.groups)))
    lines = {}
    for group, run, curve in curves:
        style, dashes = _style(ranking, group), ("-", "--", ":", "-.")[_round(ranking, group)]
        (lines[group.label],) = axes.plot(curve, linestyle=dashes, alpha=0.8, **style)
        if (kept := run.metrics.get("val/best_epoch", -1)) in curve.index:
            axes.plot(kept, curve[kept], "o", color=style["color"], markersize=5)
    axes.set(xlabel="epoch", ylabel=labelled("validation regret a day", ranking.currency))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    regrets = pd.concat(curve for _, _, curve in curves)
    if 0 < 4 * regrets.min() < regrets.max():  # The first epochs would flatten all the others.
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7), numticks=99))
        axes.yaxis.set(major_formatter="{x:,g}", minor_locator=NullLocator())
    figure.legend(handles=[*lines.values()], loc="outside right upper", fontsize=9)
    caption = (
        "A line is a run, and its dot the epoch that was kept. Epoch 0 is the start. Regret has "
        "the same scale under every loss."
    )
    return Chart("Learning curves", caption, figure)


def _curves(ranking: Ranking) -> Iterator[tuple[Group, StoredRun, pd.Series]]:
    """The validation regret by epoch, of each run that has it."""
    for group in ranking.groups:
        for run in group.runs:
            if run.curve is not None and {"epoch", _VALIDATION} <= {*run.curve}:
                curve = run.curve[["epoch", _VALIDATION]].apply(pd.to_numeric, errors="coerce")
                if len(curve := curve.dropna().drop_duplicates("epoch")) > 1:
                    yield group, run, curve.set_index("epoch")[_VALIDATION]


def _trade_off(ranking: Ranking, key: str, groups: list[Group]) -> Chart:
    metrics = {_REGRET: labelled("regret a day", ranking.currency)}
    if all(group.values(_ERROR) for group in groups):
        metrics[_ERROR] = _error_label(ranking)
    figure, panels = new_figure(columns=len(metrics))
    values = sorted({group.settings[key] for group in groups})
    lines: dict[str, list[Group]] = {}
    for group in sorted(groups, key=lambda group: group.settings[key]):
        rest = str({name: value for name, value in group.settings.items() if name != key})
        lines.setdefault(rest, []).append(group)
    for axes, (metric, label) in zip(panels, metrics.items(), strict=True):
        for line in lines.values():
            places = [values.index(group.settings[key]) for group in line]
            axes.plot(places, [group.mean(metric) for group in line], color="#bbbbbb")
            for place, group in zip(places, line, strict=True):
                marker, style = "os^D"[_round(ranking, group)], _style(ranking, group)
                axes.errorbar(place, group.mean(metric), group.spread(metric), fmt=marker, **style)
        axes.set_xticks(range(len(values)), [f"{value:g}" for value in values])
        axes.set(xlabel=key, ylabel=label)
        axes.margins(0.08)
    return Chart(f"The trade-off over {key}", "Means over seeds, with their spread.", figure)
