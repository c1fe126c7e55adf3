"""Availability, fade and the budget of cycles in a run."""

import numpy as np
import pandas as pd
import pytest

import dfl
from dfl.errors import InputError
from dfl.moved import upgraded
from dfl.problems import Battery, MarketSequence, Site
from dfl.problems.battery.life import LIFE_SETTINGS
from dfl.runner.store.checkpoint import _identity
from tests.life.batteries import FCR, KINDS, LIFE, PRICES, REAL_TIME, cycles_by_day, run_of, trained
from tests.sequence import markets as sequence
from tests.trading import desk

pytestmark = pytest.mark.filterwarnings("ignore::dfl.errors.InputWarning")
YESTERDAY = dict.fromkeys(["idle", "ridge", "mse", "end_empty"])  # It is the baseline that is left.


def check_energy(table, fade):
    """No energy vanishes, and the charge is under the top after each day's first period."""
    hours = table["time"].diff().min().total_seconds() / 3600
    stored = (0.95 * table["charge_mw"] - table["discharge_mw"] / 0.95) * hours
    assert np.allclose(table["soc_mwh"].diff()[1:], stored[1:], atol=1e-7)
    top = 2 * (1 - fade * np.where(table["time"].dt.month == 3, 335, 366) / 365)
    assert (table["soc_mwh"] <= top + 1e-7).all()


@pytest.mark.parametrize("kind", KINDS)
def test_no_day_is_ahead_of_the_budget_or_above_the_faded_top(kind):
    run = run_of(kind)
    used = cycles_by_day(run.decisions)
    share = run.config["problem"]["max_cycles_per_year"] / 365
    assert used.sum() > 0.2
    for year in (used[:2], used[2:]):
        assert (year.cumsum() <= share * np.arange(1, len(year) + 1) + 1e-7).all()
    assert run.metrics["test/profit"] <= run.metrics["test/hindsight_profit"]
    if kind != "reserves":
        check_energy(run.decisions, LIFE["fade_per_year"])


@pytest.mark.parametrize("kind", ["schedule", "real_time", "reserves"])
def test_a_full_battery_loses_no_energy_at_a_step_of_the_fade(kind):
    frame = KINDS[kind][0].copy()
    frame.loc[frame.index.hour >= 20, frame.columns.str.contains("^price$|real_time")] = -900.0
    life = {"fade_per_year": 0.2, "commissioned": "2020-03-31", "terminal": "carry"}
    life |= {"reserves": [FCR]} if kind == "reserves" else {}
    days = {"val_start": "2021-03-28", "test_start": "2021-03-31", "end": "2021-04-02"}
    table = trained(kind, frame, life, days).decisions
    assert table[table["time"].dt.month == 3]["soc_mwh"].iloc[-1] > 2 * (1 - 0.2 * 366 / 365)
    check_energy(table, 0 if kind == "reserves" else 0.2)


def test_the_budget_holds_for_baselines_and_through_refits_and_goes_to_the_best_days():
    frame = PRICES.copy()
    frame["price"] *= np.where(frame.index.day % 3, 0.1, 1)
    frame["price_forecast"] = frame["price"] + np.random.default_rng(0).normal(0, 3, len(frame))
    options = {
        "policy": "price_forecast",
        "baselines": YESTERDAY,
        "days": {"end": "2021-04-07"},
    }
    options["backtest"] = {"refit_days": 5}
    run = trained("schedule", frame, {"max_cycles_per_year": 100}, **options)
    for name in ("test", "baseline/yesterday"):
        assert run.metrics[f"{name}/cycles_per_day"] <= 100 / 365 + 1e-9
    used = cycles_by_day(run.decisions)
    assert used[pd.to_datetime(used.index).day % 3 == 0].sum() > 0.9 * used.sum() > 1.5
    assert run.config["problem"]["commissioned"] == "2021-03-29"


def test_the_toll_and_earlier_decisions_do_not_depend_on_later_prices():
    frame, change = REAL_TIME.copy(), pd.Timestamp("2021-04-01 22:00", tz=desk.ZONE)
    frame.loc[change:, "real_time_price"] += 500
    one, other = run_of("real_time"), trained("real_time", frame)
    assert one.config["problem"] == other.config["problem"]
    assert not one.decisions.equals(other.decisions)
    # These curves close before the changed period ends. The last are the next day's first.
    closed = [run.bids[run.bids["time"] <= change + pd.Timedelta("2h")] for run in (one, other)]
    pd.testing.assert_frame_equal(*closed)


def test_availability_scales_every_profit_and_the_rows_reconcile():
    whole, run = (
        trained("schedule", life={"availability": share}, baselines=YESTERDAY)
        for share in (1.0, 0.9)
    )
    for key in ("test/profit", "test/hindsight_profit", "baseline/yesterday/profit"):
        assert run.metrics[key] == pytest.approx(0.9 * whole.metrics[key])
    table = run.decisions
    assert np.allclose(table["profit"] - table["outages"], whole.decisions["profit"])
    assert table["outages"].sum() == pytest.approx(run.metrics["test/outages"])
    assert "outages" not in whole.decisions
    assert "available 90%" in run.policy.problem.notes()[0]


def test_settings_that_are_off_leave_a_checkpoint_s_identity_alone():
    saved = run_of("schedule").trader._saved
    former = {k: v for k, v in saved.config["problem"].items() if k not in LIFE_SETTINGS}
    configs = (saved.config | {"problem": each} for each in (former, upgraded(former)))
    assert len({repr(_identity(each, saved.metadata)) for each in configs}) == 1
    assert _identity(saved.config, saved.metadata)[1] != former


def test_a_budget_year_runs_from_anniversary_to_anniversary():
    battery = Battery(max_cycles_per_year=366, commissioned="2020-02-29")
    years = [battery.year_of(day) for day in ("2020-02-28", "2021-02-28", "2021-03-01")]
    found = [(str(first), days) for first, days in years]
    assert found == [("2019-03-01", 365), ("2020-02-29", 366), ("2021-03-01", 365)]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Battery(availability=97), "a share such as 0.97"),
        (lambda: Battery(fade_per_year=2), "such as 0.02"),
        (lambda: Battery(max_cycles_per_year=0), "max_cycles_per_year"),
        (lambda: MarketSequence(commissioned="June"), "a date such as"),
        (lambda: Battery(fade_per_year=0.1).on("2024-01-01"), "give it as problem.commissioned"),
        (lambda: Site(battery={"availability": 0.9}), "takes no availability"),
        (lambda: Site(battery=Battery(fade_per_year=0.1)), "takes no fade_per_year"),
        (lambda: trained("schedule", life={"commissioned": "2020-01-01"}), "no effect"),
        (lambda: trained("schedule", life=LIFE | {"commissioned": "2001-01-01"}), "faded to noth"),
        (lambda: trained("reserves", life=LIFE | {"initial_soc": 1}), "lower problem.initial_soc"),
        (lambda: sequence.trained("sweden", problem=LIFE), "take ida3 out"),
    ],
)
def test_what_cannot_act_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_battery_from_python_gets_its_date_and_toll_stored():
    battery = Battery.for_trading(fade_per_year=0.1, max_cycles_per_year=100)
    data = {"val_start": "2021-03-25", "test_start": "2021-03-29", "end": "2021-03-31"}
    groups = {"experiment": "battery_day_ahead", "policy": "yesterday", "baselines": None}
    stored = dfl.train(desk.PRICES, problem=battery, data=data, **groups).config["problem"]
    assert stored["commissioned"] == "2021-03-29"
    assert stored["cycle_toll_per_mwh"] > 0
