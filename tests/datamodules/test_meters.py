"""A few impossible readings are gaps, and many are a mistake in the settings."""

import numpy as np
import pytest

from datamodules import MarketDataModule
from dfl.cli.main import main
from dfl.errors import InputError, InputWarning
from dfl.problems import Farm, WindOffer
from tests.support import market

FRAME = market(80)[["price", "up_price", "down_price", "production", "production_forecast"]]


def rows(data):
    days = data.dataset.history.both.followed_by(data.dataset.test)
    return np.c_[days.flat(days.outcomes["production"]), days.known.rows((*days.known.features,))]


@pytest.mark.parametrize("problem", [Farm(), WindOffer()])
@pytest.mark.parametrize("column", ["production", "production_forecast"])
@pytest.mark.parametrize("reading", [601, -601])
def test_a_spike_is_a_gap(problem, column, reading):
    spiked, blank = FRAME.copy(), FRAME.copy()
    spiked.loc["2021-02-10 08:00", column], blank.loc["2021-02-10 08:00", column] = reading, np.nan
    with pytest.warns(InputWarning, match=f"{column} reads {reading} at 2021-02-10 08:00"):
        data = MarketDataModule(spiked, problem)
    assert any("cannot be true" in note for note in data.dataset.notes)
    assert np.array_equal(rows(data), rows(MarketDataModule(blank, problem)))


@pytest.mark.parametrize(
    ("column", "factor", "cause"),
    [
        ("production", 1000, "in kW"),
        ("production", -1, "as a positive number"),
        ("production_forecast", 2, "problem.capacity_mw"),
    ],
)
def test_many_stop_the_run_unless_they_lie_before_its_start(column, factor, cause):
    frame = FRAME.copy()
    frame.loc[:"2021-01-20", column] *= factor
    with pytest.raises(InputError, match=cause):
        MarketDataModule(frame, Farm())
    with pytest.warns(InputWarning, match="count as missing"):
        assert MarketDataModule(frame, Farm(), start="2021-01-25").dataset.test


def test_inspect_sizes_a_farm_without_its_spikes(tmp_path, capsys):
    frame = FRAME.copy()
    frame.iloc[[5, 900], 3] = 601, 6010
    frame.to_csv(tmp_path / "m.csv")
    assert main(["inspect", str(tmp_path / "m.csv")]) == 0
    printed = capsys.readouterr().out
    assert "'production' reads 6,010 at 2021-02-07 12:00, and 1 more" in printed
    assert 95 <= float(printed.rpartition("problem.capacity_mw=")[2].split()[0]) <= 100


def test_inspect_sizes_a_real_solar_park(real_data, capsys):
    assert main(["inspect", str(real_data / "markets/se3_solar.parquet")]) == 0
    assert "problem.capacity_mw=16" in capsys.readouterr().out.split()
