"""A farm's day-ahead offers under one imbalance price, in Britain and in Sweden.

Set DFL_DATA_DIR to a folder whose `markets/` has `heftcom.parquet` and `se2_wind.parquet`. With
`--validation`, months before the test take its place: that is how the defaults were chosen.
"""

import argparse

import numpy as np

from benchmarks.day_ahead import path_of
from benchmarks.harness import score_all, show

FARM = "experiment=farm_day_ahead data=file"
MARKETS = {
    "heftcom": "problem.capacity_mw=3600 problem.imbalance_slope=0.07 problem.curtail=false "
    "data.timezone=Etc/GMT-1 data.gate_closure_hour=10",
    "se2_wind": "market=sdac",
}
TEST = {
    "heftcom": "data.val_start=2023-06-15 data.test_start=2024-02-20",
    "se2_wind": "data.test_start=2024-07-01",
}
VALIDATION = {
    "heftcom": "data.val_start=2022-09-01 data.test_start=2023-04-15 data.end=2023-08-01",
    "se2_wind": "data.val_start=2023-12-20 data.test_start=2024-03-15 data.end=2024-07-01",
}
TARGETS = {"heftcom": 88_300_000, "se2_wind": 925_000}


def revenue(name: str, market: str) -> None:
    choices = [*(f"seed={seed}" for seed in range(3)), "loss=mse", "policy=farm_forest"]
    *seeds, mse, forest = score_all(f"{market} {choice}" for choice in choices)
    first, own = seeds[0], np.array([run["test/profit"] for run in seeds])
    print(f"{name}, {first['test/days']:.0f} test days")
    figure, target = f"{own.mean():,.0f} ± {own.std(ddof=1):,.0f}", TARGETS[name]
    show("  policy", figure, f"{target:,}", bool(own.mean() >= target))
    others = {"loss=mse": mse["test/profit"], "policy=farm_forest": forest["test/profit"]}
    others |= {key.split("/")[1]: first[key] for key in first if key.endswith("/profit")}
    others["a perfect forecast"] = others.pop("profit") / first["test/share_of_perfect_forecast"]
    for label, amount in others.items():
        show(f"  {label}", f"{amount:,.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validation", action="store_true")
    spans = VALIDATION if parser.parse_args().validation else TEST
    markets = {n: f"{FARM} data.path={path_of(n)} {own} {spans[n]}" for n, own in MARKETS.items()}
    for name, market in markets.items():
        revenue(name, market)
