"""Nothing from after gate closure reaches a decision."""

import numpy as np
import pandas as pd
import pytest
import torch

from datamodules.axis import Axis
from datamodules.gate import Gate, Published, Timing
from datamodules.table import Table
from tests.support import as_file, fitted, market

AHEAD = ["price_forecast", "production_forecast", "load_forecast"]


def unknowable(frame, day, late_price=False):
    """Marks each value that is not out at noon before `day`."""
    clock, day = frame.index.tz_localize(None), pd.Timestamp(day)
    first_unknown = dict.fromkeys(frame, day - pd.Timedelta(hours=12))
    first_unknown |= dict.fromkeys(AHEAD, day + pd.Timedelta(days=1))
    if not late_price:
        first_unknown["price"] = day
    first_unknown["solar_forecast"] = clock[0]  # in neither list, so never to be used
    return pd.DataFrame({name: clock >= at for name, at in first_unknown.items()}, frame.index)


@pytest.mark.parametrize("late_price", [False, True])
@pytest.mark.parametrize("experiment", ["battery", "battery_paper"])
@pytest.mark.parametrize(
    "day", ["2021-03-20", "2021-03-29"]
)  # the first, and one after a short day
def test_changing_all_that_a_day_may_not_know_leaves_its_decision(
    tmp_path, day, experiment, late_price
):
    frame = market(100, "Europe/Berlin")
    frame.loc[pd.Timestamp(day, tz="Europe/Berlin") - pd.Timedelta(hours=13), "production"] = np.nan
    noise = np.random.default_rng(0).normal(100, 80, frame.shape)
    changed = frame.mask(unknowable(frame, day, late_price), noise)
    runs = []
    for number, version in enumerate((frame, changed)):
        data, policy, _, baselines = fitted(
            *as_file(version, tmp_path / f"{number}.csv"),
            f"experiment={experiment}",
            "data.split=chronological",
            "data.timezone=Europe/Berlin",
            "data.test_start=2021-03-20",
            "data.known_ahead=[load_forecast]",
            f"data.observed=[production,wind_forecast{',price' if late_price else ''}]",
            "trainer.max_epochs=3",
        )
        deciders = [policy, *baselines.values()]
        known = data.test.known
        runs.append(
            torch.stack([torch.stack([d.decide(known), d.predict_prices(known)]) for d in deciders])
        )
    row = list(data.test.dates).index(np.datetime64(day))
    assert torch.equal(runs[0][:, :, : row + 1], runs[1][:, :, : row + 1])
    assert not torch.equal(runs[0][0, :, row + 1], runs[1][0, :, row + 1])


@pytest.fixture
def gate():
    times = pd.date_range("2024-01-01", periods=72, freq="h")
    frame = pd.DataFrame({each.name: np.arange(72.0) for each in Published}, times)
    table = Table(frame, np.full(72, 60), "")
    return Gate(
        table, Axis(table), {each.name: each for each in Published}, Timing(closure_hour=10)
    )


def test_the_gate_gives_all_that_is_known(gate):
    assert gate.ahead("AHEAD")[2].tolist() == list(range(48, 72))
    assert gate.past("AT_CLEARING", 1)[2].tolist() == list(range(24, 48))
    assert gate.past("AFTERWARDS", 1)[2].tolist() == [*range(24, 34), *range(10, 24)]


def test_the_gate_refuses_the_rest(gate):
    for ask in (
        lambda: gate.ahead("AT_CLEARING"),
        lambda: gate.ahead("AFTERWARDS"),
        lambda: gate.past("AT_CLEARING", 0),
    ):
        with pytest.raises(LookupError):
            ask()
