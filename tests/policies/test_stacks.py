from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch

from tests.support import as_file, fitted, market, train

COLUMNS = ["price", "production", "price_forecast", "production_forecast"]
POLICIES = [
    ("experiment=storage_offers",),
    ("experiment=storage_offers_learned",),
    ("experiment=storage_offers_learned", "loss=mse"),
    ("experiment=storage_offers_learned", "policy.trust=0.6"),
]


@pytest.mark.parametrize("overrides", POLICIES, ids=" ".join)
def test_a_run_is_scored_by_clearing_its_stacks(tmp_path, capsys, overrides):
    frame = market(92, "Europe/Berlin", step_minutes=30)[COLUMNS][2800:]
    frame["price"] -= 35
    settings = "data.farm_mw=100", "problem.offers=6", "trainer.max_epochs=2", "baselines=null"
    found, decisions = train(
        tmp_path / "run", *as_file(frame, tmp_path / "m.csv"), *overrides, *settings
    )
    frame = frame[-len(decisions) :].set_axis(decisions.time)
    bids = pd.read_csv(tmp_path / "run/bids.csv")
    stacks = bids.groupby("time")
    assert stacks.size().max() <= 6
    assert min(bids.price.min(), stacks.price.diff().min(), stacks.quantity_mw.diff().min()) >= 0
    accepted = bids[bids.price <= bids.time.map(frame.price)].groupby("time").quantity_mw.last()
    assert np.allclose(accepted.reindex(decisions.time, fill_value=0) / 2, decisions.committed_mwh)

    level, price, wind = 20, frame.price.to_numpy(), frame.production.to_numpy() / 20
    for t, (sold, soc, profit) in enumerate(
        decisions[["committed_mwh", "soc_mwh", "profit"]].to_numpy()
    ):
        short = max(sold - wind[t] - min(level, 5), 0)
        level = np.clip(level + np.clip(wind[t] - sold, -5, 5), 0, 20)
        assert (soc, profit) == pytest.approx((level, price[t] * (sold - 1.5 * short)), abs=1e-8)
    assert found["test/empirical_ratio"] == pytest.approx(
        found["test/hindsight_profit"] / found["test/profit"]
    )
    assert found["test/prices_not_positive"] == (price <= 0).sum() > 0
    assert (
        f"{found['test/prices_outside_bounds']:,} prices outside the bounds"
        in capsys.readouterr().out
    )


@pytest.mark.parametrize("overrides", POLICIES, ids=" ".join)
def test_a_stack_is_submitted_before_its_price_and_output_are_known(tmp_path, overrides):
    frame, other = (market(63, seed=seed).loc["2021-01-25":, COLUMNS] for seed in (0, 1))
    period = pd.Timestamp("2021-03-02 07:00")
    changed = frame.copy()
    changed.loc[period:, ["price", "production"]] = other
    changed.loc["2021-03-03":, ["price_forecast", "production_forecast"]] = other
    stacks = []
    for number, version in enumerate((frame, changed)):
        settings = "data.farm_mw=100", "data.test_start=2021-03-02", "trainer.max_epochs=2"
        data, policy, _, _ = fitted(
            *as_file(version, tmp_path / f"{number}.csv"), *settings, *overrides, "baselines=null"
        )
        stacks.append(torch.stack(policy.backtest(data.test).bids)[:, 0])
    assert torch.equal(stacks[0][:, :8], stacks[1][:, :8])
    assert not torch.equal(stacks[0][:, 8], stacks[1][:, 8])


def test_learning_beats_the_competitive_rule_and_nothing_is_over_committed():
    known = "data.output_known_within=0.1", "policy.error=0.1"
    data, policy, _, baselines = fitted(
        "experiment=storage_offers_learned",
        "data.source.days=150",
        "trainer.max_epochs=8",
        "baselines.two_stage=null",
        *known,
    )
    assert policy.regret_per_day(data.test) < baselines["s_offer"].regret_per_day(data.test)
    assert policy.backtest(data.test).decision[..., 1].max() < 1e-9


@cache
def untrained(trust):
    return fitted(
        *("experiment=storage_offers_learned", "data.source.days=70", "trainer.max_epochs=0"),
        *("policy.min_price=10", "policy.max_price=100", f"policy.trust={trust}"),
        *("data.output_known_within=0", "policy.error=0", "baselines=null"),
    )[:2]


@pytest.mark.parametrize("trust", [0.25, 0.9, 1])
@pytest.mark.parametrize("verdict", [1e6, -1e6, torch.nan])
def test_a_bad_network_stays_within_the_stated_bound(trust, verdict):
    """It never sells, sells at once, or is broken, while prices creep up and crash."""
    data, policy = deepcopy(untrained(trust))
    with torch.no_grad():
        policy.model.paths[-1].biases[0][..., 0] = verdict
    calm = torch.zeros_like(data.test.known.hours)
    price = 10 * 10 ** torch.linspace(0, 1, 24, dtype=torch.float64).expand_as(calm)
    known = replace(
        data.test.known, features={**data.test.known.features, "production, assumed": calm}
    )
    days = replace(data.test, known=known, outcomes={"price": price, "production": calm})
    decision = policy.backtest(days).decision
    earned = policy.problem.settle(decision, policy.problem.outcome(days.outcomes)).sum().item()
    bound = policy.metrics(days, decision).get("theoretical_ratio")
    if trust == 1:
        assert bound is None
        assert earned <= 20 * 12
    else:
        assert earned * bound >= 20 * 100
