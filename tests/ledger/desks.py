"""A small run of each trading experiment, with its data, and its way through a ledger."""

import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pytest

import dfl
from tests.sequence import markets as sequence
from tests.site import markets as site
from tests.trading import desk

# A battery looks back eight weeks from the first test day. A farm looks back further.
SPAN = slice("2021-02-01", "2021-04-02")
DAYS = ["2021-03-30", "2021-03-31", "2021-04-01"]
PRICES = desk.PRICES[SPAN]
_OWN = {
    "hourly curves": (
        sequence.frame()[["price", "real_time_price"]],
        "battery_real_time",
        {"bid_minutes": 60, "bid_lead_minutes": 75, "max_cycles_per_day": 1},
    ),
    "three blocks": (desk.PRICES, "battery_day_ahead", {"orders": "exclusive_group"}, "sweden"),
}


@cache
def run_and_data(kind):
    if kind == "site":
        return site.run(), site.solar()[:"2021-02-28"]
    if kind in sequence.KINDS:
        return sequence.run_of(kind), sequence.frame()[:"2021-03-27"]
    if kind in _OWN:
        frame, experiment, problem, *market = _OWN[kind]
        groups = {"market": market[0]} if market else {}
        return desk.train_on(frame[:"2021-04-02"], experiment, problem, **groups), frame[SPAN]
    frame = desk.KINDS[kind][0]
    return desk.run(kind), frame[: SPAN.stop] if kind == "farm" else frame[SPAN]


def content(path):
    with closing(sqlite3.connect(path)) as database:
        return [*database.iterdump()]


def earned(net, day):
    """The reference battery's money, worked out by hand."""
    return PRICES["price"][day].to_numpy() @ net - 4 * net.clip(min=0).sum()


def by_day(decisions):
    return decisions.groupby(decisions["time"].dt.strftime("%F"))


def replayed(kind, path, count):
    """A ledger with the orders of the run's first test days."""
    path.write_bytes(_file_after(kind, count))
    return dfl.Ledger(path)


@cache
def _file_after(kind, count):
    run, data = run_and_data(kind)
    day = [*by_day(run.decisions).groups][count - 1]
    with TemporaryDirectory() as folder:
        path = Path(folder, "desk.db")
        ledger = replayed(kind, path, count - 1) if count > 1 else dfl.Ledger(path)
        for stage in stages_of(run):
            run.predict(data, day, ledger=ledger, stage=stage)
        return path.read_bytes()


def stages_of(run):
    """Reserves that close with a plain schedule come with it."""
    stages = [*run.policy.problem.markets] if hasattr(run.policy.problem, "stages") else [None]
    if stages[0] == "reserves" and run.policy.problem.market_rules is None:
        stages.remove("day_ahead")
    return stages


def assert_replay_is_the_backtest(kind, count, tmp_path):
    """To the cent, and row by row."""
    run, data = run_and_data(kind)
    days = by_day(run.decisions)
    expected = days["profit"].sum()[:count]
    ledger = replayed(kind, tmp_path / "desk.db", len(expected))
    settled = ledger.settle(data)
    assert settled["day"].tolist() == expected.index.tolist()
    assert expected.abs().sum() > 1
    assert settled["profit"].tolist() == pytest.approx(expected.tolist(), abs=1e-4)
    for day in expected.index:
        own = days.get_group(day).reset_index(drop=True)
        pd.testing.assert_frame_equal(ledger.statement(day), own, check_dtype=False, atol=1e-6)
    account = ledger.status().days
    assert account.filter(like="by kind").sum(axis=1).tolist() == pytest.approx(expected.tolist())
    assert account["plain_profit"].notna().all()
    assert ledger.settle(data).empty
