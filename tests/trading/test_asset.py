"""The asset today may differ from that of training: it fades, and it has outages."""

import numpy as np
import pandas as pd
import pytest
import torch

from dfl.errors import InputError
from dfl.policies import Policy
from dfl.problems import Battery
from dfl.trading import Trader
from tests.support import at_gate
from tests.trading.desk import (
    DAY,
    FARM,
    FRAME,
    KINDS,
    PRICES,
    REAL_TIME,
    command,
    run,
    said,
    train_on,
)

EVENING = f"{DAY} 16:00", f"{DAY} 22:00"


def with_outage(known, role="discharge_limit"):
    """The column covers the delivery day alone."""
    limit = pd.Series(1.0, known.loc[DAY].index)
    limit[slice(*EVENING)] = 0
    return known.assign(**{role: limit})


@pytest.mark.parametrize("soc", [{}, {"soc_mwh": 0.9}])
@pytest.mark.parametrize("kind", ["schedule", "paper", "reserves"])
def test_a_limit_that_training_never_saw_is_kept(kind, soc):
    known = at_gate(KINDS[kind][0], DAY)
    free, limited = (
        run(kind).predict(each, **soc).set_index("time") for each in (known, with_outage(known))
    )
    upward = [name for name in ("discharge_mw", "fcr_n_mw", "fcr_d_up_mw") if name in free]
    assert free.loc[slice(*EVENING), upward].to_numpy().any()
    assert not limited.loc[slice(*EVENING), "discharge_mw"].any()
    if kind == "reserves":  # Charging less is the only way that is left to regulate upwards.
        evening = limited[slice(*EVENING)]
        assert (evening.fcr_n_mw + evening.fcr_d_up_mw <= evening.charge_mw + 1e-6).all()
    unlimited = run(kind).predict(known.assign(discharge_limit=9.0), **soc).set_index("time")
    pd.testing.assert_frame_equal(unlimited, free, atol=1e-6)


def test_no_block_of_a_group_sells_in_an_outage_under_another_name(tmp_path):
    trader = Trader(run("group").save(tmp_path), reading={"columns": {"discharge_limit": "Free"}})
    orders = trader.predict(with_outage(at_gate(PRICES, DAY), "Free"), soc_mwh=1)
    hours = orders.query("side == 'sell'")["time"].dt.hour
    assert len(hours)
    assert not hours.between(16, 22).any()
    with pytest.raises(InputError, match="no column 'Free'"):
        trader.predict(at_gate(PRICES, DAY), soc_mwh=1)


def test_a_real_time_curve_keeps_a_new_limit():
    known = at_gate(REAL_TIME, f"{DAY} 17:00", "real time")
    assert run("real_time").predict(with_outage(known), soc_mwh=1)["quantity_mw"].max() == 0
    assert run("real_time").trader.live(with_outage(known), soc_mwh=1).curve.quantity_mw.max() == 0
    bidder = run("real_time").trader.live(known, soc_mwh=1)
    assert bidder.curve["quantity_mw"].max() > 0
    assert bidder.add(with_outage(known)[["discharge_limit"]].dropna())["quantity_mw"].max() == 0


def test_a_limit_with_gaps_may_hide_an_outage():
    known = with_outage(at_gate(PRICES, DAY))
    stale = known.assign(discharge_limit=known["discharge_limit"].shift(-24))
    (doubt,) = said(run("schedule").predict, stale, soc_mwh=1)[1]
    assert "'discharge_limit' has no value for the time to decide" in doubt
    known.loc[f"{DAY} 07:00", "discharge_limit"] = np.nan
    with pytest.raises(InputError, match="discharge_limit has no value in 1 of"):
        run("schedule").predict(known, soc_mwh=1)


@pytest.mark.parametrize("name", ["discharge_limit_mw", "Discharge limit (MW)"])
def test_a_column_with_nearly_the_name_of_a_limit(name):
    (doubt,) = said(run("schedule").predict, with_outage(at_gate(PRICES, DAY), name), soc_mwh=1)[1]
    assert "is not read as a limit; rename it to discharge_limit" in doubt


class EveningSeller(Policy):
    def decide(self, known):
        return 0.1 * (known.clock == 18).to(torch.float64)


def test_a_policy_that_cannot_keep_a_limit_is_stopped():
    own = train_on(PRICES, "battery", {}, policy=EveningSeller)
    with pytest.raises(InputError, match="discharge_limit is 0 MW at 18:00, where discharge_mw"):
        own.predict(with_outage(at_gate(PRICES, DAY)))
    with pytest.raises(InputError, match="cannot plan around such a limit"):
        run("wind_storage").predict(with_outage(at_gate(FRAME, DAY)))
    assert len(run("wind_storage").predict(at_gate(FRAME, DAY).assign(charge_limit=25.0)))


@pytest.mark.parametrize("kind", ["schedule", "reserves"])
def test_a_faded_battery(kind, tmp_path, capsys):
    at_gate(KINDS[kind][0], DAY).to_csv(tmp_path / "m.csv")
    predict = (
        "predict",
        run(kind).save(tmp_path / "run"),
        "--data",
        tmp_path / "m.csv",
        "--day",
        DAY,
    )
    faded = "problem.capacity_mwh=1.8", "problem.discharge_mw=0.8", "problem.charge_efficiency=0.9"
    done = command(capsys, *predict, "--soc-mwh=1", *faded)
    table = done.table
    assert (done.warnings, table["soc_mwh"].max() <= 1.8 + 1e-9) == ([], True)
    assert table["discharge_mw"].max() <= 0.8 + 1e-9
    stored = 0.9 * table["charge_mw"] - table["discharge_mw"] / 0.95
    assert table["soc_mwh"].tolist() == pytest.approx((1 + stored.cumsum()).tolist())
    assert "at most 1.8" in command(capsys, *predict, "--soc-mwh=2", *faded).err


def test_a_changed_battery_decides_as_one_that_was_built_so():
    """The forecast of `yesterday` learns nothing, so only the final charge's value could differ."""
    policy = {"_target_": "dfl.policies.price.planning.GivenPrices", "feature": "price_yesterday"}
    changes = {"capacity_mwh": 0.8, "wear_cost_per_mwh": 15, "fee_per_mwh": 2}
    old, new = (train_on(PRICES, "battery", each, policy=policy) for each in ({}, changes))
    expected = new.predict(PRICES, DAY)
    pd.testing.assert_frame_equal(old.predict(PRICES, DAY, problem=changes), expected)
    assert not old.predict(PRICES, DAY).equals(expected)


def test_dearer_wear_widens_a_real_time_curve():
    known, trader = at_gate(REAL_TIME, f"{DAY} 17:00", "real time"), run("real_time").trader
    changes = {"wear_cost_per_mwh": 30, "discharge_mw": 0.8}
    usual, dearer = (trader.predict(known, soc_mwh=1, problem=each) for each in (None, changes))
    spreads = [
        c.price[c.quantity_mw > 0].min() - c.price[c.quantity_mw == 0].min()
        for c in (usual, dearer)
    ]
    assert spreads[1] > spreads[0] + 15
    assert dearer["quantity_mw"].max() == pytest.approx(0.8)
    pd.testing.assert_frame_equal(trader.live(known, soc_mwh=1, problem=changes).curve, dearer)


def test_a_derated_farm_offers_no_more_than_it_has():
    known = at_gate(FARM, DAY)
    most = run("farm").predict(known)["quantity_mw"].max()
    bids, _ = said(run("farm").predict, known, problem={"capacity_mw": most / 2})
    assert bids["quantity_mw"].max() == pytest.approx(most / 2)


def test_a_change_far_from_training_is_doubted():
    (doubt,) = said(run("schedule").predict, PRICES, DAY, soc_mwh=2, problem={"capacity_mwh": 8})[1]
    assert "trained for 1.6 hours of storage, and now has 6.4" in doubt


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("schedule", {"capacity": 1.8}, "did you mean 'capacity_mwh'"),
        ("schedule", {"capacity_mwh": -1}, "problem: capacity_mwh must be"),
        ("schedule", {"terminal": "free"}, "terminal cannot change after training"),
        ("schedule", {"max_blocks": 3}, "would have no effect"),
        ("schedule", {"round_trip_efficiency": 0.8, "charge_efficiency": 0.9}, "not both"),
        ("schedule", Battery(), "the settings that have changed"),
        ("paper", {"lot_mw": 0.1}, "needs a run that submits orders"),
        ("real_time", {"bid_lead_minutes": 75}, "cannot change after training"),
        ("wind_storage", {"capacity_mwh": 40}, "cannot change after training"),
    ],
)
def test_changes_that_are_refused(kind, changes, message):
    with pytest.raises(InputError, match=message):
        run(kind).predict(FRAME, DAY, problem=changes)
