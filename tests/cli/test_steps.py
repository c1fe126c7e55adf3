"""Every step and every length of day, through a whole run."""

import numpy as np
import pandas as pd
import pytest
import torch

from dfl.problems import Battery
from dfl.runner.assembly import assemble
from dfl.trading import Trader
from tests.support import as_file, assert_as_in_run, market, settings, train
from tests.test_contract import EXPERIMENTS, SMALLER

ZONE = "Europe/Berlin"


def run(tmp_path, frame, *overrides):
    common = f"data.timezone={ZONE}", "trainer.max_epochs=2", "baselines=null", *overrides
    common += "model.members=1", "policy.refit=false"
    return train(tmp_path / "run", *as_file(frame, tmp_path / "m.csv"), *common, report="text")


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
    frame = frame[frame.index[-1].normalize() - pd.DateOffset(days=40) :]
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


def midway(change, days=50):
    """A market that is hourly up to `change`, and quarter-hourly from then on."""
    fine = market(days, ZONE, step_minutes=15)
    early = fine.index < pd.Timestamp(change, tz=ZONE)
    return pd.concat([fine[early].resample("h").mean(), fine[~early]])


@pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_experiment_stands_a_step_that_changes_in_its_test(tmp_path, experiment):
    frame = midway("2021-02-18")["2021-01-13":]
    common = [f"experiment={experiment}", f"data.timezone={ZONE}", "data.split=chronological"]
    common += ["data.val_start=2021-02-10", "data.test_start=2021-02-16", "data.end=null"]
    common += ["trainer.max_epochs=1", "data.farm_mw=100", *SMALLER.get(experiment, ())]
    mixed = [*as_file(frame, tmp_path / "mixed.csv"), *common]
    lean = ["model.members=1", "policy.refit=false"] if settings(*mixed).get("model") else []
    metrics, decisions = train(tmp_path / "run", *mixed, *lean)
    assert decisions.time.tolist() == [time.isoformat() for time in frame["2021-02-16":].index]
    profits = [value for key, value in metrics.items() if key.endswith("/profit")]
    assert max(profits) <= metrics["test/hindsight_profit"] + 1e-6
    trader = Trader(tmp_path / "run")
    for day in ("2021-02-17", "2021-02-19"):
        assert_as_in_run(trader.predict(frame, day), tmp_path / "run", day)

    if "example" not in experiment:  # Those draw a farm for each row.
        hourly = [*as_file(frame[:"2021-02-17"], tmp_path / "hourly.csv"), *common]
        with_later, alone = (assemble(settings(*each))[0].history.both for each in (mixed, hourly))
        for name, values in alone.known.features.items():
            found = with_later.known.features[name][:, :24]
            torch.testing.assert_close(found, values, msg=lambda text, n=name: f"{n}: {text}")
