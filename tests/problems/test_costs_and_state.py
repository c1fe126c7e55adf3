"""Each cost is written once, and a day's state is an argument of `solve`."""

from dataclasses import fields, replace
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from datamodules import MarketDataModule
from dfl.errors import InputError
from dfl.forest import BatteryTask
from dfl.forest.criterion import node_cost
from dfl.losses import Newsvendor, Regret, SmoothedRegret, SPOPlus
from dfl.problems import (
    Battery,
    CvxpyProblem,
    Farm,
    MarketSequence,
    RealTimeBattery,
    Reserve,
    ReserveBattery,
    Site,
    WindOffer,
)
from dfl.problems.site.problem import BATTERY_SETTINGS
from tests.support import market, wind_outcome

TARIFFS = {"wear_cost_per_mwh": 2, "fee_per_mwh": 1, "import_fee_per_mwh": 1.5}
STAGES = ["reserves", "day_ahead", "ida1"]


def trading(name, **changed):
    """A trading problem in which every cost is above zero. A stage's name sets its fee."""
    own = TARIFFS | {key: changed.pop(key) for key in TARIFFS if key in changed}
    of_farm = {"premium_per_mwh": 3, "imbalance_slope": 0.1} | changed
    if name == "sequence":
        stages = {stage: {"fee_per_mwh": changed.get(stage, 0.5)} for stage in STAGES}
        return MarketSequence(markets=STAGES, stages=stages, max_volume_share=None, **own)
    if name == "site":
        if "premium_per_mwh" in changed:  # A premium decides only where delivering barely pays.
            own["fee_per_mwh"] = 30
        return Site(battery=own, export_limit_mw=20, import_limit_mw=20, **of_farm)
    if name == "farm":
        return Farm(**of_farm)
    if name == "reserves":
        return ReserveBattery(reserves=[Reserve("fcr_n", "fcr_n_price", up=1, down=1)], **own)
    return {"day-ahead": Battery.for_trading, "real time": RealTimeBattery}[name](**own)


@cache
def some_days(name):
    """Their prices are noise, so that many trades only just pay."""
    days = MarketDataModule(market(30), trading(name)).dataset.test[np.arange(3)]
    random, outcomes = np.random.default_rng(0), dict(days.outcomes)
    for role in (role for role in outcomes if role.endswith("price")):
        lowest, highest = (0, 8) if role.startswith("fcr") else (1, 60)
        outcomes[role] = torch.from_numpy(random.uniform(lowest, highest, days.known.hours.shape))
    if name == "farm":  # Stopping pays only where running loses on the imbalance.
        outcomes["production"] = outcomes["production"] / 3
        outcomes["up_price"] = outcomes["down_price"] = outcomes["up_price"] + 20
    if name == "site":  # Its connection is full only some of the time.
        outcomes["production"] = torch.from_numpy(random.uniform(0, 30, days.known.hours.shape))
    return replace(days, outcomes=outcomes)


def at_the_grid(mw):
    return mw.get("delivered_mw", mw["discharge_mw"] - mw["charge_mw"])


BATTERY_COSTS = [
    ("wear_cost_per_mwh", 12, "wear", lambda mw: -mw["discharge_mw"]),
    ("fee_per_mwh", 6, "fees", lambda mw: -at_the_grid(mw).abs()),
    ("import_fee_per_mwh", 8, "fees", lambda mw: at_the_grid(mw).clamp(max=0)),
]
"""A setting, a value for it, its kind in the report, and what one more of it adds to an hour."""
COSTS = [
    *(
        (name, *cost)
        for name in ("day-ahead", "real time", "reserves", "sequence", "site")
        for cost in BATTERY_COSTS
    ),
    ("sequence", "day_ahead", 4, "fees", lambda mw: -mw["day_ahead_mw"].abs()),
    ("sequence", "ida1", 4, "fees", lambda mw: -mw["ida1_mw"].abs()),
    ("sequence", "reserves", 2, "fees", lambda mw: -sum(mw[n] for n in mw if n.startswith("fcr"))),
    ("farm", "premium_per_mwh", 20, "premium", lambda mw: mw["delivered_mw"]),
    (
        "site",
        "premium_per_mwh",
        8,
        "premium",
        lambda mw: mw["delivered_mw"] + mw["charge_mw"] - mw["discharge_mw"],
    ),
    *(
        (
            name,
            "imbalance_slope",
            2,
            "imbalance",
            lambda mw: -((mw["delivered_mw"] - mw["offer_mw"]) ** 2),
        )
        for name in ("farm", "site")
    ),
]


@pytest.mark.parametrize(
    ("name", "setting", "value", "kind", "added"), COSTS, ids=[" ".join(c[:2]) for c in COSTS]
)
def test_a_cost_moves_settlement_report_and_foresight_alike(name, setting, value, kind, added):
    days = some_days(name)
    lower, usual, higher = (trading(name, **{setting: value * by}) for by in (0.7, 1, 1.4))
    outcome, hours = usual.outcome(days.outcomes), days.known.hours
    best, *others = (each.perfect_foresight(days) for each in (usual, lower, higher))

    # Perfect foresight counts the cost neither lower nor higher than the settlement does.
    most, *less = (usual.settle(each, outcome, hours).sum() for each in (best, *others))
    if (name, kind) == ("site", "imbalance"):  # It offers what it delivers, whatever the slope.
        assert less == [most, most]
        best[..., 0] += 2
    else:
        assert most > max(less) + 1e-6

    before, after = (each.profit_by_kind(best, outcome, hours) for each in (usual, higher))
    change = 0.4 * value * added(usual.columns(best, outcome, hours))
    assert change.any()
    torch.testing.assert_close(after, before | {kind: before[kind] + change}, rtol=0, atol=1e-4)
    for problem, kinds in ((usual, before), (higher, after)):
        torch.testing.assert_close(problem.settle(best, outcome, hours), sum(kinds.values()))


def test_activation_pays_no_toll():
    days, plain = some_days("sequence"), replace(trading("sequence"), activation={"fcr_n": 0.1})
    budget = {"max_cycles_per_year": 200, "cycle_toll_per_mwh": 30, "commissioned": "2021-01-01"}
    tolled = replace(plain, **budget).facing(days.dates[0])
    traded = plain.perfect_foresight(days), plain.outcome(days.outcomes), days.known.hours
    assert tolled.toll > 0 > plain.profit_by_kind(*traded)["cost of activation"].sum()
    assert tolled.settle(*traded).equal(plain.settle(*traded))


def test_reserves_in_lots_are_not_held_for_less_than_their_fee():
    days, products = some_days("reserves"), trading("reserves").products

    def held(fee):
        sequence = replace(trading("sequence", reserves=fee), reserves=products, lot_mw=0.1)
        stage = sequence.of("reserves")
        return stage.plan(stage.outcome(days.outcomes), days.known)[..., 1:].any()

    assert held(fee=1)
    assert not held(fee=9)


def test_an_auctions_fee_reaches_the_smoothed_regret():
    auction = trading("sequence", day_ahead=4).of("day_ahead")
    battery = replace(auction.battery, fee_per_mwh=TARIFFS["fee_per_mwh"] + 4)
    predicted, prices = torch.from_numpy(np.random.default_rng(0).uniform(20, 75, (2, 4, 8)))
    own, alike = (SmoothedRegret(each)(predicted, prices) for each in (auction, battery))
    assert own == pytest.approx(alike)


@pytest.mark.parametrize("name", ["sequence", "site"])
def test_a_cost_that_a_subclass_adds_and_names_is_paid_once(name):
    days, plain = some_days(name), trading(name)

    class WithRent(type(plain)):
        def settle(self, decision, outcome, hours=1.0):
            return super().settle(decision, outcome, hours) - 5 * hours

        def profit_by_kind(self, decision, outcome, hours):
            return super().profit_by_kind(decision, outcome, hours) | {"rent": -5 * hours}

    own = WithRent(**{each.name: getattr(plain, each.name) for each in fields(plain)})
    traded = plain.perfect_foresight(days), plain.outcome(days.outcomes), days.known.hours
    torch.testing.assert_close(own.settle(*traded), plain.settle(*traded) - 5)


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


def test_a_fee_in_the_settle_of_a_sites_battery_is_paid():
    days, plain = some_days("site"), trading("site")
    own = replace(
        plain, battery=WithFees(**{key: getattr(plain.battery, key) for key in BATTERY_SETTINGS})
    )
    best, outcome = own.perfect_foresight(days), own.outcome(days.outcomes)
    fees = 7 * (-best[..., 2]).relu() + 2 * best[..., 2].relu()
    torch.testing.assert_close(own.settle(best, outcome), plain.settle(best, outcome) - fees)
    assert (
        own.settle(best, outcome).sum() > own.settle(plain.perfect_foresight(days), outcome).sum()
    )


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
