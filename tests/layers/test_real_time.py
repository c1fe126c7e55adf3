"""The compiled profit of real-time bids, against torch autograd through the same dynamics."""

import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.real_time_reference import plain_profit
from dfl.days import Known
from dfl.errors import InputError
from dfl.layers import RealTimeProfit, real_time_profit
from dfl.losses import ExpectedProfit
from dfl.problems import RealTimeBattery, StoredValues


def draw(seed, slices, periods=12, rows=3):
    torch.manual_seed(seed)
    values = (40 + 30 * torch.randn(rows, periods, slices).double()).sort(descending=True).values
    prices = 30 + 15 * torch.randn(rows, periods).double().mul(1.5).sinh()
    return values.requires_grad_(), prices


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    slices=st.integers(1, 9),
    capacity=st.sampled_from([0.05, 1, 2, 30]),
    efficiency=st.sampled_from([0.6, 0.95, 1]),
    fee=st.sampled_from([0, 3]),
    softness=st.sampled_from([0.05, 2, 50]),
)
def test_profit_and_gradient_match_autograd(seed, slices, capacity, efficiency, fee, softness):
    battery = RealTimeBattery(
        capacity_mwh=capacity,
        charge_mw=0.7,
        charge_efficiency=efficiency,
        min_soc=0.1,
        fee_per_mwh=fee,
        import_fee_per_mwh=2 * fee,
    )
    values, prices = draw(seed, slices)
    hours = torch.tensor([0, 1 / 12, 0.25, 1]).double()[torch.randint(4, prices.shape)]
    state = {
        "softness": softness * (1 + torch.rand_like(prices)),
        "filled": torch.rand(3, slices).double().sort(descending=True).values,
        "end_value": 50 * torch.rand(3, slices).double(),
        "charge_limit_mw": torch.rand_like(prices),
        "discharge_limit_mw": 2 * torch.rand_like(prices),
    }
    found = [f(battery, values, prices, hours, **state) for f in (real_time_profit, plain_profit)]
    weights = torch.tensor([1.0, -2.0, 0.5]).double()
    gradients = [torch.autograd.grad(each @ weights, values)[0] for each in found]
    torch.testing.assert_close(*found, rtol=1e-9, atol=1e-9)
    torch.testing.assert_close(*gradients, rtol=1e-7, atol=1e-9)


def test_with_sharp_thresholds_it_is_the_profit_of_the_cleared_curves():
    """Each period moves whole slices here, so the grid is exact."""
    battery = RealTimeBattery(charge_efficiency=1, discharge_efficiency=1, fee_per_mwh=1)
    values, prices = draw(0, slices=8, periods=200, rows=1)
    hours, minutes = torch.full_like(prices, 0.5), 30 * torch.arange(200.0).double()[None]
    known = Known({"minute": minutes, "settled before": minutes}, hours, minutes / 60 % 24)
    decision = battery.clear(StoredValues(known, values), prices, hours).decision
    expected = real_time_profit(battery, values, prices, hours, softness=1e-6)
    assert decision.abs().sum() > 50
    assert expected.item() == pytest.approx(battery.settle(decision, prices, hours).sum().item())


def test_it_trains_in_a_plain_loop_and_keeps_the_dtype():
    battery, prices = RealTimeBattery(), torch.tensor([20.0, 20, 90, 90]).repeat(1, 12)
    value, loss = torch.tensor(95.0, requires_grad=True), ExpectedProfit(battery, softness=0.3)
    optimizer = torch.optim.Adam([value], lr=2)
    for _ in range(60):
        optimizer.zero_grad()
        (found := loss(value.expand(1, 48, 4), prices, 0.5)).backward()
        optimizer.step()
    assert found.dtype == value.grad.dtype == torch.float32
    assert 35 < value < 70


@pytest.mark.parametrize("price", [-1000.0, 20_000.0])
def test_extreme_prices_leave_it_finite(price):
    values, prices = draw(0, 4)
    prices[:, ::2] = price
    profit = real_time_profit(RealTimeBattery(), values, prices, softness=1e-3)
    assert profit.isfinite().all()
    assert torch.autograd.grad(profit.sum(), values)[0].isfinite().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prices": torch.zeros(3, 5)}, "needs that of prices"),
        ({"prices": torch.full((3, 12), math.nan)}, "must be finite"),
        ({"hours": -1.0}, "must not be negative"),
        ({"softness": 0.0}, "softness must be above 0"),
        ({"end_value": torch.zeros(7)}, "end_value has shape"),
    ],
)
def test_bad_input_is_named(change, message):
    values, prices = draw(0, 4)
    with pytest.raises(InputError, match=message):
        real_time_profit(RealTimeBattery(), values, **{"prices": prices} | change)
    with pytest.raises(InputError, match="needs the shapes"):
        RealTimeProfit.apply(values, prices, values[:, 0], values[:, 0])
