"""Store small runs, a study and ledgers as this release writes them, with what it decides.

Run `python scripts/store_release.py` when the format of a run folder, a checkpoint or a ledger has
changed, and commit the new `tests/released/format_N/`. The tests there then hold every later
release to these files. N is `versions.run_folder` in a run's `config.yaml`, so raise that number
with any of the three. A folder that exists is never written again.
"""

import contextlib
import shutil
import sqlite3
import tempfile
from pathlib import Path
from unittest import mock

import pandas as pd
import yaml

import dfl
from datamodules.sources.simulator import Simulator
from dfl.cli.main import main
from dfl.policies import GradientPolicy
from dfl.trading import Trader

RELEASED = Path(__file__).parents[1] / "tests/released"
SMALL = (
    "data=file data.path=market.csv data.timezone=Europe/Berlin data.val_start=2021-01-18 "
    "data.test_start=2021-01-22 data.end=2021-01-24 model.members=1 trainer.max_epochs=3 "
    "logger=csv baselines=null"
)
RUNS = {
    "battery": "experiment=battery model=mlp model.hidden=[4] loss=mse policy.learning_rate=0.1 "
    "policy.averaging=0",
    "battery_spo_plus": "experiment=battery model.hidden=[4] loss=spo_plus",
    "day_ahead": "experiment=battery_day_ahead model.width=4 problem.orders=exclusive_group",
    "real_time": "experiment=battery_real_time model.hidden=[4] policy.regression_steps=20",
    "reserves": "experiment=battery_reserves model.width=4",
    "farm": "experiment=farm_day_ahead model.hidden=[4]",
    "markets": "experiment=battery_markets model.width=4 market=sdac "
    "problem.markets=[day_ahead,ida1]",
    "site": "experiment=farm_with_battery model.hidden=[4]",
    "best": "experiment=battery_day_ahead model.width=4 policy=best",
}
LEDGERS: dict[str, list[str | None]] = {
    "day_ahead": [None],
    "real_time": [None],
    "site": [None],
    "markets": ["day_ahead", "ida1"],
}
"""The runs that get a ledger, with the stages that each decides in a day."""
SETTLED, UNSETTLED, NEXT = ("2021-01-24", "2021-01-25"), "2021-01-26", "2021-01-27"


def store_market() -> None:
    """The tests read this file, so that a change to the simulator cannot break them."""
    columns = "^(price|real_time_price|up_price|down_price|production.*|fcr.*|ida1.*)$"
    market = Simulator(days=28).market("Europe/Berlin").filter(regex=columns)
    market.round(2).to_csv("market.csv")


def command(name: str) -> list[str]:
    return f"{RUNS[name]} {SMALL}".split()


def run(*words: str) -> None:
    if main(list(words)):
        raise SystemExit(f"dfl {' '.join(words)} has failed")


def store_runs() -> None:
    for name in RUNS:
        run("train", *command(name), f"output_dir=runs/{name}")
        orders = Trader(f"runs/{name}").predict("market.csv", SETTLED[0])
        orders.to_csv(f"expected/{name}.predict.csv", index=False)
    comparison = dfl.compare(["runs/battery", "runs/battery_spo_plus"])
    comparison.table.to_csv("expected/compare.csv", index=False)


def store_unfinished_work() -> None:
    """The run `battery` once more, stopped in its last epoch, and a study of it with two trials."""

    def stop(policy: GradientPolicy, *_: object) -> None:
        if policy.current_epoch == 2:
            raise KeyboardInterrupt

    with mock.patch.object(GradientPolicy, "on_train_batch_start", stop):
        main(["train", *command("battery"), "output_dir=stopped"])
    run("tune", *command("battery"), "search.trials=2", "output_dir=study")
    Path("command.txt").write_text(" ".join(command("battery")) + "\n")


def store_ledger(name: str, stages: list[str | None]) -> None:
    """Two settled days and an open one. A copy then goes on for a day, as the tests do."""
    Path("ledgers").mkdir(exist_ok=True)
    market = pd.read_csv("market.csv")
    trader, ledger = Trader(f"runs/{name}"), dfl.Ledger(f"ledgers/{name}.db")
    for day in (*SETTLED, UNSETTLED):
        for stage in stages:
            trader.predict(market, day, stage=stage, ledger=ledger)
    ledger.settle(market[market["time"] < UNSETTLED])
    ledger.status().days.to_csv(f"expected/{name}.status.csv", index=False)

    copy = dfl.Ledger(shutil.copy(ledger, "copy.db"))
    copy.settle(market)
    copy.status().days.to_csv(f"expected/{name}.settled.csv", index=False)
    orders = trader.predict(market, NEXT, stage=stages[0], ledger=copy)
    orders.to_csv(f"expected/{name}.next.csv", index=False)
    Path(copy).unlink()

    # The ledger notes where its model came from, and that is a temporary folder.
    with contextlib.closing(sqlite3.connect(ledger, isolation_level=None)) as database:
        database.execute("UPDATE models SET run = ?", [f"runs/{name}/model.ckpt"])
        database.execute("VACUUM")


def store() -> Path:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("expected").mkdir()
        store_market()
        store_runs()
        store_unfinished_work()
        for name, stages in LEDGERS.items():
            store_ledger(name, stages)
        config = yaml.safe_load(Path("runs/battery/config.yaml").read_text())
        target = RELEASED / f"format_{config['versions']['run_folder']}"
        return shutil.copytree(folder, target, ignore=shutil.ignore_patterns("*.html", "logs"))


if __name__ == "__main__":
    print(f"Stored {store()}")
