import io

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from dfl.errors import InputError
from dfl.losses import Newsvendor
from dfl.optim import OLNV
from dfl.optim.scan import Constants, Learners
from dfl.problems import WindOffer, WindOutcome
from tests.support import wind_samples

START = [0.01, 1.0, 0.01, 0.01]


def learners(grid, smoothing=0.0):
    weights, rates = np.array(grid, dtype=float).T.copy()
    rules = np.tile(START, (len(grid), 1))
    return Learners(Constants(100.0, 1.0, 2.0, smoothing), weights, rates, rules, 0 * rules)


def step(optimizer, rule, loss, outcome, samples, t):
    features = torch.from_numpy(samples.features[t])
    optimizer.zero_grad()
    loss(samples.base[t] + features @ rule, WindOutcome(*(each[t] for each in outcome))).backward()
    optimizer.step(features=features, base_mw=samples.base[t])


def test_a_step_by_hand_with_its_projection():
    rule = torch.tensor([1.0, 2.0], dtype=torch.float64, requires_grad=True)
    rule.grad = torch.tensor([-3.0, 0.0], dtype=torch.float64)
    features = torch.tensor([3.0, 4.0], dtype=torch.float64)
    OLNV([rule], capacity_mw=10, lr=0.1, eps=0.55).step(features=features)
    moved = torch.tensor([1 + 0.1 * 3 / (0.05 * 9 + 0.55) ** 0.5, 2], dtype=torch.float64)
    assert torch.allclose(rule, moved - (features @ moved - 10) / 25 * features)


@settings(max_examples=30)
@given(
    st.integers(0, 1000),
    st.sampled_from([0.3, 1.0]),
    st.sampled_from([1e-3, 0.05]),
    st.sampled_from([0.0, 0.0, 5.0]),
    st.integers(0, 5),
    st.booleans(),
)
def test_the_scan_gives_the_optimizers_iterates(seed, weight, rate, smoothing, delay, with_base):
    outcome, samples = wind_samples(seed, 200, with_base=with_base)
    rule = torch.tensor(START, dtype=torch.float64, requires_grad=True)
    optimizer, loss = OLNV([rule], 100, rate), Newsvendor(WindOffer(), weight, (1, 2), smoothing)
    expected = []
    for t in range(200):
        if t > delay:
            step(optimizer, rule, loss, outcome, samples, t - delay - 1)
        expected.append(rule.detach().numpy().copy())

    scan, rules = learners([(weight, rate)], smoothing), np.empty((200, 4))
    for stop in (1, 77, 200):
        scan.advance(samples, (np.arange(200) - delay).clip(0), stop, rules)
    np.testing.assert_allclose(rules, expected, rtol=0, atol=1e-9)


def test_a_grid_learns_as_its_members_do_alone():
    samples, grid = wind_samples(0, 500)[1], [(0.5, 1e-3), (1, 1e-3), (0.5, 0.02)]
    together = learners(grid)
    together.advance(samples, np.arange(500), 500)
    for row, settings_ in enumerate(grid):
        alone, rules = learners([settings_]), np.empty((500, 4))
        alone.advance(samples, np.arange(500), 500, rules)
        surplus = samples.production - (samples.features * rules).sum(1).clip(0, 100)
        cost = np.maximum(samples.surplus_penalty * surplus, -samples.shortfall_penalty * surplus)
        assert np.array_equal(alone.rule[0], together.rule[row])
        assert together.cost[row] == pytest.approx(cost.sum())


def test_it_goes_on_from_its_state_dict():
    (outcome, samples), loss = wind_samples(0, 40), Newsvendor(WindOffer())
    rules = [torch.tensor(START, dtype=torch.float64, requires_grad=True) for _ in range(2)]
    for rule, pause in zip(rules, (None, 20), strict=True):
        optimizer = OLNV([rule], 100, lr=0.02)
        for t in range(40):
            if t == pause:
                torch.save(optimizer.state_dict(), saved := io.BytesIO())
                optimizer = OLNV([rule], 1)
                optimizer.load_state_dict(torch.load(io.BytesIO(saved.getvalue())))
            step(optimizer, rule, loss, outcome, samples, t)
    assert torch.equal(*rules)


def test_a_linear_layer_counts_as_one_rule():
    layer, features = torch.nn.Linear(2, 1), torch.tensor([300.0, 400.0])
    torch.nn.init.ones_(layer.weight)
    optimizer = OLNV(layer.parameters(), capacity_mw=100)
    with pytest.raises(InputError, match="1 for an intercept"):
        optimizer.step(features=features)
    optimizer.step(lambda: layer(features).sum().backward(), features=torch.tensor([300.0, 400, 1]))
    assert layer(features).item() == pytest.approx(100, abs=1e-3)
