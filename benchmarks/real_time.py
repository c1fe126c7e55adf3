"""The real-time battery in ERCOT and New York: profit, a cap, a moved model, and speed.

Set DFL_DATA_DIR to a folder with ERCOT's files, whose `markets/` has `nyiso_nyc.parquet` and
`nyiso_longil.parquet`. Name parts to run only those, as in `python -m benchmarks.real_time kernel`.
With `--validation`, the last months before the test take its place.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

import dfl
from benchmarks.day_ahead import path_of
from benchmarks.harness import score_all, seconds, show
from benchmarks.real_time_reference import plain_profit
from dfl.layers import real_time_profit
from dfl.problems import RealTimeBattery
from dfl.trading import Trader

REAL_TIME = "experiment=battery_real_time"
# The battery of Zheng, Liu, Xu and Shi.
NEW_YORK = (
    "data=file data.timezone=America/New_York data.day_ahead_published_hour=11 "
    "problem.capacity_mwh=1 problem.charge_mw=0.5 problem.discharge_mw=0.5 problem.initial_soc=0 "
    "problem.round_trip_efficiency=0.81 problem.wear_cost_per_mwh=10"
)
SEEDS = range(5)
TARGETS = {"nyiso_nyc": 9_650, "nyiso_longil": 17_400}


def markets(validation: bool) -> dict[str, str]:
    """Each market's settings."""
    ercot, new_york = "", "data.val_start=2018-09-01 data.test_start=2019-01-01"
    if validation:
        ercot = "data.val_start=2024-06-15 data.test_start=2024-08-01 data.end=2025-01-01"
        new_york = "data.val_start=2018-02-01 data.test_start=2018-05-01 data.end=2019-01-01"
    zones = {zone: f"{NEW_YORK} data.path={path_of(zone)} {new_york}" for zone in TARGETS}
    return {
        name: f"{REAL_TIME} {own}"
        for name, own in {"ercot": f"data=ercot {ercot}", **zones}.items()
    }


def rows(runs: list[dict[str, float]], target: float | None = None) -> None:
    """The policy and each baseline, over the runs that have it."""
    best = runs[0]["test/hindsight_profit"]
    for key in (key for key in runs[0] if key.endswith("/profit") and "idle" not in key):
        name, profits = key.split("/")[-2], np.array([run[key] for run in runs if key in run])
        spread = f" ± {profits.std(ddof=1) / best:.3f}" if np.ptp(profits) > 1e-6 else ""
        figure = f"${profits.mean():,.0f}, a share of {profits.mean() / best:.3f}{spread}"
        aim = f"${target:,.0f}" if target and name == "test" else ""
        met = bool(profits.mean() >= (target or 0))
        show(f"  {name.replace('test', 'policy'):17}", figure, aim, met)


def under_rules(zones: dict[str, str]) -> dict[str, str]:
    return {name: f"{own} market={name.partition('_')[0]}" for name, own in zones.items()}


def profit(zones: dict[str, str]) -> None:
    """Under each market's own rules."""
    _over_seeds(under_rules(zones), {})


def papers_terms(zones: dict[str, str]) -> None:
    """New York as Zheng et al. trade it: a new curve for each period, with no lead and no lots."""
    _over_seeds({name: zones[name] for name in TARGETS}, TARGETS)


def _over_seeds(zones: dict[str, str], targets: dict[str, int]) -> None:
    unseeded = " ".join(
        f"baselines.{n}=null" for n in ("day_ahead_values", "two_stage", "thresholds")
    )
    for name, market in zones.items():
        runs = score_all(f"{market} seed={seed} {unseeded if seed else ''}" for seed in SEEDS)
        first, ten_days = runs[0], np.mean([run["test/best_ten_days_share"] for run in runs])
        print(f"{name}: perfect foresight earns ${first['test/hindsight_profit']:,.0f}")
        rows(runs, targets.get(name))
        lead = [first[f"test/lead_{key}"] for key in ("per_day", "low", "high")]
        show("  Seed 0's lead a day", "{:.2f}, within {:.2f} to {:.2f}".format(*lead))
        show("  The best ten days", f"{ten_days:.0%} of the policy's profit")
        show("  Cycles a day", f"{np.mean([run['test/cycles_per_day'] for run in runs]):.2f}")


def capped(zones: dict[str, str]) -> None:
    cases = [f"{own} problem.max_cycles_per_day=1" for own in under_rules(zones).values()]
    for name, run in zip(zones, score_all(cases), strict=True):
        best, cycles = run["test/hindsight_profit"], run["test/cycles_per_day"]
        print(
            f"{name}, at most one cycle a day: {cycles:.2f} a day; perfect foresight ${best:,.0f}"
        )
        rows([run])


def moved(zones: dict[str, str]) -> None:
    """A model of one New York zone bids in the other, with no training there."""
    for source, target in (("nyiso_nyc", "nyiso_longil"), ("nyiso_longil", "nyiso_nyc")):
        with tempfile.TemporaryDirectory() as folder:
            run = dfl.train(overrides=zones[source].split(), baselines=None).save(
                Path(folder, "run")
            )
            print(f"From {source} to {target}")
            rows(score_all([f"{zones[target]} ~baselines start_from={run} trainer.max_epochs=0"]))


def kernel(zones: dict[str, str]) -> None:
    """Forward and backward, for stretches of 5-minute prices."""
    battery, slices = RealTimeBattery(), 8
    real = torch.tensor(
        pd.read_parquet(path_of("nyiso_nyc"))["real_time_price"].dropna().to_numpy()
    )
    for stretches, days in ((1, 30), (8, 3), (32, 1)):
        prices = real[: stretches * days * 288].view(stretches, -1)
        values = torch.linspace(50, 25, slices).double().repeat(*prices.shape, 1).requires_grad_()
        ones, edge = torch.ones_like(prices), torch.zeros(stretches, slices).double()
        state = {"softness": ones, "filled": edge, "end_value": edge + 30}
        state |= {"charge_limit_mw": ones, "discharge_limit_mw": ones}
        own, peer = seconds(
            *(
                partial(_with_gradient, each, battery, values, prices, ones / 12, **state)
                for each in (real_time_profit, plain_profit)
            )
        )
        figure = f"{1e3 * own:.2f} ms, {peer / own:.0f} times as fast as torch autograd"
        show(f"The kernel on {stretches} × {days} days", figure, "100 times", peer >= 100 * own)


def _with_gradient(function: Callable[..., Tensor], *arguments: Any, **state: Tensor) -> None:
    function(*arguments, **state).sum().backward()


def live(zones: dict[str, str]) -> None:
    """One new price to the next curve, through a day, against a whole `predict`."""
    span = "data.val_start=2017-06-01 data.test_start=2017-07-01 data.end=2017-08-01"
    quick = f"{zones['nyiso_nyc']} {span} trainer.max_epochs=1".split()
    frame = pd.read_parquet(path_of("nyiso_nyc")).set_index("time")["2018-11-01":"2018-11-22"]
    past = frame.assign(real_time_price=frame["real_time_price"][:"2018-11-19"])
    with tempfile.TemporaryDirectory() as folder:
        trader = Trader(dfl.train(overrides=quick, baselines=None).save(Path(folder, "run")))
    bidder, times = trader.live(past, soc_mwh=0.5), []
    for price in frame.loc["2018-11-20", "real_time_price"]:
        start = time.process_time()
        bidder.next_curve(price)
        times.append(1e3 * (time.process_time() - start))
    (peer,) = seconds(lambda: trader.predict(past, soc_mwh=0.5))
    usual, slow = np.quantile(times, [0.5, 0.99])
    figure = (
        f"{usual:.0f} ms, {slow:.0f} ms at the 99th percentile, {usual / 1e3 / peer:.2f} of predict"
    )
    show("The next curve", figure, "50 ms", slow < 50)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (profit, papers_terms, capped, moved, kernel, live)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--validation", action="store_true")
    given = parser.parse_args()
    for part in given.parts:
        parts[part](markets(given.validation))
