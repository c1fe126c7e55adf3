"""Runs under a market's rules: their days, their gates, their orders and their reports."""

import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

import dfl
from datamodules import MarketDataModule
from dfl.cli.main import main
from dfl.errors import InputError
from dfl.markets import preset, shipped
from dfl.policies import Policy
from dfl.problems import Battery, Farm, ReserveBattery
from tests.support import as_file, market, train
from tests.trading.desk import said

QUICK = {"trainer": {"max_epochs": 0}, "baselines": None}


def ending(last_day, timezone, **simulator):
    """Fifty simulated days, moved in time."""
    frame = market(50, "UTC", **simulator)
    end = pd.Timestamp(last_day, tz=timezone) + pd.DateOffset(days=1)
    times = pd.date_range(end=end, periods=len(frame) + 1, freq=frame.index.freq, name="time")
    return frame.set_axis(times[:-1])


def assumptions(result):
    return result._files["report.html"].replace("&#39;", "'")


@cache
def across_the_new_floor(**problem):
    frame = ending("2026-06-01", "CET")[["price", "wind_forecast", "load_forecast"]]
    data = {"test_start": "2026-05-26", "known_ahead": ["wind_forecast", "load_forecast"]}
    groups = {"experiment": "battery_day_ahead", "problem": problem, "data": data}
    return frame, dfl.train(frame, market="sdac", **groups, **QUICK)


def test_the_backtest_and_predict_use_the_rule_of_each_day(tmp_path):
    frame, result = across_the_new_floor()
    floors = result.orders.groupby(result.orders["time"].dt.day)["limit_price"].min()
    assert floors.to_dict() == {26: -500, 27: -500, 28: -500, 29: -600, 30: -600, 31: -600, 1: -600}
    net = result.decisions["discharge_mw"] - result.decisions["charge_mw"]
    levels = 1 - np.where(net > 0, net / 0.95, net * 0.95).cumsum()
    assert result.decisions["soc_mwh"].to_numpy() == pytest.approx(levels)
    assert -1e-9 < levels.min() < levels.max() < 2 + 1e-9
    stored = dfl.load(result.save(tmp_path))
    for day in ("2026-05-28", "2026-05-29"):
        own = result.orders[result.orders["time"].dt.strftime("%F") == day].reset_index(drop=True)
        pd.testing.assert_frame_equal(stored.predict(frame, day, orders=True), own)
    fixed = stored.predict(frame, "2026-05-28", orders=True, problem={"min_price": -100})
    assert fixed["limit_price"].min() == -100


def test_a_report_lists_the_assumptions_of_its_own_run():
    page = assumptions(across_the_new_floor()[1])
    assert "lowest limit price (-600)" in page
    assert "takes wind_forecast as known at the gate" in page
    for absent in ("takes load_forecast", "blocks in a group", "No market is named", "refuse"):
        assert absent not in page
    page = assumptions(across_the_new_floor(min_price=-600, lot_mw=0.05)[1])
    assert "rules of market=sdac: problem.lot_mw=0.05, problem.min_price=-600" in page
    assert "would refuse some of the orders: at 2026-05-26" in page
    assert "lowest limit price (-600)" not in page


def test_orders_that_the_market_would_refuse_are_doubted_and_not_exported():
    frame, result = across_the_new_floor(min_price=-600, lot_mw=0.05)
    _, doubts = said(result.predict, frame, "2026-05-27", soc_mwh=1, orders=True)
    assert {doubt.rpartition(" ")[2] for doubt in doubts} == {
        "(problem.lot_mw)",
        "(problem.min_price)",
    }
    with pytest.raises(InputError, match="market=sdac would refuse"):
        result.predict(frame, "2026-05-27", soc_mwh=1, format="nordpool")


def test_a_users_policy_that_ignores_the_lots_gets_no_orders_out():
    class Unrounded(Policy):
        def decide(self, known):
            return self.problem.solve(known.features["price_yesterday"], known.hours)

    frame = market(40, "CET")[["price"]]
    result = dfl.train(frame, market="sdac", problem=Battery(), policy=Unrounded, baselines=None)
    assert "no multiple of 0.1" in assumptions(result)
    with pytest.raises(InputError, match=r"would refuse these orders: .* no multiple of 0\.1"):
        result.predict(frame)


def test_a_later_change_of_the_preset_is_named_and_can_be_followed(monkeypatch):
    frame, result = across_the_new_floor()
    tables = shipped.markets()
    day_ahead = tables["sdac"]["day_ahead"] | {"max_price": 5000}
    revised = tables | {"sdac": tables["sdac"] | {"day_ahead": day_ahead}}
    monkeypatch.setattr(shipped, "markets", lambda: revised)
    asked = {"day": "2026-05-30", "soc_mwh": 1, "orders": True}
    old, (doubt,) = said(result.predict, frame, **asked)
    new, doubts = said(result.predict, frame, market="sdac", **asked)
    assert "stored day_ahead.max_price as 4000, and this release of dfl has 5000" in doubt
    assert (old["limit_price"].max(), new["limit_price"].max(), doubts) == (4000, 5000, [])


@pytest.mark.parametrize("terminal", ["initial", "carry"])
def test_reserves_have_the_durations_of_each_day(terminal):
    frame = ending("2025-12-07", "America/Chicago")[["price"]]
    frame = frame.assign(**{each.column: 0.0 for each in ReserveBattery(reserves="ercot").products})
    frame["ecrs_price"] = 50 + frame["price"]
    groups = {
        "problem": {"terminal": terminal, "capacity_mwh": 1},
        "data": {"test_start": "2025-12-02"},
        "policy": "yesterday",
    }
    result = dfl.train(frame, experiment="battery_reserves", market="ercot", **groups, **QUICK)
    most = result.decisions.groupby(result.decisions["time"].dt.day)["ecrs_mw"].max()
    assert most[[2, 3, 4]].tolist() == [0.4] * 3
    assert most[[5, 6, 7]].min() >= 0.8
    assert 0.8 < result.metrics["test/share_of_hindsight"] <= 1


@pytest.mark.parametrize(
    ("name", "zone", "first_hour"), [("sdac", "Europe/Helsinki", 1), ("gb", "Europe/London", 23)]
)
def test_the_delivery_day_is_the_markets_whatever_the_files_clock(
    tmp_path, capsys, name, zone, first_hour
):
    frame = ending("2024-10-29", "CET")[["price"]]
    as_file(frame.tz_convert(zone).tz_localize(None), path := tmp_path / "local.csv")
    own = f"experiment=battery_day_ahead market={name} trainer.max_epochs=0 ~baselines data=file"
    _, decisions = train(
        tmp_path / "run", *own.split(), f"data.path={path}", f"data.timezone={zone}"
    )
    times = pd.to_datetime(decisions["time"], utc=True)
    days = times.dt.tz_convert(zone).groupby(decisions["time"].str[:10])
    assert {*days.first().dt.hour} == {first_hour}
    assert days.size()["2024-10-27"] == 25
    net = (decisions["discharge_mw"] - decisions["charge_mw"]).to_numpy()
    earned = frame["price"][times].to_numpy() * net - 4 * decisions["discharge_mw"]
    assert decisions["profit"].to_numpy() == pytest.approx(earned)
    assert main(["predict", str(tmp_path / "run"), "--soc-mwh", "1"]) == 0
    out, err = capsys.readouterr()
    assert out.splitlines()[-24].startswith("2024-10-30T00:00:00+01:00")
    assert f"2024-10-29 {'09:50 GMT' if name == 'gb' else '12:00 CET'}." in err


def test_a_gate_may_fall_on_any_minute():
    frame = market(40, "Europe/London", step_minutes=5)[["price", "load_forecast"]]

    def features(frame, **settings):
        data = MarketDataModule(frame, Battery(), observed=["load_forecast"], **settings)
        return data.dataset.test.known.features["load_forecast, day -1"][-1]

    for settings in ({"gate_closure_hour": "09:50"}, preset("gb").data_settings(Farm())):
        for start, is_known in (("09:45", True), ("09:50", False)):
            changed = frame.copy()
            changed.loc[f"2021-02-08 {start}", "load_forecast"] += 1
            last = slice(None, "2021-02-09 22:55" if len(settings) > 1 else None)
            before, after = (features(each[last], **settings) for each in (frame, changed))
            assert torch.equal(before, after) != is_known


def test_a_run_from_before_the_floor_was_corrected_resumes_and_compares(tmp_path, capsys):
    common = (
        "experiment=battery_day_ahead data.source.days=40 trainer.max_epochs=0 data.timezone=CET "
        "baselines=null"
    )
    train(old := tmp_path / "old", *common.split(), "problem.min_price=-500", report="text")
    command = ["train", *common.split(), "logger=null", f"output_dir={old}", "resume=true"]
    assert main(command) == 2
    config = yaml.safe_load((old / "config.yaml").read_text())
    del config["market"]
    (old / "config.yaml").write_text(yaml.safe_dump(config))
    shutil.rmtree(old / "logs")
    assert main(command) == 0
    assert "is finished" in capsys.readouterr().out
    train(new := tmp_path / "new", *common.split(), "market=sdac")
    assert {*dfl.compare([old, new]).table["group"]} >= {"market=sdac"}


def test_a_sweep_over_markets_resumes(tmp_path, capsys):
    command = "train -m experiment=farm_day_ahead market=sdac,gb data.source.days=40"
    command = [
        *command.split(),
        "policy=farm_plain_rule",
        "logger=null",
        "~baselines",
        f"output_dir={tmp_path}",
        "resume=true",
    ]
    assert main(command) == main(command) == 0
    assert capsys.readouterr().out.count("is finished") == 2


def test_the_rules_travel_with_a_ready_problem(tmp_path):
    frame, rules = market(40, "Europe/Helsinki")[["price"]], preset("sdac")
    by_name = dfl.train(frame, market="sdac", problem=Battery.for_trading(), **QUICK)
    ready = dfl.train(frame, problem=rules.applied_to(Battery.for_trading()), **QUICK)
    pd.testing.assert_frame_equal(by_name.orders, ready.orders)
    assert str(ready.orders["time"].dt.tz) == "CET"
    assert dfl.load(ready.save(tmp_path)).policy.problem.market_rules.name == "sdac"
    assert dfl.train(market=frame, **QUICK).config["market"] is None
