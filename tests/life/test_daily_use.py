"""Daily use ages the battery, and spends its budget, as the backtest does."""

import numpy as np
import pandas as pd
import pytest

import dfl
from dfl.errors import InputError
from dfl.trading.ledger.cycles import cycles_used
from dfl.trading.ledger.journal import Journal
from dfl.trading.ledger.models import Models
from tests.ledger.desks import by_day, stages_of
from tests.life.batteries import KINDS, PRICES, REAL_TIME, cycles_by_day, run_of
from tests.trading import desk

pytestmark = pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")
DAY, EVE = "2021-04-02", "2021-04-01"


@pytest.mark.parametrize("kind", ["group", "real_time", "blind"])
def test_a_ledger_s_replay_gives_the_backtest_s_rows(kind, tmp_path):
    run, data, ledger = run_of(kind), KINDS[kind][0], dfl.Ledger(tmp_path / "desk.db")
    days, first = by_day(run.decisions), 3 if kind == "blind" else 1
    for day in [*days.groups][first:]:
        for stage in stages_of(run):
            run.predict(data, day, ledger=ledger, stage=stage)
        if day == EVE:  # The days before it have counted while they were unsettled.
            ledger.settle(data)
    ledger.settle(data)
    for day in [*days.groups][first:]:
        own = days.get_group(day).reset_index(drop=True)
        pd.testing.assert_frame_equal(ledger.statement(day), own, check_dtype=False, atol=1e-6)


def test_a_stored_run_decides_as_its_backtest_with_or_without_the_state(tmp_path, capsys):
    run, days = run_of("schedule"), by_day(run_of("schedule").decisions)
    run.save(folder := tmp_path / "run")
    PRICES[:EVE].to_csv(prices := tmp_path / "prices.csv")
    soc = "--soc-mwh", days.get_group(EVE)["soc_mwh"].iloc[-1]
    used = "--cycles-used", cycles_by_day(run.decisions)["2021-03-31":EVE].sum()
    for given in ((), soc, used, (*soc, *used)):
        said = desk.command(capsys, "predict", folder, "--data", prices, *given)
        assert np.allclose(desk.net_mw(said.table), desk.net_mw(days.get_group(DAY)), atol=1e-7)
        assert ("--cycles-used sets the real" in said.err) == (used[0] not in given)


def test_a_ledger_goes_on_from_the_user_s_count(tmp_path):
    run, ledger = run_of("schedule"), dfl.Ledger(tmp_path / "desk.db")
    for day, given in ((EVE, {"cycles_used": 200, "soc_mwh": 1}), (DAY, {})):
        table, said = desk.said(run.predict, PRICES, day, ledger=ledger, **given)
        assert table["discharge_mw"].sum() < 1e-6
        assert any("used up" in each for each in said)


def test_the_live_bidder_keeps_to_the_budget_at_any_price():
    run, frame = run_of("real_time"), REAL_TIME
    first = pd.Timestamp("2021-03-31 21:00", tz=desk.ZONE)
    known = frame.assign(real_time_price=frame["real_time_price"].where(frame.index < first))
    with pytest.raises(InputError, match="give cycles_used"):
        run.trader.live(known[:DAY], soc_mwh=1)
    bidder = run.trader.live(known[:DAY], soc_mwh=1.5, cycles_used=0, discharged_mwh=0)
    for _ in range(27):
        bidder.next_curve(4000.0)
    assert 0.3 < sum(bidder._cycles.values()) <= 2 * 350 / 365 + 1e-9


def test_options_that_cannot_act_are_refused():
    with pytest.raises(InputError, match="changes no decision"):
        run_of("schedule").predict(PRICES, DAY, problem={"availability": 0.9})
    with pytest.raises(InputError, match="is for a battery with"):
        run_of("schedule").predict(
            PRICES, DAY, problem={"max_cycles_per_year": None}, cycles_used=3
        )


@pytest.mark.parametrize("is_settled", [False, True])
@pytest.mark.parametrize(("kind", "seen_mwh"), [("schedule", 1.0), ("real_time", 0.5)])
def test_a_ledger_counts_the_cycles_that_are_over_by_the_gate(kind, seen_mwh, is_settled, tmp_path):
    """The real-time battery's first bids close at 22:45, and so do not see the last two hours."""
    run, data, ledger = run_of(kind), KINDS[kind][0], dfl.Ledger(tmp_path / "desk.db")
    run.predict(data, EVE, ledger=ledger, cycles_used=3, soc_mwh=2)
    meter = pd.DataFrame({"time": data.loc[EVE].index, "charge_mw": 0.0, "discharge_mw": 0.0})
    meter.loc[[0, 21, 22, 23], "discharge_mw"] = 0.2, 0.3, 0.4, 0.1
    settled = ledger.settle(data if is_settled else data[: f"{EVE} 17:00"], meter=meter)
    assert len(settled) == is_settled
    market = run.trader._live_data().outcomes(data, DAY)[0]
    journal = Journal(ledger._store, Models(ledger._store), lambda: market)
    assert cycles_used(run.policy.problem, journal, DAY) == pytest.approx(3 + seen_mwh / 2)


@pytest.mark.parametrize("count", [None, 3])
def test_a_ledger_counts_from_the_new_budget_year_or_from_the_user_s_count(count, tmp_path):
    """The year starts on 31 March. A day's last two hours are not over at the next day's gate."""
    run, ledger = run_of("real_time"), dfl.Ledger(tmp_path / "desk.db")
    for day, used in (("2021-03-30", None), ("2021-03-31", None), (EVE, count)):
        run.predict(REAL_TIME, day, ledger=ledger, soc_mwh=2, cycles_used=used)
    meter = REAL_TIME["2021-03-30":EVE][[]].assign(charge_mw=0.0, discharge_mw=0.0)
    meter.iloc[[23, 24 + 5, 24 + 23, 48 + 5, 48 + 23], 1] = 0.8, 0.4, 0.2, 0.1, 0.05
    ledger.settle(REAL_TIME, meter=meter.reset_index())
    market = run.trader._live_data().outcomes(REAL_TIME, DAY)[0]
    journal = Journal(ledger._store, Models(ledger._store), lambda: market)
    before = count or 0.4 / 2
    assert cycles_used(run.policy.problem, journal, DAY) == pytest.approx(before + (0.2 + 0.1) / 2)
    assert cycles_used(run.policy.problem, journal, EVE) == pytest.approx(before)
