"""Small files, each with one thing to get right or to refuse."""

import datetime as dt
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from datamodules.files import Files
from datamodules.reading import options as limits
from datamodules.table import Request
from dfl.errors import InputError

BERLIN = "Europe/Berlin"


@pytest.fixture
def read(tmp_path):
    def read(content, zone=None, column="price", time=None, **options):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        wanted = {"price": column} if column else {}
        return Files(path).read(Request(wanted, {}, time, zone, options))

    return read


def stamped(*stamps, heading="time", separator=","):
    rows = (f"{stamp}{separator}{number}\n" for number, stamp in enumerate(stamps))
    return f"{heading}{separator}price\n" + "".join(rows)


def valued(*values, separator=";"):
    rows = (f"2024-01-01 {hour:02}:00{separator}{value}\n" for hour, value in enumerate(values))
    return f"time{separator}price\n" + "".join(rows)


def starts(table):
    return [time.isoformat(timespec="minutes") for time in table.frame.index]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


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
    ("values", "expected"),
    [
        (["1.234", "5,5"], [1234, 5.5]),
        (["1.234", "5.5"], [1.234, 5.5]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1 234,5", "−3,5", "(2)", "4-", "€ 5", "-6 €"], [1234.5, -3.5, -2, -4, 5, -6]),
        (["1,5E+03", "2"], [1500, 2]),
        ([" 7 ", "NULL", "-"], [7, np.nan, np.nan]),
    ],
)
def test_numbers(read, values, expected):
    np.testing.assert_array_equal(read(valued(*values)).frame.price, expected)


def test_another_column_or_a_setting_decides_the_decimal_mark(read):
    assert read("time;price;load\n2024-01-01 00:00;1.234;5,5\n").frame.price.item() == 1234
    assert read(valued("1.234"), decimal="comma").frame.price.item() == 1234
    assert read(valued("1.234"), decimal="point").frame.price.item() == 1.234
    assert read(valued("1.234", separator=",")).frame.price.item() == 1.234


def test_settings_decide_what_a_file_does_not(read):
    unclear = stamped("01/02/2024 10:00", "01/02/2024 11:00")
    assert starts(read(unclear, date_order="day_first"))[0] == "2024-02-01T10:00"
    assert starts(read(unclear, date_order="month_first", stamps="end"))[0] == "2024-01-02T09:00"
    assert read(valued("-999", "tbd", "3"), missing=[-999, "TBD"]).frame.price.count() == 1
    assert read(
        valued(1).replace("price", "цена").encode("koi8-r"), column="цена", encoding="koi8-r"
    )


@pytest.mark.parametrize(
    ("content", "zone", "cause"),
    [
        (stamped("01/02/2024 10:00", "02/02/2024 10:00"), None, "line 2.*data.date_order"),
        (stamped("13/02/2024 10:00", "02/14/2024 10:00"), None, "line 2.*day first, but.*line 3"),
        (stamped("2024-02-30 10:00"), None, "line 2.* is no date"),
        (stamped("2024-02-01 10:00", "2024-02-01 25:00"), None, "line 3.*no time of day"),
        (stamped("2024-02-01 10:59:59"), None, "whole minute"),
        (stamped("2024-02-01 10:00", "soon", "2024-02-01 12:00"), None, "'soon' .line 3"),
        (stamped("2024-02-01 10:00", "2024-02-01 11:00", "2024-0"), None, "'2024-0' .line 4"),
        (stamped("2024-02-01", "2024-02-02"), None, "1440 minutes apart"),
        (
            stamped(*(f"2024-02-01 {t}" for t in ("10:00", "11:00", "12:00", "12:07"))),
            None,
            "line 5",
        ),
        (stamped("2024-02-01 10:00", "2204-02-01 11:00"), None, "2204.*line 3.*limit"),
        (stamped("24-01-13 10:00", "24-01-14 10:00"), None, "two-digit year"),
        (stamped("2024-02-01T10:00Z", "2024-02-01T11:00"), None, "line 3 has none.*timezone"),
        (stamped("2024-03-31 01:00", "2024-03-31 02:00"), BERLIN, "line 3.*clock skips"),
        (stamped("2024-10-27 02:00", "2024-10-27 02:00"), None, "line 2.*line 3.*data.timezone"),
        (stamped(*(f"2024-10-27 0{h}:00" for h in "204132")), BERLIN, "rows out of order"),
        (
            stamped(*(f"2024-10-27,{p}" for p in range(1, 51)), heading="date,period"),
            None,
            "timezone",
        ),
        (stamped("2024-01-13,5", "2024-01-13,6", heading="date,hour"), None, "data.stamps"),
        (valued("1.234", "987"), None, "'1.234' .line 2.*data.decimal"),
        (valued("1.234", "987", separator=","), None, "data.decimal"),
        (valued("1.5", "2,5"), None, "mixes.*line 2.*line 3"),
        (valued("1", "about 2"), None, "'about 2' .line 3.*not a number"),
        (valued("1", "1e999"), None, "line 3.*infinite"),
        (valued("", "NaN"), None, "all blank or NaN"),
        (valued("1", "2,5", "3", separator=","), None, "line 3 has more than the 2 fields"),
        (valued("1", '"2', "3", "4"), None, "never closed"),
        ('time,note,price\n\n2024-01-01 00:00,"a\nb",1\n2024-01-01 01:00,,x1\n', None, "line 5"),
        ("time,prize\n2024-01-01 00:00,1\n", None, "did you mean 'prize'"),
        ("time,price,price\n2024-01-01 00:00,1,2\n", None, r"price \(column 2\)"),
        ("load,price\n1,2\n", None, "no dates"),
        ("time,price\n", None, "no rows"),
        ("", None, "is empty"),
        ("<html><table>", None, "HTML"),
        (bytes(range(256)), None, "not text|cannot be read"),
        (b"PK\x03\x04 cut", None, "damaged"),
        (b"PAR1 cut", None, "damaged"),
        (gzip.compress(valued(1, 2).encode(), mtime=0)[:-9], None, "damaged"),
    ],
)
def test_what_is_unclear_or_wrong_is_refused(read, content, zone, cause):
    with pytest.raises(InputError, match=f"file: .*({cause})"):
        read(content, zone)


def test_dates_that_a_spreadsheet_half_swapped_are_refused(read):
    days = pd.date_range("2024-01-01", periods=60)
    texts = [day.strftime("%m/%d/%Y" if day.day <= 12 else "%d/%m/%Y") for day in days]
    with pytest.raises(InputError, match="swapped"):
        read(stamped(*(f"{text} 0{hour}:00" for text in texts for hour in (0, 1))))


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


def test_a_long_table_needs_a_filter_and_lists_the_zones(read):
    rows = [
        f"2024-01-01 0{h}:00,{n},{zone},{h + n}"
        for h in range(4)
        for n, zone in enumerate(("DK1", "DK2"))
    ]
    content = "\n".join(["time,id,Area,price", *rows])
    with pytest.raises(InputError, match=r"for Area 'DK1', 'DK2'.*data.where='Area=DK1'"):
        read(content)
    with pytest.raises(InputError, match="no row with Area=SE3; found 'DK1', 'DK2'"):
        read(content, where="Area=SE3")
    for where in ("Area=DK2", ["Area=DK2", "id=1"], {"id": 1}):
        assert read(content, where=where).frame.price.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(("choice", "kept"), [("first", 1), ("last", 9), ("drop", np.nan)])
def test_duplicates(read, choice, kept):
    content = valued(0, 1, 2) + "2024-01-01 00:00;0\n"
    assert read(content).frame.price.tolist() == [0, 1, 2]
    content += "2024-01-01 01:00;9\n"
    with pytest.raises(InputError, match=r"line 3 \(1\) and line 6 \(9\).*data.duplicates"):
        read(content)
    np.testing.assert_array_equal(read(content, duplicates=choice).frame.price, [0, kept, 2])


def test_a_workbook_stacks_its_sheets_of_one_shape(read):
    january = [
        ["time", "price"],
        [dt.datetime(2024, 1, 31, 22), 1.234],
        [dt.datetime(2024, 1, 31, 23), "2,5"],
    ]
    february = [["Prices"], [], ["PRICE", "Time"], [3, dt.datetime(2024, 2, 1)]]
    content = workbook(About=[["Made by a portal"]], Jan=january, Feb=february)
    table = read(content)
    assert table.frame.price.tolist() == [1.234, 2.5, 3]
    assert "left out 'About'" in table.notes[0]
    assert len(read(content, where="sheet=Jan").frame) == 2
    with pytest.raises(InputError, match="sheet 'Feb' row 4"):
        read(workbook(Jan=january, Feb=[*february[:3], ["soon", dt.datetime(2024, 2, 1)]]))


def test_a_workbook_with_typed_dates_and_times(read):
    rows = [[dt.date(2024, 1, 2), dt.time(hour), hour] for hour in range(3)]
    assert starts(read(workbook(One=[["Date", "Time", "price"], *rows])))[2] == "2024-01-02T02:00"


@pytest.mark.parametrize("zone", [None, BERLIN])
@pytest.mark.parametrize("in_index", [False, True])
def test_parquet(read, zone, in_index):
    times = pd.date_range("2024-10-27", periods=5, freq="h", tz=zone, name="time")
    frame = pd.DataFrame(
        {"price": [1.234, np.nan, 3, 4, 5], "zone": pd.Categorical(["a"] * 5)}, times
    )
    table = read((frame if in_index else frame.reset_index()).to_parquet())
    assert starts(table) == [time.isoformat(timespec="minutes") for time in times]
    np.testing.assert_array_equal(table.frame.price, frame.price)


def archive(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return buffer.getvalue()


def test_an_archive_of_daily_files(read):
    days = {"a.csv": stamped("2024-01-01 23:00"), "b.csv": stamped("2024-01-02 00:00")}
    assert len(read(archive(**days)).frame) == 2


def test_what_unpacks_to_far_more_than_its_size_is_refused(read):
    filler = b" " * 30_000_000
    for content in (
        archive(**{"[Content_Types].xml": "", "sheet.xml": filler}),
        gzip.compress(filler),
    ):
        with pytest.raises(InputError, match="unpacks to over 200 times"):
            read(content)


def test_a_stray_far_cell_is_refused_before_the_sheet_is_laid_out(read):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(buffer)
    with pytest.raises(InputError, match="cells up to its farthest one, over the limit"):
        read(buffer.getvalue())


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="columns, over the limit"):
        read("time" + ",price" * limits.MOST_COLUMNS)
    monkeypatch.setattr("datamodules.reading.text.MOST_CELLS", 5)
    with pytest.raises(InputError, match="6 cells, over the limit of 5"):
        read(valued(1, 2, 3))
    monkeypatch.setattr("datamodules.reading.reader.MOST_BYTES", 5)
    with pytest.raises(InputError, match="bytes, over the limit of 5"):
        read(valued(1))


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


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b,Hour,price\n2024-01-13,2024-01-14,0,1\n", "different dates in 'a', 'b'"),
        ("Date;Time;price\n13.01.2024;00.00;17.337\n", "data.decimal"),
        (
            "time,price,b\n2024-01-13 00:00,1,2\ntime,b,price\n2024-01-13 01:00,2,1\n",
            "another order",
        ),
        (stamped(*(f"2024-0{month}-07 00:00" for month in range(1, 7))), "swapped"),
    ],
)
def test_more_that_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
