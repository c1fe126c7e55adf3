import numpy as np
import pytest

import dfl
from tests.ledger.desks import assert_replay_is_the_backtest, by_day, replayed, run_and_data
from tests.sequence import markets as sequence

pytestmark = pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")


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


@pytest.mark.parametrize("reported", ["accepted", "meter"])
def test_a_sale_that_fell_short_is_bought_back_at_the_real_time_price(reported, tmp_path):
    """For half an hour, the battery gives 0.2 MW less, which also saves 4 of wear for each MWh."""
    ledger, (trained, data) = replayed("blind", tmp_path / "desk.db", 1), run_and_data("blind")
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
