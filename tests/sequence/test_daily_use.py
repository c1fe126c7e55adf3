"""`predict` through the gates of a sequence, with good files and bad ones."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dfl.cli.main import main
from dfl.errors import InputError, InputWarning
from dfl.trading import Trader
from tests.sequence.markets import DAY, GATES, ZONE, frame, known_at, run_of
from tests.support import as_file

pytestmark = pytest.mark.filterwarnings("ignore::dfl.errors.GateClosedWarning")


def trader_of(kind):
    return Trader(run_of(kind).trader._saved)


def of_day(table):
    return table[table["time"].dt.strftime("%F") == DAY].reset_index(drop=True)


def assert_as_in_backtest(table, run, stage):
    if "block" in table:
        expected = of_day(run.orders.query("stage == @stage"))
    else:
        expected = (run.bids if "price" in table else run.decisions).merge(
            table["time"].drop_duplicates()
        )
    assert len(table)
    pd.testing.assert_frame_equal(table, expected[table.columns], check_dtype=False, atol=1e-7)


def midnight(kind):
    return run_of(kind).decisions.set_index("time")["soc_mwh"][:"2021-03-27"].iloc[-1]


@pytest.mark.parametrize("with_charge", [False, True])
def test_each_next_stage_is_the_backtest_s(with_charge):
    run, trader = run_of("auctions"), trader_of("auctions")
    charge = {"soc_mwh": midnight("auctions")} if with_charge else {}
    for stage in run.policy.problem.markets:
        assert_as_in_backtest(
            trader.predict(known_at(frame(), DAY, GATES[stage]), **charge), run, stage
        )
    position = trader.predict(known_at(frame(), DAY, 35), operate=True, **charge)
    assert len(position) == 46
    assert_as_in_backtest(position, run, None)


def test_reserves_that_close_before_the_last_auction_of_the_day_before():
    run, trader = run_of("sweden"), trader_of("sweden")
    for stage, hour in (("reserves", 0.5), ("day_ahead", 12), ("ida1", 15), ("ida3", 34)):
        table = trader.predict(known_at(frame(), DAY, hour, "sweden"), stage=stage)
        assert_as_in_backtest(table, run, stage)


def test_real_time_beside_the_auctions():
    run, trader = run_of("everything"), trader_of("everything")
    table = trader.predict(known_at(frame(), DAY, 11), stage="reserves")
    assert [*table.columns[-2:]] == ["fcr_d_down_mw", "day_ahead_mw"]
    assert_as_in_backtest(table, run, None)
    assert_as_in_backtest(trader.predict(known_at(frame(), DAY, 21), stage="ida2"), run, "ida2")
    level = run.decisions.set_index("time")["soc_mwh"][f"{DAY} 10:30"]
    curve = trader.predict(known_at(frame(), DAY, 35), soc_mwh=level)
    assert curve["time"].dt.hour.unique().tolist() == [11]
    assert_as_in_backtest(curve, run, None)


def test_a_named_stage_of_a_past_day_is_made_again_with_a_warning():
    with pytest.warns(InputWarning, match="no orders of day_ahead, ida1 are on record"):
        table = trader_of("auctions").predict(frame(), DAY, stage="ida2")
    assert_as_in_backtest(table, run_of("auctions"), "ida2")


def test_a_revised_input_does_not_change_what_was_sold():
    trader, revised = trader_of("auctions"), known_at(frame(), DAY, 15)
    sold = trader.predict(known_at(frame(), DAY, 12), soc_mwh=1)["day_ahead_mw"]
    revised.loc[DAY, "wind_forecast"] = revised.loc[DAY, "wind_forecast"].to_numpy()[::-1]
    position = trader.predict(revised, soc_mwh=1, operate=True)
    assert position["day_ahead_mw"][::2].tolist() == pytest.approx(sold.tolist())
    again = trader_of("auctions").predict(revised, DAY, stage="day_ahead", soc_mwh=1)
    assert again["day_ahead_mw"].tolist() != pytest.approx(sold.tolist())


def test_the_position_that_the_user_gives_is_the_one_that_counts():
    run, trader, data = run_of("auctions"), trader_of("auctions"), known_at(frame(), DAY, 22)
    held, options = of_day(run.decisions), {"soc_mwh": midnight("auctions")}
    assert_as_in_backtest(trader.predict(data, position=held, **options), run, "ida2")
    nothing = held.assign(day_ahead_mw=0.0, ida1_mw=0.0)
    first = trader.predict(data, position=nothing, soc_mwh=0).query("block == 1")
    assert first.sort_values("time")["side"].iloc[0] == "buy"
    for wrong, message in (
        (held.assign(ida1_mw=held["ida1_mw"] * 1000), "beyond the battery's power"),
        (held[:30], "has no day_ahead_mw for 2021-03-28 16:00"),
        (held.drop(columns="ida1_mw"), "has no column 'ida1_mw'"),
    ):
        with pytest.raises(InputError, match=message):
            trader.predict(data, position=wrong, **options)


def test_a_position_that_the_battery_cannot_run_is_doubted():
    flipped = of_day(run_of("auctions").decisions).eval("day_ahead_mw = -day_ahead_mw")
    for operate in (False, True):
        with pytest.warns(InputWarning, match="outside the allowed 0 to 2 MWh"):
            trader_of("auctions").predict(
                known_at(frame(), DAY, 15), position=flipped, soc_mwh=0, operate=operate
            )


def test_a_stale_or_cut_file_is_refused():
    trader, stale, cut = (
        trader_of("auctions"),
        known_at(frame(), DAY, 15),
        known_at(frame(), DAY, 22),
    )
    cut.loc[f"{DAY} 18:00" :, "ida1_price"] = np.nan
    for data in (stale, cut):
        with pytest.raises(InputError, match="'ida1_price' is missing for"):
            trader.predict(data, stage="ida2", soc_mwh=1)


def test_an_auction_that_was_cancelled_is_skipped_as_in_the_backtest():
    run, day = run_of("auctions"), "2021-03-26"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = trader_of("auctions").predict(known_at(frame(), day, 34), stage="ida3", fill=True)
    assert any("ida2 lacks prices for 2021-03-26" in str(each.message) for each in caught)
    expected = run.orders.query("stage == 'ida3'")
    expected = expected[expected["time"].dt.day == 26]
    assert table["quantity_mw"].tolist() == pytest.approx(expected["quantity_mw"].tolist())


@pytest.mark.parametrize(
    ("column", "since", "factor", "doubt"),
    [
        ("ida1_price", DAY, 1e-3, "'ida1_price'"),
        ("ida3_volume", "2021-01-01", 1e3, "'ida3_volume'"),
        ("ida3_volume", "2021-03-20", np.nan, "no values for the last two days"),
    ],
)
def test_a_column_in_another_unit_or_out_of_date_is_doubted(column, since, factor, doubt):
    data, held = known_at(frame(), DAY, 34), of_day(run_of("auctions").decisions)
    data.loc[since:, column] *= factor
    with pytest.warns(InputWarning, match=doubt):
        trader_of("auctions").predict(data, soc_mwh=midnight("auctions"), position=held)


def test_an_outage_binds_the_next_stage():
    data, held = known_at(frame(), DAY, 15), of_day(run_of("auctions").decisions)
    trader, options = trader_of("auctions"), {"soc_mwh": midnight("auctions"), "position": held}
    with pytest.warns(InputWarning, match="must change at any price"):
        orders = trader.predict(data, discharge_limit_mw=0.25, **options)
    trade = orders["quantity_mw"].where(orders["side"] == "sell", -orders["quantity_mw"])
    net = held["day_ahead_mw"] + held["time"].map(trade.set_axis(orders["time"])).fillna(0)
    assert net.max() <= 0.25 + 1e-9 < held["day_ahead_mw"].max()


def test_the_command_keeps_each_stage_s_orders_for_the_next(tmp_path, capsys):
    run = run_of("sweden").save(tmp_path / "run")
    for stage, hour in (("reserves", 0.5), ("day_ahead", 12), ("ida1", 15)):
        as_file(known_at(frame(), DAY, hour, "sweden"), tmp_path / "now.csv")
        form = ["--format", "nordpool"] * (stage == "day_ahead")
        assert main(["predict", str(run), "--data", str(tmp_path / "now.csv"), *form]) == 0
        said = capsys.readouterr().err
        assert f"This is the stage {stage}." in said
        assert "on record" not in said
    assert len([*(run / "issued").glob(f"{DAY}.*.1.csv")]) == 3


@pytest.mark.parametrize("with_ledger", [False, True])
@pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")
def test_reserve_offers_bind_a_gate_that_closes_before_their_results(with_ledger, tmp_path):
    trader, data = trader_of("everything"), known_at(frame(), DAY, 11)
    ledger = {"ledger": tmp_path / "desk.db"} if with_ledger else {}
    offers = trader.predict(data, stage="reserves", **ledger)
    assert offers.filter(like="fcr").to_numpy().any()
    again = trader.predict(data, stage="day_ahead", again=with_ledger, **ledger)
    assert_as_in_backtest(again, run_of("everything"), "day_ahead")


@pytest.mark.parametrize(
    ("rules", "due", "closes"),
    [
        ({"bid_lead_minutes": 60}, "12:00", "11:00"),
        ({"bid_lead_minutes": 75}, "12:30", "11:00"),
        ({"bid_lead_minutes": 75, "bid_minutes": 60}, "12:00", "10:30"),
    ],
)
def test_the_next_real_time_curve_lies_its_lead_after_the_last_price(rules, due, closes):
    """The prices end at 11:00. A lead is rounded up to the data's half hours."""
    live = run_of("blind").trader._live_data()
    live = replace(live, problem=replace(live.problem, **rules))
    found = live.upcoming(known_at(frame(), DAY, 35))
    minutes = [found.days.starts[-1, found.asked].item(), found.closes]
    times = pd.to_datetime(minutes, utc=True).tz_convert(ZONE).strftime("%F %H:%M")
    assert (found.stage, *times) == ("real_time", f"{DAY} {due}", f"{DAY} {closes}")
