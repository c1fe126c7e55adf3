"""Assets of different sizes side by side, on the same market and days."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, pairwise
from textwrap import fill
from typing import Any

import numpy as np

from dfl.errors import listing
from dfl.reporting import naming
from dfl.reporting.comparison.grouping import Group, as_overrides, flattened
from dfl.reporting.comparison.ranking import Ranking, caveats
from dfl.reporting.comparison.sets import TOLL
from dfl.reporting.comparison.sets import asset as asset_settings
from dfl.reporting.drawing import PALETTE, Chart, new_figure
from dfl.reporting.naming import labelled

PER_MW, PER_MWH = "a year for each MW", "a year for each MWh"
ADDED_PER_MW = "a year that each MW of battery adds"
FURTHER_MWH = "a year for each further MWh"


def yearly_profits(group: Group) -> dict[str, float]:
    """In all, and for each unit of the asset's size. It is NaN where the asset has no such size."""
    asset, profit = _asset(group), group.yearly_profit
    added = group.mean("test/battery_adds") * naming.DAYS_A_YEAR / len(group.daily_profit)
    # A site's profit is mostly the farm's, so it says nothing when divided by the battery's MWh.
    sizes = {"a year": 1, PER_MW: asset.rated_mw, PER_MWH: np.isnan(added) and asset.storage_mwh}
    found = {name: profit / (size or np.nan) for name, size in sizes.items()}
    return found | {ADDED_PER_MW: added / (asset.storage_mw or np.nan)}


def storage_use(group: Group) -> dict[str, float]:
    """Its hours of storage at full power, and its cycles. They are NaN where there is none."""
    asset, cycles = _asset(group), group.mean("test/cycles_per_day") * naming.DAYS_A_YEAR
    hours = (asset.storage_mwh or np.nan) / (asset.storage_mw or np.nan)
    return {"hours": hours, "cycles_per_year": cycles}


@dataclass(frozen=True)
class Assets:
    """A ranking for each asset. Each asset is shown by one of its groups."""

    rankings: Sequence[Ranking]

    @property
    def title(self) -> str:
        market = naming.market(self.rankings[0].baseline.runs[0].config["data"])
        return f"{len(self.rankings)} assets on {market}"

    @cached_property
    def shown(self) -> dict[str, Group]:
        """By asset, a group that trades in the same way as the others, if all assets have one."""
        first = self.rankings[0]
        for wanted in map(_method, (first.choice, *first.groups)):
            alike = {_label(r): g for r in self.rankings for g in r.groups if _method(g) == wanted}
            if len(alike) == len(self.rankings):
                return alike
        return {_label(each): each.choice for each in self.rankings}

    @property
    def notes(self) -> list[str]:
        """First those that hold for every asset, and then each asset's own."""
        own = {label: caveats([group]) for label, group in self.shown.items()}
        first, *others = map(_method, self.shown.values())
        notes = [n for n in next(iter(own.values())) if all(n in each for each in own.values())]
        notes += [f"For {label}: {n}" for label in own for n in own[label] if n not in notes]
        if unequal := {key for each in others for key, _ in first ^ each}:
            keys = listing(sorted(unequal), 5)
            notes.insert(0, f"The runs differ in more than their asset, namely in {keys}.")
        elif labels := [g.label for g in self.shown.values() if {*g.settings} != {"experiment"}]:
            notes.insert(0, f"Each asset is shown with {labels[0]}.")
        return notes

    def table(self) -> tuple[list[str], dict[str, list[str]]]:
        currency, groups = self.rankings[0].currency, [*self.shown.values()]
        profits, best = (
            np.array([group.mean(f"test/{key}") for group in groups])
            for key in ("profit", "hindsight_profit")
        )
        uses, further = [*map(storage_use, groups)], self.further_mwh()
        columns: list[tuple[str, str, Any]] = [
            ("hours", ".3g", [each["hours"] for each in uses]),
            (labelled("profit", currency), ",.0f", profits),
            *(
                (labelled(name, currency), ",.0f", [yearly_profits(g)[name] for g in groups])
                for name in self._measures()
            ),
            (labelled(FURTHER_MWH, currency), ",.0f", [further.get(id(g), np.nan) for g in groups]),
            ("cycles a year", ",.0f", [each["cycles_per_year"] for each in uses]),
            ("share of perfect foresight", ".1%", profits / np.where(best > 0, best, np.nan)),
        ]
        cells = {
            heading: ["" if np.isnan(each) else format(each, f"z{form}") for each in values]
            for heading, form, values in columns
            if not np.isnan(values).all()
        }
        rows = map(list, zip(*cells.values(), strict=True))
        return [*cells], dict(zip(self.shown, rows, strict=True))

    def further_mwh(self) -> dict[int, float]:
        """By a group's `id`, what it earns a year for each MWh beyond the next smaller storage."""
        key, lines = self._lines()
        return {
            id(after): (after.yearly_profit - before.yearly_profit) / (large - small)
            for line in (lines.values() if key.endswith("capacity_mwh") else ())
            for (small, before), (large, after) in pairwise(line.items())
        }

    def verdict(self) -> str:
        sentences, currency = [], self.rankings[0].currency
        for name in self._telling():
            profits = {label: yearly_profits(group)[name] for label, group in self.shown.items()}
            best = max(profits, key=profits.__getitem__)
            amount = naming.money(profits[best], currency)
            does = f"earns most{name.removeprefix('a year')}"
            does = "adds most for each MW of battery" if name == ADDED_PER_MW else does
            sentences.append(f"{best} {does}: {amount} a year.")
        return " ".join(
            [*sentences, *self._steps(), "No figure counts what an asset costs to build."]
        )

    def chart(self) -> Chart:
        names, (key, lines) = self._telling(), self._lines()
        figure, panels = new_figure(columns=len(names), height=3.2 + 0.2 * (len(lines) > 1))
        for axes, name in zip(panels, names, strict=True):
            for (label, line), colour in zip(lines.items(), cycle(PALETTE)):
                own = [yearly_profits(group)[name] for group in line.values()]
                axes.plot([*line], own, "o-", color=colour, label=label)
            profits = [yearly_profits(group)[name] for group in self.shown.values()]
            if lines:
                axes.set(xlabel=key, xmargin=0.06)
            else:
                axes.bar([str(n) for n in range(1, len(profits) + 1)], profits, color=PALETTE[0])
                axes.set_xlabel("row of the table")
            axes.set_ylabel(fill(labelled(f"profit {name}", self.rankings[0].currency), 34))
            # A farm earns much with no battery at all, and the lines would lie on each other.
            if ADDED_PER_MW not in names or not lines:
                axes.set_ylim(min(0, 1.08 * min(profits)), max(1, 1.08 * max(profits)))
            axes.yaxis.set_major_formatter("{x:,.0f}")
        if len(lines) > 1:
            figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
        return Chart("Profit by size", "The test days' profit, scaled to a year.", figure)

    def _lines(self) -> tuple[str, dict[str, dict[float, Group]]]:
        """The setting for the horizontal axis, and a line for each choice of the other settings.

        A setting that only follows that one, as a battery's MW may follow its MWh, makes no lines.
        There are none at all unless each has several points.
        """
        assets = [each.asset for each in self.rankings]
        keys = sorted({key for each in assets for key in each})
        key = next((each for each in keys if each.endswith("capacity_mwh")), keys[0])
        if any(type(each.get(key)) not in (int, float) for each in assets):
            return key, {}
        sizes = {each[key] for each in assets}
        free = [k for k in keys if len({(a[key], repr(a.get(k))) for a in assets}) > len(sizes)]
        lines: dict[str, dict[float, Group]] = {}
        for each in sorted(self.rankings, key=lambda ranking: ranking.asset[key]):
            label = as_overrides({other: each.asset.get(other) for other in free})
            lines.setdefault(label, {})[each.asset[key]] = self.shown[_label(each)]
        is_sweep = all(len(line) > 1 for line in lines.values())
        return key, lines if is_sweep and (len(keys) == 1 or key.endswith("_mwh")) else {}

    def _steps(self) -> Iterator[str]:
        """If only the storage's size varies, what each further MWh adds. The mean overstates it."""
        key, lines = self._lines()
        if not key.endswith("capacity_mwh") or any({*e.asset} != {key} for e in self.rankings):
            return
        for (small, before), (large, after) in pairwise(lines.get("", {}).items()):
            gain, currency = after.yearly_profit - before.yearly_profit, self.rankings[0].currency
            total, each = (naming.money(gain / n, currency) for n in (1, large - small))
            yield (
                f"Going from {small:g} to {large:g} MWh adds {total} a year, which is {each} "
                "for each further MWh."
            )

    def _telling(self) -> list[str]:
        """At one power, the profit for each MW only repeats the profit."""
        is_one_power = len({_asset(group).rated_mw for group in self.shown.values()}) == 1
        return [name for name in self._measures() if name != PER_MW or not is_one_power]

    def _measures(self) -> list[str]:
        profits = [yearly_profits(group) for group in self.shown.values()]
        return [name for name in profits[0] if not any(np.isnan(each[name]) for each in profits)]


def side_by_side(rankings: Sequence[Ranking]) -> tuple[list[Assets], list[Ranking]]:
    """The rankings that differ only in their asset, and those that need a table of their own."""
    markets: dict[tuple[object, ...], list[Ranking]] = {}
    for ranking in rankings:
        run = ranking.baseline.runs[0]
        markets.setdefault((run.config["data_sha256"], run.times), []).append(ranking)
    found = [
        Assets(each) for each in markets.values() if 1 < len({*map(_label, each)}) == len(each)
    ]
    shown = {id(ranking) for assets in found for ranking in assets.rankings}
    return found, [each for each in rankings if each.others or id(each) not in shown]


def _label(ranking: Ranking) -> str:
    return as_overrides(ranking.asset) or "the default"


def _asset(group: Group) -> naming.Asset:
    return naming.Asset.of(group.runs[0].config["problem"])


def _method(group: Group) -> frozenset[tuple[str, Hashable]]:
    """All of its settings but those of the asset."""
    run = group.runs[0]
    of_asset = {*flattened({"problem": asset_settings(run)}), TOLL}
    settings = flattened(run.config).items()
    return frozenset((k, value) for k, value in settings if k not in of_asset and value is not None)
