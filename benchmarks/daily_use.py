"""How often `predict` doubts sound data, and how many planted faults it finds.

Set DFL_DATA_DIR to a folder with ERCOT's files and `markets/`. Name markets to run only those. With
`--validation`, months before the test take its place: that is how the checks were developed.

With `--commands`, it times the daily commands and a tiny training instead, which needs no data.
"""

import argparse
import os
import resource
import shlex
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

import dfl
from benchmarks import day_ahead, farm, real_time, reserves
from benchmarks.day_ahead import path_of
from benchmarks.harness import in_processes, show
from datamodules.sources.simulator import Simulator
from dfl.errors import GateClosedWarning, InputError, InputWarning, UntrainedWarning

Fault = Callable[[pd.Series], pd.Series]
SOLAR = "se3_solar"
EVERY = 12  # Faults are planted on every so many days.
# For the other markets, the days on which validation and the test start.
LATER_SPANS = {
    "de_lear": ("2022-07-01", "2023-01-01"),
    **{f"{zone}_intraday": ("2025-01-01", "2025-04-01") for zone in ("de_lu", "nl", "pl")},
    SOLAR: ("2025-04-01", "2025-07-01"),
}


def last(values: pd.Series, hours: float) -> Any:
    return values.index > values.last_valid_index() - pd.Timedelta(hours=hours)


def scaled(factor: float, hours: float, values: pd.Series, decimals: int = 12) -> pd.Series:
    return values.mask(last(values, hours), (factor * values).round(decimals))


def day_of(values: pd.Series) -> Any:
    """The last day that is whole."""
    end = values.last_valid_index() + (values.index[-1] - values.index[-2])
    return values.index.date == (end.normalize() - pd.Timedelta(hours=12)).date()


FAULTS: dict[str, Fault] = {
    "a day / 10": partial(scaled, 0.1, 24),
    "a day / 10, rounded": partial(scaled, 0.1, 24, decimals=2),
    "a week / 10": partial(scaled, 0.1, 168),
    "all / 10": partial(scaled, 0.1, 1e5),
    "a day / 1000": partial(scaled, 0.001, 24),
    "a day x 10": partial(scaled, 10, 24),
    "a day x 1000": partial(scaled, 1000, 24),
    "a flat day": lambda values: values.mask(day_of(values), round(values.mean(), 2)),
    "a copied day": lambda values: values.mask(day_of(values), values.shift(freq="24h")),
    "6 hours of zeros": lambda values: values.mask(last(values, 6) & values.notna(), 0),
}


def markets(validation: bool) -> dict[str, str]:
    """The settings of each market, with the spans of the other benchmarks."""

    def span(module: Any) -> Any:
        return module.VALIDATION if validation else module.TEST

    # These checks do not depend on the model, except for those of a real-time curve.
    quick = "trainer.max_epochs=1"
    found = {
        zone: f"{day_ahead.DAY_AHEAD} {day_ahead.market(path_of(zone))} {span(day_ahead)} {quick}"
        for zone in day_ahead.ZONES
    }
    for name, own in reserves.MARKETS.items():
        file = f"data=file data.path={path_of(name)}"
        found[name] = f"experiment=battery_reserves {file} {own} {span(reserves)} {quick}"
    for name, own in farm.MARKETS.items():
        file = f"data.path={path_of(name)} policy.frontier=[]"
        found[name] = f"{farm.FARM} {file} {own} {span(farm)[name]} {quick}"
    for name, (val, test) in LATER_SPANS.items():
        own = f"{day_ahead.DAY_AHEAD} {day_ahead.market(path_of(name))}"
        if name == SOLAR:
            own = "experiment=farm_day_ahead problem.capacity_mw=14 data.timezone=Europe/Stockholm"
        dates = (
            f"data.test_start={val} data.end={test}" if validation else f"data.test_start={test}"
        )
        found[name] = f"{own} {dates} {quick}"
    return found | real_time.markets(validation)


def whole_market(name: str) -> pd.DataFrame:
    if name == "ercot":
        folder = Path(os.environ["DFL_DATA_DIR"])
        real, ahead, load = (
            pd.read_parquet(folder / f"ercot_{stem}.parquet").set_index("interval_start_utc")
            for stem in ("rt_prices", "da_prices", "load")
        )
        hourly = load.assign(price=ahead["price_usd_per_mwh"]).reindex(real.index).ffill(limit=3)
        return hourly.assign(real_time_price=real["price_usd_per_mwh"]).rename_axis("time")
    frame = pd.read_parquet(path_of(name)).set_index("time")
    if name == SOLAR:  # It has no forecast, so the mean of an earlier week stands in.
        earlier = [frame["production"].shift(freq=f"{24 * days}h") for days in range(2, 9)]
        frame["production_forecast"] = pd.concat(earlier, axis=1).clip(0, 14).mean(axis=1)
    return frame.drop(columns=frame.filter(regex="^ida|solar_production").columns)


def at_gate(frame: pd.DataFrame, day: pd.Timestamp, config: dict[str, Any]) -> pd.DataFrame:
    """The file of that morning. In real time, it is that just after the day's highest price."""
    end, is_farm = day + pd.DateOffset(days=1), "production" in frame
    if "real_time_price" in frame:
        peak = frame["real_time_price"][day : end - pd.Timedelta(hours=1)].idxmax()
        known = frame[day - pd.DateOffset(days=28) : end + pd.DateOffset(days=1, minutes=-1)]
        return known.assign(real_time_price=known["real_time_price"][:peak])
    known = frame[day - pd.DateOffset(days=470 if is_farm else 70) : end - pd.Timedelta(minutes=1)]
    gate = (day - pd.DateOffset(days=1)).replace(hour=config["data"]["gate_closure_hour"])
    for name in known.columns[~known.columns.str.endswith("_forecast")]:
        is_out = known.index < (gate if name in ("production", "imbalance_price") else day)
        known = known.assign(**{name: known[name].where(is_out)})
    return known


def said(result: Any, data: pd.DataFrame) -> list[str]:
    """The warnings, or the error."""
    options: dict[str, Any] = {} if "production" in data else {"soc_mwh": 0.5}
    options |= {"orders": True} if result.config["name"] == "battery_day_ahead" else {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result.predict(data, **options)
        except InputError as error:
            return [str(error)]
    expected = GateClosedWarning | UntrainedWarning
    return [str(each.message) for each in caught if not isinstance(each.message, expected)]


def count(market: tuple[str, str]) -> tuple[int, dict[str, list[str]], int, dict[str, float]]:
    """The test days, the false alarms by day, the days with a true gap, and the faults found."""
    name, settings = market
    frame = whole_market(name)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        own = frame if name == SOLAR else None
        result = dfl.train(own, overrides=shlex.split(settings), baselines=None)
    times = result.decisions["time"]
    frame, days = frame.tz_convert(times.dt.tz), times.dt.normalize().unique()
    column = next(n for n in ("production", "real_time_price", "price") if n in frame)
    alarms: dict[str, list[str]] = {}
    gaps, found, trials = 0, Counter[str](), 0
    for number, day in enumerate(days):
        known = at_gate(frame, day, result.config)
        messages = said(result, known)
        doubts = [each for each in messages if " is missing for " not in each]
        alarms |= {f"{day:%Y-%m-%d}": doubts} if doubts else {}
        gaps += len(doubts) < len(messages)
        if number % EVERY == 0 and not messages:
            trials += 1
            for label, fault in FAULTS.items():
                found[label] += bool(said(result, known.assign(**{column: fault(known[column])})))
    return len(days), alarms, gaps, {label: found[label] / trials for label in FAULTS}


def cpu_seconds(arguments: str, folder: str) -> float:
    """Of `python ARGUMENTS`, from its start to its end."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *shlex.split(arguments)]
    subprocess.run(command, check=True, capture_output=True, cwd=folder)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def time_commands(rounds: int = 3) -> None:
    """They take turns with their peers. A first round fills the caches, and does not count."""
    run = "experiment=battery_day_ahead data.source.days=80 trainer.max_epochs=1 logger=csv"
    predict = "-m dfl predict run{0} --data prices.csv --day 2021-03-15 --soc-mwh 0.5"
    commands = {
        "import torch": "-c 'import torch'",
        "import lightning": "-c 'import lightning'",
        "dfl train": f"-m dfl train {run} output_dir=run{{0}}",
        "dfl predict": predict,
        "dfl predict --ledger": predict + " --ledger ledger{0}",
        "dfl settle": "-m dfl settle ledger{0} --data prices.csv",
    }
    with tempfile.TemporaryDirectory() as folder:
        Simulator(days=80).market(None).to_csv(Path(folder, "prices.csv"))
        taken = [
            [cpu_seconds(each.format(number), folder) for each in commands.values()]
            for number in range(rounds + 1)
        ]
    medians = dict(zip(commands, map(median, zip(*taken[1:], strict=True)), strict=True))
    for name, own in medians.items():
        ratios = (f"{own / medians[peer]:.2f} times {peer}" for peer in [*commands][:2])
        show(name, f"{own:.1f} s of CPU time, {', '.join(ratios)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--validation", action="store_true")
    parser.add_argument("--commands", action="store_true")
    given = parser.parse_args()
    if given.commands:
        time_commands()
        sys.exit()
    chosen = {n: s for n, s in markets(given.validation).items() if n in (given.names or [n])}
    shares, totals = {}, np.zeros(2, dtype=int)
    for name, counted in zip(chosen, in_processes(count, chosen.items()), strict=True):
        days, alarms, gaps, shares[name] = counted
        totals += len(alarms), days
        figure = f"{len(alarms)} of {days} days with a false alarm, {gaps} with a true gap"
        show(name, figure, "under 1%", len(alarms) < days / 100)
        for day, doubts in alarms.items():
            print(f"    {day}: {doubts[0].partition(';')[0]}")
    show(
        "All markets", f"{totals[0]} of {totals[1]:,} days", "under 1%", totals[0] < totals[1] / 100
    )
    print("The share of planted faults that draw a warning or an error")
    print(pd.DataFrame(shares).round(2).to_string())
