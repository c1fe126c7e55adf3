"""The battery with reserves against a plain MILP, and programs with several prices and inputs."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import dfl
from datamodules import MarketDataModule
from dfl.errors import InputError
from dfl.problems import CvxpyProblem, Reserve, ReserveBattery
from tests.losses.test_contract import NAMES
from tests.support import ROOT, market

PRODUCTS = [
    Reserve("both", "a", up=1.25, down=1.25, energy_hours=0.4, block_hours=4),
    Reserve("up", "b", up=1, energy_hours=2),
    Reserve("down", "c", up=0.2, down=1, energy_hours=0, block_hours=2),
]


@cache
def program(hours, clock):
    """The rules as they are written, a period at a time, for decisions within `slack` of `near`."""
    periods = len(hours)
    prices, near = (cp.Parameter((periods, 4), name) for name in ("prices", "near"))
    fee, slack = (cp.Parameter(name=name) for name in ("fee", "slack"))
    charge, discharge = (cp.Variable(periods, nonneg=True) for _ in range(2))
    held, on = cp.Variable((periods, 3), nonneg=True), cp.Variable(periods, boolean=True)
    rules, level, profit = [charge <= on, discharge <= 1 - on], 1.0, 0
    for t in range(periods):
        net, before = discharge[t] - charge[t], level
        level = level + hours[t] * (0.95 * charge[t] - discharge[t] / 0.95)
        pairs = [(product, held[t, k]) for k, product in enumerate(PRODUCTS)]
        rules += [
            net + sum(p.up * r for p, r in pairs) <= 1,
            sum(p.down * r for p, r in pairs) - net <= 1,
        ]
        for end in (before, level):
            rules.append(sum(p.up * r * p.energy_hours for p, r in pairs) / 0.95 <= end)
            rules.append(sum(p.down * r * p.energy_hours for p, r in pairs) * 0.95 <= 2 - end)
        for k, (product, mw) in enumerate(pairs):
            if t and clock[t] // product.block_hours == clock[t - 1] // product.block_hours:
                rules.append(mw == held[t - 1, k])
        costs = 4 * discharge[t] + fee * (charge[t] + discharge[t])
        profit += hours[t] * (prices[t, 0] * net + prices[t, 1:] @ held[t] - costs)
    rules.append(level >= 1)
    rules += [cp.abs(discharge - charge - near[:, 0]) <= slack, cp.abs(held - near[:, 1:]) <= slack]
    return cp.Problem(cp.Maximize(profit), rules)


def plain(battery, prices, hours, clock, fixed=None):
    """The best profit. With `fixed`, that decision's profit if it keeps the rules."""
    problem = program(tuple(hours), tuple(clock))
    near, slack = (0 * prices, 100) if fixed is None else (fixed, 1e-6)
    values = {"prices": prices, "fee": battery.fee_per_mwh, "near": near, "slack": slack}
    for name, value in values.items():
        problem.param_dict[name].value = value
    return problem.solve(cp.SCIPY, scipy_options={"mip_rel_gap": 1e-9})


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), level=st.sampled_from([-150, 50]), fee=st.sampled_from([0, 2]))
def test_it_earns_what_the_plain_milp_does_and_keeps_its_rules(seed, level, fee):
    random, battery = (
        np.random.default_rng(seed),
        ReserveBattery(reserves=PRODUCTS, fee_per_mwh=fee),
    )
    prices = np.c_[random.normal(level, 40, 7), random.exponential(15, (7, 3))]
    hours, clock = np.array([1, 1, 1, 0.5, 0.5, 1, 1]), np.array([0, 1, 3, 4, 4.5, 5, 6])
    decision = battery.solve(torch.tensor(prices), torch.tensor(hours), clock=torch.tensor(clock))
    earned = battery.settle(decision, torch.tensor(prices), torch.tensor(hours)).sum().item()
    for fixed in (None, decision.numpy()):
        assert earned == pytest.approx(plain(battery, prices, hours, clock, fixed), abs=0.01)


@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), lot=st.sampled_from([0.1, 0.25]))
def test_offers_in_lots_keep_the_rules_and_give_up_less_than_a_lot(seed, lot):
    random, hours, clock = np.random.default_rng(seed), np.ones(6), np.arange(6.0)
    prices = torch.tensor(np.c_[random.normal(50, 40, 6), random.exponential(15, (6, 3))])
    battery = ReserveBattery(reserves=PRODUCTS, reserve_lot_mw=lot)
    planned = battery.solve(prices)
    offered = battery.clear(planned, prices, torch.tensor(hours)).decision
    assert offered[:, 0].equal(planned[:, 0])
    assert offered[:, 1:] / lot == pytest.approx((offered[:, 1:] / lot).round())
    assert -1e-6 < (planned - offered).min() <= (planned - offered).max() < lot
    earned = battery.settle(offered, prices).sum().item()
    found = plain(battery, prices.numpy(), hours, clock, offered.numpy())
    assert earned == pytest.approx(found, abs=0.01)


def test_a_lot_that_the_battery_cannot_fill_is_named_or_refused():
    (note,) = ReserveBattery(reserve_lot_mw=1).notes()
    assert "0.75 MW of fcr_n, which is less than one lot" in note
    with pytest.raises(InputError, match="less than one lot"):
        ReserveBattery(reserve_lot_mw=2)


def test_the_nordic_list_keeps_the_operators_rule_on_power_and_energy():
    """134% of FCR-N each way, 20% of FCR-D the other way, and energy for the product's own MW."""
    large, small = (ReserveBattery(capacity_mwh=mwh, round_trip_efficiency=1) for mwh in (100, 0.4))
    alone, both = torch.tensor([[0.0, 9, -1, -1]]), torch.tensor([[0.0, -1, 9, 9]])
    assert large.solve(alone)[0].tolist() == pytest.approx([0, 1 / 1.34, 0, 0])
    assert large.solve(both)[0].tolist() == pytest.approx([0, 0, 1 / 1.2, 1 / 1.2])
    assert small.solve(alone)[0].tolist() == pytest.approx([0, 0.2, 0, 0])
    assert small.solve(both)[0].tolist() == pytest.approx([0, 0, 0.6, 0.6])


def test_threads_change_no_decision():
    battery, prices = (
        ReserveBattery(),
        torch.rand(24, 6, 4, generator=torch.manual_seed(0)).mul(4).round(),
    )
    alone = battery.solve(prices)
    torch.set_num_threads(2)
    try:
        assert battery.solve(prices.flip(0)).flip(0).equal(alone)
    finally:
        torch.set_num_threads(1)


@pytest.mark.parametrize("name", NAMES)
def test_every_loss_takes_several_prices(name):
    torch.manual_seed(0)
    battery, prices = ReserveBattery(), torch.tensor([50, 20, 12, 10]) * (0.3 + torch.rand(4, 6, 4))
    predicted = prices.roll(1, -1).requires_grad_()
    loss = getattr(dfl.losses, name)(battery)
    wrong = loss(predicted, prices)
    wrong.backward()
    assert (predicted.grad.abs().sum((0, 1)) > 0).sum() >= 3
    assert loss(prices, prices, optimal=battery.solve(prices)) < wrong


@pytest.mark.parametrize(
    ("reserves", "message"),
    [
        (
            [{"name": "x", "column": "x", "up": 1, "energy_hours": 100}],
            "never hold the reserve 'x'",
        ),
        ([{"name": "x", "column": "x"}], "'x' needs no headroom"),
        (
            [{"name": "x", "column": "x", "up": 1, "block_hours": 5}],
            "'x' is 5, which does not divide",
        ),
        ([{"name": "x", "column": "x", "up": 1, "hours": 5}], "no setting hours"),
        ([{"name": "=x", "column": "x", "up": 1}], "cannot be called"),
        ([{"name": "x", "column": "price", "up": 1}], "'price' is used twice"),
        ("nordics", "nordic"),
        ("ercot", "no column 'reg_up_price'"),
        ([], "battery_day_ahead"),
    ],
)
def test_a_wrong_product_is_named_before_training(reserves, message):
    with pytest.raises(InputError, match=message):
        MarketDataModule(market(30), ReserveBattery(reserves=reserves))


def test_a_run_with_a_limit_blocks_and_carried_charge(tmp_path):
    frame = market(40, "Europe/Berlin").assign(discharge_limit=1.0)
    frame.loc["2021-02-08", "discharge_limit"] = 0
    products = [{"name": "fcr", "column": "fcr_n_price", "up": 1, "down": 1, "block_hours": 4}]
    problem = {"reserves": products, "terminal": "carry", "reserve_lot_mw": 0.1}
    quick = {"trainer": {"max_epochs": 1}, "baselines": {"mse": None}}
    result = dfl.train(frame, experiment="battery_reserves", problem=problem, **quick)
    decisions, metrics = result.decisions.set_index("time"), result.metrics
    assert (decisions["fcr_mw"].resample("4h").agg(np.ptp) < 1e-9).all()
    assert decisions["fcr_mw"].equals(decisions["fcr_mw"].round(1))
    assert not decisions.loc["2021-02-08", "discharge_mw"].any()
    assert decisions["soc_mwh"].between(-1e-6, 2 + 1e-6).all()
    assert metrics["test/revenue/energy"] + metrics["test/revenue/fcr"] == pytest.approx(
        metrics["test/profit"]
    )
    assert (
        metrics["baseline/energy_alone/profit"]
        < metrics["test/profit"]
        < metrics["test/hindsight_profit"]
    )
    assert metrics["baseline/energy_alone/revenue/fcr"] == 0
    assert metrics["test/mae/fcr_n_price"] != metrics["test/mae"]
    tomorrow = dfl.load(result.save(tmp_path / "run")).predict(frame, day="2021-02-09")
    assert tomorrow["fcr_mw"].to_numpy() == pytest.approx(decisions.loc["2021-02-09", "fcr_mw"])


def tutorial():
    """The two programs of the manual, without their runs."""
    blocks = (ROOT / "docs/own-inputs.md").read_text().split("```python\n")[1:]
    names = {}
    for block in blocks:
        exec(block.partition("\nmarket")[0], names)
    return names["heat_pump"], names["site"]


def test_inputs_the_clock_and_the_state_reach_the_program():
    heat_pump, frame = tutorial()[0], market(95, "Europe/Berlin")["2021-02-25":]
    frame = frame[["price"]].assign(temperature=25 - frame["load_forecast"] / 3)
    problem = CvxpyProblem(heat_pump, inputs=["temperature"], state="tank_mwh", initial_mwh=3)
    with pytest.raises(InputError, match="input 'temperature' is not known at the gate"):
        MarketDataModule(frame, problem, observed=["temperature"])
    data = {"known_ahead": ["temperature"], "test_start": "2021-03-26"}
    settings = {
        "model": {"members": 1},
        "trainer": {"max_epochs": 1},
        "backtest": {"refit_days": 6},
    }
    result = dfl.train(
        frame, problem=problem, data=data, loss="contrastive", baselines=None, **settings
    )
    rows = result.decisions.set_index("time").join(frame)
    by_day = (rows.index.hour >= 6) & (rows.index.hour < 22)
    heat = -3 * rows["sold_mw"] - np.where(by_day, 0.05, 0.03) * (20 - rows["temperature"])
    assert rows["tank_mwh"].to_numpy() == pytest.approx(3 + heat.cumsum(), abs=1e-6)

    power = cp.Variable(len(rows), bounds=[0, 0.6])
    tank = 3 + cp.cumsum(3 * power + (heat + 3 * rows["sold_mw"]).to_numpy())
    limits = [tank >= 0, tank <= 6, tank[np.flatnonzero(rows.index.hour == 23)] >= 2]
    best = cp.Problem(cp.Maximize(-rows["price"].to_numpy() @ power), limits).solve(cp.SCIPY)
    assert result.metrics["test/hindsight_profit"] == pytest.approx(best)
    first = result.predict(frame, day="2021-04-02", soc_mwh=5).iloc[0]
    demand = 0.03 * (20 - frame.loc["2021-04-02 00:00", "temperature"])
    assert first["tank_mwh"] == pytest.approx(5 - 3 * first["sold_mw"] - demand)


@pytest.mark.parametrize(
    "choice",
    [
        {
            "experiment": "battery_forest",
            "policy": {"n_estimators": 1, "max_depth": 1, "max_features": 2},
        },
        {"model": ("gru", {"members": 1}), "loss": "smoothed_regret", "trainer": {"max_epochs": 1}},
    ],
)
def test_the_forest_and_other_models_take_several_prices(choice):
    frame, inputs = market(30), ["solar_mw", "load_mw"]
    frame = frame.assign(solar_mw=frame["solar_forecast"] / 2, load_mw=frame["load_forecast"] / 60)
    frame["export_price"] = frame["up_price"] - 5
    problem = CvxpyProblem(tutorial()[1], prices={"export_price": "afterwards"}, inputs=inputs)
    result = dfl.train(
        frame, problem=problem, data={"known_ahead": inputs}, baselines=None, **choice
    )
    rows = result.decisions.set_index("time").join(frame)
    expected = rows.eval("(price + 60) * sold_mw + export_price * export_price_mw").sum()
    assert rows["export_price_mw"].any()
    assert result.metrics["test/profit"] == pytest.approx(expected)
    assert result.metrics["test/rmse/export_price"] > 0
