"""One battery through a sequence of markets: profit, and the solver against HiGHS.

Set DFL_DATA_DIR to a folder with `ercot_rt_prices.parquet`, and whose `markets/` has
`ercot_reserves.parquet` and `ZONE_intraday.parquet` for each of `ZONES`. With `--validation`,
months before the test take its place.
"""

import argparse
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import mean

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.day_ahead import path_of
from benchmarks.harness import score_all, seconds, show
from dfl.problems import Battery
from dfl.solvers.arrays import Floats
from dfl.solvers.battery.position_dp import solve_in_room
from dfl.solvers.storage import Storage

ZONES, SEEDS = ("de_lu", "nl", "pl"), range(3)
EUROPE = {
    "test": "data.val_start=2025-02-01 data.test_start=2025-04-01",
    "validation": "data.val_start=2025-01-01 data.test_start=2025-02-01 data.end=2025-04-01",
}
TEXAS = {
    "test": "data.val_start=2024-09-01 data.test_start=2025-01-01 data.end=2025-12-01",
    "validation": "data.val_start=2024-07-01 data.test_start=2024-09-01 data.end=2025-01-01",
}
NO_CAP = "problem.max_volume_share=null"
THREE_BLOCKS = " ".join(f"+problem.stages.ida{number}.max_blocks=3" for number in (1, 2, 3))
IDA1_FIRST = "problem.markets=[ida1,ida2,ida3] +problem.stages.ida1.gate=12"


def zone(path: Path, span: str) -> str:
    return f"experiment=battery_markets data=file data.path={path} data.timezone=CET {EUROPE[span]}"


def rows(runs: Sequence[Mapping[str, float]], ratio_to: str | None = None) -> None:
    """Each policy's mean profit over the runs, or its mean ratio to one perfect foresight."""
    for key in (key for key in runs[0] if key.endswith("/profit")):
        label = key.split("/")[-2].replace("test", "policy")
        each = [run[key] / (run[ratio_to] if ratio_to else 1) for run in runs]
        form = ".3f" if ratio_to else ",.0f"
        show(f"  {label:16}", f"{mean(each):{form}} ({', '.join(format(x, form) for x in each)})")
    for key in runs[0]:
        if key.startswith(
            ("test/added", "test/market_share", "test/hind", "test/cycles_", "test/res")
        ):
            show(f"  {key}", ", ".join(f"{run[key]:,.4g}" for run in runs))


def europe(span: str) -> None:
    paths = [path_of(f"{name}_intraday") for name in ZONES]
    print(f"Four auctions with no cap and no lots, by seed and then by zone: {ZONES}")
    runs = score_all(f"{zone(path, span)} {NO_CAP} seed={seed}" for seed in SEEDS for path in paths)
    rows(runs, "test/hindsight_profit/day_ahead")
    ratio = mean(run["test/share_of_hindsight/day_ahead"] for run in runs)
    show("Profit over day-ahead perfect foresight", f"{ratio:.3f}", "1.28", ratio >= 1.28)
    with tempfile.TemporaryDirectory() as folder:
        # Without the hourly auction, IDA1 stands in for a day-ahead auction of quarter hours.
        later = [Path(folder, path.name) for path in paths]
        for path, copy in zip(paths, later, strict=True):
            pd.read_parquet(path).drop(columns="price").to_parquet(copy)
        for title, files, own, first in (
            ("Under market=sdac, with the cap", paths, "market=sdac", "day_ahead"),
            ("IDA1 first, with no cap and no lots", later, f"{IDA1_FIRST} {NO_CAP}", "ida1"),
            (
                "IDA1 first, under market=sdac, with the cap",
                later,
                f"{IDA1_FIRST} market=sdac",
                "ida1",
            ),
            (
                "The same with three blocks",
                later,
                f"{IDA1_FIRST} market=sdac {THREE_BLOCKS}",
                "ida1",
            ),
        ):
            print(title)
            rows(
                score_all(f"{zone(path, span)} {own}" for path in files),
                f"test/hindsight_profit/{first}",
            )


def texas(span: str) -> None:
    files = f"[{path_of('ercot_reserves')},{path_of('').parents[1] / 'ercot_rt_prices.parquet'}]"
    market = (
        f"experiment=battery_markets market=ercot data=file data.path={files} {TEXAS[span]} "
        "data.columns.real_time_price=price_usd_per_mwh data.known_ahead=[load_forecast] "
        "problem.markets=[reserves,day_ahead,real_time]"
    )
    no_lots = "problem.lot_mw=null problem.reserve_lot_mw=null"
    activated = "+problem.activation.reg_up=0.1 +problem.activation.reg_down=0.1"
    print("ERCOT with no lots, by seed")
    rows(runs := score_all(f"{market} {no_lots} seed={seed}" for seed in SEEDS))
    profit = mean(run["test/profit"] for run in runs)
    show("Reserves, day-ahead and real time", f"{profit:,.0f}", "51,000", profit >= 51_000)
    others = {
        "In lots": "",
        "With no lots, and a tenth of regulation activated": f"{no_lots} {activated}",
    }
    others["In lots, without reserves"] = "problem.markets=[day_ahead,real_time]"
    for title, run in zip(
        others, score_all(f"{market} {own}" for own in others.values()), strict=True
    ):
        print(title)
        rows([run])


def solver(days: int = 40, fee: float = 0.1) -> None:
    """IDA2 from the position that IDA1 leaves, with a fee and a cap on each trade."""
    frame = pd.read_parquet(path_of("de_lu_intraday"))[["ida1_price", "ida2_price"]].dropna()
    earlier, later = (
        frame.to_numpy()[: 96 * 300].T.reshape(2, -1, 96)[:, :: 300 // days][:, :days].copy()
    )
    storage, hours = Battery.for_trading().storage, np.full((days, 96), 0.25)
    room = np.tile([0.0, -1, 1, 0, 2, 0], (days, 96, 1))
    room[..., 0] = held = solve_in_room(storage, 0.0, earlier, hours, room)
    room[..., 1], room[..., 2] = (held - 0.8).clip(min=-1), (held + 0.8).clip(max=1)
    programs = [_as_milp(storage, fee, *day) for day in zip(later, room, strict=True)]
    net = solve_in_room(storage, fee, later, hours, room)
    own = 0.25 * (later * net - 4 * net.clip(min=0) - fee * np.abs(net - held)).sum()
    show("Profit here and by HiGHS", f"{own:.2f} and {-sum(milp(**p).fun for p in programs):.2f}")
    ours, theirs = seconds(
        lambda: solve_in_room(storage, fee, later, hours, room),
        lambda: [milp(**program) for program in programs],
        repeats=3,
    )
    figure = f"{1e6 * ours / days:.0f} µs a day, {theirs / ours:,.0f} times HiGHS's speed"
    show("Solving from a position", figure, "1,000 times", theirs >= 1000 * ours)


def _as_milp(storage: Storage, fee: float, prices: Floats, room: Floats) -> dict[str, object]:
    """Its variables are the charge, the discharge, the level, the trade's size and a binary."""
    base, lowest, highest, floor, ceiling, _ = room.T
    one, ones, step = (
        sparse.eye_array(96),
        np.ones(96),
        sparse.eye_array(96) - sparse.eye_array(96, k=-1),
    )
    stored = 0.25 * storage.charge_efficiency, 0.25 / storage.discharge_efficiency
    matrix = sparse.block_array(
        [
            [-stored[0] * one, stored[1] * one, step, None, None],
            [-one, one, None, None, None],
            [one, -one, None, one, None],
            [-one, one, None, one, None],
            [one, None, None, None, -one],
            [None, one, None, None, one],
        ]
    )
    least = np.concatenate([0 * ones, lowest, -base, base, -ones, 0 * ones])
    most = np.concatenate([0 * ones, highest, np.inf * ones, np.inf * ones, 0 * ones, ones])
    return {
        "c": 0.25 * np.concatenate([prices, 4 - prices, 0 * ones, fee * ones, 0 * ones]),
        "constraints": LinearConstraint(matrix, least, most),
        "bounds": Bounds(
            np.r_[0 * ones, 0 * ones, floor, 0 * ones, 0 * ones],
            np.r_[ones, ones, ceiling, 2 * ones, ones],
        ),
        "integrality": np.repeat([0, 0, 0, 0, 1], 96),
        "options": {"mip_rel_gap": 0},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validation", action="store_true")
    chosen = "validation" if parser.parse_args().validation else "test"
    solver()
    europe(chosen)
    texas(chosen)
