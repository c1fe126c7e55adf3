"""A known series, written in random mixtures of the forms that portals use, and read back."""

import csv
import datetime as dt
import gzip
import io
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from datamodules.sources.files import Files
from datamodules.table import Request
from tests.datamodules.reading.forms import FORMS, series

# Each span holds a 13th or later, and all but the last a clock change.
SPANS = [
    ("Europe/Berlin", "2024-03-29"),
    ("Europe/Berlin", "2024-10-25"),
    ("Europe/London", "2023-10-27"),
    ("America/Chicago", "2025-03-08"),
    ("America/New_York", "2025-10-31"),
    ("Australia/Adelaide", "2024-03-31"),
    ("Asia/Tokyo", "2023-12-29"),
]
DATES = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%m/%d/%y",
    "%d-%b-%Y",
    "%b %d, %Y",
]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p"]
EPOCH = dt.datetime(1899, 12, 30)


def time_forms(date, clock):
    """By name: the headings, the cells for a period, and whether rows may come in any order."""
    stamp = f"{date} {clock}"

    def wall_end(t, step):
        return t.tz_localize(None) + step

    def utc(t):
        return t.tz_convert("UTC")

    def hour_ending(t, step):
        minutes = 60 * t.hour + t.minute + step.seconds // 60
        return f"{minutes // 60:02}:{minutes % 60:02}"

    return {
        "offset": (["time"], lambda t, s: [t.isoformat()], True),
        "zulu": (["Timestamp"], lambda t, s: [utc(t).strftime("%Y-%m-%dT%H:%MZ")], True),
        "unix": (["timestamp"], lambda t, s: [str(int(t.timestamp()))], True),
        "utc and local": (
            ["HourLocal", "HourUTC"],
            lambda t, s: [t.strftime(stamp), utc(t).strftime(stamp)],
            True,
        ),
        "local": (["Zeit"], lambda t, s: [t.strftime(stamp)], False),
        "end": (["Interval End"], lambda t, s: [(t + s).strftime(stamp)], False),
        "to and from": (
            ["To", "From"],
            lambda t, s: [(t + s).strftime(stamp), t.strftime(stamp)],
            False,
        ),
        "interval": (
            ["MTU"],
            lambda t, s: [f"{t.strftime(stamp)} - {wall_end(t, s).strftime(stamp)}"],
            False,
        ),
        "date and time": (
            ["Date", "Time"],
            lambda t, s: [t.strftime(date), t.strftime(clock)],
            False,
        ),
        "date and interval": (
            ["Datum", "Stunde"],
            lambda t, s: [t.strftime(date), f"{t:%H:%M}-{wall_end(t, s):%H:%M}"],
            False,
        ),
        "hour ending": (
            ["Delivery Date", "Hour Ending", "Repeated Hour Flag"],
            lambda t, s: [t.strftime(date), hour_ending(t, s), "NY"[t.to_pydatetime().fold]],
            True,
        ),
        "period": (
            ["Settlement Date", "Settlement Period"],
            lambda t, s: [t.strftime(date), str((t - t.normalize()) // s + 1)],
            True,
        ),
        "serial": (
            ["Date"],
            lambda t, s: [f"{(t.tz_localize(None) - EPOCH) / dt.timedelta(1):.7f}"],
            False,
        ),
    }


def number(value, decimal, thousands):
    return f"{value:,.2f}".translate({ord(","): thousands, ord("."): decimal})


def save(rows, path, container, separator, encoding, newline):
    if container == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=newline).writerows(rows)
    content = text.getvalue().encode(encoding)
    path.write_bytes(gzip.compress(content) if container == "gzip" else content)


@settings(max_examples=200)
@given(st.integers(0, 2**32))
def test_a_series_reads_back(tmp_path_factory, seed):
    pick = random.Random(seed)
    zone, first = pick.choice(SPANS)
    step = pd.Timedelta(minutes=pick.choice([60, 60, 30, 15, 5]))
    last = pd.Timestamp(first) + pd.Timedelta(days=8 if step.seconds > 900 or "Chi" in zone else 4)
    times = pd.date_range(first, last, freq=step, tz=zone, inclusive="left")
    values = np.random.default_rng(seed).normal(300, 900, len(times)).round(2)
    values[pick.sample(range(len(times)), 3)] = np.nan

    forms = time_forms(pick.choice(DATES), pick.choice(CLOCKS))
    headings, stamp, any_order = forms[pick.choice(list(forms))]
    decimal, thousands = pick.choice(
        [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'")]
    )
    blank = pick.choice(["", "-", "n/a", "NaN", "#N/A", "n/e"])
    container = pick.choice(["text"] * 6 + ["gzip", "xlsx"])
    areas = pick.choice([["Tromsø"], ["Tromsø", "SE3"]])
    typed = container == "xlsx" and pick.random() < 0.5

    def cell(value):
        return blank if np.isnan(value) else value if typed else number(value, decimal, thousands)

    rows = [
        [*stamp(time, step), area, cell(value + 7 * place)]
        for time, value in zip(times, values, strict=True)
        for place, area in enumerate(areas)
    ]
    order = pick.choice(["rising", "falling", "shuffled" if any_order else "rising"])
    if order == "shuffled":
        pick.shuffle(rows)
    rows = rows[::-1] if order == "falling" else rows
    if pick.random() < 0.3:
        rows.insert(pick.randrange(len(rows)), pick.choice([[], [""] * len(rows[0])]))
    above = pick.choice(
        [[], [["Day-ahead prices"], []], [["Exported", "2025-12-01"], ["Source: a portal"]]]
    )
    units = pick.choice([[], [[""] * len(headings) + ["", "€/MWh"]]])
    below = pick.choice([[], [[], ["© a portal, 2025"]], [["Total", *[""] * len(headings), "12"]]])
    name = pick.choice([str, str.upper, str.lower])("Spot price €")
    path = tmp_path_factory.mktemp("file") / "export"
    save(
        [*above, [*headings, "Area", name], *units, *rows, *below],
        path,
        container,
        pick.choice(",;\t|"),
        pick.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        pick.choice(["\n", "\r\n", "\r"]),
    )

    options = {"where": "area=tromsø"}
    table = Files(path).read(Request({"price": "Spot Price €"}, timezone=zone, options=options))
    assert table.frame.index.equals(times.as_unit("s"))
    np.testing.assert_array_equal(table.frame.price, values)
    assert set(table.minutes) == {step.seconds // 60}


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    seed=st.integers(0, 2**32),
    first=st.sampled_from(["2025-03-29", "2025-10-25", "2024-12-12"]),
    minutes=st.sampled_from([60, 15]),
)
def test_a_series_reads_back_from_an_api_or_another_layout(read, form, seed, first, minutes):
    prices, (write, column) = series(seed, first, "Europe/Madrid", 3, minutes), FORMS[form]
    table = read(write(prices), "Europe/Madrid", column)
    assert table.frame.index.equals(prices.index)
    np.testing.assert_array_equal(table.frame.price, prices)
    assert "SUSPECT" not in table.notes[0] or form == "open-meteo"
