"""What `dfl predict --format` writes, cleared by references that share no code with it."""

from functools import cache
from itertools import pairwise
from unittest import mock
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dfl
from dfl.errors import InputError
from dfl.markets import ercot, nordpool, preset
from dfl.markets.checks import breaches, falling_curve
from tests.markets.nordpool_reference import clear_blocks, clear_curves
from tests.support import at_gate, market
from tests.trading.desk import DAY, FARM, PRICES, REAL_TIME, RESERVES, command, net_mw, run, said

SHORT_DAY = "2021-03-28"
KINDS = {
    "schedule": ("battery_day_ahead", {}),
    "group": ("battery_day_ahead", {"orders": "exclusive_group"}),
    "reserves": ("battery_reserves", {}),
    "farm": ("farm_day_ahead", {}),
}


@cache
def traded(kind, step=60):
    columns = {"reserves": [*RESERVES], "farm": [*FARM]}.get(kind, ["price", "price_forecast"])
    frame = market(88, "CET", step_minutes=step).loc["2021-02-10":, columns]
    frame = frame.assign(**(frame.filter(regex="^(up_|down_)?price$") - 25).round(2))
    experiment, problem = KINDS[kind]
    data = {"val_start": "2021-03-15", "test_start": "2021-03-24"}
    quick = {"trainer": {"max_epochs": 0}, "baselines": None}
    groups = {"experiment": experiment, "problem": problem, "data": data, **quick}
    return frame, dfl.train(frame, market="sweden", **groups)


@pytest.mark.parametrize(
    ("kind", "flags", "step"),
    [
        *((kind, [], 60) for kind in KINDS),
        ("schedule", ["--orders"], 60),
        ("group", [], 15),
    ],
)
def test_the_written_sheet_clears_to_the_backtests_trades(kind, flags, step, tmp_path, capsys):
    frame, result = traded(kind, step)
    with mock.patch("dfl.runner.job.report_html", return_value=""):
        result.save(tmp_path / "run")
    frame.to_parquet(tmp_path / "m.parquet")
    for day in ("2021-03-25", "2021-03-27", SHORT_DAY):
        words = "--data", tmp_path / "m.parquet", "--day", day, "--out", tmp_path / "sheet.csv"
        assert not command(
            capsys, "predict", tmp_path / "run", *words, "--format", "nordpool", *flags
        ).status
        clear = clear_blocks if flags or kind == "group" else clear_curves
        bought = clear(
            (tmp_path / "sheet.csv").read_text(), frame["price"][day].tolist(), -500, 3000
        )
        own = result.decisions.set_index("time").loc[day]
        sold = own["offer_mw"].to_numpy() if kind == "farm" else net_mw(own)
        assert sold.any()
        assert -np.array(bought) == pytest.approx(sold)
    assert kind != "farm" or result.decisions["curtailed"].any()


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), level=st.sampled_from([-200, 0, 50, 400]))
def test_at_any_prices_a_group_is_accepted_as_one_whole_schedule(seed, level):
    orders, sheet = group_of_a_day()
    prices = np.random.default_rng(seed).normal(level, 60, 24).clip(-500, 3000).round(2)
    price = orders["time"].dt.hour.map(prices.__getitem__)
    sold = orders["quantity_mw"].where(orders["side"] == "sell", -orders["quantity_mw"])
    surplus = (sold * (price - orders["limit_price"])).groupby(orders["block"]).sum()
    best = sold[orders["block"] == surplus.idxmax()] * (surplus.max() > 0)
    expected = np.bincount(orders["time"].dt.hour[best.index], best, 24)
    assert -np.array(clear_blocks(sheet, prices, -500, 3000)) == pytest.approx(expected)


@cache
def group_of_a_day():
    frame, result = traded("group")
    sheet, (doubt,) = said(result.predict, frame, "2021-03-25", soc_mwh=1, format="nordpool")
    assert "add problem.max_blocks=3" in doubt
    return result.predict(frame, "2021-03-25", soc_mwh=1), nordpool.text(sheet)


def test_a_step_takes_four_points_and_a_sale_is_negative():
    starts = pd.date_range("2026-10-25", "2026-10-26", freq="h", tz="CET", inclusive="left")
    table = pd.DataFrame({"time": starts[[3, 3]], "price": [-600, 0.01], "quantity_mw": [0, 7.5]})
    lines = nordpool.text(nordpool.sheet(table, starts, preset("sdac"), False)[0]).splitlines()
    assert lines[0] == "Period,-600,0,0.01,4000"
    assert lines[3:5] == ["3a,0.0,0.0,0.0,0.0", "3b,0.0,0.0,-7.5,-7.5"]


def test_a_run_without_a_market_is_exported_under_the_exchanges_rules():
    known = at_gate(PRICES, DAY)
    sheet, (doubt,) = said(run("schedule").predict, known, soc_mwh=1, format="nordpool")
    assert "follow market=sdac" in doubt
    in_lots = run("schedule").predict(known, soc_mwh=1, market="sdac")
    bought = clear_curves(nordpool.text(sheet), [50] * 24, -500, 3000)
    assert -np.array(bought) == pytest.approx(net_mw(in_lots))
    few = {"problem": {"max_blocks": 3}, "market": "sdac", "format": "nordpool"}
    sheet, doubts = said(run("group").predict, known, soc_mwh=1, **few)
    assert (len(sheet), doubts) == (6, [])


@pytest.mark.parametrize(
    ("kind", "frame", "options", "cause"),
    [
        ("real_time", REAL_TIME, {"format": "nordpool"}, "holds day-ahead orders"),
        ("farm", FARM, {"format": "ercot"}, "holds real-time orders"),
        ("farm", FARM, {"format": "epex"}, "choose from 'nordpool', 'ercot'"),
        ("farm", FARM, {"format": "nordpool", "operate": True}, "is for orders"),
        ("farm", FARM, {"market": "ercot"}, "days are cut in Europe/Berlin"),
        ("paper", PRICES, {"market": "sdac"}, "made no orders"),
        ("schedule", PRICES, {"soc_mwh": 1, "discharged_mwh": 1}, "for a real-time battery"),
    ],
)
def test_what_does_not_suit_the_run_is_refused(kind, frame, options, cause):
    with pytest.raises(InputError, match=cause):
        said(run(kind).predict, frame, DAY, **options)


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), steps=st.integers(1, 6))
def test_ercots_points_dispatch_as_the_steps_do(seed, steps):
    random, start = (
        np.random.default_rng(seed),
        pd.Timestamp("2026-01-05 17:45", tz="America/Chicago"),
    )
    prices = np.append(-250, np.sort(random.choice(20_000, steps - 1, replace=False)) / 100)
    sold = np.sort(random.choice(21, steps, replace=False) - 10) / 10
    table = pd.DataFrame({"time": start, "price": prices, "quantity_mw": sold})
    curve = ElementTree.fromstring(ercot.text(ercot.sheet(table, None, preset("ercot"), False)[0]))
    assert curve.tag == "{http://www.ercot.com/schema/2007-06/nodal/ews}EnergyOfferCurve"
    assert [each.text for each in curve[:2]] == [f"2026-01-05T{h}:00:00-06:00" for h in (17, 18)]
    points = [(float(mw.text), float(price.text)) for mw, price in curve[2:]]
    assert len(points) <= 10
    assert all(a[0] <= b[0] and -250 <= a[1] <= b[1] <= 2000 for a, b in pairwise(points))
    for price in random.uniform(-100, 300, 20):
        dispatched = np.interp(price, *np.array(points).T[::-1])
        assert dispatched == pytest.approx(sold[prices <= price][-1])


def test_ercots_curve_from_the_command(tmp_path, capsys):
    frame = market(40, "America/Chicago", step_minutes=15)[["price", "real_time_price"]]
    quick = {"trainer": {"max_epochs": 0}, "policy": {"regression_steps": 5}, "baselines": None}
    result = dfl.train(frame, experiment="battery_real_time", market="ercot", **quick)
    assert result.bids["price"].min() == -250
    at_gate(frame, "2021-02-08 17:45", "real time").to_parquet(path := tmp_path / "now.parquet")
    words = (
        "predict",
        result.save(tmp_path / "run"),
        "--data",
        path,
        "--soc-mwh",
        1,
        "--format",
        "ercot",
    )
    assert command(capsys, *words).out.count("<CurveData><xvalue>") == 4
    assert "holds one curve" in command(capsys, *words, "--day", "2021-02-07").err


@pytest.mark.parametrize(
    ("setting", "column", "value"),
    [
        ("min_price", "price", -250.01),
        ("max_price", "price", 2000.01),
        ("price_tick", "price", 10.005),
        ("lot_mw", "quantity_mw", 0.105263),
        ("reserve_lot_mw", "fcr_mw", 1.5),
        ("max_blocks", "block", 4),
        ("max_bid_steps", "time", pd.Timestamp("2026-01-01")),
    ],
)
def test_each_limit_is_checked(setting, column, value):
    limits = {"min_price": -250, "max_price": 2000, "price_tick": 0.01, "lot_mw": 0.1}
    limits |= {"reserve_lot_mw": 1, "max_blocks": 3, "max_bid_steps": 2}
    times = pd.to_datetime(["2026-01-01", "2026-01-01", "2026-01-02"])
    columns = {
        "price": [-250, 2000, 10.07],
        "quantity_mw": [-0.3, 0.7, 0],
        "fcr_mw": 2.0,
        "block": 3,
    }
    table = pd.DataFrame({"time": times, **columns})
    assert not breaches(table, limits, ["fcr_mw"])
    assert not falling_curve(table)
    assert falling_curve(table.assign(quantity_mw=-table["quantity_mw"]))
    table.loc[2, column] = value
    assert [*breaches(table, limits, ["fcr_mw"])] == [setting]
