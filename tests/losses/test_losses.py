import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dfl.losses import MSE, Hybrid, SPOPlus
from dfl.losses.base import Truth
from dfl.problems import Battery

batteries = st.sampled_from(
    [Battery(), Battery(terminal="free"), Battery(wear_cost_per_mwh=8, charge_mw=0.2)]
)
seeds = st.integers(0, 2**32)


def draw(seed, count):
    generator = torch.Generator().manual_seed(seed)
    return 20 + 30 * torch.randn(count, 6, 24, dtype=torch.float64, generator=generator)


@given(batteries, seeds)
def test_spo_plus_is_zero_and_flat_at_a_perfect_forecast(battery, seed):
    prices = draw(seed, 1)[0]
    predicted = prices.clone().requires_grad_()
    value = SPOPlus(battery)(predicted, prices)
    value.backward()
    assert value == 0
    assert not predicted.grad.any()


@given(batteries, seeds)
def test_spo_plus_bounds_regret(battery, seed):
    prices, noise = draw(seed, 2)
    predicted = prices + noise * (seed % 10) / 10
    earned = [battery.settle(battery.solve(p), prices).sum(-1) for p in (prices, predicted)]
    bound = SPOPlus(battery).per_day(predicted, Truth(prices, 1.0, None))
    assert (bound >= earned[0] - earned[1] - 1e-8).all()


@given(batteries, seeds, st.floats(0, 1))
def test_spo_plus_is_convex(battery, seed, share):
    prices, one, other = draw(seed, 3)
    at = [
        SPOPlus(battery).per_day(p, Truth(prices, 1.0, None))
        for p in (one, other, one.lerp(other, share))
    ]
    assert (at[2] <= at[0].lerp(at[1], share) + 1e-8).all()


@pytest.mark.parametrize("wear", [0, 5])
def test_spo_plus_gradient_matches_the_formula_and_finite_differences(wear):
    loss, milp = (
        SPOPlus(Battery(wear_cost_per_mwh=wear)),
        Battery(wear_cost_per_mwh=wear, solver="milp"),
    )
    predicted, prices = draw(4, 2)
    expected = 2 * 0.5 * (milp.solve(2 * predicted - prices, 0.5) - milp.solve(prices, 0.5)) / 6
    loss(predicted.requires_grad_(), prices, 0.5).backward()
    assert torch.allclose(predicted.grad, expected, atol=1e-7)
    assert torch.autograd.gradcheck(lambda p: loss(p, prices, 0.5), predicted)


def test_hybrid_adds_half_the_squared_error():
    battery, (predicted, prices) = Battery(), draw(5, 2)
    squared = torch.nn.functional.mse_loss(predicted, prices)
    assert torch.isclose(MSE(battery)(predicted, prices), squared)
    expected = SPOPlus(battery)(predicted, prices) + 25 / 2 * squared
    assert torch.isclose(Hybrid(battery, epsilon=25)(predicted, prices), expected)
