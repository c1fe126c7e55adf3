"""Workbooks, Parquet, archives, and their limits."""

import datetime as dt
import gzip
import hashlib
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from datamodules.reading import options as limits
from datamodules.reading.frames import frame_sha256, zoned_as_text
from dfl.errors import InputError
from tests.datamodules.reading.samples import BERLIN, archive, stamped, starts, valued, workbook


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


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "America/St_Johns", "Asia/Kolkata"])
@pytest.mark.parametrize("step", ["D", "37min", "1001ms"])
@pytest.mark.parametrize("start", ["1890-01-01", "2021-03-10"])
def test_a_frame_has_the_stamps_and_the_hash_of_its_csv(zone, step, start):
    times = pd.date_range(start, periods=1000, freq=step, tz="UTC", name="start").tz_convert(zone)
    for index in (times, times[:0], times.insert(3, pd.NaT)):
        assert zoned_as_text(index).equals(index.astype(str))
        frame = pd.DataFrame({"price": 1.5}, index)
        text = frame.to_csv(lineterminator="\n")
        assert frame_sha256(frame) == hashlib.sha256(text.encode()).hexdigest()
