"""The state of charge that a ledger carries from period to period, and from day to day."""

import numpy as np
import pandas as pd
import pytest

import dfl
from dfl.errors import InputError
from tests.ledger.desks import DAYS, PRICES, SPAN, by_day, replayed, run_and_data
from tests.support import at_gate
from tests.trading import desk
from tests.trading.desk import run, said

pytestmark = pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")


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


def test_after_a_gap_the_battery_has_rested_and_the_baseline_plans_on_yesterday(path):
    """Yesterday's prices are flat, so that a plan on them trades nothing."""
    ledger, prices = replayed("schedule", path, 1), PRICES.copy()
    prices.loc[DAYS[1], "price"] = 50.0
    run("schedule").predict(prices, DAYS[2], ledger=ledger)
    ledger.settle(prices)
    before, after = ledger.status().days.to_dict("records")
    assert after["soc_start_mwh"] == before["soc_end_mwh"]
    assert after["plain_profit"] == pytest.approx(0)


def test_a_metered_state_of_charge_starts_the_rest_of_the_day_anew(path):
    ledger = replayed("schedule", path, 1)
    ledger.settle(PRICES)
    planned = ledger.statement(DAYS[0])
    row = planned["soc_mwh"].idxmax()
    meter = planned.loc[[row], ["time"]].assign(soc_mwh=planned["soc_mwh"][row] - 0.25)
    ledger.settle(PRICES, meter=meter)
    expected = planned["soc_mwh"] - 0.25 * (planned.index >= row)
    assert ledger.statement(DAYS[0])["soc_mwh"].tolist() == pytest.approx(expected.tolist())
    run("schedule").predict(PRICES, DAYS[1], ledger=ledger)
    assert ledger.history(DAYS[1])["soc_start_mwh"].item() == pytest.approx(expected.iloc[-1])


@pytest.mark.parametrize(("flow", "end_mwh"), [("charge_mw", 2), ("discharge_mw", 0)])
def test_trades_that_no_battery_could_run_get_a_note(path, flow, end_mwh):
    ledger = replayed("schedule", path, 1)
    assert not said(ledger.settle, PRICES)[1]
    accepted = ledger.orders(DAYS[0])[["time"]].assign(charge_mw=0.0, discharge_mw=0.0)
    accepted.loc[20:, flow] = 1.0
    (doubt,) = said(ledger.settle, PRICES, accepted=accepted)[1]
    assert f"on {DAYS[0]}, the battery cannot have run all that it traded" in doubt
    status = ledger.status()
    assert status.days["soc_end_mwh"].item() == end_mwh
    assert f"Days with a note in their statement: {DAYS[0]}." in status.remarks


def test_a_charge_that_is_measured_in_real_time_keeps_what_the_day_s_cap_has_left(path):
    """Of 1.5 MWh, the battery sells 1 MWh in the first hour. It then buys, and is found full."""
    data, trader, ledger = desk.REAL_TIME[SPAN].copy(), run("real_time"), dfl.Ledger(path)
    data.loc[f"{DAYS[0]} 00:00" : f"{DAYS[0]} 02:00", "real_time_price"] = 4000, -400, 4000
    options = {"ledger": ledger, "problem": {"max_cycles_per_day": 0.75}}
    trader.predict(data, DAYS[0], soc_mwh=2, **options)
    known = at_gate(data, f"{DAYS[0]} 02:00", "real time")
    for soc_mwh in (None, 1.2, None):
        curve = trader.predict(known, soc_mwh=soc_mwh, again=True, **options)
        assert soc_mwh or curve["quantity_mw"].max() == pytest.approx(0.5)
    assert ledger.history(DAYS[0])["soc_start_mwh"].tolist()[2:] == [1.2, 1.2]
    ledger.settle(data)
    third = ledger.statement(DAYS[0]).loc[2, ["discharge_mw", "soc_mwh"]]
    assert third.tolist() == pytest.approx([0.5, 1.2 - 0.5 / 0.95])


def test_half_hours_use_the_day_s_cap_in_mwh(path):
    """The cap is 2 MWh, and the meter says that 1.5 MWh of it are gone."""
    trained, data = run_and_data("hourly curves")
    ledger = replayed("hourly curves", path, 1)
    meter = pd.DataFrame({"time": data.loc[DAYS[0]].index[:10], "soc_mwh": 2.0})
    meter = meter.assign(discharge_mw=[1.0] * 3 + [0.0] * 7, charge_mw=[0.0] * 3 + [0.2] * 7)
    ledger.settle(data, meter=meter)
    known = at_gate(data, f"{DAYS[0]} 03:30", "real time")
    curve = trained.predict(known, ledger=ledger, again=True)
    assert curve["time"].dt.hour.unique().tolist() == [5]
    assert 0 < curve["quantity_mw"].max() <= 0.5 + 1e-9


def test_a_gap_and_a_battery_of_another_size_are_doubted(path):
    ledger, trader = replayed("schedule", path, 1), run("schedule")
    larger = {"ledger": ledger, "problem": {"capacity_mwh": 3}}
    doubts = " ".join(said(trader.predict, PRICES, DAYS[2], **larger)[1])
    assert f"last orders are for {DAYS[0]}, so the battery is taken to have rested" in doubts
    assert f"had 1 MW and 2 MWh on {DAYS[0]}, and now has 1 MW and 3 MWh" in doubts
    trader.predict(PRICES, DAYS[0], again=True, **larger)
    doubts = " ".join(said(trader.predict, PRICES, DAYS[2], again=True, **larger)[1])
    assert "rested" not in doubts
    assert "the battery had" not in doubts


def test_a_settled_day_s_charge_needs_no_prices(path):
    """Without them, the ledger cannot tell which block ran on a day that is not settled."""
    ledger, cut = replayed("group", path, 1), PRICES.copy()
    cut.loc[f"{DAYS[0]} 18:00", "price"] = np.nan
    with pytest.raises(InputError, match="cannot tell which block ran"):
        run("group").predict(cut, DAYS[1], ledger=ledger, fill=True)
    ledger.settle(PRICES)
    run("group").predict(cut, DAYS[1], ledger=ledger, fill=True)
    left = by_day(run("group").decisions)["soc_mwh"].last().iloc[0]
    assert ledger.history(DAYS[1])["soc_start_mwh"].item() == pytest.approx(left)


def test_a_meter_of_an_unsettled_day_carries_through_the_days_after_it(path):
    """The first day ends with 0.5 MWh more than the second was planned from."""
    ledger, ends = (
        replayed("schedule", path, 2),
        by_day(run("schedule").decisions)["soc_mwh"].last(),
    )
    meter = pd.DataFrame({"time": PRICES.loc[DAYS[0]].index[-1:], "soc_mwh": ends.iloc[0] + 0.5})
    assert ledger.settle(PRICES[: f"{DAYS[0]} 17:00"], meter=meter).empty
    run("schedule").predict(PRICES, DAYS[2], ledger=ledger)
    assert ledger.history(DAYS[2])["soc_start_mwh"].item() == pytest.approx(ends.iloc[1] + 0.5)


def test_under_a_lead_a_day_s_first_curves_start_from_the_evening_s_charge(path):
    """They close before midnight. The evening's prices fill the battery in its last periods."""
    trained, data = run_and_data("hourly curves")
    data = data.copy()
    data.loc[f"{DAYS[0]} 21:00" : f"{DAYS[0]} 23:30", "real_time_price"] = [4000] * 3 + [-400] * 3
    trained.predict(data, DAYS[0], ledger=path)
    curves = trained.predict(data, DAYS[1], ledger=path)
    pd.testing.assert_frame_equal(curves, trained.predict(data, DAYS[1]), atol=1e-6)


def test_a_charge_that_is_given_under_a_lead_is_that_of_the_last_settled_period(path):
    trained, data = run_and_data("hourly curves")
    ledger = replayed("hourly curves", path, 1)
    known = at_gate(data, f"{DAYS[0]} 03:30", "real time")
    trained.predict(known, ledger=ledger, again=True, soc_mwh=0.777)
    ledger.settle(data)
    row = ledger.statement(DAYS[0]).set_index("time").loc[f"{DAYS[0]} 03:30"]
    stored = 0.5 * (0.95 * row["charge_mw"] - row["discharge_mw"] / 0.95)
    assert row["soc_mwh"] == pytest.approx(0.777 + stored)
