"""A desk's days: deciding, settling, revising, and reporting what really happened."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import dfl
from dfl.errors import InputError
from tests.ledger.desks import SPAN, by_day, replayed, run_and_data
from tests.support import as_file, at_gate
from tests.trading import desk
from tests.trading.desk import FARM, blocks_of, command, net_mw, run, said

pytestmark = pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")
DAYS = ["2021-03-30", "2021-03-31", "2021-04-01"]
PRICES = desk.PRICES[SPAN]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "desk.db"


def content(path):
    with closing(sqlite3.connect(path)) as database:
        return [*database.iterdump()]


def earned(net, day):
    """The reference battery's money, worked out by hand."""
    return PRICES["price"][day].to_numpy() @ net - 4 * net.clip(min=0).sum()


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


@pytest.mark.parametrize("block", ["none", 2])
def test_the_block_that_was_accepted_sets_the_money_and_the_next_charge(path, block):
    ledger = replayed("group", path, 1)
    net = blocks_of(ledger.orders(DAYS[0]), PRICES[DAYS[0] : DAYS[0]].index).loc[2].to_numpy()
    net = net * (block == 2)
    settled = ledger.settle(PRICES, accepted=block, day=DAYS[0])
    assert settled["profit"].item() == pytest.approx(earned(net, DAYS[0]))
    run("group").predict(PRICES, DAYS[1], ledger=ledger)
    left = 1 - net.clip(min=0).sum() / 0.95 - 0.95 * net.clip(max=0).sum()
    assert ledger.history(DAYS[1])["soc_start_mwh"].item() == pytest.approx(left, abs=1e-6)
    before = content(path)
    ledger.settle(PRICES[: DAYS[0]], accepted=block, day=DAYS[0])
    assert content(path) == before
    done = run("group").predict(PRICES, DAYS[0], ledger=ledger, operate=True)
    assert net_mw(done) == pytest.approx(net)


def test_a_battery_that_missed_a_sale_pays_the_imbalance(path):
    ledger = replayed("schedule", path, 1)
    planned, table = ledger.settle(PRICES)["profit"].item(), ledger.statement(DAYS[0])
    last = table.index[table["discharge_mw"] > 0][-1]
    missed = table["discharge_mw"][last]
    meter = table[["time", "charge_mw", "discharge_mw"]].assign(imbalance_price=500.0)
    meter.loc[last, "discharge_mw"] = 0
    profit = ledger.settle(PRICES, meter=meter)["profit"].item()
    assert profit == pytest.approx(planned - (500 - 4) * missed)
    end = ledger.status().days["soc_end_mwh"].item()
    assert end == pytest.approx(min(table["soc_mwh"].iloc[-1] + missed / 0.95, 2))


def test_a_farms_meter_takes_the_place_of_the_data_s_production(path, tmp_path):
    ledger, other = replayed("farm", path, 1), replayed("farm", tmp_path / "other.db", 1)
    less = FARM.copy()
    less.loc[DAYS[0], "production"] *= 0.8
    expected = other.settle(less)["profit"].item()
    assert ledger.settle(FARM)["profit"].item() != pytest.approx(expected)
    meter = other.statement(DAYS[0])[["time", "delivered_mw"]]
    assert ledger.settle(FARM, meter=meter)["profit"].item() == pytest.approx(expected)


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


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(charge_mw=1000 * t["charge_mw"]), "give MW and MWh"),
        (lambda t: t.assign(charge_mw=2 * t["charge_mw"]), "this asset cannot have"),
        (lambda t: t.assign(charge_mw=-t["charge_mw"]), "positive numbers"),
        (lambda t: t.drop(columns="charge_mw"), "both charge_mw and discharge_mw"),
        (lambda t: pd.concat([t, t]), "two rows for"),
        (lambda t: t.assign(charge_mw="n/a!"), "no number"),
        (lambda t: t.assign(time=t["time"] + pd.Timedelta(minutes=15)), "not on that day's"),
        (lambda t: t.assign(time=t["time"] + pd.Timedelta(days=9)), "no orders for those days"),
        (lambda t: t[["time"]].assign(power=1), "nothing that the ledger can use"),
    ],
)
def test_a_bad_meter_file_is_refused_and_stores_nothing(path, change, message):
    ledger = replayed("schedule", path, 1)
    before, table = content(path), ledger.orders(DAYS[0])[["time", "charge_mw", "discharge_mw"]]
    with pytest.raises(InputError, match=message):
        ledger.settle(PRICES, accepted=table, meter=change(table))
    assert content(path) == before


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


@pytest.mark.parametrize("settles", [False, True])
def test_a_late_word_on_an_earlier_day_moves_the_next_charge(path, settles):
    """The battery stays full, and the day after has planned to sell only what it had."""
    trained, ledger = run("group"), dfl.Ledger(path)
    trained.predict(PRICES, DAYS[0], ledger=ledger, soc_mwh=2)
    trained.predict(PRICES, DAYS[1], ledger=ledger)
    if settles:
        ledger.settle(PRICES)
    for day in DAYS[:2]:
        trained.predict(PRICES, day, ledger=ledger, operate=True, accepted="none")
    trained.predict(PRICES, DAYS[2], ledger=ledger)
    assert ledger.history(DAYS[1])["soc_start_mwh"].item() < 1.5
    assert ledger.history(DAYS[2])["soc_start_mwh"].item() == 2


@pytest.mark.parametrize("settles", [False, True])
def test_deciding_an_earlier_day_again_moves_the_next_charge(path, settles):
    ledger = replayed("schedule", path, 2)
    if settles:
        ledger.settle(PRICES)
    limits = {"soc_mwh": 2, "discharge_limit_mw": 0}
    run("schedule").predict(PRICES, DAYS[0], ledger=ledger, again=True, **limits)
    run("schedule").predict(PRICES, DAYS[2], ledger=ledger)
    ledger.settle(PRICES)
    ends, start = ledger.status().days["soc_end_mwh"], ledger.history(DAYS[2])["soc_start_mwh"]
    assert start.item() == pytest.approx(ends[1])
    assert ends[1] > by_day(run("schedule").decisions)["soc_mwh"].last().iloc[1] + 0.1


def test_revised_prices_are_checked_too(path):
    ledger = replayed("schedule", path, 2)
    ledger.settle(PRICES)
    assert any("price" in doubt for doubt in said(ledger.settle, PRICES * 11.5)[1])


def test_a_blank_flow_is_idle_and_an_auction_s_result_must_be_whole(path):
    ledger = replayed("schedule", path, 1)
    table = ledger.orders(DAYS[0])[["time", "charge_mw", "discharge_mw"]].set_index("time") / 2
    with pytest.raises(InputError, match="with 0 where nothing was traded"):
        ledger.settle(PRICES, accepted=table[table.any(axis=1)].reset_index())
    meter = table.where(table > 0).reset_index()
    profit = ledger.settle(PRICES, meter=meter)["profit"].item()
    assert profit == pytest.approx(earned(net_mw(table), DAYS[0]))


def test_new_orders_withdraw_what_was_accepted_of_the_old(path):
    ledger = replayed("group", path, 1)
    assert ledger.settle(PRICES, accepted="none", day=DAYS[0])["profit"].item() == 0
    doubts = said(run("group").predict, PRICES, DAYS[0], ledger=ledger, again=True)[1]
    assert any("withdrawn" in each for each in doubts)
    expected = by_day(run("group").decisions)["profit"].sum().iloc[0]
    assert ledger.settle(PRICES)["profit"].item() == pytest.approx(expected)


def test_a_meter_of_half_hours_is_settled_in_mwh_and_may_be_corrected(path):
    ledger, data = replayed("hourly curves", path, 1), run_and_data("hourly curves")[1]
    planned, table = ledger.settle(data)["profit"].item(), ledger.statement(DAYS[0])
    sale = table.loc[[table["discharge_mw"].idxmax()], ["time", "charge_mw", "discharge_mw"]]
    for share in (0, 0.5):
        meter = sale.assign(discharge_mw=share * sale["discharge_mw"], imbalance_price=500.0)
        missed_mwh = 0.5 * (1 - share) * sale["discharge_mw"].item()
        profit = ledger.settle(data, meter=meter)["profit"].item()
        assert profit == pytest.approx(planned - (500 - 4) * missed_mwh)
        cycles = (0.5 * table["discharge_mw"].sum() - missed_mwh) / 2
        assert ledger.status().days["cycles"].item() == pytest.approx(cycles)


def test_a_corrected_state_of_charge_takes_the_place_of_the_first(path):
    ledger = dfl.Ledger(path)
    for soc_mwh in (2, 0.5, None):
        table = run("schedule").predict(PRICES, DAYS[0], ledger=ledger, soc_mwh=soc_mwh, again=True)
    assert ledger.history(DAYS[0])["soc_start_mwh"].tolist() == [2, 0.5, 0.5]
    ledger.settle(PRICES)
    stored = 0.95 * table["charge_mw"] - table["discharge_mw"] / 0.95
    assert ledger.statement(DAYS[0])["soc_mwh"].tolist() == pytest.approx([*0.5 + stored.cumsum()])


def test_operating_may_use_what_the_earlier_periods_left_of_the_day_s_cap(path):
    """The cap is 1.5 MWh. At these prices, the first hour has sold 1 MWh of it."""
    data, trader = desk.REAL_TIME[SPAN].copy(), run("real_time")
    data.loc[f"{DAYS[0]} 00:00" : f"{DAYS[0]} 01:00", "real_time_price"] = 4000
    options = {"ledger": path, "problem": {"max_cycles_per_day": 0.75}}
    trader.predict(data, DAYS[0], soc_mwh=2, **options)
    done = trader.predict(at_gate(data, f"{DAYS[0]} 02:00", "real time"), operate=True, **options)
    assert done["time"].dt.hour.tolist() == [1]
    assert done["discharge_mw"].item() == pytest.approx(0.5)


def test_a_meter_that_comes_in_parts_keeps_the_earlier_ones(path):
    """The battery has missed two sales, which are reported one after the other."""
    ledger = replayed("schedule", path, 1)
    planned, table = ledger.settle(PRICES)["profit"].item(), ledger.statement(DAYS[0])
    sales = table[table["discharge_mw"] > 0.1].iloc[[0, 1]]
    meter = sales[["time"]].assign(charge_mw=0.0, discharge_mw=0.0, imbalance_price=500.0)
    ledger.settle(PRICES, meter=meter[:1])
    profit = ledger.settle(PRICES, meter=meter[1:])["profit"].item()
    assert profit == pytest.approx(planned - (500 - 4) * sales["discharge_mw"].sum())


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


def test_after_a_gap_the_battery_has_rested_and_the_baseline_plans_on_yesterday(path):
    """Yesterday's prices are flat, so that a plan on them trades nothing."""
    ledger, prices = replayed("schedule", path, 1), PRICES.copy()
    prices.loc[DAYS[1], "price"] = 50.0
    run("schedule").predict(prices, DAYS[2], ledger=ledger)
    ledger.settle(prices)
    before, after = ledger.status().days.to_dict("records")
    assert after["soc_start_mwh"] == before["soc_end_mwh"]
    assert after["plain_profit"] == pytest.approx(0)


def test_a_farm_runs_where_an_offer_was_accepted_below_its_limit_price(path):
    """It has sold 10 MW at -5, and makes 12 MW. The surplus is paid -8."""
    ledger, data = replayed("farm", path, 1), FARM.copy()
    data.loc[f"{DAYS[0]} 12:00", ["price", "up_price", "down_price", "production"]] = -5, -5, -8, 12
    accepted = pd.DataFrame({"time": data.loc[DAYS[0]].index, "offer_mw": 10.0})
    ledger.settle(data, accepted=accepted)
    noon = ledger.statement(DAYS[0]).loc[12, ["delivered_mw", "profit"]]
    assert noon.tolist() == pytest.approx([12, -5 * 10 - 8 * 2])
