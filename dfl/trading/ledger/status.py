"""The account of a ledger: its days, their totals, and what needs attention."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from dfl.evaluation.health import ALARM, Health, judged
from dfl.reporting.naming import money
from dfl.trading.ledger.store import Store

_SPANS = {"last 7 days": 7, "last 30 days": 30, "last 365 days": 365, "all": None}
_FIGURES = (
    *("profit", "soc_end_mwh", "soc_start_mwh", "cycles"),
    *("expected_profit", "best_profit", "plain_profit"),
)
_OVERDUE_DAYS = 7
_KIND = "by kind: "


@dataclass(frozen=True, eq=False)
class Status:
    """What `Ledger.status` gives. Printing it shows the account as `dfl status` does.

    `docs/ledger.md` has an example.

    Attributes:
        days: A row for each delivery day, as `dfl status --out` writes it. The figures of a day
            that is not settled are NaN.
        title: The asset.
        backtest: The latest model's share of perfect foresight in its backtest.
        learned_until: The first day that the latest model had not learned from, if that is known.
        is_live: Whether the latest orders were made before their gate closed.
    """

    days: pd.DataFrame
    title: str
    desk: Mapping[str, Any]
    backtest: Mapping[str, float]
    learned_until: str
    is_live: bool

    @classmethod
    def of(cls, store: Store) -> Self:
        store.check_has_orders()
        decided = store.rows(
            "SELECT day, max(id) AS id, max(is_late) AS late FROM orders GROUP BY day"
        )
        statements = store.rows(
            f"SELECT day, last_order, {', '.join(_FIGURES)}, kinds, notes, versions "
            "FROM (SELECT max(id) AS id, count(*) AS versions FROM statements GROUP BY day) "
            "JOIN statements USING (id)"
        )
        by_day, rows = {row["day"]: row for row in statements}, []
        for each in decided:
            row = by_day.get(each["day"], {})
            row = row if row.get("last_order") == each["id"] else {}
            own = {"day": each["day"], **{name: row.get(name) for name in _FIGURES}}
            own |= {"settled": int(bool(row)), "revisions": row.get("versions", 1) - 1}
            own |= {"decided_after_gate": each["late"], "notes": "; ".join(row.get("notes", ()))}
            rows.append(
                own | {_KIND + kind: amount for kind, amount in row.get("kinds", {}).items()}
            )
        latest: Any = store.row(
            "SELECT title, backtest, learned_until, is_late FROM orders "
            "JOIN models ON sha256 = model WHERE id = ?",
            decided[-1]["id"],
        )
        days = pd.DataFrame(rows).astype(dict.fromkeys(_FIGURES, float))
        unused = [name for name in days.filter(like=_KIND) if not days[name].abs().max() >= 1e-6]
        return cls(
            days.drop(columns=unused),
            *(latest["title"], store.desk(), latest["backtest"], latest["learned_until"]),
            not latest["is_late"],
        )

    @property
    def health(self) -> str:
        """`healthy`, `watch`, `alarm`, or `too early to tell`."""
        return ALARM if self._alarms else self._judged.verdict

    @property
    def settled(self) -> pd.DataFrame:
        """The rows of `days` that are settled."""
        return self.days[self.days["settled"] == 1]

    @property
    def unsettled(self) -> list[str]:
        """The days that have orders, and no statement for them."""
        return self.days.loc[self.days["settled"] == 0, "day"].tolist()

    @property
    def model_age_days(self) -> int | None:
        """From the end of the latest model's training to the last day that it has decided."""
        return (
            _between(self.learned_until, self.days["day"].iloc[-1]) if self.learned_until else None
        )

    @cached_property
    def totals(self) -> pd.DataFrame:
        """A column for each span that ends with the last settled day. Costs are negative."""
        days, columns = self.settled, {}
        ago = (pd.to_datetime(days["day"].max()) - pd.to_datetime(days["day"])).dt.days
        for name, length in _SPANS.items():
            own = days if length is None else days[ago < length]
            sums = own.select_dtypes("number").sum(min_count=1)
            kinds = {key.removeprefix(_KIND): sums[key] for key in own.filter(like=_KIND)}
            best = sums["best_profit"] if sums["best_profit"] > 0 else float("nan")
            columns[name] = {
                "profit": sums["profit"],
                **{f"  {kind}": amount for kind, amount in kinds.items()},
                "expected profit": sums["expected_profit"],
                "plain baseline": sums["plain_profit"],
                "share of perfect foresight": sums["profit"] / best,
                "cycles": sums["cycles"],
                "settled days": len(own),
            }
        return pd.DataFrame(columns).dropna(how="all")

    def table(self) -> tuple[list[str], dict[str, list[str]]]:
        """The headings and the formatted rows of `totals`."""
        forms = {"share of perfect foresight": ".1%", "cycles": ",.1f", "settled days": ",.0f"}
        rows = {
            str(name): ["" if pd.isna(v) else format(v, f"z{forms.get(name, ',.2f')}") for v in row]
            for name, row in self.totals.iterrows()
        }
        return [*self.totals], rows

    @property
    def heading(self) -> str:
        days, currency = self.days["day"], self.desk["currency"]
        simulated = " on simulated data" * (self.desk["data"] == "simulated")
        unit = f", in {currency}" * bool(currency)
        return f"{self.title}{simulated}: orders for {days.iloc[0]} to {days.iloc[-1]}{unit}"

    @property
    def verdict(self) -> str:
        """The health, and the reasons for it."""
        return " ".join([f"Health: {self.health}.", *self._alarms, *self._judged.reasons])

    @property
    def remarks(self) -> list[str]:
        """The last day, the unsettled ones, the model's age, and whatever else is worth knowing."""
        return [*self._remarks()]

    def __str__(self) -> str:
        headings, rows = self.table()
        first = max(map(len, rows))
        widths = [
            max(len(each) for each in column)
            for column in zip(headings, *rows.values(), strict=True)
        ]
        lines = [
            "   ".join([name.ljust(first), *map(str.rjust, cells, widths)])
            for name, cells in {"": headings, **rows}.items()
        ]
        table = ["", *lines] if len(self.settled) else []
        return "\n".join([self.heading, *table, "", self.verdict, *self.remarks])

    def to_html(self) -> str:
        """A page with charts, which needs nothing from the network."""
        from dfl.trading.ledger.page import status_html

        return status_html(self)

    @cached_property
    def _judged(self) -> Health:
        return judged(self.settled, self.backtest, self.desk["plain rule"])

    @cached_property
    def _alarms(self) -> list[str]:
        """Signs that the morning job has stopped, so that the figures say nothing of today."""
        found, last = [], self.days["day"].iloc[-1]
        since = max(self.settled["day"], default="")
        waiting = [day for day in self.unsettled if day > since]
        if waiting and _between(waiting[0], last) > _OVERDUE_DAYS:
            found.append(f"No day from {waiting[0]} on is settled; settle them.")
        today = f"{pd.Timestamp.fromtimestamp(time.time(), self.desk['time zone']):%Y-%m-%d}"
        if self.is_live and last < today:
            found.append(f"There are no orders for today, and the last are for {last}.")
        return found

    def _remarks(self) -> Iterator[str]:
        days, currency = self.settled, self.desk["currency"]
        if len(days):
            last = days.iloc[-1]
            level = "" if pd.isna(mwh := last["soc_end_mwh"]) else f", and ended with {mwh:.3g} MWh"
            earned = money(last["profit"], currency)
            yield f"The last settled day, {last['day']}, earned {earned}{level}."
        yield f"Unsettled days: {_some(self.unsettled)}."
        if (age := self.model_age_days) is not None:
            old = f"{age:,} day{'s' * (age != 1)} old"
            yield f"The model is {old}: it learned from the days before {self.learned_until}."
        for rows, text in (
            (days[days["revisions"] > 0], "Days that were settled again"),
            (days[days["notes"] != ""], "Days with a note in their statement"),
            (
                self.days[self.days["decided_after_gate"] == 1],
                "Days that were decided after their gate, as in a replay",
            ),
        ):
            if len(rows):
                yield f"{text}: {_some(rows['day'].tolist())}."


def _between(first: str, last: str) -> int:
    return int((pd.Timestamp(last) - pd.Timestamp(first)).days)


def _some(days: list[str]) -> str:
    if len(days) > 3:
        return f"{len(days):,}, from {days[0]} to {days[-1]}"
    return ", ".join(days) or "none"
