"""The files of a bad morning draw a warning or an error, and those of a good one draw none."""

import numpy as np
import pandas as pd
import pytest
import torch

from dfl.errors import GateClosedWarning, InputError, UntrainedWarning
from dfl.trading import Trader
from tests.support import ROOT, at_gate, market
from tests.trading.desk import (
    DAY,
    FARM,
    KINDS,
    PRICES,
    REAL_TIME,
    ZONE,
    command,
    run,
    said,
    train_on,
)

YESTERDAY, NOW = "2021-04-05", f"{DAY} 10:00"


def morning(kind, day=DAY):
    if kind == "real_time":
        return at_gate(REAL_TIME, f"{day} 10:00", "real time")
    return at_gate(KINDS[kind][0], day)


def doubts(kind, known, **options):
    soc = {} if kind == "farm" else {"soc_mwh": 0.6}
    return said(run(kind).predict, known, **soc | options)[1]


def changed(known, column, since, change):
    values = known[column]
    return known.assign(**{column: values.mask(values.notna() & (values.index >= since), change)})


@pytest.mark.parametrize("kind", ["group", "reserves", "real_time", "farm"])
def test_sound_mornings_are_quiet(kind):
    for day in pd.date_range("2021-04-03", "2021-04-10").strftime("%F"):
        assert doubts(kind, morning(kind, day)) == []


@pytest.mark.parametrize("factor", [0.1, 0.001])
@pytest.mark.parametrize("since", ["2021-01-01", "2021-03-29", "2021-04-04"])
@pytest.mark.parametrize(
    ("kind", "column"),
    [
        ("schedule", "price"),
        ("schedule", "load_forecast"),
        ("reserves", "fcr_n_price"),
        ("real_time", "real_time_price"),
        ("farm", "production"),
    ],
)
def test_values_in_a_smaller_unit(kind, column, since, factor):
    known = morning(kind)
    (doubt,) = doubts(kind, changed(known, column, since, factor * known[column]))
    assert doubt.startswith(repr(column))
    assert "unit" in doubt


@pytest.mark.parametrize("factor", [0.1, 10])
@pytest.mark.parametrize(("kind", "column"), [("schedule", "price"), ("paper", "load_forecast")])
def test_a_factor_of_ten_in_rounded_values(kind, column, factor):
    known = morning(kind)
    (doubt,) = doubts(kind, changed(known, column, YESTERDAY, (factor * known[column]).round(2)))
    assert f"times {'larger' if factor > 1 else 'smaller'} from {YESTERDAY} 00:00 on" in doubt


def test_production_that_is_a_tenth_of_its_forecast():
    known = morning("farm")
    small = changed(known, "production", "2021-04-04 09:00", (known.production / 10).round(2))
    assert "'production' is" in doubts("farm", small)[0]


@pytest.mark.parametrize(
    ("kind", "column", "since", "change", "words"),
    [
        ("schedule", "price", YESTERDAY, 55.0, f"is 55 all day on {YESTERDAY}"),
        ("schedule", "price", YESTERDAY, 0.0, f"is zero all day on {YESTERDAY}"),
        ("schedule", "price", YESTERDAY, lambda p: p.shift(24), "same values on 2021-04-05 as on"),
        ("schedule", "price", f"{YESTERDAY} 19:00", 0.0, f"is zero from {YESTERDAY} 19:00"),
        ("schedule", "price", f"{YESTERDAY} 23:00", -999.0, "data.missing=[-999]"),
        ("schedule", "price", f"{YESTERDAY} 23:00", 3000.0, "reaches 3,000 at 2021-04-05 23:00"),
        ("schedule", "wind_forecast", DAY, 0.0, f"is zero all day on {DAY}"),
        ("schedule", "solar_forecast", "2021-01-01", 0.0, f"is zero all day on {DAY}"),
        ("schedule", "load_forecast", DAY, lambda p: p.shift(24), "has the same values"),
        ("schedule", "load_forecast", f"{DAY} 20:00", 0.0, "is zero from"),
        ("reserves", "fcr_d_up_price", YESTERDAY, 0.0, "is zero all day"),
        ("real_time", "real_time_price", f"{DAY} 07:00", 0.0, f"is zero from {DAY} 07:00"),
        ("real_time", "price", DAY, lambda p: p.shift(24), "has the same values"),
        ("farm", "production_forecast", DAY, 0.0, f"is zero all day on {DAY}"),
    ],
)
def test_values_that_stand_in_for_a_gap(kind, column, since, change, words):
    (doubt,) = doubts(kind, changed(morning(kind), column, since, change))
    assert doubt.startswith(repr(column))
    assert words in doubt


def test_what_a_column_did_in_training_is_its_habit():
    shifts = np.tile(np.arange(24.0) % 7, 100)[: len(PRICES)]
    frame = PRICES.tz_localize(None)[~PRICES.tz_localize(None).index.duplicated()]
    frame = frame.assign(load_forecast=shifts[frame.index.hour], solar_forecast=0.0)
    result = train_on(frame, "battery", {})
    assert said(result.predict, frame, DAY)[1] == []


def test_a_checkpoint_with_ranges_alone_still_finds_a_thousandth():
    trader = Trader(ROOT / "tests/released/format_1/runs/finished")
    frame = market(40)
    assert said(trader.predict, frame, "2021-02-09")[1] == []
    (doubt,) = said(trader.predict, frame.assign(price=frame.price / 1000), "2021-02-09")[1]
    assert "check that its unit" in doubt


@pytest.mark.parametrize(("kind", "column"), [("schedule", "price"), ("farm", "production")])
def test_a_gap_is_mentioned_on_one_morning_only(kind, column):
    mornings = []
    for day in pd.date_range("2021-04-03", "2021-04-09").strftime("%F"):
        known = morning(kind, day)
        known.loc["2021-04-03 14:00":"2021-04-03 16:00", column] = np.nan
        mornings += doubts(kind, known, fill=True)
    assert mornings == [
        f"{column!r} is missing for 3 periods (2021-04-03 14:00 to 2021-04-03 17:00); the past "
        "stands in, where it can"
    ]


def test_a_short_file_is_named_although_the_checkpoint_holds_an_older_past():
    later = market(140, ZONE)[list(PRICES)][:"2021-05-19"]
    later.loc["2021-05-19", "price"] = np.nan
    (doubt,) = doubts("schedule", later["2021-05-01":])
    assert "the data starts on 2021-05-01, and the policy would use it from 2021-03-24" in doubt


@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_whole_file_in_another_unit_months_after_training(factor):
    later = market(160, ZONE)[list(PRICES)]["2021-04-08":"2021-06-08"]
    later.loc["2021-06-08", "price"] = np.nan
    assert doubts("schedule", later) == []
    (doubt,) = doubts("schedule", later.assign(price=(factor * later.price).round(3)))
    assert "check that its unit" in doubt


def test_production_that_ends_in_zeros_although_wind_was_forecast():
    known = morning("farm")
    known.loc[f"{YESTERDAY} 08:00" : f"{YESTERDAY} 11:00", "production"] = 3, 0, 0, 0
    known.loc[f"{YESTERDAY} 08:00" : f"{YESTERDAY} 11:00", "production_forecast"] = 5, 60, 70, 80
    (doubt,) = doubts("farm", known)
    assert f"is zero from {YESTERDAY} 09:00 on, although 'production_forecast' is not" in doubt


def test_a_farm_that_stops_at_negative_prices_draws_no_warning():
    known, hours = morning("farm"), slice("2021-04-04 09:00", f"{YESTERDAY} 11:00")
    known.loc[hours, "production"] = 0
    assert doubts("farm", known)
    known.loc[hours, ["price", "up_price", "down_price"]] -= 1 + known.loc[hours, "price"].max()
    assert doubts("farm", known) == []


def test_a_real_time_price_beyond_any_markets_counts_as_missing():
    known = morning("real_time")
    known.loc[f"{DAY} 09:00", "real_time_price"] *= 1000
    with pytest.raises(InputError, match=f"at {DAY} 09:00, which cannot be true.*fill=True"):
        run("real_time").predict(known, soc_mwh=1)
    curve, warnings = said(run("real_time").predict, known, soc_mwh=1, fill=True)
    assert "cannot be true" in warnings[0]
    assert curve["time"].iloc[0] == pd.Timestamp(NOW, tz=known.index.tz)
    assert curve["quantity_mw"].iloc[0] < 0
    with pytest.raises(InputError, match="check its unit and currency"):
        run("real_time").predict(known.assign(real_time_price=400 * known.real_time_price))


def test_orders_in_forints_need_the_markets_limits_in_forints():
    forints = PRICES.assign(price=400 * PRICES.price)
    result, known = train_on(forints, "battery_day_ahead", {}), at_gate(forints, DAY)
    with pytest.raises(InputError, match=r"forecast reaches \d\d,\d{3}.*set problem.min_price"):
        result.predict(known, soc_mwh=1, orders=True)
    limits = {"min_price": -200_000, "max_price": 1_600_000}
    orders, warnings = said(result.predict, known, soc_mwh=1, orders=True, problem=limits)
    assert (set(orders["limit_price"]), warnings) == ({*limits.values()}, [])
    with pytest.raises(InputError, match="check the currency"):
        said(run("group").predict, known, soc_mwh=1)


def test_a_few_prices_beyond_the_limits_are_a_warning():
    cap = round(PRICES.price["2021-03-30":YESTERDAY].quantile(0.95))
    (doubt,) = doubts("group", morning("group"), problem={"max_price": cap})
    assert f"limit prices from -600 to {cap}" in doubt


def test_the_command_names_the_day_and_says_when_its_gate_has_closed(tmp_path, capsys, clock):
    folder = run("schedule").save(tmp_path / "run")
    morning("schedule").to_csv(tmp_path / "p.csv")
    predict = "predict", folder, "--data", tmp_path / "p.csv", "--soc-mwh=1"
    clock(f"{YESTERDAY} 11:59+02:00")
    line = f"Delivery day: Tuesday {DAY}. Its gate closes at {YESTERDAY} 12:00 CEST."
    assert command(capsys, *predict).err == line
    written = command(capsys, *predict, "--out", tmp_path / "o.csv")  # The run had a DataFrame.
    assert (written.status, written.err, written.out.splitlines()[0]) == (0, "", line)
    clock(f"{YESTERDAY} 12:01+02:00")
    for named in ([], ["--day", DAY]):
        (warning,) = command(capsys, *predict, *named).warnings
        assert f"this decides {DAY}, whose gate closed at {YESTERDAY} 12:00 CEST" in warning
    clock("2022-01-01 00:00Z")
    assert "the data is out of date" in command(capsys, *predict).err
    assert command(capsys, *predict, "--day", DAY).err == line.replace("closes", "closed")


@pytest.mark.parametrize(("minutes", "is_late"), [(1, False), (59, False), (61, True)])
def test_a_real_time_bid_is_late_once_its_period_is_over(clock, recwarn, minutes, is_late):
    clock(pd.Timestamp(f"{NOW}+02:00") + pd.Timedelta(minutes=minutes))
    run("real_time").predict(morning("real_time"), soc_mwh=1)
    assert (GateClosedWarning in [each.category for each in recwarn]) == is_late


def test_a_live_decision_without_the_real_charge_says_so(clock):
    assert said(run("schedule").predict, morning("schedule"))[1] == []
    clock(f"{YESTERDAY} 10:00+02:00")
    (doubt,) = said(run("schedule").predict, morning("schedule"))[1]
    assert "soc_mwh sets the real one" in doubt


def test_an_untrained_model_is_named_once(tmp_path, recwarn):
    def count(trader):
        recwarn.clear()
        for _ in range(2):
            trader.predict(morning("paper"))
        return [each.category for each in recwarn].count(UntrainedWarning)

    assert count(run("paper").trader) == count(Trader(run("paper").save(tmp_path / "a"))) == 1
    trained = train_on(PRICES, "battery", {}, model="mlp", trainer={"max_epochs": 8})
    assert trained.metrics["val/best_epoch"] > 0
    assert count(trained.trader) == 0


def test_an_older_run_tells_by_its_metrics_that_it_is_untrained(tmp_path):
    folder = run("paper").save(tmp_path)
    content = torch.load(folder / "model.ckpt")
    del content["untrained"], content["usual"]
    torch.save(content, folder / "model.ckpt")
    with pytest.warns(UntrainedWarning):
        Trader(folder).predict(morning("paper"), DAY)


@pytest.mark.parametrize("reading", [601, -601])
def test_a_meters_spike_is_a_gap_that_is_named_once(reading):
    for stamp, is_named in ((f"{YESTERDAY} 08:00", True), ("2021-01-20 08:00", False)):
        spiked, blank = morning("farm"), morning("farm")
        spiked.loc[stamp, "production"], blank.loc[stamp, "production"] = reading, np.nan
        offers, warnings = said(run("farm").predict, spiked)
        pd.testing.assert_frame_equal(offers, said(run("farm").predict, blank)[0])
        assert [f"reads {reading} at {stamp}" in each for each in warnings] == [True] * is_named


def test_many_impossible_readings_stop_a_prediction_only_while_they_are_recent():
    known = morning("farm")
    with pytest.raises(InputError, match="seems to be in kW"):
        run("farm").predict(changed(known, "production", "2021-04-04", 1000 * FARM.production))
    known.loc[:"2021-01-10", "production"] *= 1000
    assert doubts("farm", known) == []
