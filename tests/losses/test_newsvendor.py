import pytest
import torch

from dfl.losses import MSE, Newsvendor
from dfl.problems import WindOffer, WindOutcome
from tests.support import wind_outcome

FARM, OUTCOME = WindOffer(), wind_outcome(0, 200)
OFFERS = 100 * torch.rand(200, dtype=torch.float64, generator=torch.manual_seed(0))


@pytest.mark.parametrize("settlement", ["dual", "single"])
def test_it_is_the_profit_lost_against_a_perfect_forecast(settlement):
    farm = WindOffer(settlement=settlement)
    lost = farm.settle(OUTCOME.production, OUTCOME) - farm.settle(OFFERS, OUTCOME)
    assert torch.isclose(Newsvendor(farm)(OFFERS, OUTCOME), lost.mean())


def test_the_gradient_is_zero_at_a_tie():
    offers = OUTCOME.production.clone().requires_grad_()
    Newsvendor(FARM, penalty_weight=0.5)(offers, OUTCOME).backward()
    assert not offers.grad.any()


def test_anchoring_mixes_in_the_absolute_error():
    error = (OFFERS - OUTCOME.production).abs().mean()
    expected = 0.7 * Newsvendor(FARM)(OFFERS, OUTCOME) + 0.3 * 2 * error
    assert torch.isclose(Newsvendor(FARM, 0.7, anchor=(2, 2))(OFFERS, OUTCOME), expected)


def test_smoothing_bounds_the_loss_from_above_and_approaches_it():
    values = [Newsvendor(FARM, smoothing_mw=alpha)(OFFERS, OUTCOME) for alpha in (20, 5, 0.01, 0)]
    assert values[0] > values[1] > values[2] >= values[3] - 1e-12
    assert values[2].item() == pytest.approx(values[3].item(), rel=1e-4)
    smooth = Newsvendor(FARM, smoothing_mw=5)
    assert torch.autograd.gradcheck(lambda o: smooth(o, OUTCOME), OFFERS.clone().requires_grad_())


def test_a_sharp_smoothing_does_not_overflow():
    offer = torch.tensor([100.0], requires_grad=True)
    outcome = WindOutcome(*torch.tensor([[40.0], [50], [40], [0]]))
    value = Newsvendor(FARM, smoothing_mw=0.05)(offer, outcome)
    value.backward()
    assert (value.item(), offer.grad.item()) == (1000, 10)


def test_mse_is_against_the_production():
    assert torch.isclose(MSE(FARM)(OFFERS, OUTCOME), (OFFERS - OUTCOME.production).square().mean())
