"""The user's word on what was accepted, and on what the meter read."""

import numpy as np
import pandas as pd
import pytest

from dfl.errors import InputError
from tests.ledger.desks import DAYS, PRICES, SPAN, by_day, content, earned, replayed, run_and_data
from tests.trading import desk
from tests.trading.desk import FARM, blocks_of, net_mw, run, said

pytestmark = pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")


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


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(charge_mw=1000 * t["charge_mw"]), "give MW and MWh"),
        (lambda t: t.assign(charge_mw=2 * t["charge_mw"]), "this asset cannot have"),
        (lambda t: t.assign(charge_mw=-t["charge_mw"]), "positive numbers"),
        (lambda t: t.drop(columns="charge_mw"), "both charge_mw and discharge_mw"),
        (lambda t: pd.concat([t, t]), "two rows for"),
        (lambda t: t.assign(charge_mw=["n/a!", *t["charge_mw"][1:]]), "no number"),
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


def test_a_meter_that_comes_in_parts_keeps_the_earlier_ones(path):
    """The battery has missed two sales, which are reported one after the other."""
    ledger = replayed("schedule", path, 1)
    planned, table = ledger.settle(PRICES)["profit"].item(), ledger.statement(DAYS[0])
    sales = table[table["discharge_mw"] > 0.1].iloc[[0, 1]]
    meter = sales[["time"]].assign(charge_mw=0.0, discharge_mw=0.0, imbalance_price=500.0)
    ledger.settle(PRICES, meter=meter[:1])
    profit = ledger.settle(PRICES, meter=meter[1:])["profit"].item()
    assert profit == pytest.approx(planned - (500 - 4) * sales["discharge_mw"].sum())


def test_a_farm_runs_where_an_offer_was_accepted_below_its_limit_price(path):
    """It has sold 10 MW at -5, and makes 12 MW. The surplus is paid -8."""
    ledger, data = replayed("farm", path, 1), FARM.copy()
    data.loc[f"{DAYS[0]} 12:00", ["price", "up_price", "down_price", "production"]] = -5, -5, -8, 12
    accepted = pd.DataFrame({"time": data.loc[DAYS[0]].index, "offer_mw": 10.0})
    ledger.settle(data, accepted=accepted)
    noon = ledger.statement(DAYS[0]).loc[12, ["delivered_mw", "profit"]]
    assert noon.tolist() == pytest.approx([12, -5 * 10 - 8 * 2])


def test_a_meter_without_an_imbalance_price_is_settled_at_the_market_s(path):
    ledger = replayed("schedule", path, 1)
    orders = ledger.orders(DAYS[0])[["time", "charge_mw", "discharge_mw"]]
    meter = orders.assign(discharge_mw=0.9 * orders["discharge_mw"])
    settled, doubts = said(ledger.settle, PRICES, meter=meter)
    assert settled["profit"].item() == pytest.approx(earned(net_mw(meter), DAYS[0]))
    assert any("the meter has no imbalance_price" in each for each in doubts)
    pd.testing.assert_frame_equal(ledger.statement(DAYS[0])[[*meter]], meter, atol=1e-9)
    imbalance = ledger.statement(DAYS[0])["imbalance_mw"]
    assert imbalance.tolist() == pytest.approx((-0.1 * orders["discharge_mw"]).tolist())
    doubts = said(ledger.settle, PRICES, meter=meter.assign(imbalance_price=9.0))[1]
    assert not any("imbalance_price" in each for each in doubts)


def test_a_reserve_that_was_not_accepted_is_not_paid(path):
    ledger, data = replayed("reserves", path, 1), run_and_data("reserves")[1]
    planned, table = ledger.settle(data)["profit"].item(), ledger.statement(DAYS[0])
    name = table.filter(like="fcr").sum().idxmax()
    lost = table[name].to_numpy() @ data.loc[DAYS[0], name.replace("_mw", "_price")]
    settled = ledger.settle(data, accepted=table[["time"]].assign(**{name: 0.0}))
    assert lost > 1
    assert settled["profit"].item() == pytest.approx(planned - lost)


def test_a_real_time_trade_is_corrected_in_its_period_alone(path):
    ledger, data = replayed("real_time", path, 1), desk.REAL_TIME[SPAN]
    ledger.settle(data)
    planned = ledger.statement(DAYS[0])
    accepted = planned[["time"]][-1:].assign(charge_mw=0.125, discharge_mw=0.0)
    ledger.settle(data, accepted=accepted)
    expected = [*planned["profit"][:-1], -0.125 * data.loc[f"{DAYS[0]} 23:00", "real_time_price"]]
    assert ledger.statement(DAYS[0])["profit"].tolist() == pytest.approx(expected)


def test_operating_on_a_table_of_accepted_trades_warns_that_it_follows_the_orders(path):
    ledger = replayed("group", path, 1)
    accepted = pd.DataFrame({"time": PRICES.loc[DAYS[0]].index, "charge_mw": 0.01})
    ledger.settle(PRICES, accepted=accepted.assign(discharge_mw=0.0))
    doubts = said(run("group").predict, PRICES, DAYS[0], ledger=ledger, operate=True)[1]
    assert any("not from what was reported as accepted" in each for each in doubts)


def test_readings_of_days_with_no_orders_are_left_out_with_a_word(path):
    ledger = replayed("schedule", path, 1)
    meter = pd.DataFrame({"time": PRICES[DAYS[0] : DAYS[2]].index[23::24], "soc_mwh": 1.0})
    doubts = said(ledger.settle, PRICES, meter=meter)[1]
    assert any("no orders, which are left out: 2" in each for each in doubts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"accepted": 2}, "say which auction that block is of"),
        ({"day": DAYS[0]}, "every day that has prices is settled"),
        ({"accepted": 99, "day": DAYS[0]}, "has no block 99"),
        ({"accepted": 2, "day": DAYS[1]}, "has no block orders"),
    ],
)
def test_a_block_that_the_ledger_cannot_place_is_refused(path, options, message):
    with pytest.raises(InputError, match=message):
        replayed("group", path, 1).settle(PRICES, **options)


@pytest.mark.parametrize(
    ("kind", "column", "possible", "impossible"),
    [("schedule", "soc_mwh", 2, 2.1), ("farm", "delivered_mw", -0.5, -30)],
)
def test_a_reading_is_held_to_the_asset_s_size(path, kind, column, possible, impossible):
    ledger, data = replayed(kind, path, 1), run_and_data(kind)[1]
    meter = pd.DataFrame({"time": data.loc[DAYS[0]].index[-1:]})
    with pytest.raises(InputError, match="this asset cannot have"):
        ledger.settle(data, meter=meter.assign(**{column: impossible}))
    assert len(ledger.settle(data, meter=meter.assign(**{column: possible}))) == 1


def test_a_meter_s_gaps_and_unknown_columns_are_named(path):
    ledger = replayed("schedule", path, 1)
    meter = ledger.orders(DAYS[0])[["time", "charge_mw", "discharge_mw"]].assign(volts=1)
    meter.loc[3, ["charge_mw", "discharge_mw"]] = np.nan
    settled, doubts = said(ledger.settle, PRICES, meter=meter)
    assert "does not read 'volts'" in " ".join(doubts)
    assert f"lacks a value in 1 of its rows, first at {DAYS[0]} 03:00" in " ".join(doubts)
    assert settled["profit"].item() == pytest.approx(
        earned(net_mw(ledger.orders(DAYS[0])), DAYS[0])
    )


def test_only_the_state_of_charge_may_be_read_now_and_then(path):
    ledger = replayed("schedule", path, 1)
    table = ledger.orders(DAYS[0])[::4]
    with pytest.raises(InputError, match="is not on that day's periods of 60 minutes"):
        ledger.settle(PRICES, meter=table[["time", "charge_mw", "discharge_mw"]])
    assert len(ledger.settle(PRICES, meter=table[["time", "soc_mwh"]])) == 1


def test_one_block_cannot_stand_for_energy_and_reserves(path):
    with pytest.raises(InputError, match="these orders are not one block"):
        replayed("reserves", path, 1).settle(desk.RESERVES[SPAN], accepted="none", day=DAYS[0])
