"""`experiment=battery_real_time`, from a market to tomorrow's curves."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch

import dfl
from benchmarks.harness import score
from datamodules import MarketDataModule
from dfl.cli.main import main
from dfl.errors import InputError, InputWarning
from dfl.problems import RealTimeBattery
from dfl.publication import OUTLOOK
from dfl.runner.assembly import assemble
from dfl.trading import Trader
from tests.support import as_file, market, settings, train

ZONE, TEST_START = "Europe/Berlin", "2021-03-26"
SPLIT = {"val_start": "2021-03-20", "test_start": TEST_START, "known_ahead": ["load_forecast"]}
QUICK = {"trainer": {"max_epochs": 1}, "policy": {"regression_steps": 20}}
EXPERIMENT = "experiment=battery_real_time"


def prices(step=15):
    """Three weeks, with a clock change in the test."""
    frame = market(90, ZONE, step_minutes=step)["2021-03-07":]
    return frame[["price", "real_time_price", "load_forecast"]]


def at(stamp):
    return pd.Timestamp(stamp, tz=ZONE)


def known_at(frame, now):
    """What is out at `now`, and the forecasts for the day."""
    end = (now + pd.Timedelta(minutes=90)).normalize() + pd.DateOffset(days=1 + (now.hour >= 14))
    known = frame[frame.index < end].copy()
    known.loc[now:, "real_time_price"] = np.nan
    return known


@cache
def trained(lead):
    battery = RealTimeBattery(bid_lead_minutes=lead)
    return dfl.train(prices(), problem=battery, data=SPLIT, baselines=None, **QUICK)


def assert_same_curve(curve, bids):
    own = bids[bids["time"] == curve["time"].iloc[0]]
    assert curve[["price", "quantity_mw"]].to_numpy() == pytest.approx(own.iloc[:, 1:].to_numpy())


@pytest.mark.parametrize("lead", [0, 75])
@pytest.mark.parametrize("now", ["2021-03-28 13:45", "2021-03-28 23:30"])
def test_no_feature_changes_with_any_later_price(lead, now):
    frame, now = prices(), at(now)
    changed = frame.copy()
    changed.loc[now:, "real_time_price"] += 500
    unpublished = now.normalize() + pd.DateOffset(days=1 + (now.hour >= 14))
    changed.loc[unpublished:, "price"] += 500
    battery = RealTimeBattery(bid_lead_minutes=lead)
    tests = [MarketDataModule(each, battery, **SPLIT).dataset.test for each in (frame, changed)]
    names = tuple(tests[0].known.features)
    same = (tests[0].known.rows(names) == tests[1].known.rows(names)).all(1)
    assert (same == (tests[0].times() <= now + pd.Timedelta(minutes=lead))).all()


def test_the_outlook_has_tomorrows_prices_from_their_publication():
    frame = prices(60)
    test = MarketDataModule(frame, RealTimeBattery(), day_ahead_published_hour=11, **SPLIT)
    test = test.dataset.test
    outlook = pd.DataFrame(test.known.rows(OUTLOOK), test.times())
    today = frame.loc["2021-03-29", "price"].to_numpy()
    assert outlook.loc["2021-03-29 10:00"].to_numpy() == pytest.approx(np.roll(today, -10))
    later = frame.loc["2021-03-29 11:00":, "price"][:24].to_numpy()
    assert outlook.loc["2021-03-29 11:00"].to_numpy() == pytest.approx(later)


@pytest.mark.parametrize("lead", [0, 75])
def test_predict_gives_the_backtests_next_curve(lead):
    result, now = trained(lead), at("2021-03-28 23:00")
    soc_mwh = result.decisions.set_index("time")["soc_mwh"][now - pd.Timedelta(minutes=15)]
    for given in ({}, {"soc_mwh": soc_mwh}):
        curve = result.predict(known_at(prices(), now), **given)
        assert {*curve["time"]} == {now + pd.Timedelta(minutes=lead)}
        assert_same_curve(curve, result.bids)


@pytest.mark.parametrize("lead", [0, 75])
def test_a_live_bidder_takes_one_price_at_a_time(lead, tmp_path):
    result, frame, now = trained(lead), prices(), at("2021-03-29 12:00")
    levels = result.decisions.set_index("time")["soc_mwh"]
    trader = Trader(result.save(tmp_path / "run"))
    bidder = trader.live(known_at(frame, now), soc_mwh=levels[:now].iloc[-2])
    for number, start in enumerate(frame[now:].index[:52]):
        if start == at("2021-03-29 13:30"):
            bidder.add(frame.loc["2021-03-30", ["price", "load_forecast"]])
        # Under a lead, the first periods were bid for before the bidder began.
        measured = levels[start] if 15 * number < lead else None
        assert_same_curve(bidder.next_curve(frame["real_time_price"][start], measured), result.bids)
        assert bidder.soc_mwh == pytest.approx(levels[start])

    before = bidder.curve["time"].iloc[0], bidder.soc_mwh
    for wrong in ({"price": "31.5"}, {"price": np.inf}, {"price": 30, "soc_mwh": 9}):
        with pytest.raises(InputError):
            bidder.next_curve(**wrong)
    with pytest.warns(InputWarning, match="'real_time_price' is missing for 1 period"):
        curve = bidder.next_curve(None)
    assert (curve["time"].iloc[0] - pd.Timedelta(minutes=15), bidder.soc_mwh) == before


def test_predict_warns_of_late_day_ahead_prices_and_refuses_none_for_today():
    known = known_at(prices(), at("2021-03-29 15:00"))
    with pytest.warns(InputWarning, match="'price' is missing for 96 periods"):
        assert len(trained(0).predict(known[:"2021-03-29"], soc_mwh=1))
    known.loc["2021-03-29":, "price"] = np.nan
    with pytest.raises(InputError, match="'price' is missing"):
        trained(0).predict(known, soc_mwh=1)


@pytest.mark.parametrize("step", [5, 30])
def test_extreme_and_missing_prices_with_every_baseline(step):
    frame = prices(step)[["real_time_price"]].copy()
    frame.iloc[::97], frame.iloc[5::89] = -1000, 20_000
    frame.loc["2021-03-27 10:00":"2021-03-27 12:59"] = np.nan
    result = dfl.train(
        frame,
        problem=RealTimeBattery(),
        data={"test_start": TEST_START},
        model={"members": 1},
        **QUICK,
    )
    decisions = result.decisions.set_index("time")
    assert result.metrics["data/outcomes_missing"] == 180 // step
    assert decisions["2021-03-27 10:00":"2021-03-27 12:59"].empty
    assert decisions["soc_mwh"].between(0, 2).all()
    assert result.bids["price"].between(-1000, 5000).all()
    assert result.bids["quantity_mw"].between(-1, 1).all()
    for name in ("day_ahead_values", "two_stage", "thresholds", "regression"):
        assert 0 < result.metrics[f"baseline/{name}/share_of_hindsight"] <= 1


def test_training_on_profit_beats_the_regression_that_it_starts_from():
    common = f"{EXPERIMENT} data.source.days=300 ~baselines model.members=1"
    metrics, start = (score(f"{common} trainer.max_epochs={epochs}") for epochs in (8, 0))
    assert metrics["val/regret_per_day"] < 0.97 * start["val/regret_per_day"]
    assert metrics["test/profit"] > start["test/profit"]


def test_a_model_moves_to_another_zone(tmp_path):
    source = trained(0).save(tmp_path / "source")
    given = {"start_from": str(source), "trainer": {"max_epochs": 0}, "baselines": None}
    moved = dfl.train(3 * prices(), problem=RealTimeBattery(), data=SPLIT, **given)
    torch.testing.assert_close(moved.policy.state_dict(), trained(0).policy.state_dict())
    with pytest.raises(InputError, match="regression_steps would have no effect"):
        dfl.train(prices(), problem=RealTimeBattery(), data=SPLIT, **given, policy=QUICK["policy"])


def test_a_real_time_price_that_is_the_day_ahead_price_gets_a_warning(tmp_path, capsys):
    frame = prices(60).assign(real_time_price=lambda f: f["price"])
    with pytest.warns(InputWarning, match="equals the day-ahead price in 100%"):
        MarketDataModule(frame, RealTimeBattery())
    overrides = EXPERIMENT, "trainer.max_epochs=0", "baselines=null", "policy.regression_steps=0"
    train(tmp_path / "run", *as_file(frame, tmp_path / "m.csv"), *overrides)
    assert "warning: The real-time price equals" in capsys.readouterr().err


def test_a_role_names_its_file(tmp_path, capsys):
    frame = prices()
    frame["price"][::4].rename("LMP").to_csv(tmp_path / "dam 2021.csv")
    frame["real_time_price"].rename("LMP").to_csv(tmp_path / "rtm.csv")
    paths = [tmp_path / "dam 2021.csv", tmp_path / "rtm.csv"]

    def load(price, real_time, problem=RealTimeBattery()):  # noqa: B008
        columns = {"price": price, "real_time_price": real_time}
        return MarketDataModule(paths, problem, columns=columns, timezone=ZONE).dataset.test

    test = load("dam*:LMP", "rtm.csv:lmp")
    own = frame.loc[test.times()]
    assert test.flat(test.outcomes["real_time_price"]) == pytest.approx(own["real_time_price"])
    assert test.known.rows(OUTLOOK[:1])[::4, 0] == pytest.approx(own["price"][::4])
    assert load("dam 2021:LMP", "rtm:LMP", dfl.problems.Battery()).known.hours.max() == 1
    for names, message in (
        (("LMP", "LMP"), "let each role name its file"),
        (("dam*:LMP", "rt.csv:LMP"), "names none of the files"),
        (("dam*:LMP", "rtm:Price"), "rtm.csv: no column 'Price'"),
    ):
        with pytest.raises(InputError, match=message):
            load(*names)
    assert main(["train", "data.day_ahead_published_hour=11"]) == 2
    assert "would have no effect" in capsys.readouterr().err


@pytest.mark.usefixtures("real_data")
@pytest.mark.parametrize(("name", "hours"), [("real_time", 0.25), ("day_ahead", 1)])
def test_ercot_serves_both_batteries(name, hours):
    data, policy, _ = assemble(settings(f"experiment=battery_{name}", "data=ercot"))
    test, battery = data.test, policy.problem
    assert (str(test.dates[0]), len(test), test.known.hours.max()) == ("2025-01-01", 333, hours)
    if name == "real_time":
        best = battery.perfect_foresight(test), battery.outcome(test.outcomes), test.known.hours
        assert battery.settle(*best).sum().item() == pytest.approx(46_965, abs=1)
