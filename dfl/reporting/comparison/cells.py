"""A ranking's tables as text, the same for the terminal, the page, Markdown and LaTeX."""

from collections.abc import Sequence

import numpy as np

from dfl.reporting import naming
from dfl.reporting.comparison.paper import HINDSIGHT, RELATIVE_REGRET, Method, methods
from dfl.reporting.comparison.ranking import Ranking
from dfl.reporting.naming import ORACLE, labelled
from dfl.reporting.typesetting import TextTable

WHICH_TEST = (
    "Trust the ordinary test where gains are steady from day to day, and the one that allows for "
    "spikes where a few days of extreme prices make much of the gain, or before you trade on it."
)
"""Advice for the terminal and the page. A paper's caption goes without it."""
_SHARES = {RELATIVE_REGRET: 2, "share_of_hindsight": 1}  # The decimals of their percentages.


def results(ranking: Ranking, with_oracles: bool = True) -> TextTable:
    """Each method's means over the seeds. The oracles are baselines that know the test days."""
    always = {ORACLE, *(group.label for group in ranking.groups)}
    rows = [m for m in methods(ranking) if with_oracles or m.kind != HINDSIGHT or m.name in always]
    headings = _headings(ranking, rows)
    cells = [
        [
            _name(each),
            "" if each.name == ORACLE else str(len(each.by_seed)),
            *(_amount(key, *each.mean(key), rows) for key in headings),
        ]
        for each in rows
    ]
    caption = (
        f"{ranking.heading}. Each figure is the mean over the seeds ± half of its 95% interval by "
        "Student's t, which covers the chance in training alone. One seed gives no interval."
    )
    parts = (len(ranking.groups), len(rows) - (rows[-1].name == ORACLE))
    return TextTable(caption, ["method", "seeds", *headings.values()], cells, parts)


def by_seed(ranking: Ranking) -> TextTable:
    rows = methods(ranking)
    headings = _headings(ranking, rows)
    cells = [
        [
            _name(each),
            str(seed),
            *(_amount(key, figures.get(key, np.nan), np.nan, rows) for key in headings),
        ]
        for each in rows
        if each.name != ORACLE
        for seed, figures in sorted(each.by_seed.items())
    ]
    caption = f"{ranking.heading}. Each row is one seed."
    runs = sum(len(group.runs) for group in ranking.groups)
    return TextTable(caption, ["method", "seed", *headings.values()], cells, (runs,))


def tests(ranking: Ranking) -> TextTable | None:
    """Each other method's gain over the reference, by both tests."""
    if not ranking.others:
        return None
    ends = [at for _, gain in ranking.others for at in (gain.mean, gain.low, gain.high)]
    form = f"+z,.{_decimals(np.nanmax(np.abs(ends)) or 1)}f"
    cells = [
        [
            group.label,
            format(gain.mean, form),
            *_test(gain.ordinary_low, gain.ordinary_high, gain.ordinary_p_value, form),
            *_test(gain.low, gain.high, gain.adjusted_p_value, form),
        ]
        for group, gain in ranking.others
    ]
    unit = _unit(ranking)
    headings = ["method", labelled(f"gain a {unit}", ranking.currency)]
    headings += ["ordinary 95% interval", "ordinary p", "95% interval with spikes", "p with spikes"]
    caption = (
        f"Each method's gain over the reference, {ranking.baseline.label}, paired by {unit} and "
        "averaged over the seeds. The intervals are from a block bootstrap, and the p-values from "
        "a Diebold-Mariano test. The last two columns allow for larger price spikes than the test "
        "days had, and that p-value is corrected for the number of methods."
    )
    return TextTable(caption, headings, cells)


def error_unit(ranking: Ranking, outcome: str) -> str:
    if ranking.has_rows:
        return ""
    return "MW" if outcome == "production" else naming.per_mwh(ranking.currency)


def _unit(ranking: Ranking) -> str:
    return "row" if ranking.has_rows else "day"


def _name(method: Method) -> str:
    is_oracle = method.kind == HINDSIGHT and method.name != ORACLE
    return f"{method.name} (in hindsight)" if is_oracle else method.name


def _headings(ranking: Ranking, rows: Sequence[Method]) -> dict[str, str]:
    """Of the figures that any row has."""
    outcomes = sorted({each.forecast_of for each in rows if np.isfinite(each.mean("rmse")[0])})
    error = "RMSE" if ranking.has_rows else f"RMSE of {' or '.join(outcomes)}"
    headings = {
        "profit": labelled("profit", ranking.currency),
        "regret_per_day": labelled(f"regret a {_unit(ranking)}", ranking.currency),
        RELATIVE_REGRET: "relative regret (%)",
        "share_of_hindsight": "share of perfect foresight (%)",
        "rmse": labelled(error, error_unit(ranking, *outcomes) if len(outcomes) == 1 else ""),
    }
    return {
        key: heading
        for key, heading in headings.items()
        if any(np.isfinite(each.mean(key)[0]) for each in rows)
    }


def _amount(key: str, mean: float, reach: float, rows: Sequence[Method]) -> str:
    """A column has the decimals that give its first figure four digits."""
    if np.isnan(mean):
        return ""
    if key in _SHARES:
        mean, reach, decimals = 100 * mean, 100 * reach, _SHARES[key]
    else:
        first = next((size for each in rows if (size := abs(each.mean(key)[0])) > 1e-9), 1)
        decimals = _decimals(first)
    return f"{mean:z,.{decimals}f}" + ("" if np.isnan(reach) else f" ± {reach:,.{decimals}f}")


def _decimals(size: float) -> int:
    return int(np.clip(3 - np.floor(np.log10(size)), 0, 6))


def _test(low: float, high: float, p_value: float, form: str) -> list[str]:
    if np.isnan(p_value):
        return ["", ""]
    return [f"{low:{form}} to {high:{form}}", "<0.001" if p_value < 0.001 else f"{p_value:.3f}"]
