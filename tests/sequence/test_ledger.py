import numpy as np
import pandas as pd
import pytest

import dfl
from dfl.errors import InputError
from tests.ledger.desks import assert_replay_is_the_backtest, by_day, replayed, run_and_data
from tests.sequence import markets as sequence
from tests.trading.desk import net_mw, said

pytestmark = pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")
FIRST = sequence.SPLIT["test_start"]


# These reach the days on which a stage has no prices.
@pytest.mark.parametrize(
    ("kind", "count"), [("blind", 2), ("auctions", 3), ("everything", 2), ("sweden", 2)]
)
def test_a_replay_gives_the_backtest_s_money(kind, count, tmp_path):
    assert_replay_is_the_backtest(kind, count, tmp_path)


def test_a_stage_starts_from_what_the_last_really_traded(tmp_path):
    (trained, data), day, ledger = (
        run_and_data("auctions"),
        "2021-03-24",
        dfl.Ledger(tmp_path / "desk.db"),
    )
    trained.predict(sequence.known_at(data, day, 12), ledger=ledger)
    known = sequence.known_at(data, day, 15)
    ledger.settle(known, accepted="none", day=day, stage="day_ahead")
    orders = trained.predict(known, ledger=ledger)
    nothing = trained.decisions[["time"]][:48].assign(day_ahead_mw=0.0)
    assert orders.equals(trained.predict(known, position=nothing))
    assert ledger.history(day)["stage"].tolist() == ["day_ahead", "ida1"]
    cut = data.copy()
    cut.loc[f"{day} 18:00", "price"] = np.nan
    assert ledger.settle(cut).empty
    ledger.settle(data)
    assert not ledger.statement(day)["day_ahead_mw"].any()


@pytest.mark.parametrize(
    ("kind", "reported"), [("blind", "accepted"), ("blind", "meter"), ("everything", "meter")]
)
def test_a_sale_that_fell_short_is_bought_back_at_the_real_time_price(kind, reported, tmp_path):
    """For half an hour, the battery gives 0.2 MW less, which also saves 4 of wear for each MWh."""
    ledger, (trained, data) = replayed(kind, tmp_path / "desk.db", 1), run_and_data(kind)
    day, rows = next(iter(by_day(trained.decisions)))
    sale = rows[rows["discharge_mw"] > 0.2].tail(1)
    tables = {
        "accepted": sale[["time"]].assign(real_time_mw=sale["real_time_mw"] - 0.2),
        "meter": sale[["time", "charge_mw"]].assign(discharge_mw=sale["discharge_mw"] - 0.2),
    }
    ledger.settle(data, **{reported: tables[reported]})
    lost = 0.1 * (data["real_time_price"][sale["time"].item()] - 4)
    profit = ledger.statement(day)["profit"][sale.index].item()
    assert profit == pytest.approx(sale["profit"].item() - lost)


@pytest.mark.parametrize(
    ("kind", "column", "time", "is_settled"),
    [
        ("blind", "real_time_price", " 03:00", True),
        ("auctions", "ida1_price", "", True),
        ("auctions", "ida1_price", " 18:00", False),
        ("auctions", "price", "", False),
        ("everything", "fcr_n_price", "", True),
    ],
)
def test_only_prices_that_may_never_come_are_done_without(kind, column, time, is_settled, tmp_path):
    ledger, data = replayed(kind, tmp_path / "desk.db", 2), run_and_data(kind)[1].copy()
    gap = slice(FIRST + time, FIRST + time)
    data.loc[gap, column] = np.nan
    assert (FIRST in ledger.settle(data)["day"].tolist()) == is_settled
    if is_settled:
        assert column in ledger.status().days["notes"][0]
        traded = ledger.statement(FIRST).set_index("time")[column.replace("price", "mw")]
        assert not traded[gap].round(9).any()
        assert traded.any() == (kind == "blind")


def test_real_time_trades_only_where_it_has_bid(tmp_path):
    """At this price, any curve buys."""
    (trained, data), ledger = run_and_data("blind"), dfl.Ledger(tmp_path / "desk.db")
    trained.predict(data, FIRST, ledger=ledger, stage="day_ahead")
    curve = trained.predict(sequence.known_at(data, FIRST, 24 + 22), ledger=ledger)
    ledger.settle(data.assign(real_time_price=-400.0))
    traded = ledger.statement(FIRST).set_index("time")["real_time_mw"].round(9)
    assert traded.index[traded != 0].tolist() == curve["time"].unique().tolist()


def test_a_position_that_is_given_at_a_gate_is_settled(tmp_path):
    """The file also has a market that has not closed, and a day that is not the one decided."""
    (trained, data), ledger = run_and_data("auctions"), dfl.Ledger(tmp_path / "desk.db")
    trained.predict(data, FIRST, ledger=ledger, stage="day_ahead")
    position = trained.decisions[["time"]][:96].assign(day_ahead_mw=0.0, ida2_mw=0.5)
    position.loc[:1, "day_ahead_mw"] = 0.25
    trained.predict(data, FIRST, ledger=ledger, stage="ida1", position=position)
    ledger.settle(data)
    traded = ledger.statement(FIRST)
    assert traded["day_ahead_mw"].tolist() == position["day_ahead_mw"][:48].tolist()
    assert not traded["ida2_mw"].any()


def test_deciding_a_stage_again_keeps_what_was_accepted_in_the_others(tmp_path):
    ledger, (trained, data) = replayed("auctions", tmp_path / "d.db", 1), run_and_data("auctions")
    with pytest.raises(InputError, match="with stage="):
        ledger.settle(data, accepted="none", day=FIRST)
    for stage in ("day_ahead", "ida1"):
        ledger.settle(data, accepted="none", day=FIRST, stage=stage)
    trained.predict(data, FIRST, ledger=ledger, stage="ida1", again=True)
    ledger.settle(data)
    assert ledger.statement(FIRST)[["day_ahead_mw", "ida1_mw"]].any().tolist() == [False, True]


def test_an_auction_expects_its_forecast_and_real_time_nothing(tmp_path):
    ledger, day = replayed("blind", tmp_path / "desk.db", 2), "2021-03-25"
    expected, forecast = ledger.history(day)["expected_profit"], ledger.forecast(day, "day_ahead")
    net = by_day(run_and_data("blind")[0].decisions).get_group(day)["day_ahead_mw"].to_numpy()
    assert expected[0] == pytest.approx(0.5 * (forecast["price"] @ net - 4 * net.clip(0).sum()))
    assert expected.isna().tolist() == [False, True]


def test_an_auction_s_result_is_given_in_its_own_periods_and_in_full(tmp_path):
    """The day-ahead auction trades hours, and the data has half hours."""
    ledger, (trained, data) = replayed("auctions", tmp_path / "d.db", 1), run_and_data("auctions")
    accepted = trained.decisions[["time"]][:48:2].assign(day_ahead_mw=[0.25] + [0.0] * 23)
    with pytest.raises(InputError, match="lacks the period from 23:00"):
        ledger.settle(data, accepted=accepted[:-1])
    ledger.settle(data, accepted=accepted)
    assert ledger.statement(FIRST)["day_ahead_mw"].tolist() == [0.25] * 2 + [0] * 46


def test_a_stage_that_was_skipped_is_doubted(tmp_path):
    trained, data = run_and_data("auctions")
    doubts = said(trained.predict, data, FIRST, ledger=tmp_path / "desk.db", stage="ida1")[1]
    assert any(f"has no orders of day_ahead for {FIRST}" in each for each in doubts)


def test_a_day_s_orders_are_those_of_its_last_stage(tmp_path):
    ledger = replayed("blind", tmp_path / "desk.db", 1)
    pd.testing.assert_frame_equal(ledger.orders(FIRST), ledger.orders(FIRST, "real_time"))


def test_operating_follows_the_position_of_every_stage(tmp_path):
    ledger, (trained, data) = replayed("auctions", tmp_path / "d.db", 1), run_and_data("auctions")
    done = trained.predict(data, FIRST, ledger=ledger, operate=True)
    expected = by_day(trained.decisions).get_group(FIRST)
    assert net_mw(done) == pytest.approx(net_mw(expected))
