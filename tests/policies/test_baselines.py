"""Every problem is held against doing nothing, and against forecast-then-optimize."""

import numpy as np
import pytest
import torch

from benchmarks.harness import score
from tests.support import OUTCOMES, as_file, fitted, market, settings
from tests.test_contract import EXPERIMENTS

DOING_NOTHING = {"idle", "forecast", "plain_forecast", "flat_quota", "idle_storage", "farm_alone"}
FAMILIES = {
    "wind_neural": ["baselines.mse_network=null"],
    "wind_forest": ["policy.n_estimators=5", "policy.frontier=[]", "baselines.chain=null"],
    "hydrogen_layer": [],
    "storage_offers_learned": [],
    "wind_storage_neural": ["baselines.chain=null", "baselines.saa=null"],
}


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_experiment_has_both(experiment):
    baselines = settings(f"experiment={experiment}")["baselines"]
    names = {name for name, node in baselines.items() if node}
    assert names & DOING_NOTHING
    assert names & {"two_stage", "ridge"}


@pytest.mark.parametrize("experiment", FAMILIES)
def test_forecast_then_optimize_beats_doing_nothing(experiment):
    overrides = [f"experiment={experiment}", "data.source.days=200", "trainer.max_epochs=0"]
    metrics = score(" ".join([*overrides, *FAMILIES[experiment]]))
    (nothing,) = (metrics[k] for n in DOING_NOTHING if (k := f"baseline/{n}/profit") in metrics)
    if experiment == "wind_forest":  # Five trees cannot match the simulator's exact median.
        nothing = metrics["baseline/saa/profit"]
    assert nothing < metrics["baseline/two_stage/profit"] < metrics["test/hindsight_profit"]
    assert not metrics.get("baseline/two_stage/quota_missed_days")
    assert not metrics.get("baseline/flat_quota/quota_missed_days")


@pytest.mark.parametrize("experiment", FAMILIES)
def test_neither_knows_the_future(tmp_path, experiment):
    frame, runs = market(45), []
    changed = frame.copy()
    changed.loc["2021-02-13":, OUTCOMES] *= 0.7
    for number, version in enumerate((frame, changed)):
        data, _, _, baselines = fitted(
            *as_file(version, tmp_path / f"{number}.csv"),
            *(f"experiment={experiment}", "data.test_start=2021-02-11", "trainer.max_epochs=0"),
            *FAMILIES[experiment],
            "data.farm_mw=100",
        )
        own = [each for name, each in baselines.items() if name in {"two_stage", *DOING_NOTHING}]
        runs.append([each.backtest(data.test).decision[:2] for each in own])
    assert len(runs[0]) == 2
    torch.testing.assert_close(*runs, rtol=0, atol=0)


def test_the_idle_storage_earns_what_the_plain_forecast_does():
    data, _, _, baselines = fitted(
        *("experiment=wind_storage_neural", "data.source.days=40", "trainer.max_epochs=0"),
        *FAMILIES["wind_storage_neural"],
    )
    days, idle, frame = data.test, baselines["idle_storage"], market(40)
    outcome = idle.problem.outcome(days.outcomes)
    profit = idle.problem.settle(idle.backtest(days).decision, outcome, days.known.hours)
    test = frame[-24 * len(days) :]
    offer, *storage = map(days.flat, idle.backtest(days).decision.unbind(-1))
    assert not np.any(storage)
    assert np.corrcoef(offer, test.production_forecast)[0, 1] > 0.95
    surplus = test.production - offer
    balancing = surplus * np.where(surplus > 0, test.down_price, test.up_price)
    assert profit.sum() == pytest.approx((test.price * offer + balancing).sum())
