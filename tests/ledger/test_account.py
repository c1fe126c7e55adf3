"""A desk's days: deciding, settling and revising."""

import numpy as np
import pandas as pd
import pytest

import dfl
from dfl.errors import InputError
from tests.ledger.desks import DAYS, PRICES, SPAN, by_day, content, earned, replayed, run_and_data
from tests.support import as_file, at_gate
from tests.trading import desk
from tests.trading.desk import FARM, command, net_mw, run, said

pytestmark = pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")


def test_a_day_is_two_commands(path, tmp_path, capsys):
    run("group").save(tmp_path / "run")
    file = tmp_path / "prices.csv"
    for day in DAYS:
        as_file(at_gate(PRICES, day), file)
        if path.exists():
            assert "earned" in command(capsys, "settle", path, "--data", file).out
        given = command(capsys, "predict", tmp_path / "run", "--data", file, "--ledger", path)
        assert ("backtest's state of charge" in given.err) == (day == DAYS[0])
        assert command(capsys, "status", path, "--orders", day).out == given.out
    shown = command(capsys, "status", path, "--out", tmp_path / "days.csv")
    assert shown.status == 0
    assert f"Unsettled days: {DAYS[2]}." in shown.out
    days, expected = pd.read_csv(tmp_path / "days.csv"), by_day(run("group").decisions)
    assert days["day"].tolist() == DAYS
    assert days["profit"][:2].tolist() == pytest.approx(expected["profit"].sum()[:2].tolist())
    assert days["soc_end_mwh"][:2].tolist() == pytest.approx(
        expected["soc_mwh"].last()[:2].tolist()
    )
    assert days["profit"].isna().tolist() == [False, False, True]


def test_an_entry_has_the_forecast_and_what_it_promised(path):
    ledger = dfl.Ledger(path)
    table = run("schedule").predict(PRICES, DAYS[0], soc_mwh=1.5, ledger=ledger)
    (entry,), net = ledger.history(DAYS[0]).to_dict("records"), net_mw(table)
    forecast = ledger.forecast(DAYS[0])["price"].to_numpy()
    assert forecast == pytest.approx(table["price_forecast"].to_numpy())
    assert entry["expected_profit"] == pytest.approx(forecast @ net - 4 * net.clip(min=0).sum())
    assert entry["soc_start_mwh"] == 1.5
    pd.testing.assert_frame_equal(ledger.orders(DAYS[0]), table, check_dtype=False)


def test_deciding_again_needs_a_flag_and_keeps_the_earlier_orders(path):
    ledger, revised = replayed("schedule", path, 1), PRICES.copy()
    revised.loc["2021-03-29", "price"] = revised.loc["2021-03-29", "price"].to_numpy()[::-1]
    before, first = content(path), ledger.orders(DAYS[0])
    with pytest.raises(InputError, match="again=True decides it anew"):
        run("schedule").predict(revised, DAYS[0], ledger=ledger)
    assert content(path) == before
    ledger.settle(PRICES)
    second = run("schedule").predict(revised, DAYS[0], ledger=ledger, again=True, soc_mwh=2)
    assert ledger.status().unsettled == DAYS[:1]
    assert ledger.orders(DAYS[0], version=0).equals(first)
    assert not np.allclose(net_mw(first), net_mw(second))
    history = ledger.history(DAYS[0])
    assert (history["model"].nunique(), history["inputs_sha256"].nunique()) == (1, 2)
    assert ledger.settle(PRICES)["profit"].item() == pytest.approx(earned(net_mw(second), DAYS[0]))


def test_settling_twice_changes_nothing_and_a_revised_price_is_a_new_entry(path):
    ledger = replayed("schedule", path, 3)
    first, before = ledger.settle(PRICES), content(path)
    assert ledger.settle(PRICES).empty
    assert ledger.settle(PRICES["2021-04-01":]).empty
    assert content(path) == before
    statement, revised = ledger.statement(DAYS[1]), PRICES.copy()
    sale = statement.loc[statement["discharge_mw"].idxmax()]
    revised.loc[sale["time"], "price"] += 10
    ((day, profit, earlier),) = ledger.settle(revised).to_numpy()
    assert (day, earlier) == (DAYS[1], first["profit"][1])
    assert profit - earlier == pytest.approx(10 * sale["discharge_mw"])
    assert {*before} < {*content(path)}
    assert ledger.statement(DAYS[1], version=0).equals(statement)
    assert ledger.status().days["revisions"].tolist() == [0, 1, 0]


def test_a_day_with_cut_prices_waits(path):
    ledger = replayed("schedule", path, 2)
    assert ledger.settle(PRICES[: f"{DAYS[1]} 17:00"])["day"].tolist() == DAYS[:1]
    assert ledger.status().unsettled == DAYS[1:2]


def test_prices_in_another_unit_are_doubted(path):
    ledger, wrong = replayed("schedule", path, 1), PRICES[: DAYS[0]].copy()
    wrong.loc[DAYS[0], "price"] /= 1000
    assert any("price" in doubt for doubt in said(ledger.settle, wrong)[1])
    assert ledger.settle(PRICES)["earlier_profit"].notna().all()


@pytest.mark.parametrize("kind", ["real_time", "hourly curves"])
def test_real_time_period_by_period_is_the_backtest(path, kind):
    (trained, data), ledger = run_and_data(kind), replayed(kind, path, 1)
    problem, bids = trained.policy.problem, trained.bids.set_index("time")
    for start in pd.date_range("2021-03-31", periods=5, freq="h", tz=data.index.tz):
        known = at_gate(data, start.tz_localize(None), "real time")
        lead = pd.Timedelta(minutes=problem.bid_lead_minutes)
        known.loc[(start - lead).floor("30min") :, "real_time_price"] = np.nan
        curve = trained.predict(known, ledger=ledger).set_index("time")
        assert curve.index[0] == start
        pd.testing.assert_frame_equal(curve, bids.loc[curve.index.unique()], atol=1e-6)
    assert ledger.orders("2021-03-31")["time"].dt.hour.unique().tolist() == [0, 1, 2, 3, 4]


def test_a_ledger_is_for_one_desk_but_takes_a_new_model(path):
    ledger = replayed("schedule", path, 1)
    with pytest.raises(InputError, match="another desk's ledger"):
        run("farm").predict(FARM, DAYS[1], ledger=ledger)
    with pytest.raises(InputError, match="and no WindStorage"):
        run("wind_storage").predict(day=DAYS[1], ledger=ledger)
    run("group").predict(PRICES, DAYS[1], ledger=ledger)
    days = ledger.settle(PRICES).merge(ledger.status().days, on="day")
    assert days["soc_start_mwh"][1] == days["soc_end_mwh"][0]


def test_a_changed_asset_is_settled_as_it_was_decided(path):
    ledger = dfl.Ledger(path)
    table = run("schedule").predict(PRICES, DAYS[0], ledger=ledger, problem={"fee_per_mwh": 2})
    net = net_mw(table)
    expected = earned(net, DAYS[0]) - 2 * np.abs(net).sum()
    assert ledger.settle(PRICES)["profit"].item() == pytest.approx(expected)


def test_revised_prices_are_checked_too(path):
    ledger = replayed("schedule", path, 2)
    ledger.settle(PRICES)
    assert any("price" in doubt for doubt in said(ledger.settle, PRICES * 11.5)[1])


def test_a_price_that_is_revised_by_a_cent_is_settled_again(path):
    ledger, prices = replayed("schedule", path, 1), PRICES.round()
    ledger.settle(prices)
    sale = ledger.statement(DAYS[0]).nlargest(1, "discharge_mw").squeeze()
    prices.loc[sale["time"], "price"] += 0.01
    gains = ledger.settle(prices).eval("profit - earlier_profit")
    assert gains.tolist() == pytest.approx([0.01 * sale["discharge_mw"]])


def test_deciding_one_period_again_leaves_the_curves_beside_it(path):
    """At these prices, the full battery sells 1 MWh, buys 1 MWh, and sells 1 MWh."""
    data, trader, ledger = desk.REAL_TIME[SPAN].copy(), run("real_time"), dfl.Ledger(path)
    data.loc[f"{DAYS[0]} 00:00" : f"{DAYS[0]} 02:00", "real_time_price"] = 4000, -400, 4000
    trader.predict(data, DAYS[0], soc_mwh=2, ledger=ledger)
    again = trader.predict(at_gate(data, f"{DAYS[0]} 01:00", "real time"), ledger=path, again=True)
    assert {*again["time"].dt.hour} == {1}
    ledger.settle(data)
    assert ledger.statement(DAYS[0])["profit"][:3].tolist() == pytest.approx([3996, 400, 3996])


def test_a_real_time_price_that_never_comes_earns_nothing(path):
    """The day waits until the data has a later price."""
    ledger, data = replayed("real_time", path, 1), desk.REAL_TIME[SPAN].copy()
    data.loc[f"{DAYS[0]} 00:00", "real_time_price"] = 4000
    data.loc[f"{DAYS[0]} 23:00", "real_time_price"] = np.nan
    assert ledger.settle(data[: DAYS[0]]).empty
    doubts = said(ledger.settle, data)[1]
    assert any("settled without some values of 'real_time_price'" in each for each in doubts)
    profits = ledger.statement(DAYS[0])["profit"]
    assert profits[0] > 1000
    assert profits[23] == 0


def test_a_day_waits_while_any_outcome_may_still_come_or_if_it_has_none(path):
    ledger, late, empty = replayed("farm", path, 1), FARM.copy(), FARM.copy()
    late.loc[f"{DAYS[0]} 03:00", "production"] = np.nan
    late.loc[f"{DAYS[0]} 20:00" :, ["up_price", "down_price"]] = np.nan
    empty.loc[DAYS[0], "production"] = np.nan
    assert ledger.settle(late).empty
    assert ledger.settle(empty).empty


def test_an_auction_s_day_is_never_settled_with_a_gap(path):
    ledger, prices = replayed("schedule", path, 1), PRICES.copy()
    prices.loc[f"{DAYS[0]} 18:00", "price"] = np.nan
    assert ledger.settle(prices).empty


def test_a_price_beyond_the_market_s_limits_gets_a_note(path):
    ledger, prices = replayed("three blocks", path, 1), PRICES.copy()
    prices.loc[f"{DAYS[0]} 18:00", "price"] = 9999
    ledger.settle(prices)
    assert "the price 9,999 is beyond the market's limits" in ledger.status().days["notes"].item()


def test_prices_at_another_step_than_the_orders_are_refused(path):
    with pytest.raises(InputError, match="periods of 15 minutes, and the policy of 60"):
        replayed("schedule", path, 1).settle(PRICES.resample("15min").ffill())


def test_a_day_is_settled_for_the_asset_of_its_last_orders(path):
    ledger = replayed("schedule", path, 1)
    options = {"ledger": ledger, "again": True, "problem": {"fee_per_mwh": 2}}
    net = net_mw(run("schedule").predict(PRICES, DAYS[0], **options))
    expected = earned(net, DAYS[0]) - 2 * np.abs(net).sum()
    assert ledger.settle(PRICES)["profit"].item() == pytest.approx(expected)


def test_perfect_foresight_and_the_plain_baseline(path):
    """Energy is free at night, and only one hour pays the wear of 4. Yesterday it was another."""
    ledger, prices = replayed("schedule", path, 1), PRICES.copy()
    prices["price"] = 3.0 * (prices.index.hour >= 6)
    prices.loc[["2021-03-29 18:00", f"{DAYS[0]} 19:00"], "price"] = 300.0
    ledger.settle(prices)
    day = ledger.status().days.squeeze()
    assert day["best_profit"] == pytest.approx(300 - 4)
    assert day["plain_profit"] == pytest.approx(3 - 4)


@pytest.mark.parametrize(
    ("gap", "has_baseline"), [("2021-03-29 10:00", True), ("2021-03-29", False)]
)
def test_the_plain_baseline_needs_some_of_yesterday_s_prices(path, gap, has_baseline):
    ledger, prices = replayed("schedule", path, 1), PRICES.copy()
    prices.loc[gap, "price"] = np.nan
    ledger.settle(prices)
    assert ledger.status().days["plain_profit"].notna().item() == has_baseline


def test_a_farm_expects_what_its_forecast_earns_at_the_last_prices(path):
    ledger, data = replayed("farm", path, 1), FARM.copy()
    forecast = ledger.forecast(DAYS[0])
    price = forecast.get("price", FARM.loc["2021-03-29", "price"]).to_numpy()
    data.loc[DAYS[0], ["price", "up_price", "down_price"]] = np.tile(price[:, None], 3)
    data.loc[DAYS[0], "production"] = forecast["production"].to_numpy()
    profit = ledger.settle(data)["profit"].item()
    assert profit > 1000
    assert ledger.history(DAYS[0])["expected_profit"].item() == pytest.approx(profit)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda book: run("group").predict(PRICES, DAYS[1], ledger=book, operate=True),
            "no orders",
        ),
        (lambda book: book.orders(DAYS[1]), "has no such orders"),
        (lambda book: book.orders(DAYS[0], version=1), "there is no version 1"),
        (lambda book: book.statement(DAYS[0]), "settle it first"),
    ],
)
def test_asking_for_what_the_ledger_has_not_got(path, call, message):
    with pytest.raises(InputError, match=message):
        call(replayed("group", path, 1))


def test_a_real_time_day_is_refused_if_a_later_period_has_its_curve(path):
    data, trader = desk.REAL_TIME[SPAN], run("real_time")
    trader.predict(at_gate(data, f"{DAYS[0]} 23:00", "real time"), soc_mwh=1, ledger=path)
    with pytest.raises(InputError, match="has had orders for this time of"):
        trader.predict(data, DAYS[0], ledger=path)


def test_perfect_foresight_has_the_outage_that_the_gate_knew(path):
    ledger = dfl.Ledger(path)
    run("schedule").predict(PRICES, DAYS[0], ledger=ledger, discharge_limit_mw=0)
    ledger.settle(PRICES.clip(lower=1))
    assert ledger.status().days["best_profit"].item() == pytest.approx(0)


def test_a_farm_stops_where_the_price_is_below_its_limit(path):
    ledger, data = replayed("farm", path, 1), FARM.copy()
    data.loc[f"{DAYS[0]} 12:00", ["price", "up_price", "down_price", "production"]] = (
        -90,
        -90,
        -99,
        12,
    )
    ledger.settle(data)
    noon = ledger.statement(DAYS[0]).loc[12, ["offer_mw", "delivered_mw", "profit"]]
    assert noon.tolist() == [0, 0, 0]


def test_a_settled_day_keeps_the_prices_that_later_files_lack(path):
    ledger, cut = replayed("schedule", path, 1), PRICES.copy()
    ledger.settle(PRICES)
    cut.loc[f"{DAYS[0]} 18:00", "price"] = np.nan
    meter = ledger.orders(DAYS[0])[["time", "charge_mw", "discharge_mw"]].set_index("time") / 2
    profit = ledger.settle(cut, meter=meter.reset_index())["profit"].item()
    assert profit == pytest.approx(earned(net_mw(meter), DAYS[0]))


def test_deciding_the_first_period_again_leaves_the_second_s_curve(path):
    """The full battery sells 1 MW. It is then measured at 0.5 MWh, and sells that."""
    data, ledger = desk.REAL_TIME[SPAN].copy(), dfl.Ledger(path)
    data.loc[f"{DAYS[0]} 00:00" : f"{DAYS[0]} 01:00", "real_time_price"] = 4000
    for hour, soc_mwh in ((0, 2), (1, 0.5), (0, 2)):
        known = at_gate(data, f"{DAYS[0]} 0{hour}:00", "real time")
        run("real_time").predict(known, ledger=ledger, soc_mwh=soc_mwh, again=True)
    ledger.settle(data)
    assert ledger.statement(DAYS[0])["discharge_mw"][:2].tolist() == pytest.approx([1, 0.475])
