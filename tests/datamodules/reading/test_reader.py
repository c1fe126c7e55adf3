"""Numbers, filters, duplicates, and what is refused."""

import gzip

import numpy as np
import pandas as pd
import pytest

from dfl.errors import InputError
from tests.datamodules.reading.samples import BERLIN, stamped, starts, valued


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
        (stamped("2024-02-01 10:59:59"), None, "whole minute.*data.stamps"),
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
