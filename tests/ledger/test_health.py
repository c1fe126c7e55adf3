"""The account's totals, and the alarm."""

import numpy as np
import pandas as pd
import pytest

import dfl
from benchmarks.ledger import made_up
from dfl.evaluation.health import judged
from dfl.trading.ledger.store import Store
from tests.trading.desk import command

BACKTEST = {"share": 0.85, "lowest": 0.78, "median": 0.85, "highest": 0.92}


def days_with(share, plain, count=28, seed=0):
    random = np.random.default_rng(seed)
    best = random.lognormal(5, 0.4, count)
    own, theirs = (best * random.normal(each, 0.08, count) for each in (share, plain))
    return pd.DataFrame({"profit": own, "plain_profit": theirs, "best_profit": best})


@pytest.mark.parametrize(
    ("share", "plain", "count", "verdict"),
    [
        (0.85, 0.7, 28, "healthy"),
        (0.1, 0.7, 6, "too early to tell"),
        (0.1, 0.7, 7, "alarm"),
        (0.74, 0.6, 28, "watch"),
        (0.6, 0.5, 28, "alarm"),
        (0.84, 0.99, 28, "alarm"),
    ],
)
def test_health_is_judged_against_the_backtest_and_the_baseline(share, plain, count, verdict):
    assert judged(days_with(share, plain, count), BACKTEST, "a rule").verdict == verdict


def test_a_short_backtest_gives_more_room():
    days = days_with(0.68, 0.5)
    verdicts = [judged(days, BACKTEST | {"days": n}, "a rule").verdict for n in (60, 365)]
    assert verdicts == ["watch", "alarm"]


def test_only_the_last_four_weeks_count():
    days = pd.concat([days_with(0.1, 0.7, 100), days_with(0.85, 0.7)])
    assert judged(days, BACKTEST, "a rule").verdict == "healthy"
    assert judged(days[::-1], BACKTEST, "a rule").verdict == "alarm"


def test_the_totals_are_those_of_the_last_week_month_and_year(tmp_path):
    profits = np.arange(400.0)
    totals = made_up(tmp_path / "desk.db", profits, profits + 1).status().totals
    assert totals.loc["profit"].tolist() == [profits[-n:].sum() for n in (7, 30, 365, 400)]
    assert totals.loc["settled days"].tolist() == [7, 30, 365, 400]


@pytest.mark.parametrize(("profit", "status"), [(85, 0), (20, 1)])
def test_the_exit_status_raises_the_alarm(tmp_path, capsys, profit, status):
    made_up(tmp_path / "desk.db", np.full(30, profit), np.full(30, 100.0))
    shown = command(capsys, "status", tmp_path / "desk.db")
    assert shown.status == status
    assert f"earned {profit}.0% of perfect foresight" in shown.out


def test_a_morning_job_that_has_stopped_is_an_alarm(tmp_path):
    good = np.full(30, 85.0), np.full(30, 100.0)
    assert (
        "no orders for today" in made_up(tmp_path / "a.db", *good, is_late=False).status().verdict
    )
    made_up(tmp_path / "b.db", *good, unsettled=9)
    status = dfl.Ledger(tmp_path / "b.db").status()
    assert (status.health, len(status.unsettled)) == ("alarm", 9)
    made_up(tmp_path / "c.db", *good, unsettled=8)
    assert dfl.Ledger(tmp_path / "c.db").status().health == "healthy"


def test_an_old_day_that_was_never_settled_is_no_alarm(tmp_path):
    """The job has gone on since. The second day's statement is for orders that were replaced."""
    ledger = made_up(tmp_path / "desk.db", np.full(30, 85.0), np.full(30, 100.0))
    Store(ledger).add("orders", {"day": "2015-01-02", "is_late": True})
    status = ledger.status()
    assert (status.health, status.unsettled) == ("healthy", ["2015-01-02"])
    assert status.totals.loc["profit", "all"] == 29 * 85


def test_the_printed_account(tmp_path):
    ledger = made_up(tmp_path / "desk.db", np.full(8, 850.0), np.full(8, 1000.0), unsettled=3)
    heading, _, *lines = str(ledger.status()).splitlines()
    table, remarks = lines[: lines.index("")], lines[lines.index("") + 2 :]
    assert heading == "A battery: orders for 2015-01-01 to 2015-01-11, in EUR"
    assert len({*map(len, table)}) == 1
    assert table[1].split() == ["profit", "5,950.00", *["6,800.00"] * 3]
    assert table[-2].split() == ["share", "of", "perfect", "foresight", *["85.0%"] * 4]
    assert remarks == [
        "The last settled day, 2015-01-08, earned 850.00 EUR.",
        "Unsettled days: 2015-01-09, 2015-01-10, 2015-01-11.",
        "The model is 10 days old: it learned from the days before 2015-01-01.",
        "Days that were decided after their gate, as in a replay: 11, from 2015-01-01 to "
        "2015-01-11.",
    ]


@pytest.mark.parametrize(("today", "health"), [("2015-01-30", "healthy"), ("2015-01-31", "alarm")])
def test_a_live_desk_needs_orders_for_today(tmp_path, clock, today, health):
    """Its first day was a replay."""
    ledger = made_up(tmp_path / "desk.db", np.full(30, 85.0), np.full(30, 100.0), is_late=False)
    Store(ledger).add("orders", {"day": "2014-12-31", "model": "", "is_late": True})
    clock(f"{today} 12:00Z")
    assert ledger.status().health == health
