"""Which clock the stamps are on, and that every remedy which is offered leads to the right one."""

import re

import numpy as np
import pandas as pd
import pytest

from dfl.errors import InputError
from tests.datamodules.reading.forms import series
from tests.datamodules.reading.samples import BERLIN, as_csv, stamped, starts

SPRING, AUTUMN, SUMMER = (
    series(0, day, BERLIN, 3, 60) for day in ("2025-03-29", "2025-10-25", "2025-07-13")
)
HOUR = pd.Timedelta("1h")


def written(prices, row, heading="time", above="", separator=","):
    rows = ([row(time), value] for time, value in prices.items())
    return above + as_csv([[heading, "price"], *rows], separator)


def on_clock(zone, shift=0 * HOUR, form="%F %R"):
    return lambda time: f"{(time + shift).tz_convert(zone):{form}}"


def label_of_end(time):
    return f"{time.tz_localize(None) + HOUR:%F %R}"


def complaint(read, content, zone, options):
    """The error, or else the doubt that the reader has."""
    try:
        return read(content, zone, **options).notes[0].partition("SUSPECT")[2]
    except InputError as error:
        return str(error)


WINTER_TIME, IN_UTC, LOCAL = on_clock("Etc/GMT-1"), on_clock("UTC"), on_clock(BERLIN)
FILLED = written(SPRING, LOCAL).replace(
    "2025-03-30 03:00", f"2025-03-30 02:00,{SPRING['2025-03-30 01:00']}\n2025-03-30 03:00"
)
EARLY = series(0, "2025-02-01", BERLIN, 2, 60)
TWO_AREAS = written(SUMMER, lambda t: f"{LOCAL(t)},A", "time,area") + "".join(
    f"{LOCAL(time)},B,{value + 1}\n" for time, value in SUMMER.items()
)
CASES = {
    "winter time in spring": (SPRING, written(SPRING, WINTER_TIME), {}),
    "winter time in autumn": (AUTUMN[1:], written(AUTUMN[1:], WINTER_TIME), {}),
    "winter time, and told to drop": (SPRING, written(SPRING, WINTER_TIME), {"duplicates": "drop"}),
    "winter time that is called CET": (SPRING, written(SPRING, WINTER_TIME, "time CET"), {}),
    "utc in spring": (SPRING, written(SPRING, IN_UTC), {}),
    "utc in autumn": (AUTUMN, written(AUTUMN, IN_UTC), {}),
    "a filler in the skipped hour": (SPRING, FILLED, {}),
    "ends, cut at noon": (SUMMER[:-12], written(SUMMER[:-12], label_of_end), {}),
    "ends, from noon": (SUMMER[12:], written(SUMMER[12:], label_of_end), {}),
    "ends in spring": (SPRING[5:-5], written(SPRING[5:-5], label_of_end), {}),
    "ends in autumn": (AUTUMN[5:-5], written(AUTUMN[5:-5], label_of_end), {}),
    "true ends": (AUTUMN, written(AUTUMN, on_clock(BERLIN, HOUR)), {}),
    "last seconds": (SUMMER, written(SUMMER, on_clock(BERLIN, HOUR * 3599 / 3600, "%F %T")), {}),
    "unclear dates": (EARLY, written(EARLY, on_clock(BERLIN, form="%d/%m/%Y %R")), {}),
    "two areas": (SUMMER, TWO_AREAS, {}),
    "a text": (SUMMER, written(SUMMER, LOCAL) + "2025-07-14 00:00,to be confirmed\n", {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_first_remedy_that_is_offered_gives_the_right_reading(read, case):
    prices, content, options = CASES[case]
    remedy = re.search(r"data\.(\w+)=(.*?) \(--", complaint(read, content, BERLIN, options))
    name, value = remedy[1], remedy[2].strip("[']")
    options = options | {name: [value] if name == "missing" else value}
    assert not complaint(read, content, BERLIN, options)
    frame = read(content, BERLIN, **options).frame
    assert frame.index.equals(prices.index)
    np.testing.assert_array_equal(frame.price, prices)


def test_stamps_that_ignore_summer_time_are_never_told_to_drop_rows(read):
    content = written(SPRING, WINTER_TIME)
    assert "duplicates" not in complaint(read, content, BERLIN, {})
    # The last remedy is for a local clock with a made-up value in the skipped hour.
    content = re.sub("02:00,.*(?=\n2025-03-30 03)", "02:00,1234.5", FILLED)
    assert f"name {BERLIN} there" in complaint(read, content, BERLIN, {})
    assert "duplicates=drop" in complaint(read, content, BERLIN, {"file_timezone": BERLIN})
    table = read(content, BERLIN, file_timezone=BERLIN, duplicates="drop")
    assert table.frame.price.tolist() == SPRING.tolist()


def both(first, second):
    return lambda time: f"{first(time)},{second(time)}"


@pytest.mark.parametrize(
    ("above", "heading", "row"),
    [
        ("# Units: time in UTC, price in EUR\n", "time", IN_UTC),
        ("All times are Eastern Standard Time\n", "time", on_clock("Etc/GMT+5")),
        ("# local_time in Asia/Tokyo\n", "time,local_time", both(IN_UTC, on_clock("Asia/Tokyo"))),
        ('# {"time": "UTC"}\n', "time", IN_UTC),
        ("lat,utc_offset_seconds,timezone\n52,3600,Europe/Berlin\n\n", "time", WINTER_TIME),
        ("", "time,timezone,utc_offset_seconds", lambda t: f"{WINTER_TIME(t)},{BERLIN},3600"),
        ("", "time,HourDK", both(IN_UTC, LOCAL)),
        ("", "HourDK,time", both(LOCAL, IN_UTC)),
        ("", "Hour,Slut", both(LOCAL, on_clock(BERLIN, HOUR))),
        (
            "Created at 12:00, time in UTC+9 by a server\nTime zone: CET\n",
            "time UTC,time",
            both(IN_UTC, LOCAL),
        ),
    ],
)
def test_what_a_file_says_of_its_clock_is_used(read, above, heading, row):
    assert read(written(SUMMER, row, heading, above), BERLIN).frame.index.equals(SUMMER.index)


@pytest.mark.parametrize(
    ("above", "heading", "row"),
    [
        ("Time zone: CET\n", "time (UTC)", IN_UTC),
        ("Times in UTC\nTime zone: Asia/Tokyo\n", "time", IN_UTC),
        ("", "time UTC,time CET", both(IN_UTC, IN_UTC)),
        ("", "time,local_time", both(IN_UTC, on_clock("Asia/Tokyo"))),
    ],
)
def test_statements_that_conflict_stop_the_reader(read, above, heading, row):
    content = written(SUMMER, row, heading, above)
    with pytest.raises(InputError, match=r"clock in doubt.*--file-timezone"):
        read(content, BERLIN)
    assert read(content, BERLIN, file_timezone="UTC").frame.index.equals(SUMMER.index)


def test_whole_hours_of_utc_may_be_written_at_any_offset(read):
    content = written(SUMMER, lambda time: time.tz_convert("Asia/Kolkata").isoformat())
    assert (read(content).frame.index == SUMMER.index).all()


@pytest.mark.parametrize("at_end", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_rows_between_the_steps_are_averaged_by_their_time(read, at_end, order):
    times = pd.date_range("2025-02-13", periods=30, freq="5min")
    extra = pd.to_datetime(["2025-02-13 00:16:00", "2025-02-13 00:19:45"])
    rows = sorted([*((time, 10) for time in times), (extra[0], 40), (extra[1], 70)])
    content = as_csv([["End" if at_end else "Start", "price"], *rows[::order]])
    mean = np.average([40, 70, 10] if at_end else [10, 40, 70], weights=[60, 225, 15])
    prices = read(content).frame.price
    assert prices.pop("2025-02-13 00:15") == pytest.approx(mean)
    assert prices.tolist() == [10] * 29


def test_nyiso_stamps_its_real_time_prices_at_the_end(read):
    rows = [f"02/13/2025 00:{minute:02}:00,N.Y.C.,61761" for minute in (5, 10, 15)]
    content = stamped(*rows, heading="Time Stamp,Name,PTID").replace("price", "LBMP ($/MWHr)")
    assert starts(read(content, column="LBMP ($/MWHr)"))[0] == "2025-02-13T00:00"


@pytest.mark.parametrize("prices", [SPRING, AUTUMN], ids=["spring", "autumn"])
@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("DATE,PRODUCT", lambda t: f"{t:%F},POS_{t.hour:02}_{t.hour + 4:02}"),
        ("Date,Block", lambda t: f"{t:%F},{t.hour:02}:00-{(t.hour + 4) % 24:02}:00"),
        ("deliveryStart", lambda t: f"{IN_UTC(t)}Z"),
    ],
)
def test_a_block_counts_for_each_of_its_hours(read, prices, heading, row):
    blocks = prices[prices.index.hour % 4 == 0]
    frame = read(written(blocks, row, heading), BERLIN).frame
    assert frame.price.to_dict() == blocks.reindex(prices.index).ffill().to_dict()


def test_products_in_one_column_need_a_filter(read):
    rows = [
        f"2025-02-13,{side}_{h:02}_{h + 4:02}" for side in ("NEG", "POS") for h in range(0, 24, 4)
    ]
    content = stamped(*rows, heading="DATE_FROM,PRODUCT")
    with pytest.raises(InputError, match=r"data.where='PRODUCT=NEG'"):
        read(content)
    assert (
        read(content, where="PRODUCT=POS").frame.price.tolist()
        == np.repeat(range(6, 12), 4).tolist()
    )


def test_a_twelve_hour_clock_without_am_and_pm_is_refused(read):
    content = written(SUMMER, on_clock(BERLIN, form="%F %I:%M"))
    with pytest.raises(InputError, match="lacks AM and PM"):
        read(content, duplicates="first")


def test_the_separator_can_be_set(read):
    content = "time;note,price\n2025-01-13 00:00;1,5\n"
    assert read(content, column="note,price", separator="semicolon").frame.price.item() == 1.5
    with pytest.raises(InputError, match="separator must be one of"):
        read(content, separator="dash")
