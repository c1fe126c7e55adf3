import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dfl.errors import InputError
from dfl.problems import WindOffer, WindOutcome
from tests.support import wind_outcome


@pytest.mark.parametrize(
    ("settlement", "prices", "offer", "profit"),
    [
        ("dual", (40, 55, 40), 10, 400 - 2 * 55),
        ("dual", (40, 55, 40), 5, 200 + 3 * 40),
        ("dual", (40, 40, 25), 5, 200 + 3 * 25),
        ("single", (40, 55, 40), 5, 200 + 3 * 55),
        ("single", (40, 40, 25), 10, 400 - 2 * 25),
        ("single", (40, 25, 25), 10, 400 - 2 * 25),
    ],
)
def test_settlement_by_hand(settlement, prices, offer, profit):
    farm, outcome = WindOffer(settlement=settlement), WindOutcome(*torch.tensor([*prices, 8.0]))
    assert farm.settle(torch.tensor(offer), outcome, 0.25) == profit / 4


@given(st.sampled_from(["dual", "single"]), st.integers(0, 1000))
def test_no_offer_beats_hindsight(settlement, seed):
    farm, outcome = WindOffer(settlement=settlement, capacity_mw=70), wind_outcome(seed, 50)
    best = farm.solve(outcome)
    others = farm.settle(torch.linspace(0, 70, 141)[:, None], outcome)
    assert 0 <= best.min() <= best.max() <= 70
    assert (others <= farm.settle(best, outcome) + 1e-9).all()


@pytest.mark.parametrize(
    "settings", [{"capacity_mw": 0}, {"settlement": "two"}, {"horizon": "week"}]
)
def test_an_impossible_farm_is_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        WindOffer(**settings)
