"""Files that state their clock in a roundabout way, or follow a portal's silent convention."""

import json

import pandas as pd
import pytest

from dfl.errors import InputError
from tests.datamodules.reading.forms import series
from tests.datamodules.reading.samples import BERLIN, as_csv

HOUR, LONDON, NEW_YORK = pd.Timedelta("1h"), "Europe/London", "America/New_York"
DAYS = ("2025-03-29", "2025-10-25", "2025-07-13")


def under(title, prices, zone):
    rows = ([f"{time.tz_convert(zone):%F %R}", value] for time, value in prices.items())
    return f"{title}\n" + as_csv([["time", "price"], *rows])


def assert_reads(table, prices):
    assert table.frame.iloc[:, 0].to_dict() == pytest.approx(prices.to_dict())


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("names", [("Fra", "Til"), ("Od", "Do"), ("time", "gate closure")])
def test_a_second_column_one_period_apart_is_no_other_clock(read, names, day):
    prices, lead = series(0, day, BERLIN, 3, 60), -2 if "time" in names else 1
    rows = ([f"{t:%F %R}", f"{t + lead * HOUR:%F %R}", value] for t, value in prices.items())
    assert_reads(read(as_csv([[*names, "price"], *rows]), BERLIN), prices)


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize(
    ("title", "zone"),
    [
        ("Time zone: (UTC+01:00) Amsterdam, Berlin, Bern", BERLIN),
        ("Time zone: (GMT-05:00) Eastern Time (US & Canada)", NEW_YORK),
        ("# Times are local, not UTC", BERLIN),
        ("Times are local (UTC+1 in winter, UTC+2 in summer)", BERLIN),
        ("All times are local\nLast refresh: 2025-12-01 10:00 UTC", BERLIN),
        ("Elspot Prices_2025_Hourly_EUR", BERLIN),
    ],
)
def test_titles_that_mean_a_local_clock(read, title, zone, day):
    prices = series(0, day, zone, 3, 60)
    market = "Europe/Helsinki" if "Elspot" in title else zone
    assert_reads(read(under(title, prices, zone), market), prices)


def test_a_name_with_two_readings_goes_by_the_clock_changes_or_else_stops(read):
    title = "Time zone: Eastern Standard Time"
    autumn, summer = (series(0, day, NEW_YORK, 3, 60) for day in ("2025-11-01", "2025-07-13"))
    assert_reads(read(under(title, autumn, NEW_YORK), NEW_YORK), autumn)
    with pytest.raises(InputError, match=r"may keep to UTC-05:00 .*--file-timezone"):
        read(under(title, summer, NEW_YORK), NEW_YORK)


@pytest.mark.parametrize("day", DAYS[:2])
def test_stamps_that_change_with_the_market_contradict_a_fixed_clock(read, day):
    prices = series(0, day, BERLIN, 3, 60)
    content = under("# time in UTC", prices, BERLIN)
    with pytest.raises(InputError, match=r"says UTC, but the stamps skip or repeat"):
        read(content, BERLIN)
    assert_reads(read(content, BERLIN, file_timezone=BERLIN), prices)


@pytest.mark.parametrize(
    "beside",
    [
        {"meta": {"timezone": "UTC"}},
        {"header": {"time_standard": "UTC"}},
        {"metadata": {"units": {"time": "UTC"}}},
    ],
)
def test_json_may_state_its_clock_in_an_object_beside_the_data(read, beside):
    prices = series(0, "2025-07-13", BERLIN, 2, 60)
    data = [{"time": f"{t.tz_convert('UTC'):%F %R}", "price": v} for t, v in prices.items()]
    assert_reads(read(json.dumps({"data": data, **beside}), BERLIN), prices)


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26", "2025-07-13"])
def test_settlement_periods_show_that_stamps_are_in_utc(read, day):
    output = series(0, day, LONDON, 1, 30)
    data = [
        {
            "settlementDate": day,
            "settlementPeriod": period,
            "halfHourEndTime": f"{time.tz_convert('UTC') + HOUR / 2:%FT%T}",
            "quantity": value,
        }
        for period, (time, value) in enumerate(output.items(), 1)
    ]
    assert_reads(read(json.dumps(data), LONDON, "quantity"), output)


def test_eia_stamps_the_hours_end_in_utc(read):
    load = series(0, "2025-07-13", NEW_YORK, 2, 60)
    data = [
        {"period": f"{t.tz_convert('UTC') + HOUR:%FT%H}", "respondent": "NYIS", "value": value}
        for t, value in load.items()
    ]
    assert_reads(read(json.dumps({"response": {"data": data}}), NEW_YORK, "value"), load)


def test_ieso_gives_its_day_after_that_of_the_report_and_keeps_to_winter_time(read):
    prices = series(0, "2025-06-15", "Etc/GMT+5", 1, 60)
    rows = as_csv([["Delivery Hour", "LMP"], *enumerate(prices, 1)])
    content = f"CREATED AT 2025/06/14 12:55:01 FOR 2025/06/15\n{rows}"
    assert_reads(read(content, "America/Toronto", "LMP"), prices)


def test_values_listed_by_type_become_columns(read):
    solar = series(0, "2025-07-13", LONDON, 1, 30)
    data = [
        {"startTime": t.isoformat(), "data": [{"psrType": "Solar", "quantity": value}]}
        for t, value in solar.items()
    ]
    assert_reads(read(json.dumps({"data": data}), LONDON, "Solar"), solar)


def test_a_second_table_for_the_same_days_is_not_mixed_into_the_first(read):
    prices = series(0, "2025-07-13", BERLIN, 2, 60)
    table = read(f"{under('', prices, BERLIN)}\ntime,peak\n2025-07-13,1\n2025-07-14,2\n", BERLIN)
    assert_reads(table, prices)
    assert "left out other tables with 'peak'" in table.notes[0]


def test_quarter_hours_numbered_in_the_product(read):
    prices = series(0, "2025-03-30", BERLIN, 1, 15)
    rows = (
        ["2025-03-30", f"{side}_{number:03}", value + (side == "NEG")]
        for side in ("POS", "NEG")
        for number, value in enumerate(prices, 1)
    )
    content = as_csv([["DELIVERY_DATE", "PRODUCT", "price"], *rows])
    assert_reads(read(content, BERLIN, where="PRODUCT=POS"), prices)
