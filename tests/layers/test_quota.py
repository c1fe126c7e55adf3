import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from dfl.layers.quota import project, project_with_cvxpylayers


def case(seed):
    generator = torch.Generator().manual_seed(seed)
    wish = 8 * torch.randn(4, 12, dtype=torch.float64, generator=generator) - seed % 9
    hours = torch.tensor([1, 0.25, 1, 0]).double()[torch.randint(4, (4, 12), generator=generator)]
    hours[:, 0] = 1
    quota = 10 * hours.sum(-1) * (0.02 + 0.96 * torch.rand(4, generator=generator))
    return wish.requires_grad_(), hours, quota


@settings(max_examples=25)
@given(st.integers(0, 1000))
def test_values_and_gradients_match_cvxpylayers(seed):
    wish, hours, quota = case(seed)
    weights = hours * torch.linspace(-1, 2, 12)
    found = []
    for layer in (project, project_with_cvxpylayers):
        power = layer(wish, hours, 10.0, quota)
        found.append((power * hours, *torch.autograd.grad((power * weights).sum(), wish)))
    assert torch.allclose(found[0][0], found[1][0], atol=2e-4)
    assert torch.allclose(found[0][1], found[1][1], atol=2e-4)


@given(st.integers(0, 1000))
def test_gradients_match_finite_differences(seed):
    wish, hours, quota = case(seed)
    assert torch.autograd.gradcheck(
        lambda w: project(w, hours, 10.0, quota) * hours, wish, fast_mode=True
    )


@given(st.integers(0, 1000), st.sampled_from([0, 10, 50, 55, 120]))
def test_it_is_exactly_feasible_with_ties_and_extreme_quotas(seed, quota):
    wish = (case(seed)[0].detach() / 10).round() * 10
    power = project(wish, torch.ones_like(wish), 10.0, torch.full((4,), float(quota)).double())
    assert 0 <= power.min() <= power.max() <= 10
    expected = wish.clamp(0, 10).sum(-1).clamp(min=quota)
    assert power.sum(-1).tolist() == pytest.approx(expected.tolist(), abs=1e-9)
