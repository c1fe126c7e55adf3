import json
import subprocess
import sys
from unittest import mock

import pytest
import yaml

from dfl.cli.main import main
from dfl.runner.training.environment import one_thread
from tests.support import ROOT, SMALL, train

TINY = ("data.source.days=40", "trainer.max_epochs=1", "baselines=null")


@pytest.mark.parametrize("launcher", ["joblib hydra.launcher.n_jobs=2", "submitit_local"])
@pytest.mark.slow
def test_parallel_jobs_equal_a_plain_run_and_outlast_a_failure(tmp_path, capfd, launcher):
    command = ["train", "-m", "loss=newsvendor,hybrid", "logger=csv", "baselines=null", *SMALL]
    command += [*f"hydra/launcher={launcher}".split(), f"output_dir={tmp_path / 'sweep'}"]
    assert main(command) == 2
    messages = capfd.readouterr().err
    assert "Newsvendor is no loss for a Battery" in messages
    assert "Traceback" not in messages
    with one_thread():
        expected, _ = train(tmp_path / "plain", "baselines=null", *SMALL)
    assert json.loads((tmp_path / "sweep/1/metrics.json").read_text()) == expected


@pytest.mark.slow
def test_the_wandb_sweeps_command_runs_and_gives_its_metric(tmp_path):
    sweep = yaml.safe_load((ROOT / "scripts/wandb_sweep.yaml").read_text())
    macros = {
        "${env}": ["/usr/bin/env"],
        "${interpreter}": [sys.executable],
        "${program}": [sweep["program"]],
        "${args_no_hyphens}": [f"{k}={range_['max']}" for k, range_ in sweep["parameters"].items()],
    }
    command = [word for each in sweep["command"] for word in macros.get(each, [each])]
    subprocess.run(
        [*command, *TINY, "logger.mode=offline", f"output_dir={tmp_path}"], cwd=ROOT, check=True
    )
    assert sweep["metric"]["name"] in json.loads((tmp_path / "metrics.json").read_text())
    assert yaml.safe_load((tmp_path / "config.yaml").read_text())["loss"]["epsilon"] == 10


@pytest.mark.slow
def test_a_killed_worker_costs_only_its_own_job(tmp_path):
    (tmp_path / "fatal.py").write_text(
        "import os, signal\n"
        "from dfl.evaluation.walk import Walk\n"
        "def walk(warm_start, **settings):\n"
        "    if not warm_start:\n"
        "        os.kill(os.getpid(), signal.SIGKILL)\n"
        "    return Walk(**settings)\n"
    )
    command = [sys.executable, "train.py", "-m", *TINY, "logger=csv", "--config-dir", tmp_path]
    command[3:3] = ["backtest._target_=fatal.walk", "backtest.warm_start=true,false,true"]
    command[3:3] = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2", f"output_dir={tmp_path}"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 2
    assert "job 1 did not finish" in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
    assert sorted(path.parent.name for path in tmp_path.glob("*/metrics.json")) == ["0", "2"]


def test_a_second_sweep_is_refused_before_the_first_has_written_a_run(tmp_path):
    command = [sys.executable, "train.py", "-m", f"output_dir={tmp_path}"]
    others = []

    def start_another(*_, **__):
        others.append(subprocess.run([*command, "seed=1"], cwd=ROOT, capture_output=True))

    with mock.patch("dfl.cli.train.run_and_show", start_another):
        assert main(["train", *command[2:], "seed=0"]) == 0
    assert others[0].returncode == 2
    assert b"still going" in others[0].stderr
    assert "seed=1" not in (tmp_path / "multirun.yaml").read_text()
    assert not list(tmp_path.glob(".*"))


def test_another_sweep_cannot_resume_into_the_folder(tmp_path, capsys):
    command = ["train", "-m", *TINY, "logger=csv", f"output_dir={tmp_path}", "resume=true"]
    assert main([*command, "seed=0"]) == 0
    before = (tmp_path / "multirun.yaml").read_text()
    assert main([*command, "seed=5,6"]) == 2
    assert "differs in seed" in capsys.readouterr().err
    assert (tmp_path / "multirun.yaml").read_text() == before
    assert not (tmp_path / "1").exists()


def test_another_projects_multirun_yaml_is_left_alone(tmp_path, capsys):
    (tmp_path / "multirun.yaml").write_text("hydra: {callbacks: {}}")
    assert main(["train", "-m", *TINY, f"output_dir={tmp_path}"]) == 2
    assert "is not from a sweep of dfl" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["hydra: {callbacks: {}}"]


@pytest.mark.parametrize("setting", ["output_dir", "hydra.sweep.dir"])
def test_a_tilde_in_a_sweeps_folder_is_the_home_folder(tmp_path, monkeypatch, setting):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    with mock.patch("dfl.cli.train.run_and_show") as job:
        assert main(["train", "-m", f"{setting}=~/sweep"]) == 0
    assert job.call_args.args[0]["output_dir"] == str(tmp_path / "home/sweep/0")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
