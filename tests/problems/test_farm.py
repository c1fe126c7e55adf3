"""A farm's settlement, band and clearing, and curtailment in the two plants."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dfl.days import Days, Known
from dfl.errors import InputError
from dfl.problems import Farm, FarmOffers, HydrogenPlant, WindOutcome, WindStorage
from dfl.problems.bids import Bids
from dfl.problems.papers.hydrogen_plant import PlantBids
from dfl.problems.papers.wind_storage import Rules
from tests.support import wind_outcome


def day(seed, single, periods=24):
    price, up_price, down_price, production = (each[None] for each in wind_outcome(seed, periods))
    if single:
        up_price = down_price = up_price + down_price - price
    return WindOutcome(price - 25, up_price - 25, down_price - 25, production)


def known_of(forecast, most=100.0, hours=1.0, **quantiles):
    forecast = torch.as_tensor(forecast).double().view(1, -1)
    features = {"forecast": forecast, "most of late": most, **quantiles}
    features = {
        f"production, {name}": torch.as_tensor(values).double().expand_as(forecast)
        for name, values in features.items()
    }
    return Known(features, torch.full_like(forecast, hours), 0 * forecast)


def plain_revenue(farm, offer_mw, delivered_mw, price, up_price, down_price, hours):
    x, y = offer_mw * hours, delivered_mw * hours
    imbalance_price = np.where(y > x, down_price, up_price) - farm.imbalance_slope * (y - x)
    return x * price + (y - x) * imbalance_price + farm.premium_per_mwh * y * (price >= 0)


@given(
    seed=st.integers(0, 10**6),
    single=st.booleans(),
    curtail=st.booleans(),
    slope=st.sampled_from([0, 0.07, 3]),
    premium=st.sampled_from([0, 20]),
    hours=st.sampled_from([0.25, 1.0]),
)
def test_perfect_foresight_matches_a_search_on_the_formula(
    seed, single, curtail, slope, premium, hours
):
    farm = Farm(curtail=curtail, imbalance_slope=slope, premium_per_mwh=premium, max_deviation=0.2)
    outcome = day(seed, single)
    known = known_of(wind_outcome(seed + 1, 24).production, hours=hours)
    best = farm.perfect_foresight(Days(known, outcome._asdict(), None, None, None))
    *prices, production = (each.numpy() for each in outcome)
    own = plain_revenue(
        farm, best[..., 0].numpy(), production * best[..., 1].numpy(), *prices, hours
    )
    assert farm.settle(best, outcome, known.hours).numpy() == pytest.approx(own)

    low, high = (each.numpy() for each in farm.band(known))
    offers = np.concatenate([np.linspace(low, high, 2001), production.clip(low, high)[None]])
    searched = plain_revenue(farm, offers, production, *prices, hours).max(0)
    assert own == pytest.approx(searched.clip(min=0 if curtail else -np.inf), abs=1e-3)


def test_the_band_follows_the_forecast_and_what_the_farm_could_make():
    forecast, most = [50, 97, 4, 0, 0.3, 30, 60], [90, 100, 90, 90, 0, 33, 20]
    low, high = Farm().band(known_of(forecast, most))
    assert low[0].tolist() == [40, 87, 0, 0, 0, 20, 50]
    assert high[0].tolist() == [60, 100, 14, 0, 0, 33, 60]
    low, high = Farm().band(known_of([50, 0], low=[20, 0], high=[55, 0]))
    assert (low[0].tolist(), high[0].tolist()) == ([20, 0], [55, 0])


@pytest.mark.parametrize(
    ("settings", "runs"),
    [({}, [0, 0, 1]), ({"premium_per_mwh": 9}, [0, 1, 1]), ({"curtail": False}, [1, 1, 1])],
)
def test_the_offer_clears_by_its_limit_price_and_within_the_band(settings, runs):
    farm, known = Farm(**settings), known_of([50, 50, 50])
    price = torch.tensor([[-0.01, 0, 0.01]], dtype=torch.float64)
    outcome = WindOutcome(price, price + 500, price + 500, price + 48)
    decision, bids = farm.clear(FarmOffers(known, price + 99), outcome, known.hours)
    assert decision[0].T.tolist() == [[60 * each for each in runs], runs]
    assert bids.clear(price).equal(decision[..., 0])
    metrics = farm.metrics(decision, outcome, known.hours)
    assert metrics["curtailed_mwh"] == pytest.approx(48 * runs.count(0), abs=0.02)
    assert metrics["imbalance_mwh"] == pytest.approx(12 * sum(runs), abs=0.02)
    assert metrics["imbalance_cost_per_mwh"] == pytest.approx(500 * 12 / 48, rel=0.01)
    with pytest.raises(InputError, match="FarmOffers"):
        farm.clear(price, outcome, known.hours)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_wind_with_storage_stops_at_negative_prices(seed, single):
    plant, outcome = WindStorage(curtail=True), day(seed, single)
    hours, stopped = torch.ones_like(outcome.price), outcome.price < 0
    rules = Rules(
        outcome.production, outcome.production, 5 * (-1) ** hours.cumsum(1), hours.diag_embed()
    )
    own, best = plant.clear(rules, outcome, hours).decision, plant.solve(outcome, hours)
    profits = [plant.settle(each, outcome, hours) for each in (own, best)]
    assert stopped.any()
    assert profits[0].sum() <= profits[1].sum()
    for decision, profit in zip((own, best), profits, strict=True):
        assert decision[stopped][:, [0, 2]].max() < 1e-7
        assert not (profit - plant.end_value(decision, outcome, hours))[stopped].any()


@pytest.mark.parametrize("single", [False, True])
def test_a_hydrogen_plant_buys_its_power_at_negative_prices(single):
    plant, market = HydrogenPlant(capacity_mw=100, curtail=True, bid_steps=3), day(0, single)
    outcome, hours, stopped = (
        plant.outcome(market._asdict()),
        0 * market.price + 1,
        market.price < 0,
    )
    curve = Bids(
        torch.tensor([-50.0, -5, 30]).expand(1, 24, 3), torch.tensor([9.0, 20, 30]).expand(1, 24, 3)
    )
    submission = PlantBids(Bids(*(each.double() for each in curve)), lambda *_: 3 * hours)
    own, bids = plant.clear(submission, outcome, hours)
    best = plant.solve(outcome, hours)
    assert bids.price[0, 0].tolist() == [-500, 0, 30]
    assert bids.clear(market.price).equal(own[..., 0])
    for decision in (own, best):
        assert decision[stopped].unique(dim=0).tolist() == [[-10, 10]]
        profit = plant.settle(decision, outcome, hours)[stopped]
        assert profit.numpy() == pytest.approx(10 * (35.2 - market.price[stopped].numpy()))
    assert plant.settle(own, outcome, hours).sum() < plant.settle(best, outcome, hours).sum()


def test_the_premium_is_paid_at_a_price_of_zero_and_not_below():
    farm, price = Farm(premium_per_mwh=20), torch.tensor([-1.0, 0, 1])
    outcome, decision = WindOutcome(price, price, price, 0 * price + 8), torch.tensor([8.0, 1])
    decision, hours = decision.expand(3, 2), torch.full_like(price, 0.25)
    assert farm.settle(decision, outcome, hours).tolist() == [-2, 40, 42]
    assert farm.profit_by_kind(decision, outcome, hours)["premium"].tolist() == [0, 40, 40]
