"""Every step and every length of day, through a whole run."""

import numpy as np
import pandas as pd
import pytest
import torch

from dfl.problems import Battery
from tests.support import as_file, market, train

ZONE = "Europe/Berlin"


def run(tmp_path, frame, *overrides):
    settings = f"data.timezone={ZONE}", "trainer.max_epochs=2", *overrides
    return train(tmp_path / "run", *as_file(frame, tmp_path / "m.csv"), *settings, report=True)


def assert_settled_at_true_length(metrics, decisions, prices):
    prices = prices[-len(decisions) :]
    assert decisions.time.tolist() == [time.isoformat() for time in prices.index]
    hours = pd.Series(prices.index).diff().shift(-1).ffill().dt.seconds.to_numpy() / 3600
    energy, day = (decisions.discharge_mw - decisions.charge_mw) * hours, decisions.time.str[:10]
    assert np.allclose(decisions.profit, energy * prices.to_numpy())
    stored = (0.9 * decisions.charge_mw - decisions.discharge_mw / 0.92) * hours
    assert np.allclose(decisions.soc_mwh, 0.5 + stored.groupby(day).cumsum())
    best = 0
    for rows in day.groupby(day).indices.values():
        price, length = torch.tensor(prices.to_numpy()[rows]), torch.tensor(hours[rows])
        best += Battery().settle(Battery().solve(price, length), price, length).sum().item()
    assert metrics["test/hindsight_profit"] == pytest.approx(best)
    assert metrics["test/share_of_hindsight"] > 0.3
    return pd.Series(hours).groupby(day).sum().round(6)


@pytest.mark.parametrize("step", [5, 15, 30, 60])
@pytest.mark.parametrize(
    ("days", "date", "hours"), [(90, "2021-03-28", 23), (307, "2021-10-31", 25)]
)
def test_days_are_scheduled_at_their_true_length(tmp_path, step, days, date, hours):
    frame = market(days, ZONE, step_minutes=step)[["price"]]
    frame = frame[frame.index[-1].normalize() - pd.DateOffset(days=70) :]
    assert assert_settled_at_true_length(*run(tmp_path, frame), frame.price)[date] == hours


@pytest.mark.parametrize("change", ["2021-02-01", "2021-03-25", "2021-03-25 01:00"])
def test_a_step_that_changes_midway(tmp_path, change):
    fine = market(90, ZONE, step_minutes=15)[["price"]]
    early = fine.index < pd.Timestamp(change, tz=ZONE)
    frame = pd.concat([fine[early].resample("h").mean(), fine[~early]])
    assert_settled_at_true_length(*run(tmp_path, frame), frame.price)


def test_data_step_resamples(tmp_path):
    fine = market(90, ZONE, step_minutes=15)[["price"]]
    assert_settled_at_true_length(
        *run(tmp_path, fine, "data.step=1h"), fine.price.resample("h").mean()
    )
