"""The day-ahead battery on six European zones: profit, learning across markets, and blocks.

Set DFL_DATA_DIR to a folder whose `markets/` has a Parquet file for each zone. Name parts to run
only those, as in `python -m benchmarks.day_ahead profit greedy`. With `--validation`, nothing after
2023 is read, and its second half takes the place of the test: that is how the defaults were chosen.
"""

import argparse
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import dfl
from benchmarks.harness import fitted, score_all, seconds, settings, show
from dfl.policies.price.bidding import CANDIDATES
from dfl.solvers.arrays import Floats
from dfl.solvers.battery.block_choice import greedy_blocks

ZONES = ("de_lu", "nl", "fr", "es", "pl", "fi")
TEACHERS, PUPILS = ("de_lu", "fr", "pl"), ("nl", "es", "fi")
TEST = "data.val_start=2023-07-01 data.test_start=2024-01-01"
VALIDATION = "data.val_start=2023-03-01 data.test_start=2023-07-01 data.end=2024-01-01"
DAY_AHEAD, GROUP = "experiment=battery_day_ahead", "problem.orders=exclusive_group"


def path_of(zone: str) -> Path:
    return Path(os.environ["DFL_DATA_DIR"], "markets", f"{zone}.parquet")


def market(path: Path) -> str:
    """The settings that read a zone's file, in which every forecast is known ahead."""
    ahead = [name for name in pd.read_parquet(path) if name.endswith("_forecast")]
    known = f"data.known_ahead=[{','.join(ahead)}]"
    return f"data=file data.path={path} data.timezone=Europe/Berlin {known}"


def row(name: str, values: list[float]) -> None:
    show(
        f"  {name:18}", f"{' '.join(f'{each:.3f}' for each in values)}, mean {np.mean(values):.4f}"
    )


def profit(split: str) -> None:
    """Under the auction's rules. Only the load forecast is public before its gate."""

    def on_all_zones(overrides: str) -> list[dict[str, float]]:
        return score_all(f"{market(path_of(z))} market=sdac {split} {overrides}" for z in ZONES)

    in_time = "data.known_ahead=[load_forecast]"
    cases = {
        "A schedule": in_time,
        "A schedule, with wind and solar forecasts": "",
        "A schedule, without lots": f"{in_time} problem.lot_mw=null baselines.mse=null",
        "An exclusive group": f"{in_time} {GROUP}",
        "An exclusive group, with wind and solar forecasts": GROUP,
        "A group of three blocks": f"{in_time} {GROUP} problem.max_blocks=3 baselines.mse=null",
        "An 8-hour battery's schedule": f"{in_time} problem.capacity_mwh=8 baselines.mse=null",
    }
    for title, overrides in cases.items():
        runs = on_all_zones(f"{DAY_AHEAD} {overrides} baselines.idle=null")
        print(f"{title}, as a share of perfect foresight in {', '.join(ZONES)}")
        for key in (key for key in runs[0] if key.endswith("/share_of_hindsight")):
            name = key.split("/")[-2].replace("test", "policy")
            row(name, [run[key] for run in runs])
        for name in ("rank_correlation", "coverage_80", "break_even_rejection_share"):
            if f"test/{name}" in runs[0]:
                row(name, [run[f"test/{name}"] for run in runs])


def transfer(split: str) -> None:
    """What three other zones give a zone whose file starts 60 days before the test."""
    test_start = pd.Timestamp("2024-01-01" if split == TEST else "2023-07-01", tz="Europe/Berlin")
    val_start = (test_start - pd.DateOffset(days=14)).date()
    teachers = [str(path_of(zone)) for zone in TEACHERS]
    common = f"{DAY_AHEAD} {split} ~baselines"
    with tempfile.TemporaryDirectory() as folder:
        taught = (
            f"{common} {market(path_of(TEACHERS[0]))} data.other_markets=[{','.join(teachers[1:])}]"
        )
        source = dfl.train(overrides=taught.split()).save(Path(folder, "source"))
        for zone in PUPILS:
            frame = pd.read_parquet(path_of(zone))
            recent = frame[frame["time"] >= test_start - pd.DateOffset(days=60)]
            recent.to_parquet(Path(folder, f"{zone}.parquet"))
        short = [
            f"{market(Path(folder, f'{z}.parquet'))} data.val_start={val_start}" for z in PUPILS
        ]
        whole = [market(path_of(zone)) for zone in PUPILS]
        pooled = f"data.other_markets=[{','.join(teachers)}]"
        print(f"Schedules in {', '.join(PUPILS)}, with help from {', '.join(TEACHERS)}")
        for name, markets, help_ in (
            ("60 days alone", short, ""),
            ("60 days, start_from", short, f"start_from={source}"),
            ("60 days, pooled", short, pooled),
            ("all history alone", whole, ""),
            ("all history, pooled", whole, pooled),
        ):
            runs = score_all(f"{common} {each} {help_}" for each in markets)
            row(name, [run["test/share_of_hindsight"] for run in runs])


def greedy(split: str) -> None:
    """The greedy choice of 24 blocks against the best choice among the same candidates."""
    data, policy, _, _ = fitted(
        settings(f"{DAY_AHEAD} {GROUP} {market(path_of('fi'))} {split} ~baselines")
    )
    with torch.no_grad():
        orders = policy.decide(data.test.known)
    shares, times = [], np.zeros(2)
    for day in range(0, len(data.test), len(data.test) // 8):
        # The MILP has a variable for each candidate and scenario, so both get 200 scenarios.
        state, scenarios = orders.state(day, 0.0), orders.scenarios(day)[: CANDIDATES // 2]
        surplus = state.surplus(state.candidates(scenarios), scenarios)
        times[0] += seconds(partial(greedy_blocks, surplus, 24))[0]
        start = time.process_time()
        best = best_choice(surplus, 24)
        times[1] += time.process_time() - start
        shares.append(surplus[greedy_blocks(surplus, 24)].max(0, initial=0).sum() / best)
    show(
        "The greedy choice on its worst day",
        f"{min(shares):.2%} of the MILP's",
        "99%",
        min(shares) >= 0.99,
    )
    ratio = times[1] / times[0]
    show("Its speed", f"{ratio:,.0f} times that of HiGHS", "100 times", ratio >= 100)


def best_choice(surplus: Floats, most: int) -> float:
    """The highest total of each scenario's best surplus that any `most` candidates reach."""
    surplus = np.unique(surplus, axis=0)
    candidates, scenarios = surplus.shape
    # First come the choices, then the share of each scenario that goes to each candidate.
    only_if_chosen = sparse.hstack(
        [-sparse.kron(sparse.eye(candidates), np.ones((scenarios, 1))), sparse.eye(surplus.size)]
    )
    one_each = sparse.hstack(
        [sparse.csr_array((scenarios, candidates)), *[sparse.eye(scenarios)] * candidates]
    )
    is_choice = np.r_[np.ones(candidates), np.zeros(surplus.size)]
    rows = (only_if_chosen, 0), (one_each, 1), (is_choice, most)
    found = milp(
        -np.r_[np.zeros(candidates), surplus.ravel()],
        constraints=[LinearConstraint(matrix, ub=limit) for matrix, limit in rows],
        integrality=is_choice,
        bounds=Bounds(0, 1),
    )
    return float(-found.fun)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (profit, transfer, greedy)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--validation", action="store_true")
    given = parser.parse_args()
    for part in given.parts:
        parts[part](VALIDATION if given.validation else TEST)
