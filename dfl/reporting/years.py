"""The part of a report that is for a lender: the profit by year and month, and how sure it is."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from dfl.evaluation import revenue
from dfl.reporting.naming import DAYS_A_YEAR, ORACLE, POLICY, labelled, money

if TYPE_CHECKING:
    from dfl.reporting.run import Run

Table = tuple[list[str], dict[str, list[str]]]


@dataclass(frozen=True)
class Years:
    run: "Run"

    def by_year(self) -> Table:
        """A row for each calendar year, with only what its test days earned."""
        run, days = self.run, self._days
        years, currency = days.groupby(days.index.year), run.data.currency
        sums, rule = years.sum(), run.standing.simple_rule
        columns = {
            "test days": (years.size(), ",.0f"),
            labelled("profit", currency): (sums[POLICY], ",.0f"),
        }
        if (rated_mw := run.standing.asset.rated_mw or 1) != 1:
            columns[labelled("for each MW", currency)] = sums[POLICY] / rated_mw, ",.0f"
        if rule is not None:
            gain = sums[POLICY] - sums["simple rule"]
            columns[labelled("gain over the simple rule", currency)] = gain, "+,.0f"
        share = sums[POLICY] / sums[ORACLE].where(sums[ORACLE] > 0)
        columns["share of perfect foresight"] = share, ".1%"
        columns["losing days"] = years[POLICY].agg(lambda d: len(revenue.losses(d))), ",.0f"
        if "cycles" in days:
            columns["cycles"] = sums["cycles"], ",.0f"
        return [*columns], {
            str(year): [_shown(values[year], form) for values, form in columns.values()]
            for year in sums.index
        }

    def by_month(self) -> Table:
        """A row for each year, and a column for each month. A part of a month has a star."""
        daily = self._days[POLICY]
        cells: dict[str, dict[int, str]] = {}
        for month, own in daily.groupby(daily.index.to_period("M")):
            amount = "*" * (len(own) < month.days_in_month) + _shown(own.sum(), ",.0f")
            cells.setdefault(str(month.year), {})[month.month] = amount
        months = sorted(daily.index.month.unique())
        rows = {year: [own.get(month, "") for month in months] for year, own in cells.items()}
        return [pd.Timestamp(2000, month, 1).month_name()[:3] for month in months], rows

    def facts(self) -> Iterator[str]:
        daily, currency = self._days[POLICY], self.run.data.currency
        if worst := revenue.twelve_months(daily).get("worst"):
            yield (
                f"The worst twelve months, {worst.span}, earned {money(worst.profit, currency)}. "
                f"The whole test earned {money(daily.mean() * DAYS_A_YEAR, currency)} a year."
            )
        if len(lost := revenue.losses(daily)):
            yield (
                f"The policy lost money on {len(lost):,} of {len(daily):,} days, "
                f"{money(-lost.sum(), currency)} in all. The worst was {lost.idxmin():%Y-%m-%d}, "
                f"with a loss of {money(-lost.min(), currency)}."
            )
        else:
            yield "The policy lost money on no day."
        if (share := revenue.best_days_share(daily)) is not None:
            yield (
                f"The ten best days made {share:.0%} of the profit, where ten average days would "
                f"make {revenue.BEST_DAYS / len(daily):.0%}."
            )
        if "cycles" in self._days:
            yield self._cycles()
        yield (
            "No P90 is given, which is the revenue that nine years in ten exceed. Years differ far "
            "more than the days of one year suggest, so it takes many years of prices, or "
            "scenarios for them."
        )

    def _cycles(self) -> str:
        budget = getattr(self.run.result.problem, "max_cycles_per_year", None)
        against = "" if budget is None else f", against a budget of {budget:,g}"
        return (
            f"The battery ran at {self._days['cycles'].mean() * DAYS_A_YEAR:,.0f} cycles a year"
            f"{against}. A cycle is the discharge of its whole capacity to the grid."
        )

    @cached_property
    def _days(self) -> pd.DataFrame:
        result, rule = self.run.result, self.run.standing.simple_rule
        records = {POLICY: result.policy, ORACLE: result.oracle}
        records |= {"simple rule": result.baselines[rule.name]} if rule else {}
        days = pd.DataFrame({name: result.by_date(each) for name, each in records.items()})
        size = self.run.standing.asset.storage_mwh
        if size and "discharge_mw" in (columns := result.columns()):
            sold = (columns["discharge_mw"] * result.days.known.hours).sum(1)
            days["cycles"] = sold.numpy() / size
        return days


def _shown(value: float, form: str) -> str:
    sign = "+" * form.startswith("+")
    return "" if pd.isna(value) else format(value, f"{sign}z{form.removeprefix('+')}")
