"""A comparison in the terminal, as a page and as files."""

from collections.abc import Iterator, Sequence

import matplotlib as mpl
import numpy as np
import pandas as pd

from dfl.evaluation.significance import Gain
from dfl.reporting import terminal
from dfl.reporting.comparison import cells, paper, plots
from dfl.reporting.comparison.assets import side_by_side, storage_use, yearly_profits
from dfl.reporting.comparison.grouping import Group, as_overrides
from dfl.reporting.comparison.ranking import Ranking
from dfl.reporting.drawing import STYLE
from dfl.reporting.messages import printable
from dfl.reporting.naming import is_formula
from dfl.reporting.pages import as_picture, page
from dfl.reporting.typesetting import TextTable, as_latex, as_markdown

_YEARLY = ("profit_per_year", "profit_per_mw_year", "profit_per_mwh_year", "battery_per_mw_year")
_FIGURES = ("test/profit", "test/regret_per_day", "test/rmse", "val/regret_per_day")


def show(rankings: Sequence[Ranking], notes: Sequence[str]) -> None:
    assets, own = side_by_side(rankings)
    for ranking in own:
        lines = (ranking.verdict(), *ranking.findings(), *ranking.notes)
        results = cells.results(ranking, with_oracles=False)
        apart = {results.rows[at][0]: "" for at in results.parts if at < len(results.rows)}
        tests, legend = cells.tests(ranking), "± is half of the 95% interval over the seeds."
        below = [legend] if tests else lines
        terminal.show_table(ranking.heading, *_by_name(results), below, apart=apart)
        if tests:
            title = f"Against the reference, {ranking.baseline.label}"
            lines = (cells.WHICH_TEST, "", *lines)
            terminal.show_table(title, *_by_name(tests), lines, marks_first=False)
    for each in assets:
        title, lines = f"{each.title}: {each.rankings[0].span}", (each.verdict(), *each.notes)
        terminal.show_table(title, *each.table(), lines, marks_first=False)
    for note in notes:
        print(printable(note))


def files(rankings: Sequence[Ranking], notes: Sequence[str]) -> Iterator[tuple[str, str]]:
    """All that `dfl compare` writes, by name."""
    yield "comparison.csv", comparison_table(rankings).to_csv(index=False, lineterminator="\n")
    yield "comparison.html", comparison_html(rankings, notes)
    for stem, make in (("paper_table", paper.paper_table), ("by_seed", paper.by_seed)):
        table, texts = make(rankings), text_tables(rankings, stem == "by_seed")
        table["method"] = [f"baseline/{n}" if is_formula(n) else n for n in table["method"]]
        yield f"{stem}.csv", table.to_csv(index=False, lineterminator="\n")
        yield f"{stem}.md", as_markdown(texts)
        yield f"{stem}.tex", as_latex(texts)


def text_tables(rankings: Sequence[Ranking], by_seed: bool) -> list[TextTable]:
    makers = [cells.by_seed] if by_seed else [cells.results, cells.tests]
    return [table for ranking in rankings for make in makers if (table := make(ranking))]


def comparison_table(rankings: Sequence[Ranking]) -> pd.DataFrame:
    rows = []
    further = {k: v for each in side_by_side(rankings)[0] for k, v in each.further_mwh().items()}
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
            row |= {"verdict": verdict, "simulated": int(ranking.simulated)}
            row |= dict(zip(_YEARLY, yearly_profits(group).values(), strict=True))
            row |= {"asset": as_overrides(ranking.asset)}
            row |= storage_use(group)
            row |= {"profit_per_further_mwh_year": further.get(id(group), np.nan)}
            row |= paper.ordinary_test(judged)
            if paper.has_relative_regret(rankings):
                key = f"test/{paper.RELATIVE_REGRET}"
                row |= {key: group.mean(key), f"{key}_std": group.spread(key)}
            rows.append(row)
    return pd.DataFrame(rows)


def comparison_html(rankings: Sequence[Ranking], notes: Sequence[str]) -> str:
    assets, own = side_by_side(rankings)
    with mpl.rc_context(STYLE):
        sizes = [(each, *each.table(), [as_picture(each.chart())]) for each in assets]
        sections = [(r, plots.colours(r), [*map(as_picture, plots.charts(r))]) for r in own]
    return page("comparison.html", sizes=sizes, sections=sections, notes=notes, cells=cells)


def _by_name(table: TextTable) -> tuple[Sequence[str], dict[str, list[str]]]:
    return table.headings[1:], {name: row for name, *row in table.rows}
