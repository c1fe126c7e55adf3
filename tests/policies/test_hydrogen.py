import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from dfl.solvers.papers import q_policy
from dfl.solvers.papers.plant import Market, Plant
from tests.support import OUTCOMES, as_file, fitted, market, train, wind_outcome

SMALL = ("data.source.days=70", "trainer.max_epochs=3")
COLUMNS = [*OUTCOMES, "production_forecast", "price_forecast"]
LP = ("experiment=hydrogen_lp", "baselines=null")
POLICIES = [
    ("experiment=hydrogen_lp",),
    (
        "experiment=hydrogen_lp",
        "policy.monotone=true",
        "policy.retrain_days=5",
        "policy.window_days=30",
    ),
    ("experiment=hydrogen_layer",),
    ("experiment=hydrogen_layer", "loss=mse", "model=period_linear"),
]


@settings(max_examples=20)
@given(st.integers(0, 1000), st.booleans(), st.booleans())
def test_the_dual_reaches_the_optimum_as_written(seed, rising, inverted):
    outcome, plant = wind_outcome(seed, 96), Plant(10, 6, 35.2, 60)
    price, up, down, wind = (values.numpy() for values in outcome)
    rows = Market(
        price, up, down + 40 * inverted * (np.arange(96) % 30 == 0), wind / 10, np.ones(96)
    )
    features = np.c_[wind + np.random.default_rng(seed).normal(0, 20, 96), price, np.ones(96)]
    rules = q_policy.grouped(features, (price > 35.2).astype(int), 2)
    slopes = sparse.csr_array(np.eye(6)[[1, 4] if rising else []])
    design = q_policy.Design(rules, np.arange(96) // 24, slopes, "")
    profits = []
    for found in (
        q_policy.fit(plant, rows, design),
        q_policy.fit_as_written(plant, rows, design)[0],
    ):
        traded, consumed = found @ rules.T
        assert consumed.reshape(4, 24).sum(1).min() >= 60 - 1e-6
        assert -1e-6 <= consumed.min() <= consumed.max() <= 6 + 1e-6
        surplus = rows.production - traded - consumed
        balancing = np.where(surplus > 0, rows.down_price, rows.up_price) * surplus
        profits.append((price * traded + 35.2 * consumed + balancing).sum())
    assert profits[0] == pytest.approx(profits[1], rel=1e-8)


def cleared(policy, days, price):
    outcome = policy.problem.outcome({**days.outcomes, "price": price})
    return policy.problem.clear(policy.decide(days.known), outcome, days.known.hours).decision


@pytest.mark.parametrize("overrides", POLICIES, ids=" ".join)
def test_an_hours_trade_depends_on_its_own_price_alone(overrides):
    data, policy, _, baselines = fitted(*SMALL, *overrides)
    price = data.test.outcomes["price"]
    others = 200 * torch.rand_like(price) - 50
    others[:, 7] = price[:, 7]
    for each in (policy, *baselines.values()):
        trades = [cleared(each, data.test, prices)[..., 0] for prices in (price, others)]
        assert torch.equal(trades[0][:, 7], trades[1][:, 7])
        assert torch.equal(*trades) == (each is baselines["flat_quota"])


@pytest.mark.parametrize("overrides", POLICIES, ids=" ".join)
def test_no_bid_knows_what_comes_after_its_gate(tmp_path, overrides):
    frame, other = (market(63, seed=seed).loc["2021-01-20":, COLUMNS] for seed in (0, 1))
    day = pd.Timestamp("2021-03-02")
    changed = frame.copy()
    changed.loc[day:, "price"] = other.price
    late = {
        "up_price": changed.price + 9,
        "down_price": changed.price - 9,
        "production": other.production,
    }
    changed.loc[day - pd.Timedelta("12h") :, list(late)] = pd.DataFrame(late)
    changed.loc[day + pd.Timedelta("24h") :, ["price_forecast", "production_forecast"]] = other
    bids = []
    for number, version in enumerate((frame, changed)):
        settings_ = "data.farm_mw=100", "data.test_start=2021-02-25", "trainer.max_epochs=2"
        data, policy, _, _ = fitted(
            *as_file(version, tmp_path / f"{number}.csv"), *settings_, *overrides, "baselines=null"
        )
        bids.append(torch.stack(policy.backtest(data.test).bids))
    assert torch.equal(bids[0][:, :6], bids[1][:, :6])
    assert not torch.equal(bids[0][:, 6], bids[1][:, 6])


@pytest.mark.parametrize("overrides", POLICIES[1:], ids=" ".join)
def test_a_run_is_feasible_and_is_scored_by_clearing_its_bids(tmp_path, overrides):
    frame = market(92, "Europe/Berlin", step_minutes=30)[COLUMNS][2400:]
    plant = "problem.capacity_mw=100", "problem.electrolyzer_mw=40", "problem.daily_quota_kg=8800"
    exchange = "problem.bid_steps=7", "problem.price_tick=0.5"
    found, decisions = train(
        tmp_path / "run",
        *as_file(frame, tmp_path / "m.csv"),
        *overrides,
        *plant,
        *exchange,
        SMALL[1],
        "baselines=null",
    )
    frame, day = frame[-len(decisions) :].reset_index(), decisions.time.str[:10]
    traded = decisions.day_ahead_mw
    for kind in ("", "adjusted_"):
        power = decisions[f"{kind}electrolyzer_mw"]
        assert 0 <= power.min() <= power.max() <= 40
        assert power.groupby(day).sum().min() / 2 >= 500 - 1e-8
        surplus = frame.production - traded - power
        balancing = surplus * frame.down_price.where(surplus > 0, frame.up_price)
        assert np.allclose(
            decisions[f"{kind}profit"], (frame.price * traded + 35.2 * power + balancing) / 2
        )
    assert found["test/adjusted_profit_forecast"] == pytest.approx(decisions.adjusted_profit.sum())
    assert (
        found["test/adjusted_profit_forecast"]
        < found["test/adjusted_profit_optimal"]
        <= found["test/hindsight_profit"]
    )

    bids = pd.read_csv(tmp_path / "run/bids.csv")
    curves = bids.groupby("time", sort=False)
    assert curves.size().max() <= 7
    assert not (bids.price % 0.5).any()
    assert -40 <= bids.quantity_mw.min() <= bids.quantity_mw.max() <= 100
    assert curves.price.diff().min() > 0 <= curves.quantity_mw.diff().min()
    accepted = bids[bids.price <= bids.time.map(frame.price.set_axis(decisions.time))]
    assert np.allclose(accepted.groupby("time", sort=False).quantity_mw.last(), traded)


@pytest.mark.parametrize("features", ["RF", "AF", "FM"])
def test_richer_architectures_fit_the_past_no_worse(features):
    regret = {}
    for architecture in ("GA", "HA", "GA+PD", "HA+PD"):
        overrides = f"policy.architecture={architecture}", f"policy.features={features}"
        data, policy, _, _ = fitted(*LP, "data.source.days=40", *overrides)
        regret[architecture] = policy.regret_per_day(data.history.both)
    assert regret["HA+PD"] - 1e-6 <= regret["HA"] < regret["GA"] > regret["GA+PD"]


def test_a_thin_domain_takes_its_neighbours_rule_and_says_so():
    _, policy, fit, _ = fitted(*SMALL, *LP, "policy.architecture=GA+PD", "policy.upper_price=900")
    assert "1 of 3 price domains have too few" in fit.notes[0]
    assert torch.equal(policy.coefficients[:, :, 2], policy.coefficients[:, :, 1])


def test_retraining_changes_later_days_only():
    base = *SMALL, *LP, "policy.architecture=GA+PD", "policy.window_days=20"
    runs = [fitted(*base, f"policy.retrain_days={days}") for days in ("null", 6)]
    once, again = (policy.backtest(data.test).decision for data, policy, _, _ in runs)
    assert torch.equal(once[:6], again[:6])
    assert not torch.allclose(once[6:], again[6:])


def test_both_layers_train_alike():
    base = (
        "experiment=hydrogen_layer",
        "data.source.days=24",
        "trainer.max_epochs=2",
        "model=period_linear",
        "policy.refit=false",
        "baselines=null",
    )
    fast, slow = (
        fitted(*base, "problem.daily_quota_kg=3000", f"policy.layer={layer}")[2].curve
        for layer in ("torch", "cvxpylayers")
    )
    assert slow[2] == pytest.approx(fast[2], rel=1e-3)
    assert fast[2]["train/loss"] != fast[1]["train/loss"]


def test_the_papers_set_up_lands_on_its_figure(real_data):
    data, policy, _, _ = fitted(*LP, "data=dk2")
    assert 1_893_219.97 - 365 * policy.regret_per_day(data.test) == pytest.approx(
        1_822_643, rel=5e-4
    )
