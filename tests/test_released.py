"""Programs, configuration files and run folders of release efa5352 go on working."""

import importlib
import inspect
import json
import shutil
import subprocess
import sys

import pytest
import torch
import yaml

import dfl
from dfl.cli.main import main
from dfl.moved import FORMER_DEFAULTS, MOVED, current_name, upgraded
from dfl.problems import Reserve, ReserveBattery
from dfl.runner.assembly import assemble
from dfl.runner.config.building import build, locate
from tests.support import ROOT, settings

STORED = ROOT / "tests/reporting/format_1/runs"
COMMAND = "data.source.days=40 trainer.max_epochs=3 logger=csv model=linear model.members=1".split()  # noqa: SIM905


@pytest.mark.parametrize("old", MOVED)
def test_a_released_name_still_imports(old):
    def found(name):
        module, _, last = name.rpartition(".")
        if last[0].isupper():
            return locate(name, "test") if last == "Course" else getattr(found(module), last)
        return importlib.import_module(name)

    assert found(old) is found(current_name(old))


def test_a_name_that_has_moved_twice_is_followed_to_the_end():
    assert current_name("dfl.reporting.tracking.Csv") == "dfl.runner.training.loggers.Csv"


def test_a_released_target_keeps_its_defaults():
    released = {"_target_": "dfl.models.resnet.ResNet", "dropout": 0.1}
    assert upgraded(released) == {"_target_": "dfl.models.ResNet", "dropout": 0.1, "members": 1}
    assert upgraded(upgraded(released)) == upgraded(released)
    assert all(upgraded({"_target_": old})["_target_"] != old for old in FORMER_DEFAULTS)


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


FILES = [
    path
    for group in ("problem", "policy", "model", "loss")
    for path in sorted((ROOT / "conf" / group).glob("*.yaml"))
    if "_target_" in yaml.safe_load(path.read_text())
] + [ROOT / "conf/data/base.yaml"]


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_setting_has_the_same_default_in_python_and_in_yaml(path):
    node = yaml.safe_load(path.read_text())
    target = locate(node["_target_"], "test")
    defaults = {name: each.default for name, each in inspect.signature(target).parameters.items()}
    if hasattr(target, "training_defaults"):
        defaults |= vars(target.training_defaults)
    if "n_estimators" in node and "n_estimators" not in defaults:
        experiment = {"forest_offer": "wind_forest", "forest_rules": "wind_storage_forest"}
        chosen = settings(
            f"experiment={experiment.get(path.stem, path.stem)}", "data.source.days=40"
        )
        data, policy, _ = assemble(chosen | {"baselines": {}})
        bare = build(
            {"_target_": node["_target_"]}, "policy", problem=policy.problem, layout=data.layout
        )
        defaults |= bare.forest._blank.get_params()
    for key, value in node.items():
        is_setting = not key.startswith("_") and key != "defaults" and not isinstance(value, dict)
        if is_setting and "${" not in str(value):
            assert json.loads(json.dumps(defaults[key])) == value, key


def test_the_package_imports_nothing_heavy_and_runs_as_a_module(tmp_path):
    code = "import sys, dfl, datamodules; assert not {'torch', 'numpy', 'pandas'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True)
    printed = subprocess.check_output([sys.executable, "-m", "dfl", "--version"], text=True)
    assert printed == f"dfl {dfl.__version__}\n"


def test_a_users_own_datamodules_does_no_harm_or_is_named(tmp_path):
    (tmp_path / "datamodules").mkdir()
    (tmp_path / "datamodules/__init__.py").touch()
    (tmp_path / "p.csv").write_text("time,price\n2024-01-01 00:00,1\n2024-01-01 01:00,2\n")
    subprocess.run([sys.executable, "-m", "dfl", "inspect", "p.csv"], cwd=tmp_path, check=True)
    code = "from dfl.cli.main import main; main(['inspect', 'p.csv'])"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "hides the package datamodules" in done.stderr


def test_a_checkpoint_that_names_a_reserve_by_its_released_path_opens(tmp_path):
    product = Reserve("fcr_n", "fcr_n_price", up=1, down=1)
    result = dfl.train(
        problem=ReserveBattery(reserves=[product]),
        data={"source": {"days": 40}},
        trainer={"max_epochs": 0},
        baselines=None,
    )
    path = result.save(tmp_path) / "model.ckpt"
    stored = torch.load(path, weights_only=True)
    stored["config"]["problem"]["reserves"][0]["_target_"] = "dfl.problems.reserve_products.Reserve"
    torch.save(stored, path)
    assert dfl.load(tmp_path).policy.problem.products == (product,)
