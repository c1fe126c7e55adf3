"""A cost is written once, in `settle`, and a day's state is an argument of `solve`."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from dfl.errors import InputError
from dfl.forest import BatteryTask
from dfl.forest.criterion import node_cost
from dfl.losses import Newsvendor, Regret, SPOPlus
from dfl.problems import Battery, CvxpyProblem, WindOffer
from tests.support import wind_outcome


class WithFees(Battery):
    def settle(self, power, prices, hours=1.0):
        return (
            super().settle(power, prices, hours) - (7 * (-power).relu() + 2 * power.relu()) * hours
        )


def with_fees(price, hours):
    charge, discharge = (cp.Variable(len(hours), bounds=[0, 0.5]) for _ in range(2))
    level = 0.5 + cp.cumsum(0.9 * charge - discharge / 0.92)
    profit = price @ (discharge - charge) - cp.sum(7 * charge + 3 * discharge)
    limits = [level >= 0.2, level <= 0.95, level[-1] >= 0.5]
    return cp.Problem(cp.Maximize(profit), limits), discharge - charge


def test_a_fee_in_settle_reaches_the_solver_the_loss_and_the_trees():
    battery, reference = WithFees(wear_cost_per_mwh=1), CvxpyProblem(with_fees)
    predicted, prices = torch.from_numpy(np.random.default_rng(0).uniform(40, 75, (2, 12, 8)))
    assert SPOPlus(battery)(predicted, prices) == pytest.approx(
        SPOPlus(reference)(predicted, prices)
    )
    assert SPOPlus(battery)(predicted, prices) != SPOPlus(Battery())(predicted, prices)
    rows = np.arange(2, dtype=np.uint32)
    own, theirs = (BatteryTask(each).criterion(prices.numpy()) for each in (battery, reference))
    assert node_cost(own, rows) == pytest.approx(node_cost(theirs, rows))
    sold, cost, limits = battery.relaxation(np.ones(8))
    relaxed = cp.Problem(cp.Maximize(prices[0].numpy() @ sold - cost), limits).solve(cp.HIGHS)
    assert relaxed == pytest.approx(battery.settle(battery.solve(prices[0]), prices[0]).sum())


def test_a_cost_that_the_solver_cannot_take_is_refused():
    class Quadratic(Battery):
        def settle(self, power, prices, hours=1.0):
            return super().settle(power, prices, hours) - power**2

    with pytest.raises(InputError, match="override solve too"):
        SPOPlus(Quadratic())(torch.rand(2, 4), torch.rand(2, 4))


def test_a_wind_farms_fee_reaches_the_newsvendor_loss():
    class Farm(WindOffer):
        def settle(self, offer, outcome, hours=1.0):
            return super().settle(offer, outcome, hours) - 3 * (offer - outcome.production).abs()

    outcome, offers = wind_outcome(0, 24), torch.linspace(0, 100, 24).double()
    assert 24 * Newsvendor(Farm())(offers, outcome) == pytest.approx(
        Regret(Farm())(offers, outcome)
    )


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    terminal=st.sampled_from(["initial", "free"]),
    cycles=st.sampled_from([None, 0.4]),
    mean_price=st.sampled_from([0, 60]),
)
def test_each_days_own_state_gives_the_milps_optimum(seed, terminal, cycles, mean_price):
    random = np.random.default_rng(seed)
    battery = Battery(terminal=terminal, max_cycles_per_day=cycles, wear_cost_per_mwh=1)
    prices = torch.from_numpy(random.normal(mean_price, 30, (3, 6)))
    start = torch.from_numpy(random.uniform(0.2, 0.95, 3))
    values = torch.from_numpy(-np.sort(random.normal(-mean_price, 30, (3, 4))))
    limits = torch.from_numpy(random.choice([0, 0.1, 0.5, 9], (2, 3, 6)))
    state = {"charge_limit_mw": limits[0], "discharge_limit_mw": limits[1]}

    def worth(power):
        assert ((-limits[0] - 1e-9 <= power) & (power <= limits[1] + 1e-9)).all()
        levels = start[:, None] + (0.9 * (-power).relu() - power.relu() / 0.92).cumsum(1)
        assert ((levels >= 0.2 - 1e-7) & (levels <= 0.95 + 1e-7)).all()
        kept = (levels[:, -1:] - 0.2 - 0.1875 * torch.arange(4)).clamp(0, 0.1875)
        return battery.settle(power, prices).sum(1) + (kept * values).sum(1)

    fast, plain = (
        replace(battery, solver=solver).solve(prices, start_mwh=start, end_value=values, **state)
        for solver in ("dp", "milp")
    )
    torch.testing.assert_close(worth(fast), worth(plain), rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ({"start_mwh": 0.1}, "from 0.2 to 0.95"),
        ({"end_value": torch.tensor([1.0, 2.0])}, "must not rise"),
        ({"charge_limit_mw": torch.ones(5)}, "has shape"),
        ({"discharge_limit_mw": -1}, "negative"),
    ],
)
def test_a_state_that_does_not_fit_is_refused(state, cause):
    with pytest.raises(InputError, match=cause):
        Battery().solve(torch.rand(2, 4), **state)
