import numpy as np
import pandas as pd
import pytest

from datamodules.joining import resample
from datamodules.sources.files import Files
from datamodules.table import Request
from dfl.errors import InputError
from tests.support import as_file, market

ZONE = "Europe/Berlin"


@pytest.fixture
def joined(tmp_path):
    def joined(*frames, zone=ZONE, **options):
        for number, frame in enumerate(frames):
            as_file(frame, tmp_path / f"{number}.csv")
        wanted = {name: name for frame in frames for name in frame}
        return Files(f"{tmp_path}/*.csv").read(Request(wanted, {}, None, zone, options, ("price",)))

    return joined


def assert_same(table, frame):
    assert table.frame.index.equals(frame.index.as_unit("s"))
    np.testing.assert_allclose(table.frame, frame)


def test_files_join_by_column_and_by_span(joined):
    whole = market(100, ZONE)[["price", "production"]]
    prices, wind = whole[["price"]], whole[["production"]].tz_convert("UTC")
    assert_same(joined(prices[1000:], prices[:1100], wind), whole)


@pytest.mark.parametrize(("choice", "shift"), [("first", 0), ("last", 1), ("drop", np.nan)])
def test_overlaps_must_agree(joined, choice, shift):
    prices = market(3, ZONE)[["price"]]
    later = prices[40:].copy()
    later.iloc[2] += 1
    with pytest.raises(InputError, match=r"0.csv and .*1.csv overlap.*2021-01-02T18:00"):
        joined(prices[:50], later)
    expected = prices.copy()
    expected.iloc[42] += shift
    assert_same(joined(prices[:50], later, duplicates=choice), expected)


def test_the_outcomes_periods_hold_where_steps_differ(joined):
    fine = market(100, ZONE, step_minutes=15)[["price", "load_forecast"]]
    hourly = fine.resample("h").mean()
    assert_same(joined(hourly[["price"]], fine[["load_forecast"]]), hourly)
    repeated = fine.assign(load_forecast=hourly.load_forecast.to_numpy().repeat(4))
    assert_same(joined(fine[["price"]], hourly[["load_forecast"]]), repeated)


def test_a_file_a_step(joined):
    fine = market(4, ZONE, step_minutes=15)[["price"]]
    table = joined(fine[:192].resample("h").mean(), fine[192:])
    assert table.minutes.tolist() == [60] * 48 + [15] * 192


def test_files_with_and_without_offsets_need_a_zone(joined):
    with pytest.raises(InputError, match=r"data\.timezone"):
        joined(market(2)[["price"]], market(2, ZONE)[["production"]], zone=None)


@pytest.mark.parametrize("step", [60, "60", "1h", "60min", "PT60M"])
def test_resampling_matches_pandas_and_invents_nothing(joined, step):
    fine = market(320, ZONE, step_minutes=15)[["price"]]
    expected = fine.resample("h").mean()
    expected.iloc[[2, 5]] = np.nan
    fine.iloc[21] = np.nan
    assert_same(resample(joined(fine.drop(fine.index[9])), step), expected)


def test_resampling_to_a_finer_step_repeats(joined):
    hourly = market(2, ZONE)[["price"]]
    table = resample(joined(hourly), "30min")
    halves = pd.date_range(hourly.index[0], periods=96, freq="30min")
    assert_same(table, hourly.reindex(halves, method="ffill"))
    assert table.notes[-1] == "Resampled to 30 minutes."


@pytest.mark.parametrize("step", [0, 7, "2h", "soon", -15])
def test_a_step_must_divide_an_hour(joined, step):
    with pytest.raises(InputError, match=r"data\.step"):
        resample(joined(market(1, ZONE)[["price"]]), step)
