import hashlib

import numpy as np
import pytest

from datamodules.sources.simulator import Simulator
from datamodules.table import Request
from tests.support import market


@pytest.fixture(autouse=True)
def simulating_every_time(monkeypatch):
    """Without the shortcut that remembers markets."""
    monkeypatch.setattr(Simulator, "market", Simulator.market.__wrapped__)


@pytest.fixture(scope="module", params=[0, 1])
def years(request):
    return market(1095, seed=request.param)


def test_a_seed_fixes_the_market():
    assert market(seed=0).equals(market(seed=0))
    assert not market(seed=0).equals(market(seed=1))


def test_prices_have_daily_weekly_and_seasonal_shapes(years):
    price, time = years.price, years.index
    assert price[time.hour == 19].mean() > price[time.hour == 3].mean() + 15
    assert price[time.day_of_week < 5].mean() > price[time.day_of_week >= 5].mean() + 5
    assert price[time.quarter.isin([1, 4])].mean() > price[time.quarter.isin([2, 3])].mean() + 5


def test_load_and_wind_move_the_price(years):
    assert years.price.corr(years.load_forecast) > 0.3
    assert years.price.corr(years.wind_forecast) < -0.3


def test_there_are_spikes_and_negative_hours(years):
    assert 0.003 < (years.price < 0).mean() < 0.1
    assert 0.0003 < (years.price > 5 * years.price.median()).mean() < 0.02


def test_regulation_states_persist(years):
    up, down = years.up_price - years.price, years.price - years.down_price
    assert min(up.min(), down.min()) == (up * down).max() == 0
    state = np.sign(up - down)
    assert state.value_counts(normalize=True).min() > 0.15
    assert state.autocorr() > 0.6


@pytest.mark.parametrize("role", ["price", "production"])
def test_forecasts_are_useful_and_imperfect(years, role):
    assert 0.7 < years[role].corr(years[f"{role}_forecast"]) < 0.98


@pytest.mark.parametrize("minutes", [15, 60])
def test_only_the_mornings_of_ida3_are_missing(minutes):
    frame = market(90, "CET", step_minutes=minutes)  # The clock changes on 28 March.
    third = ["ida3_price", "ida3_volume"]
    assert frame[third].isna().eq(frame.index.hour < 12, axis=0).all(axis=None)
    assert frame.drop(columns=third).notna().all(axis=None)


@pytest.mark.parametrize(
    ("before", "name", "median_mw"),
    [("price", "ida1", 1000), ("ida1_price", "ida2", 180), ("ida2_price", "ida3", 60)],
)
def test_each_auction_adds_news_to_the_one_before(years, before, name, median_mw):
    news = years[f"{name}_price"] - years[before]
    assert 0.04 < news.abs().mean() / years.price.abs().mean() < 0.11
    assert 0.6 < news.autocorr() < 0.9
    by_hour = news.groupby(years.index.hour).median()
    assert by_hour[12] > by_hour[19] + 0.25
    assert news.corr(years.price_forecast - years[before]) > 0.08
    assert years[f"{name}_volume"].median() == pytest.approx(median_mw, rel=0.1)
    assert years[f"{name}_volume"].min() > 0


def test_quarter_hours_have_a_saw_tooth():
    frame = market(step_minutes=15)
    gap = (frame.ida1_price - frame.price).to_numpy().reshape(-1, 4)
    hourly = frame.price.to_numpy().reshape(-1, 4).mean(1)
    assert np.corrcoef(gap[:, 3] - gap[:, 0], np.gradient(hourly))[0, 1] > 0.8


def test_an_auctions_column_counts_in_the_hash_only_if_it_is_read():
    def sha256(*names):
        return Simulator(days=3).read(Request({name: name for name in names})).sha256

    always = market(3).loc[:, :"solar_forecast"]
    assert sha256("price") == hashlib.sha256(always.to_numpy().tobytes()).hexdigest()
    assert sha256("price", "ida3_price") != sha256("price")


def test_the_auctions_leave_the_noise_of_other_columns_as_it_is(monkeypatch):
    whole = market(3)
    monkeypatch.setattr("datamodules.sources.simulator._intraday", lambda *_: {})
    assert whole.filter(regex="^(?!ida)").equals(market(3))
