"""A comparison as a terminal table, a CSV file and a page."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
import pandas as pd

from dfl.evaluation.significance import Gain
from dfl.reporting import terminal
from dfl.reporting.comparison import plots
from dfl.reporting.comparison.grouping import Group
from dfl.reporting.comparison.ranking import Ranking
from dfl.reporting.drawing import STYLE
from dfl.reporting.messages import printable
from dfl.reporting.report import as_picture, page

HEADINGS = ("seeds", "regret a day", "gain a day", "95% interval", "p")
_FIGURES = ("test/profit", "test/regret_per_day", "test/rmse", "val/regret_per_day")


def show(rankings: Sequence[Ranking], notes: Sequence[str]) -> None:
    for ranking in rankings:
        title, lines = f"{ranking.title}: {ranking.span}", (ranking.verdict(), *ranking.notes)
        terminal.show_table(title, HEADINGS, _rows(ranking), lines)
    for note in notes:
        print(printable(note))


def comparison_csv(rankings: Sequence[Ranking]) -> str:
    return comparison_table(rankings).to_csv(index=False, lineterminator="\n")


def comparison_table(rankings: Sequence[Ranking]) -> pd.DataFrame:
    rows = []
    for number, ranking in enumerate(rankings, 1):
        gains: list[tuple[Group, Gain | None]] = [(ranking.baseline, None), *ranking.others]
        for group, gain in gains:
            # A label starts with a setting's name, so no spreadsheet takes it for a formula.
            row = {"set": number, "group": group.label, "seeds": len(group.runs)}
            for key in _FIGURES:
                row |= {key: group.mean(key), f"{key}_std": group.spread(key)}
            judged = gain or Gain(np.nan)
            row |= {"gain_per_day": judged.mean, "gain_low": judged.low, "gain_high": judged.high}
            row |= {"p_value": judged.p_value, "adjusted_p_value": judged.adjusted_p_value}
            verdict = gain.verdict if gain else "baseline"
            rows.append(row | {"verdict": verdict, "simulated": int(ranking.simulated)})
    return pd.DataFrame(rows)


def comparison_html(rankings: Sequence[Ranking], notes: Sequence[str]) -> str:
    with mpl.rc_context(STYLE):
        sections = [
            (each, _rows(each), plots.colours(each), list(map(as_picture, plots.charts(each))))
            for each in rankings
        ]
    return page("comparison.html", sections=sections, headings=HEADINGS, notes=notes)


def _rows(ranking: Ranking) -> dict[str, list[str]]:
    def start(group: Group) -> list[str]:
        mean, spread = group.mean("test/regret_per_day"), group.spread("test/regret_per_day")
        regret = f"{mean:z,.3f} ± {spread:,.3f}" if len(group.runs) > 1 else f"{mean:z,.3f}"
        return [str(len(group.runs)), regret]

    rows = {ranking.baseline.label: [*start(ranking.baseline), "baseline", "", ""]}
    for group, gain in ranking.others:
        p_value = "<0.001" if gain.adjusted_p_value < 0.001 else f"{gain.adjusted_p_value:.3f}"
        tests = [f"{gain.low:+z,.3f} to {gain.high:+z,.3f}", p_value]
        rows[group.label] = [
            *start(group),
            f"{gain.mean:+z,.3f}",
            *(["", ""] if np.isnan(gain.p_value) else tests),
        ]
    return rows
