"""A finished run, as the table and the report present it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dfl.days import Dataset
from dfl.evaluation.backtest import Backtest, Record
from dfl.evaluation.metrics import figures
from dfl.policies.base import Exhibit, Fit

POLICY, HINDSIGHT = "policy", "hindsight"


class Column(NamedTuple):
    key: str
    heading: str
    format: str
    in_terminal: bool = True


_COLUMNS = (
    Column("profit", "profit", ",.2f"),
    Column("regret_per_day", "regret a day", ",.3f"),
    Column("share_of_hindsight", "of hindsight", ".1%"),
    Column("cost_saved", "cost saved", ".1%"),
    Column("prescriptiveness", "prescriptiveness", ".3f"),
    Column("empirical_ratio", "ratio", ".3f"),
    Column("theoretical_ratio", "in theory", ".2f"),
    Column("imbalance_cost_per_hour", "imbalance an hour", ",.2f", in_terminal=False),
    Column("adjusted_profit_forecast", "adjusted on a forecast", ",.2f"),
    Column("adjusted_profit_realized", "on realized prices", ",.2f", in_terminal=False),
    Column("adjusted_profit_optimal", "optimally", ",.2f", in_terminal=False),
    Column("cvar_5", "CVaR 5%", ",.2f", in_terminal=False),
    Column("cycles_per_day", "cycles a day", ".2f", in_terminal=False),
    Column("rmse", "RMSE", ",.2f"),
    Column("mae", "MAE", ",.2f", in_terminal=False),
)
_PREMISES = {
    "prices_outside_bounds": "prices outside the bounds",
    "prices_not_positive": "prices of zero or less",
    "outputs_outside_bounds": "outputs beyond the error bound",
}


@dataclass(frozen=True)
class Run:
    config: dict[str, Any]
    data: Dataset
    fit: Fit
    result: Backtest
    exhibits: Mapping[str, Sequence[Exhibit]]
    """By the name of the policy or baseline."""

    @property
    def title(self) -> str:
        return f"{self.config['name']} on {self.data.name} data"

    @property
    def span(self) -> str:
        dates = self.data.test.dates
        return f"{len(dates):,} test days, {dates[0]} to {dates[-1]}"

    @property
    def records(self) -> dict[str, Record]:
        result = self.result
        return {POLICY: result.policy, **result.baselines, HINDSIGHT: result.hindsight}

    @property
    def notes(self) -> list[str]:
        peeking = [name for name, record in self.result.baselines.items() if record.in_hindsight]
        yardsticks = [f"Chosen in hindsight, as yardsticks: {', '.join(peeking)}."] * bool(peeking)
        figures = self.result.policy.figures
        counts = [
            f"{figures[key]:,.0f} {text}" for key, text in _PREMISES.items() if figures.get(key)
        ]
        premises = f"The competitive rules' premises failed for {', '.join(counts)}."
        return [
            *[premises] * bool(counts),
            *self.result.problem.notes(),
            *self.fit.notes,
            *yardsticks,
            *self.data.notes,
        ]

    def money(self, amount: float) -> str:
        return f"{amount:,.2f} {self.data.currency}".strip()

    def table(self, terminal: bool = False) -> tuple[list[str], dict[str, list[str]]]:
        """The headings, and a row of formatted figures for each way of deciding."""
        found = {name: figures(self.result, record) for name, record in self.records.items()}
        columns = [
            column
            for column in _COLUMNS
            if column.key in found[POLICY] and (column.in_terminal or not terminal)
        ]
        rows = {
            name: [format(row[c.key], f"z{c.format}") if c.key in row else "" for c in columns]
            for name, row in found.items()
        }
        return [column.heading for column in columns], rows

    def verdict(self) -> str:
        """The policy against its best baseline, whichever way that falls."""
        profit = self.result.policy.profit.sum().item()
        fair = {name: r for name, r in self.result.baselines.items() if not r.in_hindsight}
        others = {name: record.profit.sum().item() for name, record in fair.items()}
        earned = f"The policy earned {self.money(profit)}"
        if self.result.policy.in_hindsight:
            return f"{earned}, but it was chosen in hindsight and could not have been traded."
        if not others:
            return f"{earned}."
        best = max(others, key=others.__getitem__)
        lead = profit - others[best]
        if abs(lead) < 0.005:
            return f"{earned}, the same as the best baseline, {best}."
        side = "more" if lead > 0 else "less"
        return f"{earned}: {self.money(abs(lead))} {side} than the best baseline, {best}."
