"""Yang et al. (2016): PJM's prices of 2015 with dk2's wind, in 100 runs of 360 hours each."""

from functools import cache
from typing import Any

import numpy as np
import torch

from benchmarks.harness import settings
from benchmarks.papers.common import Panel, Result, drawn
from dfl.problems.papers.storage_offers import SpotOutcome, StackRules, StorageOffers
from dfl.runner.assembly import assemble
from dfl.solvers.arrays import Floats
from dfl.solvers.papers.stacks import SellAll, StackRule
from dfl.solvers.papers.storage_offers import (
    EXACT,
    SLICES,
    THRESHOLD,
    Competitive,
    competitive_ratio,
)

RUNS, HOURS = 100, 360
SEASONS = {
    "Spring": (3, 4, 5),
    "Summer": (6, 7, 8),
    "Autumn": (9, 10, 11),
    "Winter": (12, 1, 2),
    "The year": tuple(range(1, 13)),
}
OPTIMUM = "Perfect foresight"


def seasons() -> Result:
    found = {season: _profits(months) for season, months in SEASONS.items()}
    names = [name for name in found["The year"] if name != OPTIMUM]
    table = [[name, *(f"{_ratio(each, name):.3f}" for each in found.values())] for name in names]
    lines = {
        name: {season: each[name].mean() / 1e3 for season, each in found.items()}
        for name in (OPTIMUM, "gOffer", "No storage", "Fixed threshold")
    }
    figure = drawn(Panel("", "mean profit in 360 hours ($ thousand)", lines))
    return Result([["Rule", *SEASONS], *table], figure)


def volatility() -> Result:
    published = {3.63: "1.09", 5.32: "1.14", 13.44: "1.18"}
    found = {theta: _profits(theta=theta) for theta in (2, *published, 25, 50)}
    lines = {
        name: {theta: _ratio(each, name) for theta, each in found.items()}
        for name in ("gOffer", "Fixed threshold", "No storage")
    }
    lines["sOffer's bound"] = {theta: competitive_ratio(theta) for theta in found}
    table = [[name, *(f"{ratio:.2f}" for ratio in own.values())] for name, own in lines.items()]
    table.append(["The paper's gOffer", *(published.get(theta, "") for theta in found)])
    figure = drawn(Panel("θ", "perfect foresight over the profit", lines, is_logarithmic=True))
    return Result([["Rule", *(f"θ = {theta}" for theta in found)], *table], figure)


def sensitivity() -> Result:
    def panel(label: str, name: str, values: tuple[float, ...]) -> Panel:
        found = {each: _profits(**{name: each}) for each in values}  # type: ignore[arg-type]
        rules = ("gOffer", "mOffer", "sOffer", "Fixed threshold")
        lines = {rule: {at: _ratio(each, rule) for at, each in found.items()} for rule in rules}
        return Panel(label, "perfect foresight over the profit", lines)

    figure = drawn(
        panel("capacity (MWh)", "capacity_mwh", (5, 10, 20, 35, 50)),
        panel("offers", "offers", (2, 3, 4, 6, 10, 15)),
        panel("largest forecast error", "error", (0, 0.1, 0.2, 0.3, 0.4)),
    )
    return Result(figure=figure)


def _profits(
    months: tuple[int, ...] = SEASONS["The year"],
    theta: float | None = None,
    error: float = 0.1,
    **asset: Any,
) -> dict[str, Floats]:
    """Each rule's profit in each run. The rules are told the run's true bounds on the price.

    With `theta`, a run's log prices are stretched around their mean until they span that ratio.
    """
    prices, wind, month = _year()
    firsts = np.flatnonzero(np.isin(month[:-HOURS], months) & np.isin(month[HOURS:], months))
    random, plant, runs = np.random.default_rng(0), StorageOffers(**asset), []
    for first in random.choice(firsts, RUNS):
        logs, output = np.log(prices[first : first + HOURS]), wind[first : first + HOURS]
        if theta is not None:
            logs = logs.mean() + (logs - logs.mean()) * np.log(theta) / np.ptp(logs)
        price, forecast = np.exp(logs), output / (1 + random.uniform(-error, error, HOURS))
        runs.append(_run(plant, price, output, (1 - error) * forecast))
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


def _run(plant: StorageOffers, price: Floats, output: Floats, safe: Floats) -> dict[str, float]:
    outcome = SpotOutcome(*(torch.from_numpy(each)[None] for each in (price, output)))
    hours, bounds = torch.ones_like(outcome.price), (float(price.min()), float(price.max()))
    rules: dict[str, tuple[Floats, StackRule]] = {
        "sOffer": (output, Competitive(EXACT, *bounds, 1)),
        "mOffer": (output, Competitive(SLICES, *bounds, plant.offers)),
        "gOffer": (safe, Competitive(SLICES, *bounds, plant.offers)),
        "Fixed threshold": (output, Competitive(THRESHOLD, *bounds, 2)),
        "No storage": (output, SellAll.PRODUCED),
    }
    decisions = {OPTIMUM: plant.solve(outcome, hours)}
    for name, (expected, rule) in rules.items():
        stacks = StackRules(torch.from_numpy(expected)[None], [(1, rule)])
        decisions[name] = plant.clear(stacks, outcome, hours).decision
    return {
        name: plant.settle(each, outcome, hours).sum().item() for name, each in decisions.items()
    }


def _ratio(profits: dict[str, Floats], name: str) -> float:
    return float((profits[OPTIMUM] / profits[name]).mean())


@cache
def _year() -> tuple[Floats, Floats, Any]:
    """Each hour's price and month in 2015, and the output of 10 MW in the same hour of 2020."""
    pjm = assemble(
        settings(
            "experiment=battery data=pjm data.test_start=2015-01-01 "
            "data.val_start=2014-01-01 data.end=2016-01-01"
        )
    )[0].test
    dk2 = assemble(settings("experiment=storage_offers data=dk2"))[0].test
    prices, wind = pjm.flat(pjm.outcomes["price"]), dk2.flat(dk2.outcomes["production"])
    return prices, wind[: len(prices)], pjm.times().month.to_numpy()


STUDIES = seasons, volatility, sensitivity
