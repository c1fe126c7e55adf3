"""The runs and the study of format 1 go on working. They are on the built-in simulator.

`tests/reporting/test_checkpoint.py` and `tests/trading/` open that format's other checkpoints.
"""

import json
import shutil

import pytest

import dfl
from dfl.cli.main import main
from tests.released.stored import RELEASED

STORED = RELEASED / "format_1/runs"
COMMAND = "data.source.days=40 trainer.max_epochs=3 logger=csv model=linear model.members=1".split()  # noqa: SIM905


def test_a_released_run_loads_decides_and_compares(tmp_path):
    old = dfl.load(STORED / "finished")
    day = old.decisions[-24:].reset_index(drop=True)
    assert old.predict(day="2021-02-09")["soc_mwh"].tolist() == pytest.approx(
        day["soc_mwh"].tolist()
    )
    assert main(["train", *COMMAND, f"output_dir={tmp_path}"]) == 0
    assert dfl.compare([old, tmp_path]).table["group"].tolist() == ["loss=mse", "loss=hybrid"]


def test_a_run_that_the_release_left_unfinished_goes_on(tmp_path, capsys):
    run = shutil.copytree(STORED / "stopped", tmp_path / "run")
    assert main(["train", *COMMAND, "loss=mse", f"output_dir={run}", "resume=true"]) == 0
    assert "starts over" not in capsys.readouterr().err
    profit = json.loads((run / "metrics.json").read_text())["test/profit"]
    assert profit == pytest.approx(dfl.load(STORED / "finished").metrics["test/profit"])


def test_a_released_study_goes_on(tmp_path, capsys):
    study = shutil.copytree(STORED / "study", tmp_path / "study")
    assert main(["tune", *COMMAND, "search.trials=3", f"output_dir={study}"]) == 0
    printed = capsys.readouterr().out
    assert "Trial 2" in printed
    assert "Trial 1" not in printed
