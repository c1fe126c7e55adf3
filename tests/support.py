"""Short ways to build what many tests need."""

import json
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch

from benchmarks import harness
from datamodules.reading.frames import zoned_as_text
from datamodules.sources.simulator import Simulator
from dfl.cli.main import main
from dfl.problems import WindOffer, WindOutcome
from dfl.runner.config.configuration import composed
from dfl.solvers.papers.linear_rule import Samples
from tests.shortcuts import drawing, key_of_frame

ROOT = Path(__file__).parents[1]
SMALL = ("data.source.days=120", "trainer.max_epochs=3")
_WRITTEN = {}


def settings(*overrides):
    return composed(overrides)


def fitted(*overrides):
    return harness.fitted(settings(*overrides))


def train(folder, *overrides, report=False):
    """Run the command, and give its metrics and decisions.

    The report takes most of a small run. With `report="text"`, its pictures are left blank.
    """
    without = mock.patch("dfl.runner.job.report_html", return_value="")
    with {True: drawing(), "text": nullcontext(), False: without}[report]:
        assert main(["train", "logger=csv", f"output_dir={folder}", *overrides]) == 0
    return json.loads((folder / "metrics.json").read_text()), pd.read_csv(folder / "decisions.csv")


def market(days=80, timezone=None, **simulator):
    return Simulator(days=days, **simulator).market(timezone)


def as_file(frame, path):
    """Write a market as a tidy CSV, and give the overrides that read it."""
    if (key := key_of_frame(frame)) is None or key not in _WRITTEN:
        is_zoned = getattr(frame.index, "tz", None) is not None
        _WRITTEN[key] = (frame.set_axis(zoned_as_text(frame.index)) if is_zoned else frame).to_csv()
    Path(path).write_text(_WRITTEN[key], "utf-8", newline="")
    return "data=file", f"data.path={path}"


def wind_outcome(seed, periods):
    """Prices with a third of the periods in each regulation state, and production to 100 MW."""
    random = np.random.default_rng(seed)
    price, premium = random.normal(40, 20, periods), random.exponential(10, periods)
    state = random.integers(-1, 2, periods)
    production = random.uniform(-15, 110, periods).clip(0, 100)
    columns = price, price + premium * (state > 0), price - premium * (state < 0), production
    return WindOutcome(*map(torch.from_numpy, columns))


def wind_samples(seed, periods, settlement="dual", with_base=False):
    """The same for a linear rule on a constant, a forecast and two other features."""
    outcome, random = wind_outcome(seed, periods), np.random.default_rng(seed + 1)
    forecast = (outcome.production.numpy() + random.normal(0, 15, periods)).clip(0, 100)
    features = np.c_[np.ones(periods), forecast, random.exponential(5, (periods, 2))]
    penalties = (p.numpy() for p in WindOffer(settlement=settlement).penalties(outcome))
    base = forecast / 2 * with_base
    return outcome, Samples(
        features, base, outcome.production.numpy(), *penalties, np.ones(periods)
    )


def generator_program(price, hours, whole=True):
    """A unit with a least load, a cost for fuel and for each start, and little fuel."""
    import cvxpy as cp

    power = cp.Variable(len(hours))
    on = cp.Variable(len(hours), boolean=True) if whole else cp.Variable(len(hours), bounds=[0, 1])
    cost = 15 * hours @ power + 8 * cp.sum(cp.pos(cp.diff(on))) + 1
    limits = [power >= 0.6 * on, power <= 2 * on, hours @ power <= 5]
    return cp.Problem(cp.Maximize(price @ cp.multiply(hours, power) - cost), limits), power


OUTCOMES = ["price", "up_price", "down_price", "production"]


def at_gate(frame, start, horizon="day"):
    """The market as it is known when the day, or the period, from `start` is decided."""
    start = pd.Timestamp(start, tz=frame.index.tz)
    if horizon == "real time":
        end = start.normalize() + pd.DateOffset(days=1 + (start.hour >= 14))
        known = frame[frame.index < end].copy()
        known.loc[start:, "real_time_price"] = np.nan
        return known
    known = frame[frame.index < start.normalize() + pd.DateOffset(days=1)].copy()
    closure = start if horizon == "hour" else (start - pd.DateOffset(days=1)).replace(hour=12)
    known.loc[start:, known.columns.isin(OUTCOMES) | known.columns.str.match("fcr|ida")] = np.nan
    known.loc[closure:, known.columns.isin(OUTCOMES[1:])] = np.nan
    return known


def assert_as_in_run(table, folder, prefix):
    """`table` has the rows of the run's own file whose time starts with `prefix`."""
    name = "bids.csv" if "quantity_mw" in table else "decisions.csv"
    name, table = (
        "orders.csv" if "block" in table else name,
        table.drop(columns=["price_forecast", "production_forecast"], errors="ignore"),
    )
    expected = pd.read_csv(folder / name).query("time.str.startswith(@prefix)")
    times = [time if isinstance(time, str) else time.isoformat() for time in table["time"]]
    assert times == expected["time"].tolist()
    assert len(table.columns) > 1 + ("simulated" in table)
    for column in table.columns[1:]:
        assert table[column].tolist() == pytest.approx(expected[column].tolist(), abs=1e-8)
