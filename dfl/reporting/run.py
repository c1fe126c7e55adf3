"""A finished run, as the table and the report present it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from dfl.days import Dataset
from dfl.evaluation.backtest import Backtest, Record
from dfl.evaluation.metrics import break_even_rejections, lead, metrics, record_metrics
from dfl.policies.base import Bars, ChartData, Fit
from dfl.problems.bids import Bids
from dfl.problems.orders import BlockOrders
from dfl.reporting import tables

POLICY, ORACLE = "policy", "perfect foresight"
BID_STEPS = "test/bid_steps"
"""The metric that counts the rows of `bids.csv`."""


class Column(NamedTuple):
    key: str
    heading: str
    format: str
    in_terminal: bool = True


_COLUMNS = (
    Column("profit", "profit", ",.2f"),
    Column("regret_per_day", "regret a day", ",.3f"),
    Column("share_of_hindsight", "share of best", ".1%"),
    Column("cost_saved", "cost saved", ".1%"),
    Column("prescriptiveness", "prescriptiveness", ".3f"),
    Column("share_of_perfect_forecast", "of a perfect forecast", ".1%"),
    Column("capture_price", "capture price", ",.2f", in_terminal=False),
    Column("imbalance_mwh", "imbalance MWh", ",.0f", in_terminal=False),
    Column("imbalance_cost_per_mwh", "its cost a MWh delivered", ",.2f", in_terminal=False),
    Column("curtailed_mwh", "curtailed MWh", ",.0f", in_terminal=False),
    Column("empirical_ratio", "ratio", ".3f"),
    Column("theoretical_ratio", "conjectured bound", ".2f"),
    Column("imbalance_cost_per_hour", "imbalance an hour", ",.2f", in_terminal=False),
    Column("adjusted_profit_forecast", "adjusted on a forecast", ",.2f"),
    Column("adjusted_profit_realized", "on realized prices", ",.2f", in_terminal=False),
    Column("adjusted_profit_optimal", "optimally", ",.2f", in_terminal=False),
    Column("cvar_5", "CVaR 5%", ",.2f", in_terminal=False),
    Column("cycles_per_day", "cycles a day", ".2f", in_terminal=False),
    Column("best_ten_days_share", "best 10 days", ".0%"),
    Column("rmse", "RMSE", ",.2f"),
    Column("rank_correlation", "rank corr.", ".3f"),
    Column("coverage_80", "80% interval covers", ".0%", in_terminal=False),
    Column("mae", "MAE", ",.2f", in_terminal=False),
)
_CONCLUSIONS = {
    "earns more": "That is more than chance.",
    "earns less": "That is more than chance.",
    "no measurable difference": "The difference may be chance.",
}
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
    charts: Mapping[str, Sequence[ChartData]]
    """By the name of the policy or baseline."""

    @cached_property
    def decisions(self) -> pd.DataFrame:
        columns = self.result.columns() | {"profit": self.result.policy.profit}
        return tables.periods(self.result.days, columns, self.data.simulated)

    @cached_property
    def bids(self) -> pd.DataFrame | None:
        curves = self.result.policy.bids
        if not isinstance(curves, Bids):
            return None
        return tables.bids(self.result.days, curves, self.data.simulated)

    @cached_property
    def orders(self) -> pd.DataFrame | None:
        blocks = self.result.policy.bids
        if not isinstance(blocks, BlockOrders):
            return None
        return tables.orders(self.result.days, blocks, self.data.simulated)

    @cached_property
    def quantiles(self) -> pd.DataFrame | None:
        record = self.result.policy
        if record.quantiles is None:
            return None
        forecast = record.forecasts.get("price")
        return tables.quantiles(self.result.days, forecast, record.quantiles, self.data.simulated)

    @cached_property
    def metrics(self) -> dict[str, float]:
        """All of `metrics.json`."""
        counts = {**self.data.counts, **({"simulated": 1} if self.data.simulated else {})}
        found = metrics(self.result) | self.fit.metrics
        found |= {f"data/{name}": count for name, count in counts.items()}
        for bars in (each for each in self.charts[POLICY] if isinstance(each, Bars)):
            for series, values in bars.series.items():
                found |= {f"{bars.key}/{series}/{name}": value for name, value in values.items()}
        counted = {
            BID_STEPS: self.bids,
            "test/order_rows": self.orders,
            "test/quantile_rows": self.quantiles,
        }
        return found | {key: len(table) for key, table in counted.items() if table is not None}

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
        return {POLICY: result.policy, **result.baselines, ORACLE: result.oracle}

    @property
    def assumptions(self) -> list[str]:
        """All that makes the run's figures better than a trader could expect."""
        result = self.result
        of_problem = result.problem.assumptions(result.policy.metrics, self.data.currency)
        if share := break_even_rejections(result):
            of_problem.append(
                f"If the auction rejected every block on {share:.1%} of the days, the group's gain "
                "over the single schedule would vanish."
            )
        return [*self.data.assumptions, *of_problem, *self.fit.assumptions]

    @property
    def notes(self) -> list[str]:
        notes, figures = [], self.result.policy.metrics
        if convention := self.config.get("convention"):
            notes.append(f"Convention: {convention} Add convention=null to turn it off.")
        counts = [
            f"{figures[key]:,.0f} {text}" for key, text in _PREMISES.items() if figures.get(key)
        ]
        if counts:
            notes.append(f"The competitive rules' premises failed for {', '.join(counts)}.")
        notes += [*self.result.problem.notes(), *self._untrained(), *self.fit.notes]
        if peeking := [name for name, each in self.result.baselines.items() if each.in_hindsight]:
            notes.append(
                f"These oracles know the test days, and could not be traded: {', '.join(peeking)}."
            )
        return [*notes, *self.data.notes]

    def money(self, amount: float) -> str:
        return f"{amount:,.2f} {self.data.currency}".strip()

    def table(self, terminal: bool = False) -> tuple[list[str], dict[str, list[str]]]:
        """The headings, and a row of formatted figures for each way of deciding."""
        found = {name: record_metrics(self.result, record) for name, record in self.records.items()}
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
        earned = f"The policy earned {self.money(profit)}"
        if self.result.policy.in_hindsight:
            return f"{earned}, but it was chosen in hindsight and could not have been traded."
        if (found := lead(self.result)) is None:
            return f"{earned}."
        best, gain = found
        days = len(self.result.days)
        if abs(total := gain.mean * days) < 0.005:
            return f"{earned}, the same as the best baseline, {best}."
        side = "more" if total > 0 else "less"
        ranked = f"{earned}: {self.money(abs(total))} {side} than the best baseline, {best}."
        conclusion = _CONCLUSIONS.get(gain.verdict) or (
            f"There is no verdict: {gain.verdict}. {gain.explanation}".strip()
        )
        if math.isnan(gain.low):
            return f"{ranked} {conclusion}"
        interval = f"{gain.low * days:z,.2f} to {self.money(gain.high * days)}"
        return f"{ranked} The 95% interval of its lead is {interval}. {conclusion}"

    def _untrained(self) -> list[str]:
        """A note if no epoch improved on the model's start, in the one fit or in any of many."""
        metrics, cause = self.fit.metrics, "epoch did better on validation than the model's start"
        if count := metrics.get("val/untrained_fits"):
            fits = f"{count:g} of {metrics['val/fits']:g} fits"
            return [f"In {fits}, no {cause}, so the start decided."]
        if self.fit.untrained and len(self.fit.curve) > 1:
            return [f"No {cause}, so the start decides."]
        return []
