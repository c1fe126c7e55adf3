"""Assets of different sizes side by side, on the same market and days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dfl.reporting import naming
from dfl.reporting.comparison.grouping import Group, as_override
from dfl.reporting.comparison.ranking import Ranking
from dfl.reporting.drawing import PALETTE, Chart, labelled, new_figure

PER_MW, PER_MWH = "a year for each MW", "a year for each MWh"


def yearly_profits(group: Group) -> dict[str, float]:
    """In all, and for each unit of the asset's size. It is NaN where the asset has no such size."""
    asset, profit = naming.Asset.of(group.runs[0].config["problem"]), group.yearly_profit
    sizes = {"a year": 1, PER_MW: asset.rated_mw, PER_MWH: asset.storage_mwh}
    return {name: profit / (size or np.nan) for name, size in sizes.items()}


@dataclass(frozen=True)
class Assets:
    """A ranking for each asset. Each is shown by the group that its ranking chooses."""

    rankings: Sequence[Ranking]

    @property
    def title(self) -> str:
        market = naming.market(self.rankings[0].baseline.runs[0].config["data"])
        return f"{len(self.rankings)} assets on {market}"

    @property
    def notes(self) -> list[str]:
        """Those that hold for every asset."""
        first, *others = (each.notes for each in self.rankings)
        return [note for note in first if all(note in each for each in others)]

    def table(self) -> tuple[list[str], dict[str, list[str]]]:
        rows, names = {}, self._measures()
        for ranking in self.rankings:
            group, profits = ranking.choice, yearly_profits(ranking.choice)
            profit, best = group.mean("test/profit"), group.mean("test/hindsight_profit")
            amounts = (f"{each:z,.0f}" for each in (profit, *(profits[name] for name in names)))
            rows[_label(ranking)] = [*amounts, f"{profit / best:.1%}" if best > 0 else ""]
        currency = self.rankings[0].currency
        return [*(labelled(name, currency) for name in ("profit", *names)), "share of best"], rows

    def verdict(self) -> str:
        sentences = []
        for name in self._measures():
            best = max(self.rankings, key=lambda each: yearly_profits(each.choice)[name])
            amount = naming.money(yearly_profits(best.choice)[name], best.currency)
            sentences.append(
                f"{_label(best)} earns most{name.removeprefix('a year')}: {amount} a year."
            )
        return " ".join([*sentences, "No figure counts what an asset costs to build."])

    def chart(self) -> Chart:
        names, keys = self._measures(), {key for each in self.rankings for key in each.asset}
        values = [each.asset.get(min(keys)) for each in self.rankings]
        is_sweep = len(keys) == 1 and all(type(value) in (int, float) for value in values)
        figure, panels = new_figure(columns=len(names))
        for axes, name in zip(panels, names, strict=True):
            profits = [yearly_profits(each.choice)[name] for each in self.rankings]
            if is_sweep:
                points = sorted(zip(values, profits, strict=True))
                axes.plot(*zip(*points, strict=True), "o-", color=PALETTE[0])
                axes.set(xlabel=min(keys), xmargin=0.06)
            else:
                axes.bar([str(n) for n in range(1, len(profits) + 1)], profits, color=PALETTE[0])
                axes.set_xlabel("row of the table")
            axes.set_ylabel(labelled(f"profit {name}", self.rankings[0].currency))
            axes.set_ylim(bottom=min(0, 1.05 * min(profits)))
            axes.yaxis.set_major_formatter("{x:,.0f}")
        return Chart("Profit by size", "The test days' profit, scaled to a year.", figure)

    def _measures(self) -> list[str]:
        profits = [yearly_profits(each.choice) for each in self.rankings]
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
    return " ".join(as_override(*setting) for setting in ranking.asset.items()) or "the default"
