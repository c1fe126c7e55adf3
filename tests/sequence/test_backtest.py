"""What a run through a sequence of markets does, checked from its tables alone."""

import numpy as np
import pandas as pd
import pytest

from dfl.errors import InputError
from dfl.problems import MarketSequence
from dfl.runner.config.building import build
from tests.sequence.markets import DAY, GATES, KINDS, ZONE, frame, known_at, run_of, trained
from tests.support import settings

SUBSETS = [
    *(["reserves"], ["ida3"], ["real_time"], ["ida1", "ida2"], ["reserves", "ida3"]),
    *(["reserves", "real_time"],),
]


def joined(run):
    return run.decisions.set_index("time").join(frame()).tz_convert(ZONE)


def price_of(stage):
    return "price" if stage == "day_ahead" else f"{stage}_price"


def stored(net):
    return 0.5 * (0.95 * (-net).clip(lower=0) - net.clip(lower=0) / 0.95)


def assert_sound(run):
    """The money follows from the trades, and every position can be run beside the reserves."""
    table, problem = joined(run), run.policy.problem
    net, activated = table["discharge_mw"] - table["charge_mw"], table.get("activated_mw", 0)
    held = [(product, table[f"{product.name}_mw"]) for product in problem.products]
    up, down, up_mwh, down_mwh = (sum(p.needs[at] * mw for p, mw in held) for at in range(4))
    before = table["soc_mwh"].shift(fill_value=1.0)
    assert np.allclose(table["soc_mwh"], before + stored(net))
    money, sold = -4 * table["discharge_mw"], 0 * net
    for stage in problem.energy:
        trade, price = table[f"{stage}_mw"], table[price_of(stage)]
        assert not trade[price.isna()].any()
        money += (price * trade).fillna(0) - problem.stage(stage).fee_per_mwh * trade.abs()
        sold += trade
        assert (sold + up).max() <= 1 + 1e-7
        assert (down - sold).max() <= 1 + 1e-7
        if "real_time" not in problem.markets:
            day = table.index.date
            level = (
                before.groupby(day).transform("first")
                + stored(sold + activated).groupby(day).cumsum()
            )
            assert level.between(up_mwh / 0.95 - 1e-6, 2 - down_mwh * 0.95 + 1e-6).all()
    assert np.allclose(sold + activated, net)
    for level in (before, table["soc_mwh"]):
        assert level.between(up_mwh / 0.95 - 1e-6, 2 - down_mwh * 0.95 + 1e-6).all()
    for product, mw in held:
        assert not mw[table[product.column].isna()].any()
        money += (table[product.column] * mw).fillna(0)
    if problem.activation:
        called = 0.05 * table["fcr_d_up_mw"] + table["called"] * table["fcr_d_down_mw"]
        money += activated * price - called * (4 + (1 - 0.95**2) * price.clip(lower=0))
    assert np.allclose(table["profit"], 0.5 * money)
    assert 0 < run.metrics["test/profit"] <= run.metrics["test/hindsight_profit"]
    added = sum(run.metrics[f"test/added/{stage}"] for stage in problem.markets)
    assert added == pytest.approx(run.metrics["test/profit"])


@pytest.mark.parametrize("kind", KINDS)
def test_the_money_and_the_positions_are_sound(kind):
    assert_sound(run_of(kind))


@pytest.mark.parametrize("markets", SUBSETS, ids=",".join)
def test_any_ordered_subset_of_the_stages_works(markets):
    assert_sound(trained(problem={"markets": markets, "stages": {}}, policy="last_cleared"))


@pytest.mark.parametrize("terminal", ["initial", "free"])
def test_days_may_be_planned_apart(terminal):
    run = trained(problem={"terminal": terminal}, policy="last_cleared")
    ends = joined(run)["soc_mwh"].resample("D").last()
    assert (ends.min() > 1 - 1e-7) == (terminal == "initial")
    assert run.metrics["test/profit"] <= run.metrics["test/hindsight_profit"]


def test_each_stage_keeps_to_its_periods_and_its_volume():
    table, volume = joined(run_of("auctions")), frame()["ida3_volume"]
    hour = table.index.tz_convert("UTC").floor("h")
    spread = table.filter(like="_mw").groupby(hour).agg(np.ptp).max()
    assert spread["day_ahead_mw"] == 0 < spread["ida1_mw"]
    assert not table["ida3_mw"][table.index.hour < 12].any()
    usual = volume.groupby(volume.index.time).transform(lambda at: at.shift().rolling(7).median())
    share = (table["ida3_mw"].abs() / usual).dropna()
    assert share.max() == pytest.approx(0.1)


def test_a_stage_with_no_prices_is_skipped_and_its_day_is_kept():
    run = run_of("auctions")
    traded = joined(run).loc["2021-03-26"].filter(regex="a.*_mw").any()
    assert traded[["day_ahead_mw", "ida1_mw", "ida2_mw", "ida3_mw"]].tolist() == [1, 0, 0, 1]
    assert run.metrics["test/skipped_days/ida1"] == 1
    data = frame()
    data.loc[DAY, "price"] = np.nan
    traded = joined(trained(data=data)).loc[DAY].any()
    assert (traded["day_ahead_mw"], traded["ida1_mw"]) == (False, True)


def test_activation_moves_the_charge():
    table = joined(run_of("everything"))
    expected = 0.05 * table["fcr_d_up_mw"] - table["called"] * table["fcr_d_down_mw"]
    assert expected.any()
    assert np.allclose(table["activated_mw"], expected)


def test_activation_may_name_the_products_of_the_market():
    def problem_with(product):
        chosen = settings(
            "experiment=battery_markets",
            "market=ercot",
            f"+problem.activation.{product}=0.1",
            "problem.markets=[reserves,day_ahead]",
        )
        return build(chosen["problem"], "problem")

    problem = problem_with("rrs")
    problem.check_activation()
    assert problem.activation == {"rrs": 0.1}
    with pytest.raises(InputError, match=r"activation\.fcr_n is no reserve"):
        problem_with("fcr_n").check_activation()


@pytest.mark.parametrize("lot_mw", [None, 0.1])
def test_real_time_keeps_the_reserves_and_the_cap_on_cycles(lot_mw):
    problem = {
        "markets": ["reserves", "day_ahead", "real_time"],
        "activation": {},
        "lot_mw": lot_mw,
    }
    run = trained("blind", problem=problem | {"max_cycles_per_day": 0.4}, policy="last_cleared")
    assert_sound(run)
    days = joined(run).resample("D")
    assert days["discharge_mw"].sum().max() / 2 == pytest.approx(0.8)
    assert np.ptp(days["soc_mwh"].last()) < 1e-7


def test_a_market_s_trades_are_in_its_lots():
    lots = run_of("sweden").decisions.filter(regex="(ida.|ahead|fcr.*)_mw") / 0.1
    assert np.allclose(lots, lots.round())


def submitted(run, stage):
    """What the stage sends for `DAY`, which for an auction is more than what is accepted."""
    if stage == "reserves":
        return joined(run).loc[DAY].filter(regex="fcr.*_mw")
    orders = run.orders.query("stage == @stage")
    return orders[orders["time"].dt.strftime("%F") == DAY].reset_index(drop=True)


@pytest.mark.parametrize(
    ("kind", "stage"),
    [
        *(("auctions", name) for name in [*GATES][1:]),
        ("blind", "day_ahead"),
        ("sweden", "reserves"),
    ],
)
def test_no_gate_sees_what_comes_after_it(kind, stage):
    """That includes the real-time prices that decide the charge at midnight."""
    data, hour = frame(), 0.5 if kind == "sweden" else GATES[stage]
    known = known_at(data, DAY, hour, kind).reindex(data.index)
    noise = np.random.default_rng(0).uniform(0.3, 2, data.shape)
    changed = known.fillna(data * noise).assign(called=data["called"])
    own, other = run_of(kind), trained(kind, changed)
    assert len(submitted(own, stage))
    assert own.metrics["test/profit"] != other.metrics["test/profit"]
    pd.testing.assert_frame_equal(submitted(own, stage), submitted(other, stage))


def test_no_real_time_curve_sees_a_later_price():
    data, now = frame(), pd.Timestamp(f"{DAY} 11:00", tz=ZONE)
    changed = known_at(data, DAY, 35).reindex(data.index).fillna(data * 1.7)
    runs = run_of("everything"), trained("everything", changed.assign(called=data["called"]))
    pd.testing.assert_frame_equal(*(run.bids[run.bids["time"] <= now] for run in runs))


@pytest.mark.parametrize(
    ("kind", "stage", "column"),
    [("auctions", "ida2", "ida1_price"), ("sweden", "day_ahead", "fcr_n_price")],
)
def test_a_gate_does_see_what_has_cleared_before_it(kind, stage, column):
    data, run = frame(), run_of(kind)
    data.loc[f"{DAY} 05:00" : f"{DAY} 08:30", column] += 300
    forecasts = []
    for each in (frame(), data):
        live = run.trader._live_data()
        days = type(live)(**vars(live) | {"stage": stage}).upcoming(each, DAY).days
        forecasts.append(run.policy.forecast(days.known)[price_of(stage)])
    assert not forecasts[0].equal(forecasts[1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"markets": ["ida1", "day_ahead"]}, r"order of the gates: \[day_ahead,ida1\]"),
        ({"markets": ["ida4"]}, "no stage 'ida4'"),
        ({"markets": "ida1"}, "must be a list"),
        ({"stages": {"real_time": {"fee_per_mwh": 1}}}, "would have no effect"),
        ({"stages": {"day_ahead": {"gate": 11}}}, "data.gate_closure_hour"),
        ({"stages": {"ida1": {"fee": 1}}}, "fee_per_mwh"),
        ({"stages": {"ida1": {"period_minutes": 7}}}, "5, 15, 30 or 60"),
        ({"activation": {"fcr_n": 0.1}}, "problem.markets needs reserves"),
        ({"markets": ["reserves"], "activation": {"fcr_n": 0.1}}, "must be bought back"),
        ({"markets": ["real_time"], "terminal": "initial"}, "terminal must be carry"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_remedy(changes, message):
    with pytest.raises(InputError, match=message):
        MarketSequence(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stages": {"ida1": {"gate": "13:00"}}}, "day_ahead publishes at 14:00, after the gate"),
        ({"stages": {"ida1": {"period_minutes": 15}}}, "no whole number of the data's periods"),
        ({"stages": {"ida2": {"period_minutes": 60}}}, "longer periods than the position"),
        ({"markets": ["reserves", "ida1"], "activation": {"fcr_d_up": 10}}, "a share"),
        ({"markets": ["reserves", "ida1"], "activation": {"reg_up": 0.1}}, "is no reserve"),
        ({"bid_lead_minutes": 60}, "problem.markets has no real_time"),
    ],
)
def test_a_setting_that_does_not_suit_the_run_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        trained(problem=changes, policy="last_cleared")
