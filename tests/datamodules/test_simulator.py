import numpy as np
import pytest

from tests.support import market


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
