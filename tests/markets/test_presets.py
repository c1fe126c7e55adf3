"""The presets, a user's own, and the settings that they fill."""

import subprocess
import sys
from itertools import pairwise

import pytest

from dfl.cli.main import main
from dfl.errors import InputError
from dfl.markets import preset, shipped
from dfl.problems import Battery, RealTimeBattery, ReserveBattery
from dfl.runner.config.configuration import composed
from tests.support import settings

DAY_AHEAD, REAL_TIME = "experiment=battery_day_ahead", "experiment=battery_real_time"


@pytest.mark.parametrize("name", ["sdac", "germany", "sweden", "gb", "ercot", "caiso", "nyiso"])
def test_each_rule_is_printed_with_its_source_and_dates(name, capsys):
    assert main(["markets"]) == main(["markets", name]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert f"{name} {preset(name).title}" in printed
    for rule in preset(name).rules:
        assert rule.source.startswith("http") or rule.assumed
        assert rule.checked != "unknown"
        for text in (rule.shown, rule.source, rule.checked, rule.since, rule.assumed):
            assert text in printed
    assert set(shipped.markets()) == {"sdac", "germany", "sweden", "gb", "ercot", "caiso", "nyiso"}


def test_only_a_rule_that_has_a_source_is_printed_with_one(tmp_path, capsys):
    rules = 'timezone = "CET"\ncurrency = {value = "EUR", source = "notice 7"}'
    (tmp_path / "own.toml").write_text(rules)
    assert main(["markets", str(tmp_path / "own.toml")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.strip() for line in lines if "Source" in line] == ["Source: notice 7"]


def test_the_intraday_auctions_are_listed_once_and_ida3_has_its_own_day(capsys):
    assert main(["markets"]) == main(["markets", "sdac"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "(day-ahead, intraday, reserves)" in printed
    assert "the day before delivery, except IDA3's" in printed
    assert "(IDA3), on the delivery day Gate closure: 10:00" in printed


@pytest.mark.parametrize("name", ["germany", "sweden"])
def test_each_european_auction_has_its_results_before_the_next_closes(name):
    rules = preset(name)
    for venues, after in (
        (("reserves", "day_ahead", "ida1", "ida2"), "24:00"),
        (("ida3",), rules.value("ida3.first_period")),
    ):
        times = [rules.value(f"{v}.{event}") for v in venues for event in ("gate", "published")]
        assert all(earlier < later for earlier, later in pairwise([*times, after]))


def test_ercots_reserves_clear_with_its_day_ahead_market():
    assert preset("ercot").value("reserves.published") == "13:30"


def test_a_day_ahead_run_takes_no_rule_from_after_its_gate():
    rules, battery = preset("sdac"), Battery.for_trading()
    stored = rules.applied_to(battery).market_rules
    assert stored.venues == {"", "day_ahead", "forecasts"}
    assert stored.value("day_ahead.published") is None
    assert "day_ahead_published_hour" not in rules.data_settings(battery)


def test_the_command_loads_no_torch():
    code = "import sys; from dfl.cli.main import main; main(['markets', 'ercot']);"
    subprocess.run(
        [sys.executable, "-c", f"{code} assert 'torch' not in sys.modules"],
        check=True,
        stdout=subprocess.DEVNULL,
    )


@pytest.mark.parametrize(
    ("command", "problem", "data"),
    [
        (
            f"{DAY_AHEAD} market=sdac",
            {"lot_mw": 0.1, "min_price": -600, "linked_blocks": False},
            {},
        ),
        (f"{DAY_AHEAD} market=sdac problem.orders=exclusive_group", {"linked_blocks": True}, {}),
        (
            "experiment=farm_day_ahead market=gb",
            {"min_price": -500},
            {"gate_closure_hour": 9.833333},
        ),
        (
            f"{REAL_TIME} market=ercot",
            {"min_price": -250, "max_price": 2000},
            {"day_ahead_published_hour": 13.5},
        ),
        (f"{REAL_TIME} market=caiso", {"bid_minutes": 60, "bid_lead_minutes": 75}, {}),
        (
            f"{REAL_TIME} market=nyiso problem.bid_lead_minutes=0",
            {"bid_minutes": 60, "bid_lead_minutes": 0},
            {},
        ),
        (
            "experiment=battery_reserves market=sweden",
            {"reserve_lot_mw": 0.1},
            {"gate_closure_hour": 0.5},
        ),
        (
            "experiment=battery_reserves market=germany",
            {"reserve_lot_mw": 1},
            {"gate_closure_hour": 8},
        ),
        (f"{DAY_AHEAD} market=sweden", {}, {"gate_closure_hour": 12, "timezone": "CET"}),
        (
            f"{DAY_AHEAD} market=ercot problem.lot_mw=null data.gate_closure_hour=12",
            {"lot_mw": None},
            {"gate_closure_hour": 12},
        ),
    ],
)
def test_a_market_fills_what_the_user_has_not_set(command, problem, data):
    config = settings(*command.split())
    assert {key: config["problem"][key] for key in problem} == problem
    assert {key: config["data"][key] for key in data} == data


def test_a_setting_in_a_users_file_or_object_stays(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(
        "# @package _global_\ndefaults: [battery_day_ahead, _self_]\n"
        "market: sdac\nproblem: {lot_mw: 0.5}\n"
    )
    problem = composed(["experiment=mine"], tmp_path)["problem"]
    assert (problem["lot_mw"], problem["market_rules"]["overridden"]) == (0.5, ["lot_mw"])
    battery = preset("sdac").applied_to(Battery.for_trading(min_price=-600)).on("2021-01-01")
    assert (battery.min_price, battery.max_price) == (-600, 3000)


def test_each_day_has_its_own_rules():
    days = "2025-12-04", "2025-12-05"
    real_time, reserves = map(preset("ercot").applied_to, (RealTimeBattery(), ReserveBattery()))
    assert [real_time.on(day).max_price for day in days] == [5000, 2000]
    durations = [[each.energy_hours for each in reserves.on(day).products] for day in days]
    assert durations == [[1, 1, 1, 2, 4], [0.5, 0.5, 0.5, 1, 4]]
    battery = preset("sdac").applied_to(Battery.for_trading())
    assert [battery.on(day).min_price for day in ("2026-05-28", "2026-05-29")] == [-500, -600]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"{DAY_AHEAD} market=sdak", "did you mean 'sdac'"),
        (f"{DAY_AHEAD} market=3", "is no market"),
        (f"{DAY_AHEAD} market=none.toml", "cannot be read"),
        (f"{REAL_TIME} market=sdac", "no rules for real-time trading"),
        ("experiment=battery_reserves market=gb", "no rules for reserves"),
        ("experiment=wind_olnv market=sdac", "keeps its own conventions"),
        (f"{DAY_AHEAD} market=ercot problem.orders=exclusive_group", "takes no exclusive groups"),
        (f"{DAY_AHEAD} market=sdac problem.charge_mw=0.05", "under market=sdac, lot_mw"),
    ],
)
def test_a_market_that_does_not_suit_is_refused(command, cause):
    with pytest.raises(InputError, match=cause):
        settings(*command.split())


def test_a_users_preset_extends_or_replaces_a_history(tmp_path):
    (path := tmp_path / "my market.toml").write_text(
        'extends = "sdac"\n[day_ahead]\ngate = 11:45:00\nmax_price = 45000\n'
        'min_price = [{value = -700, valid_from = 2027-03-01, source = "a notice"}]\n'
    )
    rules = preset(path)
    floors = [rules.value("day_ahead.min_price", f"{year}-12-01") for year in (2025, 2026, 2027)]
    assert floors == [-500, -600, -700]
    assert rules.value("day_ahead.max_price", "2020-01-01") == 45000
    assert settings(DAY_AHEAD, f"market={path}")["data"]["gate_closure_hour"] == 11.75


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("day_ahead.lot_mw = 1", "needs a timezone"),
        ('timezone = "Berlin"', "Europe/Berlin"),
        ('extends = "sdak"', "did you mean 'sdac'"),
        ("day_ahead.lot = 1", "did you mean 'day_ahead.lot_mw'"),
        ("dayahead.lot_mw = 1", "there is no rule dayahead"),
        ('day_ahead.lot_mw = "big"', "must be a number"),
        ('day_ahead.gate = "noon"', "HH:MM"),
        ("day_ahead.lot_mw = {value = 1, valid_form = 2020-01-01}", "did you mean 'valid_from'"),
        ('day_ahead.lot_mw = {value = 1, valid_from = "1/2/2020"}', "must be a date"),
        ('day_ahead.lot_mw = {source = "x"}', "needs a value"),
        ("day_ahead.lot_mw = [{value = 1}, {value = 2}]", "two values from the same day"),
        (
            'day_ahead.gate = [{value = "10:00"}, {value = 9, valid_from = 2020-01-01}]',
            "cannot change",
        ),
        ("day_ahead.lot_mw = 0,1", "not valid TOML"),
    ],
)
def test_a_mistake_in_a_users_preset_is_named(tmp_path, text, cause):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=f"mine.toml.*{cause}"):
        preset(path)
