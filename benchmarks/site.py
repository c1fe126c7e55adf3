"""A farm with a battery: its profit and imbalance against the baselines.

Set DFL_DATA_DIR to a folder whose `markets/` has `se3_solar.parquet` and `se2_wind.parquet`. With
`--validation`, months before the test take its place.
"""

import argparse
from statistics import mean

from benchmarks.day_ahead import path_of
from benchmarks.harness import score_all, show

SEEDS = range(3)
# The farm, the export limit and the battery in MW.
SIZES = {"se3_solar": (14, 10, 7), "se2_wind": (100, 80, 25)}
SPANS = {
    ("se3_solar", "test"): "data.val_start=2025-05-15 data.test_start=2025-07-01",
    ("se2_wind", "test"): "data.val_start=2024-04-15 data.test_start=2024-07-01",
    (
        "se3_solar",
        "validation",
    ): "data.val_start=2025-03-01 data.test_start=2025-04-15 data.end=2025-07-01",
    (
        "se2_wind",
        "validation",
    ): "data.val_start=2023-12-20 data.test_start=2024-03-01 data.end=2024-07-01",
}


def site(name: str, span: str, imports: bool) -> str:
    farm, limit, battery = SIZES[name]
    return (
        f"experiment=farm_with_battery data=file data.path={path_of(name)} data.timezone=CET "
        f"{SPANS[name, span]} problem.capacity_mw={farm} problem.export_limit_mw={limit} "
        f"problem.import_limit_mw={battery * imports} problem.battery.capacity_mwh={2 * battery} "
        f"problem.battery.charge_mw={battery} problem.battery.discharge_mw={battery}"
    )


def profits(name: str, span: str, imports: bool) -> None:
    runs = score_all(f"{site(name, span, imports)} seed={seed}" for seed in SEEDS)
    means = {key: mean(run[key] for run in runs) for key in runs[0] if all(key in r for r in runs)}
    print(f"{name}, {'with' if imports else 'without'} import: profit; MWh of imbalance")
    for row in (key.removesuffix("/profit") for key in means if key.endswith("/profit")):
        seeds = ", ".join(f"{run[f'{row}/profit']:,.0f}" for run in runs)
        figures = f"{means[f'{row}/profit']:,.0f} ({seeds}); {means[f'{row}/imbalance_mwh']:,.0f}"
        extremes = means[f"{row}/imbalance_revenue_at_extremes"]
        show(f"  {row:24}", f"{figures}; imbalance in the ten extreme periods {extremes:,.0f}")
    for key in (key for key in means if key.startswith(("test/battery", "test/hind", "test/days"))):
        show(f"  {key}", f"{means[key]:,.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validation", action="store_true")
    chosen = "validation" if parser.parse_args().validation else "test"
    for market in SIZES:
        for may_import in (False, True):
            profits(market, chosen, may_import)
