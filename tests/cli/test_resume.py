"""A run that is stopped at any point goes on to the result of an unbroken one."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import torch

from dfl.cli.main import main
from dfl.policies.gradient import GradientPolicy
from dfl.runner import job
from dfl.runner.store import folder
from dfl.runner.store import resuming as progress
from tests.reporting.test_tracking import records, values
from tests.support import ROOT, SMALL

RESULTS = ("decisions.csv", "metrics.json", "forecasts.csv")
SHORT = ("data.source.days=50", "data.test_start=2021-02-16", "logger=csv")


def assert_same_run(one, other):
    assert {path.name for path in one.iterdir()} == {path.name for path in other.iterdir()}
    for name in RESULTS:
        assert (one / name).read_bytes() == (other / name).read_bytes()
    first, second = (torch.load(run / "model.ckpt", weights_only=True) for run in (one, other))
    for key in ("state_dict", "earlier_fits"):
        torch.testing.assert_close(first[key], second[key], rtol=0, atol=0)


@pytest.fixture
def steps(monkeypatch):
    """A mark for each training step of this process."""
    taken, step = [], GradientPolicy.training_step
    monkeypatch.setattr(GradientPolicy, "training_step", lambda p, n: taken.append(n) or step(p, n))
    return taken


@pytest.mark.parametrize(
    "overrides",
    [
        "loss=contrastive trainer.max_epochs=6 policy.patience=2 model=mlp policy.batch_days=8",
        "experiment=storage_offers_learned trainer.max_epochs=2 backtest.refit_days=2",
        "experiment=wind_olnv backtest.refit_days=3",
        "experiment=wind_forest policy.n_estimators=2 policy.frontier=[0,1]",
        "experiment=hydrogen_layer trainer.max_epochs=9 +trainer.max_steps=5",
    ],
)
def test_from_the_folder_as_every_write_leaves_it(tmp_path, monkeypatch, overrides):
    whole, stops, write = tmp_path / "whole", [], folder.write_atomically

    def write_and_copy(target, content):
        write(target, content)
        stops.append(shutil.copytree(whole, tmp_path / f"stop {len(stops)}"))

    command = ["train", *SHORT, *overrides.split()]
    monkeypatch.setattr(job, "report_html", lambda run: f"<html>{run.verdict()}</html>")
    with monkeypatch.context() as patch:
        patch.setattr(progress, "SECONDS_BETWEEN_WRITES", 0)
        for module in (folder, progress):
            patch.setattr(module, "write_atomically", write_and_copy)
        assert main([*command, f"output_dir={whole}"]) == 0
    assert len(stops) > 8
    for stop in stops:
        assert main([*command, f"output_dir={stop}", "resume=true"]) == 0
        assert_same_run(stop, whole)
        assert (stop / "logs/metrics.csv").read_text() == (whole / "logs/metrics.csv").read_text()


def epochs_done(run):
    noted = progress.Progress(run / "progress.ckpt").state.entries
    return noted["by policy"]["fit"]["train"]["stage"][0] if noted else 0


@pytest.mark.slow
def test_real_processes_that_are_killed_and_interrupted(tmp_path, steps):
    command = ["train", SMALL[0], "trainer.max_epochs=80", "policy.patience=999", "model=mlp"]
    command += ["policy.batch_days=16", "policy.refit=false", "model.hidden=[8]", "baselines=null"]
    run, epochs = tmp_path / "run", 0
    # Slowed down, so that the signal finds it training on a machine of any speed.
    slowly = (
        "import sys, time, torch; from dfl.cli.main import main; torch.set_num_threads(1);"
        "from dfl.policies.gradient import GradientPolicy as P; import signal;"
        # A shell's background job inherits a SIGINT that is ignored.
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "P.on_train_batch_start = lambda *_: time.sleep(0.02); sys.exit(main())"
    )
    for stop, status in ((signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, -15)):
        process = subprocess.Popen(
            [sys.executable, "-c", slowly, *command, f"output_dir={run}", "resume=true"],
            cwd=ROOT,
            # With this variable it would share the W&B client of an earlier test.
            env={name: value for name, value in os.environ.items() if name != "WANDB_SERVICE"},
            stderr=subprocess.PIPE,
            text=True,
        )
        while epochs_done(run) < epochs + 3:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.2)
        assert main([*command, f"output_dir={run}", "resume=true"]) == 2  # It is still going.
        process.send_signal(stop)
        _, messages = process.communicate()
        assert process.returncode == status
        assert "Traceback" not in messages
        assert (f"resume=true output_dir={run}" in messages) == (stop == signal.SIGINT)
        epochs = epochs_done(run)

    assert main([*command, f"output_dir={run}", "resume=true"]) == 0
    resumed = len(steps)
    assert main([*command, f"output_dir={tmp_path / 'whole'}"]) == 0
    assert resumed <= (len(steps) - resumed) * (80 - epochs) / 80
    assert_same_run(run, tmp_path / "whole")
    history = pd.DataFrame(values(row.item) for row in records(run)["history"])
    assert history["epoch"].tolist() == list(range(81))


def test_only_the_same_run_is_resumed(tmp_path, capsys, monkeypatch, steps):
    monkeypatch.chdir(tmp_path)
    command = ["train", *SHORT, "trainer.max_epochs=1", "baselines=null", "resume=true"]
    assert main(command) == 0
    (run,) = tmp_path.glob("runs/battery/*")
    before = (run / "metrics.json").read_text()
    assert "resume" not in (run / "config.yaml").read_text().replace(str(tmp_path), "")

    steps.clear()
    assert main(command) == 0
    assert "is finished" in capsys.readouterr().out
    assert not steps

    (run / "metrics.json").unlink()
    (run / "progress.ckpt").write_text("not a state")
    assert main([*command, f"output_dir={run}", "loss.epsilon=3"]) == 2
    assert "differs in policy.loss.epsilon, loss.epsilon" in capsys.readouterr().err
    assert main([*command[:-1], f"output_dir={run}"]) == 2
    assert "go on with resume=true" in capsys.readouterr().err
    assert main(command) == 0
    assert "starts over" in capsys.readouterr().err
    assert (run / "metrics.json").read_text() == before
    assert list(tmp_path.glob("runs/battery/*")) == [run]


def test_a_sweep_goes_on_with_its_unfinished_jobs(tmp_path, capsys):
    command = ["train", "-m", *SHORT, "trainer.max_epochs=1", "baselines=null", "seed=0,1"]
    assert main([*command, f"output_dir={tmp_path}"]) == 0
    first, second = (json.loads((tmp_path / f"{n}/metrics.json").read_text()) for n in "01")
    assert first != second
    (tmp_path / "1/metrics.json").unlink()
    assert main([*command, "resume=true"]) == 2
    assert main([*command, "resume=true", f"output_dir={tmp_path}"]) == 0
    assert capsys.readouterr().out.count("is finished") == 1
    assert json.loads((tmp_path / "1/metrics.json").read_text()) == second
