"""The ways in which files state their time."""

import datetime as dt

import pandas as pd
import pytest

from tests.datamodules.reading.samples import BERLIN, stamped, starts


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [
        ("2024-01-31T13:00:00.000Z", "13:00+00:00"),
        ("2024-01-31 13:00 -05:00", "13:00-05:00"),
        ("2024-01-31T13:00:00-0500", "13:00-05:00"),
        ("2024-01-31 13:00:00+01", "13:00+01:00"),
        ("2024-01-31 13:00 UTC+1", "13:00+01:00"),
        ("2024-01-31 13:00 EST", "13:00-05:00"),
        ("2024-01-31T13:00Z/2024-01-31T14:00Z", "13:00+00:00"),
        ("31.01.2024 13:00 - 14:00", "13:00"),
        ("31.1.24 13.00", "13:00"),
        ("1/31/2024 1 PM", "13:00"),
        ("1/31/2024 12:00 a.m.", "00:00"),
        ("1/31/2024 1:00 - 2:00 PM", "13:00"),
        ("Wed 31 Jan 2024 13:00", "13:00"),
        ("31. Januar 2024 13:00 Uhr", "13:00"),
        ("2024013113", "13:00"),
        ("202401311300", "13:00"),
        ("20240131T130000", "13:00"),
        ("2024-01-30 24:00", "00:00"),
        ("45322.5416667", "13:00"),
        ("1706706000000", "13:00+00:00"),
    ],
)
def test_a_stamp(read, stamp, expected):
    assert starts(read(stamped(stamp, separator=";"))) == [f"2024-01-31T{expected}"]


@pytest.mark.parametrize(
    ("date", "hours"),
    [
        ("2024-03-31", [1, 2, *range(4, 25)]),
        ("2024-03-31", [1, *range(3, 25)]),
        ("2024-03-31", range(1, 24)),
        ("2024-03-31", [0, 1, *range(3, 24)]),
        ("2024-10-27", range(1, 26)),
        ("2024-10-27", [1, 2, 3, *range(3, 25)]),
        ("2024-10-27", [1, 2, "3A", "3B", *range(4, 25)]),
        ("2024-10-27", [0, 1, 2, *range(2, 24)]),
    ],
)
def test_numbered_hours_when_the_clock_changes(read, date, hours):
    before = str(pd.Timestamp(date).date() - dt.timedelta(1))
    first = next(iter(hours))
    rows = [f"{before},{first + hour}" for hour in range(24)] + [f"{date},{hour}" for hour in hours]
    frame = read(stamped(*rows, heading="date,hour"), BERLIN).frame
    assert frame.index.equals(
        pd.date_range(before, periods=len(rows), freq="h", tz=BERLIN, unit="s")
    )
    assert frame.price.tolist() == list(range(len(rows)))


def test_numbered_periods_whose_step_changes(read):
    rows = [
        f"2025-10-{day},{n + 1}" for day in range(13, 17) for n in range(24 if day < 15 else 96)
    ]
    assert read(stamped(*rows, heading="date,period")).minutes.tolist() == [60] * 48 + [15] * 192


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Year,Month,Day,Hour,Minute", lambda t: f"{t.year},{t.month},{t.day},{t.hour},{t.minute}"),
        (
            "Date,Delivery Hour,Delivery Interval",
            lambda t: f"{t:%F},{t.hour + 1},{t.minute // 15 + 1}",
        ),
        ("Date,Time", lambda t: f"{t:%F},{t:%H%M}"),
        ("Date,Slot", lambda t: f"{t:%F},{4 * t.hour + t.minute // 15 + 1}"),
        ("Date,End time", lambda t: f"{t:%F},{t + pd.Timedelta('15min'):%H:%M}"),
        ("Date,Time", lambda t: f"{'' if t.hour or t.minute else f'{t:%F}'},{t:%H:%M}"),
        ("Published,Start", lambda t: f"{t - pd.Timedelta('13h')},{t}"),
    ],
)
def test_time_in_several_columns(read, heading, row):
    times = pd.date_range("2024-01-13", periods=192, freq="15min", unit="s")
    frame = read(stamped(*map(row, times), heading=heading)).frame
    assert frame.index.equals(times)
    assert frame.price.is_monotonic_increasing


@pytest.mark.parametrize(
    "label", ["{0}", "H{1}", "Hour {1}", "{0:02}:00", "{0:02}-{1:02}", "HE{1:02}"]
)
def test_a_column_an_hour(read, label):
    hours = ",".join(label.format(hour, hour + 1) for hour in range(24))
    rows = [
        f"2024-01-{13 + day},{','.join(map(str, range(24 * day, 24 * day + 24)))},9"
        for day in (0, 1)
    ]
    table = read("\n".join([f"Date,{hours},Average", *rows]))
    assert starts(table)[::47] == ["2024-01-13T00:00", "2024-01-14T23:00"]
    assert table.frame.price.tolist() == list(range(48))


def test_a_column_an_hour_with_one_for_the_repeated_hour(read):
    hours = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
    usual = ["0", "1", "2", "", *map(str, range(3, 24))]
    rows = [["Date", *hours], ["2024-10-26", *usual], ["2024-10-27", *map(str, range(24, 49))]]
    assert read("\n".join(map(",".join, rows)), BERLIN).frame.price.tolist() == list(range(49))


def test_the_headings_zone_is_not_taken_for_the_markets(read):
    table = read(stamped("13.01.2024 00:00", heading="MTU (CET/CEST)"), "Europe/Helsinki")
    assert starts(table) == ["2024-01-13T01:00+02:00"]


def test_offsets_give_the_zone_when_none_is_set(read):
    stamps = ["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"]
    assert starts(read(stamped(*stamps))) == stamps


def test_aemo_stamps_the_end_and_the_output_says_so(read):
    content = "REGION,SETTLEMENTDATE,RRP\nTAS1,2025/12/01 00:05:00,1\nTAS1,2025/12/01 00:10:00,2\n"
    table = read(content, "Australia/Hobart", "rrp")
    assert starts(table)[0] == "2025-12-01T01:00+11:00"
    assert "AEMO" in table.notes[0]


def utc(time):
    return time.tz_convert("UTC")


QUARTER = pd.Timedelta("15min")


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Interval,GMTIntervalEnd", lambda t: f"{t + QUARTER:%F %R},{utc(t + QUARTER):%F %R}"),
        (
            "dtime,period,business_date",
            lambda t: f"{t + QUARTER:%F %R},{t:%R} - {t + QUARTER:%R},{t:%F}",
        ),
        ("MTU", lambda t: f"{utc(t):%F %R} - {utc(t + QUARTER):%F %R} (UTC)"),
        ("Time zone: UTC\ntime", lambda t: f"{utc(t):%F %R}"),
        ("Exported at 12:00 UTC\ntime", lambda t: f"{t:%F %R}"),
        ("time,price\nUTC", lambda t: f"{utc(t):%F %R}"),
        ("utctime", lambda t: f"{utc(t):%F %R}"),
        ("Time (EST)", lambda t: f"{t.tz_convert('Etc/GMT+5'):%F %R}"),
        ("Time (UTC+1/UTC+2)", lambda t: f"{t:%F %R}"),
        ("time,UTC offset", lambda t: f"{utc(t):%F %R},+00:00"),
        ("time,Price zone", lambda t: f"{t:%F %R},WEST"),
        ("Trade Date,Delivery Date,Time", lambda t: f"{t - 96 * QUARTER:%F},{t:%F},{t:%R}"),
        ("Date,Time,LastUpdate", lambda t: f"{t:%F},{t:%R},{t + 9 * QUARTER:%F %R}"),
        ("Datum,Uhrzeit", lambda t: f"{t:%F},{t + QUARTER:%R}"),
        ("ENDDATE", lambda t: f"{t + QUARTER:%F %R}"),
        ("Date,Hour,Minute Ending", lambda t: f"{t:%F},{t.hour + 1},{t.minute + 15}"),
        ("Date,Hour,Interval", lambda t: f"{t:%F},{t.hour},{t.minute}"),
        ("Date,Quarter,Time", lambda t: f"{t:%F},3,{t:%R}"),
        ("Data,Ora,Periodo", lambda t: f"{t:%F},{t.hour + 1},{4 * t.hour + t.minute // 15 + 1}"),
        ("Fecha,Periodo", lambda t: f"{t:%F},H{t.hour + 1}Q{t.minute // 15 + 1}"),
    ],
)
def test_what_else_a_file_says_of_its_time(read, heading, row):
    times = pd.date_range("2024-07-13", periods=192, freq=QUARTER, tz=BERLIN, unit="s")
    content = stamped(*map(row, times), heading=heading).replace("UTC,price", "UTC,EUR/MWh")
    frame = read(content, BERLIN).frame
    assert frame.index.equals(times)
    assert frame.price.is_monotonic_increasing


def test_the_stamps_zone_can_be_set_apart_from_the_markets(read):
    table = read(stamped("2024-07-13 00:00"), BERLIN, file_timezone="UTC")
    assert starts(table) == ["2024-07-13T02:00+02:00"]


def test_unlabelled_ends_are_called_suspect(read):
    times = pd.date_range("2024-07-13 01:00", periods=48, freq="h")
    assert "SUSPECT" in read(stamped(*times)).notes[0]
    assert (
        starts(read(stamped(*(f"2024-07-13 {h:02}:00" for h in range(1, 25)))))[0][-5:] == "00:00"
    )


def test_an_hour_25_that_is_filed_where_it_happened(read):
    rows = [f"2024-11-03,{hour}" for hour in (1, 2, 25, *range(3, 25))]
    table = read(stamped(*rows, heading="OPR_DT,OPR_HR"), "America/Los_Angeles")
    assert table.frame.price.tolist() == list(range(25))


def test_half_hourly_values_on_quarter_hourly_rows(read):
    times = pd.date_range("2024-07-13", periods=192, freq=QUARTER)
    table = read("time,price\n" + "".join(f"{t},{'' if t.minute % 30 else 5}\n" for t in times))
    assert table.minutes.tolist() == [30] * 96
