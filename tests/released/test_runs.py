"""Today's code opens each release's runs and studies, and decides from them as that release did."""

import json
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml

import dfl
from dfl.cli.main import main
from dfl.policies import GradientPolicy
from dfl.runner.store import checkpoint, folder
from tests.released.stored import FIRST_DAY, RELEASED, assert_as_released, stored, work_on_a_copy

CORRECTED = "format_2/runs/reserves"


def test_the_present_format_has_been_stored():
    """If this fails, run `scripts/store_release.py`."""
    number = folder._FOLDER_FORMAT["run_folder"]
    assert {path.name for path in RELEASED.glob("format_*")} == {
        f"format_{each}" for each in range(1, number + 1)
    }
    run = RELEASED / f"format_{number}/runs/battery"
    assert yaml.safe_load((run / "config.yaml").read_text())["versions"]["run_folder"] == number
    content = torch.load(run / "model.ckpt", weights_only=True)
    assert content["format_version"] == checkpoint.FORMAT_VERSION


@pytest.mark.parametrize("path", [each for each in stored("runs/*") if each != CORRECTED])
def test_a_run_opens_and_decides_as_it_did(path, tmp_path, monkeypatch):
    run = work_on_a_copy(path, tmp_path, monkeypatch)
    result = dfl.load(run)
    assert result.decisions["profit"].sum() == pytest.approx(result.metrics["test/profit"])
    assert_as_released(result.predict("market.csv", FIRST_DAY), f"expected/{run.name}.predict.csv")


def test_a_nordic_run_from_before_the_correction_offers_under_the_true_rule(tmp_path, monkeypatch):
    """A MW of FCR-N needs 1.34 MW of headroom each way, and format 2 held only one."""
    result = dfl.load(work_on_a_copy(CORRECTED, tmp_path, monkeypatch))
    then = pd.read_csv("expected/reserves.predict.csv")["fcr_n_mw"]
    now = result.predict("market.csv", FIRST_DAY)["fcr_n_mw"]
    assert 0 < now.max() <= result.policy.problem.discharge_mw / 1.34 + 1e-6 < then.max()


@pytest.mark.parametrize("path", stored("expected/compare.csv"))
def test_runs_compare_as_they_did(path, tmp_path, monkeypatch):
    expected = work_on_a_copy(path, tmp_path, monkeypatch)
    assert_as_released(dfl.compare(["runs/battery", "runs/battery_spo_plus"]).table, expected)


@pytest.mark.parametrize("path", stored("stopped"))
def test_a_stopped_run_goes_on_to_the_result_of_the_unbroken_one(path, tmp_path, monkeypatch):
    run, steps = work_on_a_copy(path, tmp_path, monkeypatch), []
    monkeypatch.setattr(GradientPolicy, "on_train_batch_start", lambda *_: steps.append(1))
    monkeypatch.setattr("dfl.runner.job.report_html", lambda *_, **__: "")
    command = Path("command.txt").read_text().split()
    assert main(["train", *command, f"output_dir={run}", "resume=true"]) == 0
    assert 0 < len(steps) < 6  # From the start, it takes three steps to train and three to refit.
    found, expected = (
        json.loads(Path(each, "metrics.json").read_text()) for each in (run, "runs/battery")
    )
    for name in ("val/regret_per_day", "test/profit", "test/rmse"):
        assert found[name] == pytest.approx(expected[name], rel=1e-3)


@pytest.mark.parametrize("path", stored("study"))
def test_a_study_goes_on_after_its_two_trials(path, tmp_path, monkeypatch, capsys):
    study = work_on_a_copy(path, tmp_path, monkeypatch)
    monkeypatch.setattr("dfl.runner.job.report_html", lambda *_, **__: "")
    command = Path("command.txt").read_text().split()
    assert main(["tune", *command, "search.trials=3", f"output_dir={study}"]) == 0
    printed = capsys.readouterr().out
    assert [f"Trial {number}" in printed for number in range(3)] == [False, False, True]
