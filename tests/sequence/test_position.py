"""The room that a position leaves, and the reserves that it fails to keep, worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from dfl.problems import Battery
from dfl.problems.position import Position
from dfl.problems.sequence.clearing import HELD, StageBids
from dfl.publication import staged
from tests.sequence.test_against_milp import case

# A reserve upwards in the second period, and one downwards in the fourth. Both are activated.
POSITION = Position(
    Battery.for_trading(min_soc=0.05).storage,
    end_mwh=(0.6, 1.8),
    limits=np.tile([0.9, 1.0], (6, 1)),
    sold_mw=np.array([0.2, 0.2, 0, 0, -0.5, -0.5]),
    activated_mw=np.array([0, 0.1, 0, -0.1, 0, 0]),
    needs=np.array([[0] * 4, [0.4, 0, 0.3, 0], [0] * 4, [0, 0.5, 0, 0.7], [0] * 4, [0] * 4]),
)


def test_a_reserve_takes_power_in_its_period_and_energy_at_both_ends_of_it():
    base, lowest, highest, floor, ceiling, _ = POSITION.room().T
    assert base == pytest.approx([0.2, 0.3, 0, -0.1, -0.5, -0.5])
    assert lowest == pytest.approx([-0.9, -0.8, -0.9, -0.5, -0.9, -0.9])
    assert highest == pytest.approx([1, 0.7, 1, 0.9, 1, 1])
    assert floor == pytest.approx([0.4, 0.4, 0.1, 0.1, 0.1, 0.6])
    assert ceiling == pytest.approx([2, 2, 1.3, 1.3, 2, 1.8])


def test_a_longer_period_has_the_tightest_bounds_of_its_parts_and_of_the_volume():
    _, lowest, highest, floor, ceiling, _ = POSITION.room(0.6, firsts=np.array([0, 2, 4])).T
    assert lowest == pytest.approx([-0.3, -0.5, -0.9])
    assert highest == pytest.approx([0.7, 0.5, 0.1])
    assert floor == pytest.approx([0.4, 0.1, 0.6])
    assert ceiling == pytest.approx([2, 1.3, 1.8])


@pytest.mark.parametrize(("product", "sign"), [("up", 1), ("down", -1)])
@pytest.mark.parametrize(
    ("held_mw", "sold_mw", "failed"),
    [
        pytest.param([0.5, 0], [0.2, 0], [], id="kept"),
        pytest.param([0, 0.25], [0.9, -0.9], [2], id="no energy at the start"),
        pytest.param([0.5, 0], [0.48, 0], [1], id="no energy at the end"),
        pytest.param([0, 0.25], [-0.9, 0.8], [2, 3], id="no power"),
    ],
)
def test_a_reserve_that_is_not_kept_earns_nothing(product, sign, held_mw, sold_mw, failed):
    """The battery has 1 MW and 2 MWh, and starts half full. The MW are those of two hours."""
    battery, days, plain = case(0, with_reserves=True, round_trip_efficiency=1)
    known, outcome = days.known[:1], battery.outcome(days.outcomes)[:1]
    given = {name: np.zeros(8) for name in battery.traded}
    given[product][:4], given["day_ahead"][:4] = np.repeat(held_mw, 2), sign * np.repeat(sold_mw, 2)
    features = {staged(name, HELD): torch.tensor(mw)[None] for name, mw in given.items()}
    bids = StageBids(replace(known, features=known.features | features), 0.5, {})
    decision = battery.clear(bids, outcome, known.hours).decision
    expected = 0.5 * given[product] * plain[0]["prices"][product]
    expected[failed] = 0
    paid = battery.profit_by_kind(decision, outcome, known.hours)[product]
    assert paid[0].numpy() == pytest.approx(expected)
    figures = battery.metrics(decision, outcome, known.hours)
    assert figures["reserves_failed_hours"] == 0.5 * len(failed)
