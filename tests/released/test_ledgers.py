"""Today's code goes on with each release's ledgers, and comes to that release's own figures."""

import sqlite3
from contextlib import closing

import pytest

import dfl
from dfl.trading import Trader
from dfl.trading.ledger.store import FORMAT_VERSION
from tests.released.stored import (
    NEXT_DAY,
    OPEN_DAY,
    RELEASED,
    assert_as_released,
    stored,
    work_on_a_copy,
)

LEDGERS = stored("ledgers/*.db")


def test_every_version_of_the_ledger_has_been_stored():
    """If this fails, run `scripts/store_release.py`."""
    versions = set()
    for path in LEDGERS:
        with closing(sqlite3.connect(f"{(RELEASED / path).as_uri()}?mode=ro", uri=True)) as file:
            versions.update(file.execute("PRAGMA user_version").fetchone())
    assert versions == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize("path", LEDGERS)
def test_a_ledger_shows_settles_and_takes_orders_as_it_did(path, tmp_path, monkeypatch):
    file = work_on_a_copy(path, tmp_path, monkeypatch)
    ledger, name = dfl.Ledger(file), file.stem
    assert_as_released(ledger.status().days, f"expected/{name}.status.csv")

    # The days that are settled already must not get a revision.
    assert ledger.settle("market.csv")["day"].tolist() == [OPEN_DAY]
    assert_as_released(ledger.status().days, f"expected/{name}.settled.csv")

    stage = "day_ahead" if name == "markets" else None
    orders = Trader(f"runs/{name}").predict("market.csv", NEXT_DAY, stage=stage, ledger=ledger)
    assert_as_released(orders, f"expected/{name}.next.csv")
    # The stored run must still count as the model that the ledger knows.
    models = [ledger.history(day)["model"].iloc[0] for day in (OPEN_DAY, NEXT_DAY)]
    assert models[0] == models[1]
