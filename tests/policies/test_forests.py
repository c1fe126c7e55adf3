import numpy as np
import pytest

from tests.support import fitted, market, train

STORAGE = (
    *("experiment=wind_storage_forest", "baselines=null"),
    *("data.source.days=80", "policy.n_estimators=10"),
)


@pytest.mark.parametrize(("settlement", "k"), [("dual", 0), ("single", 0.5), ("dual", 1)])
def test_wind_forest(tmp_path, settlement, k):
    problem = f"problem.settlement={settlement}", f"problem.accuracy_weight={k}"
    found, _ = train(
        tmp_path,
        "experiment=wind_forest",
        "data.source.days=150",
        *problem,
        "policy.frontier=[0,1]",
        "policy.n_estimators=30",
        "baselines.two_stage=null",
        report="text",
    )
    assert 0.1 < found["test/prescriptiveness"] < 1
    assert found["baseline/saa/prescriptiveness"] == 0 < found["baseline/chain/prescriptiveness"]
    impurity = {
        key.split("/")[2]: value
        for key, value in found.items()
        if key.startswith("importance/impurity")
    }
    assert sum(impurity.values()) == pytest.approx(1)
    assert found["importance/permutation/production_forecast"] > 0
    page = (tmp_path / "report.html").read_text()
    assert "Risk against reward" in page
    assert "Feature importance" in page
    if k == 0:
        regrets = found["test/regret_per_day"], found["baseline/saa/regret_per_day"]
        assert found["test/prescriptiveness"] == pytest.approx(1 - regrets[0] / regrets[1])


def test_battery_forest(tmp_path):
    found, _ = train(
        tmp_path, "experiment=battery_forest", "data.source.days=300", "policy.n_estimators=20"
    )
    assert found["test/profit"] > max(
        found["baseline/saa/profit"], found["baseline/yesterday/profit"]
    )


@pytest.mark.parametrize("experiment", ["wind_storage_forest", "wind_storage_neural"])
def test_wind_with_storage_settles_from_the_data_alone(tmp_path, capsys, experiment):
    overrides = "data.source.days=88", "data.test_start=2021-03-27", "data.timezone=Europe/Berlin"
    found, decisions = train(
        tmp_path,
        f"experiment={experiment}",
        *overrides,
        "trainer.max_epochs=8",
        "baselines.two_stage=null",
    )
    frame, day = market(88, "Europe/Berlin")[-71:].reset_index(), decisions.time.str[:10]
    charge, discharge = decisions.charge_mw, decisions.discharge_mw
    assert np.allclose(
        decisions.soc_mwh, 25 + (0.8 * charge - discharge / 0.9).groupby(day).cumsum()
    )
    assert 0 <= decisions.soc_mwh.min() < decisions.soc_mwh.max() <= 50
    surplus = frame.production + discharge - charge - decisions.offer_mw
    traded = frame.price * decisions.offer_mw + surplus * frame.down_price.where(
        surplus > 0, frame.up_price
    )
    assert np.allclose(decisions.profit, traded + decisions.end_value)
    worth = (decisions.soc_mwh.groupby(day).last() - 25) * frame.price.groupby(day).mean()
    assert np.allclose(decisions.end_value.groupby(day).sum(), np.minimum(0.9 * worth, worth / 0.8))
    assert found["baseline/saa/profit"] < found["test/profit"] < found["test/hindsight_profit"]
    assert 0 < found["baseline/chain/prescriptiveness"] < 1
    assert "day 3 of 3" in capsys.readouterr().err


def test_past_errors_are_closer_scenarios_than_past_days():
    misses = {}
    for scenarios in ("errors", "days"):
        data, policy, *_ = fitted(*STORAGE, f"policy.scenarios={scenarios}")
        expected = [weights @ paths for paths, weights, _ in policy.scenarios(data.test.known)]
        misses[scenarios] = np.abs(np.array(expected) - policy.samples(data.test)[:, 0]).mean()
    assert misses["errors"] < 0.8 * misses["days"]


def test_a_free_imbalance_makes_the_plant_offer_more_than_it_has():
    excess = {}
    for settles in ("true", "false"):
        data, policy, *_ = fitted(*STORAGE, f"problem.settles_imbalance={settles}")
        offers = policy.decide(data.test.known)[0]
        excess[settles] = (offers - data.test.outcomes["production"]).mean().item()
    assert abs(excess["true"]) < 5 < 10 < excess["false"]
