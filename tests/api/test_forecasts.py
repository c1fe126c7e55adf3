"""A run's forecasts and learning curve, in memory and in its folder."""

import json
import shutil
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

import dfl
from dfl.days import Known
from dfl.errors import InputError
from dfl.evaluation.backtest import Record, _joined
from dfl.policies.price.planning import GivenPrices
from dfl.policies.rolling import as_forecast_before
from dfl.runner.store.folder import belongs_to_a_run
from tests.support import ROOT, market

FRAME = market(40, "Europe/Berlin")[["price"]]
FILES = ("forecasts.csv", "learning_curve.csv")
YESTERDAY = {"_target_": f"{GivenPrices.__module__}.GivenPrices", "feature": "price_yesterday"}


def trained(**more):
    with mock.patch("dfl.runner.job.report_html", return_value="<html></html>"):
        return dfl.train(
            FRAME,
            loss="mse",
            trainer={"max_epochs": 2},
            backtest={"refit_days": 5},
            baselines=dict.fromkeys(("price", "time", "=1+1"), YESTERDAY),
            **more,
        )


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return trained(output_dir=str(tmp_path_factory.mktemp("run")))


def test_a_walk_has_each_periods_price_and_forecasts(result):
    table = result.forecasts.set_index("time")
    renamed = ["baseline/price", "baseline/time", "baseline/=1+1"]
    assert list(table) == ["price", "policy", "yesterday", "ridge", *renamed]
    assert table.index.tolist() == result.decisions["time"].tolist()
    assert np.allclose(table["price"], FRAME["price"][table.index])
    for name in ("yesterday", *renamed):
        assert np.allclose(table[name], FRAME["price"].shift(24)[table.index])
    errors = table[["policy", "ridge"]].sub(table["price"], axis=0).abs().mean()
    assert errors.tolist() == pytest.approx(
        [result.metrics["test/mae"], result.metrics["baseline/ridge/mae"]]
    )


def test_both_tables_survive_saving_and_reach_a_comparison(result, tmp_path):
    again = dfl.load(dfl.load(result.path).save(tmp_path))
    pd.testing.assert_frame_equal(again.forecasts, result.forecasts)
    pd.testing.assert_frame_equal(again.learning_curve, result.learning_curve)
    assert result.learning_curve["epoch"].tolist() == [0, 1, 2]
    assert all(belongs_to_a_run(tmp_path / name) for name in FILES)
    for given in (result, tmp_path):
        (run,) = dfl.compare([given]).rankings[0].baseline.runs
        best = run.curve["val/regret_per_day"].min()
        assert best == pytest.approx(result.metrics["val/regret_per_day"])
        assert run.forecast_of == "price"


def test_resuming_restores_them(result, tmp_path, capsys):
    run = shutil.copytree(result.path, tmp_path / "run")
    for name in FILES:
        (run / name).write_text("".join((run / name).read_text().splitlines(keepends=True)[:-1]))
    trained(output_dir=str(run), resume=True)
    assert "part of forecasts.csv, learning_curve.csv" in capsys.readouterr().err
    for name in FILES:
        assert (run / name).read_bytes() == (result.path / name).read_bytes()


def test_a_users_own_file_of_that_name_is_left_alone(result, tmp_path):
    (tmp_path / "forecasts.csv").write_text("my own")
    for write in (lambda: result.save(tmp_path), lambda: trained(output_dir=str(tmp_path))):
        with pytest.raises(InputError, match=r"forecasts\.csv, which it did not write"):
            write()
    old = shutil.copytree(result.path, tmp_path / "old")
    config = yaml.safe_load((old / "config.yaml").read_text())
    config["versions"]["run_folder"] = 2
    (old / "config.yaml").write_text(yaml.safe_dump(config))
    metrics = {key: value for key, value in result.metrics.items() if not key.endswith("_rows")}
    (old / "metrics.json").write_text(json.dumps(metrics))
    (old / "learning_curve.csv").unlink()
    (old / "forecasts.csv").write_text("my own")
    assert not belongs_to_a_run(old / "forecasts.csv")
    assert trained(output_dir=str(old), resume=True).forecasts is None
    (old / "metrics.json").unlink()
    with pytest.raises(InputError, match="which it did not write"):
        trained(output_dir=str(old), resume=True)
    assert (old / "forecasts.csv").read_text() == "my own"


def test_a_released_folder_has_neither():
    old = dfl.load(ROOT / "tests/released/format_1/runs/finished")
    assert old.forecasts is None
    assert old.learning_curve is None


def test_further_outcomes_follow_the_first():
    frame = market(60)
    found = dfl.train(
        frame,
        experiment="farm_day_ahead",
        data={"farm_mw": 100},
        policy={"frontier": []},
        trainer={"max_epochs": 1},
    )
    table = found.forecasts.set_index("time")
    assert list(table) == [
        *("production", "policy", "forecast", "plain_rule", "mean_spread", "two_stage"),
        *("spread", "policy/spread", "mean_spread/spread", "two_stage/spread"),
    ]
    spread = (frame["up_price"] + frame["down_price"]) / 2 - frame["price"]
    assert np.allclose(table["spread"], spread[table.index])
    error = (table["policy/spread"] - table["spread"]).abs().mean()
    assert error == pytest.approx(found.metrics["test/mae/spread"])


def test_a_rolling_forecast_moves_to_the_period_that_it_is_for():
    clock = torch.tensor([[0.0, 60, 120], [180, 240, 0], [600, 660, 720]])
    hours = torch.tensor([[1.0, 1, 1], [1, 1, 0], [1, 1, 1]])
    moved = as_forecast_before(clock + 60, 60, clock, Known({}, hours, clock), -hours)
    assert moved.tolist() == [[-1, 60, 120], [180, 240, 0], [-1, 660, 720]]


def test_an_outcome_that_only_some_spans_forecast_is_left_out():
    day = torch.zeros(1, 24)
    both, one = ({"production": day, "spread": day}, {"production": day})
    joined = _joined([Record(day, day, both), Record(day, day, one)])
    assert {role: len(each) for role, each in joined.forecasts.items()} == {"production": 2}
