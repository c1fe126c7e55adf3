"""The live bidder on a bad day. `tests/policies/test_real_time.py` sets it against the backtest."""

import pandas as pd
import pytest

from dfl.errors import GateClosedWarning, InputError, InputWarning
from dfl.policies import Policy
from dfl.problems import RealTimeBattery, StoredValues
from tests.support import at_gate
from tests.trading.desk import DAY, REAL_TIME, run, said, train_on

KNOWN = at_gate(REAL_TIME, f"{DAY} 10:00", "real time")
MISSED = REAL_TIME.loc[f"{DAY} 10:00" : f"{DAY} 12:00", ["real_time_price"]]


def bidder():
    return run("real_time").trader.live(KNOWN, soc_mwh=1.0)


def test_prices_that_were_missed_move_the_clock():
    late, stepwise = bidder(), bidder()
    curve, (doubt,) = said(late.add, MISSED)
    assert "no curve was made for 2 of the 3 periods" in doubt
    stepwise.next_curve(MISSED.iloc[0, 0])
    assert late.soc_mwh == stepwise.soc_mwh
    later = at_gate(REAL_TIME, f"{DAY} 13:00", "real time")
    pd.testing.assert_frame_equal(curve, run("real_time").predict(later, soc_mwh=late.soc_mwh))
    late.add(REAL_TIME.loc["2021-04-07", ["price"]])
    assert late.next_curve(40.0)["time"].iloc[0].hour == 14


def test_the_measured_charge_may_come_with_them():
    late = bidder()
    curve, warnings = said(late.add, MISSED, soc_mwh=0.3)
    assert (curve["time"].iloc[0].hour, late.soc_mwh, warnings) == (13, 0.3, [])


def test_a_revised_price_or_a_mistyped_year_leaves_the_clock():
    live = bidder()
    assert live.add(KNOWN.loc[f"{DAY} 08:00" :, ["real_time_price"]] + 1)["time"].iloc[0].hour == 10
    with pytest.raises(InputError, match="2031-04-06 10:00, far from all its others"):
        live.add(MISSED[:1].shift(freq=pd.DateOffset(years=10)))
    assert live.next_curve(40.0)["time"].iloc[0] == MISSED.index[1]


def test_data_that_gives_no_curve_is_not_kept():
    live, other = bidder(), bidder()
    for wrong in (MISSED[:1].shift(freq="10D"), MISSED.resample("5min").ffill()):
        with pytest.raises(InputError):
            live.add(wrong)
    pd.testing.assert_frame_equal(live.next_curve(40.0), other.next_curve(40.0))


@pytest.mark.parametrize("price", [40.0, 23.0, 131.0])
def test_a_single_price_that_is_a_whole_number_is_no_time_of_day(price):
    assert bidder().add(0 * MISSED[:1] + price)["time"].iloc[0] == MISSED.index[1]


def test_a_price_that_cannot_be_true_is_passed_over_each_time():
    wrong, missing = bidder(), bidder()
    for _ in range(2):
        curve, warnings = said(wrong.next_curve, 48_300.0)
        assert "reads 48,300" in warnings[0]
        pd.testing.assert_frame_equal(curve, said(missing.next_curve, None)[0])
    assert wrong.soc_mwh == 1.0


def test_a_price_per_kwh_is_doubted():
    with pytest.warns(InputWarning, match="times smaller from"):
        bidder().next_curve(0.04831)


def test_a_loop_that_falls_behind_the_clock_is_told_once(clock, recwarn):
    clock(f"{DAY} 10:01+02:00")
    live = bidder()
    clock(f"{DAY} 15:01+02:00")
    for _ in range(2):
        live.next_curve(40.0)
    (late,) = (each for each in recwarn if each.category is GateClosedWarning)
    assert f"this decides {DAY} 11:00" in str(late.message)


class Worthless(Policy):
    def decide(self, known):
        return StoredValues(known, 0 * known.hours[..., None] - 9000)


class Usual(Policy):
    def decide(self, known):
        return StoredValues(known, 0 * known.hours[..., None] + 40)


def test_a_curve_that_sells_at_the_floor_is_doubted():
    result = train_on(REAL_TIME, "battery_real_time", {}, policy=Worthless)
    (doubt,) = said(result.predict, KNOWN, soc_mwh=1)[1]
    assert "the curve sells even at -1,000" in doubt


def test_less_than_a_lot_outside_its_band_it_still_goes_back_at_any_price():
    battery = RealTimeBattery(min_soc=0.2, lot_mw=0.1)
    result = train_on(REAL_TIME, "battery_real_time", battery, policy=Usual)
    curve, _ = said(result.predict, KNOWN, soc_mwh=0.37)
    assert curve["quantity_mw"].max() == pytest.approx(-0.1)
