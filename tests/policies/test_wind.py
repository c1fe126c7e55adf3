from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
import torch

from dfl.errors import InputError
from dfl.evaluation.backtest import backtest
from dfl.evaluation.metrics import metrics
from tests.support import OUTCOMES, SMALL, as_file, fitted, market, train

ZONE = "Europe/Berlin"
COLUMNS = [*OUTCOMES, "production_forecast", "price_forecast"]
ORACLES = "best_fixed_rule", "best_quarterly_rule"


def without(*baselines):
    return tuple(f"baselines.{name}=null" for name in baselines)


def scored(*overrides):
    data, policy, fit, baselines = fitted(*overrides)
    return metrics(backtest(policy, baselines, data.test)) | fit.metrics


# The experiments share their features, so a baseline that several have is checked only once.
AT_THE_GATE = {
    "wind_olnv": ("baselines=null",),
    "wind_olnv_paper": without(*ORACLES),
    "wind_neural": (*without("two_stage", "forecast"), "model.members=1"),
}


def spring(seed=0):
    return market(90, ZONE, seed=seed).loc["2021-03-01":, COLUMNS]


def offers_on(frame, experiment, horizon, delay):
    """The test's periods, and a row of offers for the policy and for each baseline."""
    with TemporaryDirectory() as folder:
        data, policy, _, baselines = fitted(
            *as_file(frame, Path(folder, "m.csv")),
            f"experiment={experiment}",
            f"problem.horizon={horizon}",
            f"data.imbalance_delay_hours={delay}",
            f"data.timezone={ZONE}",
            "data.test_start=2021-03-20",
            "trainer.max_epochs=2",
            *AT_THE_GATE[experiment],
        )
    test, policies = data.test, (policy, *baselines.values())
    return test.times(), np.array([test.flat(each.backtest(test).decision) for each in policies])


@cache
def usual_offers(*run):
    return offers_on(spring(), *run)[1]


@pytest.mark.parametrize("experiment", AT_THE_GATE)
@pytest.mark.parametrize(("horizon", "delay"), [("hour", 0), ("hour", 3), ("day", 0), ("day", 30)])
@pytest.mark.parametrize("period", ["2021-03-20 00:00", "2021-03-29 07:00"])
def test_no_offer_knows_what_comes_after_its_gate(experiment, horizon, delay, period):
    frame, period = spring(), pd.Timestamp(period, tz=ZONE)
    closure, cleared, last = period, period, period
    if horizon == "day":
        cleared = period.normalize()
        closure, last = cleared - pd.Timedelta("12h"), cleared + pd.Timedelta("23h")
    other = spring(seed=1)
    changed = frame.copy()
    for kind, sign in (("up_price", 1), ("down_price", -1)):
        late = frame.index >= closure - pd.Timedelta(hours=delay)
        price = frame.price.mask(frame.index >= cleared, other.price)
        changed[kind] = frame[kind].mask(late, price + sign * (other[kind] - other.price).abs())
    changed["price"] = price
    changed["production"] = frame.production.mask(frame.index >= closure, other.production)
    changed["production_forecast"] = frame.production_forecast.mask(frame.index > last, 50)

    usual = usual_offers(experiment, horizon, delay)
    times, offers = offers_on(changed, experiment, horizon, delay)
    decided = times <= last
    assert np.array_equal(usual[:, decided], offers[:, decided])
    assert not np.array_equal(usual[0, ~decided], offers[0, ~decided])


@pytest.mark.parametrize(
    "overrides",
    [
        ["experiment=wind_olnv"],
        ["experiment=wind_olnv", "problem.settlement=single", "data.source.step_minutes=15"],
        ["experiment=wind_olnv_paper", "problem.horizon=day", "problem.capacity_mw=7"],
        ["experiment=wind_neural", "problem.settlement=single"],
        ["experiment=wind_neural", "problem.horizon=day", f"data.timezone={ZONE}"],
        ["experiment=wind_lp"],
        ["experiment=wind_lp", "policy=lp2"],
        ["experiment=wind_lp", "policy=forecast"],
        ["experiment=wind_lp", "policy=best_fixed_rule"],
    ],
    ids=" ".join,
)
def test_a_run_offers_within_capacity_and_below_hindsight(tmp_path, overrides):
    found, decisions = train(tmp_path, "data.source.days=50", "trainer.max_epochs=2", *overrides)
    capacity = 7 if "problem.capacity_mw=7" in overrides else 100
    assert list(decisions)[:3] == ["time", "offer_mw", "profit"]
    assert 0 <= decisions.offer_mw.min() < capacity / 2 < decisions.offer_mw.max() <= capacity
    assert decisions.profit.sum() == pytest.approx(found["test/profit"])
    assert all(
        v < found["test/hindsight_profit"] for k, v in found.items() if k.endswith("/profit")
    )


def test_the_online_rule_keeps_learning_and_a_backtest_leaves_it_as_it_was():
    data, policy, _, _ = fitted(*SMALL, "experiment=wind_olnv", "baselines=null")
    first, (traces,) = (
        policy.backtest(data.test).decision,
        policy.backtest(data.test).traces.values(),
    )
    assert torch.equal(policy.backtest(data.test).decision, first)
    assert torch.equal(first[0, 0], policy.decide(data.test.known)[0, 0])
    assert traces["constant"][0, 0] != traces["constant"][-1, -1]


def test_validation_chooses_from_the_grid():
    base = *SMALL, "experiment=wind_olnv", "policy.penalty_weight=1", "baselines=null"
    regret = {
        r: fitted(*base, f"policy.learning_rate={r}")[2].metrics["val/regret_per_day"]
        for r in (1e-4, 0.01, 3)
    }
    chosen = fitted(*base, "policy.learning_rate=[1e-4,0.01,3]")[2].metrics
    assert chosen["val/learning_rate"] == min(regret, key=regret.get) == 0.01
    assert chosen["val/regret_per_day"] == regret[0.01]


def test_late_feedback_costs_money():
    base = *SMALL, "experiment=wind_olnv", *without("two_stage", "rolling_lp", *ORACLES)
    saved = [
        scored(*base, f"data.imbalance_delay_hours={delay}")["test/cost_saved"] for delay in (0, 12)
    ]
    assert saved[0] > saved[1] + 0.1


def test_regrets_are_ordered_by_their_yardsticks():
    found = scored(
        "experiment=wind_lp",
        "data.source.days=400",
        "data.test_start=2021-07-01",
        "policy.refit_days=30",
        *without("two_stage"),
    )
    assert (
        found["test/static_regret"] < found["test/dynamic_regret"] < found["test/worst_case_regret"]
    )
    cost = found["test/imbalance_cost_per_hour"]
    assert found["test/worst_case_regret"] == pytest.approx(cost * 24 * found["test/days"])
    assert found["test/cost_saved"] == pytest.approx(
        1 - cost / found["baseline/forecast/imbalance_cost_per_hour"]
    )


def test_the_task_loss_beats_mse_on_the_same_network():
    found = scored(
        "experiment=wind_neural",
        "data.source.days=200",
        "trainer.max_epochs=5",
        "policy.refit=false",
        *without("two_stage"),
    )
    assert found["test/cost_saved"] > found["baseline/mse_network/cost_saved"] + 0.2


def test_table_2():
    """The paper has OLNV 13%, and LP-1M to LP-4M 5, −5, −6 and 0."""
    base = "experiment=wind_example_tracking", *without("two_stage", "best_fixed_rule")
    runs = pd.DataFrame(scored(*base, f"seed={seed}") for seed in range(4))
    saved = 100 * runs.filter(like="cost_saved").mean()
    olnv, lp = (
        saved["test/cost_saved"],
        [saved[f"baseline/lp_{n}m/cost_saved"] for n in (1, 2, 3, 4)],
    )
    assert [olnv, *lp] == pytest.approx([13, 5, -5, -6, 0], abs=3.5)
    assert olnv > lp[0] > lp[3] > max(lp[1:3])


def test_table_1(real_data):
    """Smoothing only loses: the paper has 5.3, 5.2, 0.8 and −14.5%."""
    base = "experiment=wind_example_smooth", "data=dk1", *without("two_stage", "best_fixed_rule")
    exact, sharp, soft, softest = (
        scored(*base, f"policy.smoothing_mw={alpha}")["test/cost_saved"]
        for alpha in (0, 0.05, 5, 20)
    )
    assert sharp == pytest.approx(exact, abs=0.01)
    assert exact > soft > softest < 0 < exact


@pytest.mark.parametrize(("name", "cost", "saved"), [("dk1", 5.378, 0.372), ("dk2", 39.13, 0.016)])
def test_independently_measured_figures(real_data, name, cost, saved):
    found = scored(
        "experiment=wind_olnv_paper",
        f"data={name}",
        *without("two_stage", "rolling_lp", "lp2", *ORACLES),
    )
    assert found["baseline/forecast/imbalance_cost_per_hour"] == pytest.approx(cost, rel=1e-3)
    assert found["test/cost_saved"] == pytest.approx(saved, abs=0.002)


class TestRegulationPrices:
    @pytest.fixture
    def load(self, tmp_path):
        def load(column, change, *overrides):
            frame = market(60)[COLUMNS]
            frame.loc["2021-02-25 03:00", column] = frame.price["2021-02-25 03:00"] + change
            return fitted(
                *as_file(frame, tmp_path / "m.csv"),
                "experiment=wind_lp",
                "policy=forecast",
                "baselines=null",
                *overrides,
            )[0]

        return load

    def test_rounding_is_clipped_and_counted(self, load):
        data = load("up_price", -0.02)
        assert data.counts["penalties_clipped"] == 1
        assert (data.test.outcomes["up_price"] >= data.test.outcomes["price"]).all()

    @pytest.mark.parametrize(
        ("column", "change"), [("up_price", -5), ("down_price", 5), ("down_price", np.nan)]
    )
    def test_a_fault_is_named_or_left_out(self, load, column, change):
        with pytest.raises(InputError, match=f"^{column} .*first at 2021-02-25T03:00"):
            load(column, change)
        data = load(column, change, "data.regulation_faults=skip")
        assert data.counts["periods_left_out"] == 1
        assert pd.Timestamp("2021-02-25 03:00") not in data.test.times()

    def test_a_missing_production_leaves_out_its_period_alone(self, load):
        assert load("production", np.nan).counts["periods_left_out"] == 1


def test_a_farm_with_no_forecast_and_gaps_trains(tmp_path):
    frame = market(70).drop(columns="production_forecast")
    frame = frame.drop(frame.index[[300, 301, 1500]])
    found, decisions = train(
        tmp_path / "run", *as_file(frame, tmp_path / "m.csv"), "experiment=wind_olnv"
    )
    assert (found["data/periods_left_out"], len(decisions) % 24) == (3, 23)
    assert found["test/cost_saved"] > 0


@pytest.mark.parametrize("more", ["experiment=wind_olnv_paper", "data.imbalance_delay_hours=5"])
def test_the_optimizer_takes_the_steps_of_the_scan(more):
    common = ("experiment=wind_olnv", more, "data.source.days=40", "policy.warm_up_days=10")
    runs = [
        fitted(*common, "baselines=null", f"policy.engine={each}") for each in ("scan", "optimizer")
    ]
    (data, scan, *_), (_, stepped, *_) = runs
    assert stepped.trainer.global_step == 10 * 24 - (5 if "delay" in more else 0)
    torch.testing.assert_close(stepped.state_dict(), scan.state_dict())
    assert stepped.follow(data.test) == pytest.approx(scan.follow(data.test))


def test_every_learner_of_the_grid_has_its_cost_reported():
    grid = "policy.penalty_weight=[0.5,1]", "policy.learning_rate=[0.001,0.01]"
    found = scored("experiment=wind_olnv", "data.source.days=40", "baselines=null", *grid)
    costs = {key: value for key, value in found.items() if "per_hour/mu_" in key}
    chosen = "mu_{val/penalty_weight:g}/eta_{val/learning_rate:g}".format_map(found)
    assert len(set(costs.values())) == 4
    assert min(costs, key=costs.get).endswith(chosen)
