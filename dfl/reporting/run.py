"""A finished run, as the table and the report present it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dfl.days import Dataset
from dfl.evaluation.backtest import Backtest, Record
from dfl.evaluation.metrics import break_even_rejections, metrics, record_metrics
from dfl.markets.assumptions import market_assumptions, stricter_settings
from dfl.markets.checks import order_faults
from dfl.policies.base import Bars, ChartData, Fit
from dfl.problems.bids import Bids
from dfl.problems.orders import BlockOrders
from dfl.reporting import naming, summary, tables, terms
from dfl.reporting.naming import ORACLE, POLICY

BID_STEPS = "test/bid_steps"
"""The metric that counts the rows of `bids.csv`."""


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
        return self._table_of(Bids)

    @cached_property
    def orders(self) -> pd.DataFrame | None:
        return self._table_of(BlockOrders)

    def _table_of(self, kind: type) -> pd.DataFrame | None:
        """In a sequence of markets, the auctions' orders have a column `stage`."""
        found = {n: table for n, (own, table) in self._submitted.items() if isinstance(own, kind)}
        if "" in found or kind is Bids or not found:
            return next(iter(found.values()), None)
        table = pd.concat(found, names=["stage"]).reset_index(0).reset_index(drop=True)
        return table[["time", *table.columns.drop("time")]]

    @cached_property
    def _submitted(self) -> dict[str, tuple[Any, pd.DataFrame]]:
        """The policy's curves or block orders with their table, by stage if it has several."""
        result, found = self.result, {}
        problem: Any = result.problem
        by_stage = (
            result.policy.bids
            if isinstance(result.policy.bids, Mapping)
            else {"": result.policy.bids}
        )
        for name, own in by_stage.items():
            if isinstance(own, Bids):
                found[name] = own, tables.bids(result.days, own, self.data.simulated)
            elif isinstance(own, BlockOrders):
                only = problem.first_periods(name, result.days) if name else None
                found[name] = own, tables.orders(result.days, own, self.data.simulated, only)  # type: ignore[assignment]
        return found

    @cached_property
    def quantiles(self) -> pd.DataFrame | None:
        record = self.result.policy
        if record.quantiles is None:
            return None
        forecast = record.forecasts.get("price")
        return tables.quantiles(self.result.days, forecast, record.quantiles, self.data.simulated)

    @cached_property
    def forecasts(self) -> pd.DataFrame | None:
        if not (outcomes := self.result.forecast_outcomes):
            return None
        by_policy = {name: record.forecasts for name, record in self.records.items()}
        return tables.forecasts(self.result.days, outcomes, by_policy, self.data.simulated)

    @cached_property
    def learning_curve(self) -> pd.DataFrame | None:
        """Of the policy's first fit."""
        if not self.fit.curve:
            return None
        table = pd.DataFrame(self.fit.curve)
        return table.assign(simulated=1) if self.data.simulated else table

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
            "test/forecast_rows": self.forecasts,
            "val/curve_rows": self.learning_curve,
        }
        return found | {key: len(table) for key, table in counted.items() if table is not None}

    @property
    def title(self) -> str:
        return naming.title(self.config)

    @property
    def name(self) -> str:
        return "your own problem" if naming.has_borrowed_name(self.config) else self.config["name"]

    @property
    def is_on_arrays(self) -> bool:
        return bool(self.data.layout.array_shape)

    @property
    def span(self) -> str:
        dates = self.data.test.dates
        if self.is_on_arrays:
            return f"{len(dates):,} test rows"
        return f"{len(dates):,} test days, {dates[0]} to {dates[-1]}"

    @property
    def records(self) -> dict[str, Record]:
        """The policy's variants come last."""
        result = self.result
        rivals = {n: each for n, each in result.baselines.items() if n not in result.variants}
        variants = {name: result.baselines[name] for name in result.variants}
        return {POLICY: result.policy, **rivals, ORACLE: result.oracle, **variants}

    @property
    def charted(self) -> dict[str, Record]:
        """Without the variants, and without a baseline that never trades and would set a scale."""
        return {
            name: each
            for name, each in self.records.items()
            if name in (POLICY, ORACLE) or (name not in self.result.variants and each.profit.any())
        }

    @property
    def assumptions(self) -> list[str]:
        """All that makes the run's figures better than a trader could expect."""
        if self.is_on_arrays:
            return []
        result = self.result
        of_problem = result.problem.assumptions(result.policy.metrics, self.data.currency)
        if share := break_even_rejections(result):
            of_problem.append(
                f"If the auction rejected every block on {share:.1%} of the days, the group's gain "
                "over the single schedule would vanish."
            )
        return [*self.data.assumptions, *self._of_market(), *of_problem, *self.fit.assumptions]

    def _of_market(self) -> Iterator[str]:
        """Where the run is not held to its market's rules, and orders that break them."""
        problem, days = self.result.problem, self.result.days
        hours = days.known.hours.where(days.known.hours > 0, 24.0).amin(-1)
        steps = dict(zip(days.dates.astype(str), (60 * hours).round().long().tolist(), strict=True))
        yield from market_assumptions(problem, self.config["data"], steps)
        cuts = problem.market_rules.changes if problem.market_rules else []
        faults: list[str] = []
        for stage, (_, table) in (self._submitted or {"": (None, self.decisions)}).items():
            dates = table["time"].dt.tz_localize(None).to_numpy().astype("M8[D]")
            for _, part in table.groupby(np.array(cuts, "M8[D]").searchsorted(dates, "right")):
                day = part["time"].iloc[0]
                ruled = problem.on(day).battery_in(stage) if stage else problem  # type: ignore[attr-defined]
                own, of_market = order_faults(ruled, part, day)
                faults += [*own, *of_market]
        if faults:
            yield f"The exchange would refuse some of the orders: {'; '.join(faults[:3])}."

    @property
    def notes(self) -> list[str]:
        return [*self.fit.choices, *self.untrained, *self.notes_on_results, *self.data.notes]

    @property
    def notes_on_results(self) -> list[str]:
        notes, figures = [], self.result.policy.metrics
        if convention := self.config.get("convention"):
            notes.append(f"Convention: {convention} Add convention=null to turn it off.")
        counts = [
            f"{figures[key]:,.0f} {text}" for key, text in _PREMISES.items() if figures.get(key)
        ]
        if counts:
            notes.append(f"The competitive rules' premises failed for {', '.join(counts)}.")
        notes += stricter_settings(self.result.problem, self.config["data"])
        notes += [*self.result.problem.notes(), *self.fit.notes]
        if peeking := [name for name, each in self.result.baselines.items() if each.in_hindsight]:
            notes.append(
                f"These oracles know the test days, and could not be traded: {', '.join(peeking)}."
            )
        return notes

    @cached_property
    def standing(self) -> summary.Standing:
        asset = naming.Asset.of(self.config["problem"])
        return summary.Standing(self.result, asset, self.data.currency, self.meanings())

    def money(self, amount: float) -> str:
        return naming.money(amount, self.data.currency)

    def verdict(self) -> str:
        return " ".join(self.standing.verdict())

    def columns(self, terminal: bool = False) -> list[terms.Column]:
        """Those that the policy has a figure for."""
        own = self._figures[POLICY]
        return [c for c in terms.COLUMNS if c.key in own and (c.in_terminal or not terminal)]

    def table(self, terminal: bool = False) -> tuple[list[str], dict[str, list[str]]]:
        """The headings, and a row of formatted figures for each way of deciding."""
        columns = self.columns(terminal)
        rows = {
            name: [format(row[c.key], f"z{c.format}") if c.key in row else "" for c in columns]
            for name, row in self._figures.items()
        }
        return [self._heading(column, terminal) for column in columns], rows

    def accounts(self) -> tuple[list[str], dict[str, list[str]]]:
        """The same for revenues and costs by kind. It has no headings if the problem names none."""
        found = {name: summary.accounts(self.result, each) for name, each in self.records.items()}
        kinds = [k for k in found[POLICY] if any(abs(row[k]) >= 0.005 for row in found.values())]
        rows = {
            name: [f"{amount:z,.2f}" for amount in (*map(row.get, kinds), sum(row.values()))]
            for name, row in found.items()
        }
        headings = [naming.labelled(kind, self.data.currency) for kind in (*kinds, "profit")]
        return headings if kinds else [], rows

    def meanings(self) -> dict[str, str]:
        """What each row of the tables stands for."""
        settings, loss = self.config["baselines"], self.config["policy"].get("loss")
        name = loss.get("_target_", "").rpartition(".")[2] if isinstance(loss, Mapping) else ""
        trained = name and f", trained on the loss {name}"
        experiment, role = f"experiment={self.config['name']}", self.result.problem.forecast_role
        own = f"The method under test, that of {experiment}{trained}."
        own = f"Your model{trained}." if self.is_on_arrays else own
        rows = {n: terms.baseline_meaning(n, settings.get(n), role) for n in self.result.baselines}
        if (named := self.config.get("policy_name")) == "best":
            own = "The row below, or the blend of rows, that was chosen before the test."
            for row, text in rows.items():
                rows[row] = text.replace("the policy's", "the trained policy's")
            if "trained" in rows:
                rows["trained"] = f"The policy that {experiment} trains."
        elif named is not None:
            own = f"The baseline {named}, traded as the policy."
        return {
            POLICY: own,
            **rows,
            ORACLE: "Knows all prices and outputs in advance, and trades by the same rules.",
        }

    @cached_property
    def _figures(self) -> dict[str, dict[str, float]]:
        return {name: record_metrics(self.result, record) for name, record in self.records.items()}

    def _heading(self, column: terms.Column, terminal: bool) -> str:
        unit, currency = column.unit, self.data.currency
        if unit == terms.FORECAST_UNIT:
            unit = "MW" if next(iter(self.result.policy.forecasts)) == "production" else "¤/MWh"
        has_no_room = terminal and (not currency or unit != "¤")
        if not unit or self.is_on_arrays or has_no_room:
            return column.heading
        return naming.labelled(column.heading, naming.in_currency(unit, currency))

    @property
    def untrained(self) -> list[str]:
        """A note if no epoch improved on the model's start, in the one fit or in any of many."""
        metrics = self.fit.metrics
        cause = "epoch did better on the validation days than the model's starting weights"
        if count := metrics.get("val/untrained_fits"):
            fits = f"{count:g} of {metrics['val/fits']:g} fits"
            return [f"In {fits}, no {cause}, so those decided."]
        if self.fit.untrained and len(self.fit.curve) > 1:
            return [
                f"No {cause}, so those decide, and the loss has added nothing. By default they are "
                "a regression or a simple rule. More days or more epochs may change that."
            ]
        return []
