import json
import subprocess
import sys

import pytest
import yaml

from dfl.cli.trainers import one_thread
from tests.support import ROOT, SMALL, train


@pytest.mark.parametrize("launcher", ["joblib hydra.launcher.n_jobs=2", "submitit_local"])
def test_parallel_jobs_equal_a_plain_run_and_outlast_a_failure(tmp_path, launcher):
    command = [sys.executable, "train.py", "-m", "loss=newsvendor,hybrid", "logger=csv", *SMALL]
    command += [*f"hydra/launcher={launcher}".split(), f"output_dir={tmp_path / 'sweep'}"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 2
    assert "Newsvendor is no loss for a Battery" in done.stderr
    assert "Traceback" not in done.stderr
    with one_thread():
        expected, _ = train(tmp_path / "plain", *SMALL)
    assert json.loads((tmp_path / "sweep/1/metrics.json").read_text()) == expected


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
        [*command, *SMALL, "logger.mode=offline", f"output_dir={tmp_path}"], cwd=ROOT, check=True
    )
    assert sweep["metric"]["name"] in json.loads((tmp_path / "metrics.json").read_text())
    assert yaml.safe_load((tmp_path / "config.yaml").read_text())["loss"]["epsilon"] == 10
