import json
import subprocess
import sys
from functools import cache
from unittest import mock

import numpy as np
import pytest
import torch
from lightning.fabric import accelerators as fabric
from lightning.pytorch.accelerators import MPSAccelerator
from omegaconf import OmegaConf

from dfl.cli.main import main
from dfl.errors import quoted
from dfl.runner.assembly import assemble
from dfl.runner.training.environment import quiet_libraries
from dfl.runner.training.trainers import Trainers
from tests.support import ROOT, SMALL, as_file, market, settings, train

FILES = {"config.yaml", "metrics.json", "decisions.csv", "model.ckpt", "report.html"}
FILES |= {"forecasts.csv", "learning_curve.csv"}
TINY = ("data.source.days=40", "trainer.max_epochs=1", "baselines=null")


@pytest.mark.slow
def test_the_script_leaves_a_run_folder_and_no_chatter(tmp_path):
    command = [sys.executable, ROOT / "train.py", "experiment=battery", *SMALL]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    (folder,) = tmp_path.glob("runs/battery/*")
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]
    assert {path.name for path in folder.iterdir()} == FILES | {"wandb"}
    assert {line.split()[0] for line in done.stderr.splitlines()} in ({"train"}, {"train", "refit"})
    for word in (
        "policy",
        "yesterday",
        "ridge",
        "price_forecast",
        "perfect foresight",
        "report.html",
    ):
        assert word in done.stdout
    assert "simulated" in done.stdout
    for name in FILES:
        assert b"simulated" in (folder / name).read_bytes()
    config = OmegaConf.load(folder / "config.yaml")
    assert torch.__version__.startswith(config.versions.torch)
    assert len(config.data_sha256) == 64


def test_decisions_can_be_settled_from_the_users_file_alone(tmp_path):
    frame = market(100, "Europe/Berlin")[["price"]].rename(columns={"price": "Spot"})
    metrics, decisions = train(
        tmp_path / "run",
        *as_file(frame, tmp_path / "m.csv"),
        "data.columns.price=Spot",
        "data.timezone=Europe/Berlin",
        "problem.wear_cost_per_mwh=3",
        "problem.max_cycles_per_day=0.8",
        "trainer.max_epochs=2",
    )
    assert list(decisions) == ["time", "charge_mw", "discharge_mw", "soc_mwh", "profit"]
    assert decisions.time.tolist() == [t.isoformat() for t in frame.index[-len(decisions) :]]
    price, day = frame.Spot.to_numpy()[-len(decisions) :], decisions.time.str[:10]
    charge, discharge = decisions.charge_mw, decisions.discharge_mw
    assert (day == "2021-03-28").sum() == 23
    assert np.allclose(decisions.profit, price * (discharge - charge) - 3 * discharge)
    assert np.allclose(
        decisions.soc_mwh, 0.5 + (0.9 * charge - discharge / 0.92).groupby(day).cumsum()
    )
    assert discharge.groupby(day).sum().max() == pytest.approx(0.8)
    assert not (charge * discharge).any()
    assert metrics["test/profit"] == pytest.approx(decisions.profit.sum())
    regret = (metrics["test/hindsight_profit"] - metrics["test/profit"]) / day.nunique()
    assert metrics["test/regret_per_day"] == pytest.approx(regret)
    baselines = {key.split("/")[1] for key in metrics if "baseline" in key}
    assert baselines == {"idle", "yesterday", "ridge"}


def test_the_milp_gives_the_same_run(tmp_path):
    overrides = *TINY, "model.members=1", "policy.refit=false"
    fast, _ = train(tmp_path / "dp", *overrides)
    slow, _ = train(tmp_path / "milp", *overrides, "problem.solver=milp")
    assert slow["test/profit"] == pytest.approx(fast["test/profit"])


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["problem.min_soc=0.99"], "problem: min_soc"),
        (
            ["problem.capacity_mw=3"],
            "unknown setting problem.capacity_mw; did you mean 'capacity_mwh'",
        ),
        (["+problem.colour=red"], "unknown setting problem.colour"),
        (["+policy.lr=1"], "unknown setting policy.lr"),
        (["+trainer.epochs=1"], "unknown setting trainer.epochs"),
        (["+speed=1"], "unknown setting speed"),
        (["sed=1"], "did you mean 'seed'"),
        (["loss=spo"], "unknown loss 'spo'; choose from"),
        (["experiment=batery"], "did you mean 'battery'"),
        (["loss.epsilon=-1"], "policy.loss: epsilon"),
        (["model.hidden=50"], "hidden must be a list"),
        (["policy.learning_rate=fast"], "learning_rate"),
        (["logger.mode=loud"], "logger: mode"),
        (["~data.features"], "features"),
        (["+trainer.precision=64"], "precision"),
        (["trainer.accelerator=mps"], "mps is not supported"),
        (["trainer.accelerator=tpu"], "tpu is not supported"),
        (["+trainer.val_check_interval=2"], "val_check_interval cannot be set"),
        (["+trainer.enable_checkpointing=true"], "enable_checkpointing cannot be set"),
        (["+trainer.default_root_dir=here"], "see output_dir"),
        (["+trainer.sync_batchnorm=true"], "has no effect"),
        (["+trainer.gradient_clip_algorithm=value"], "needs trainer.gradient_clip_val"),
        (["experiment=wind_olnv", "+trainer.gradient_clip_val=1"], "not trained on batches"),
        (["trainer=null"], "trainer cannot be null"),
        (["~trainer"], "needs the section trainer"),
        (["experiment=wind_olnv", "optimizer=sgd"], "this policy has no optimizer"),
        (["experiment=wind_olnv", "callbacks=early_stopping"], "not trained on batches"),
        (["optimizer=sgd", "optimizer.momentum=-1"], "cannot be built"),
        (["model=3"], "chosen by name"),
        (["convention=wind_forest_dk"], "did you mean 'wind_forest_dk2'"),
        (["-m", "convention=null,wind_forest_dk"], "did you mean 'wind_forest_dk2'"),
        (["loss=newsvendor"], "no loss for a Battery"),
        (["experiment=wind_neural", "loss=spo_plus"], "no loss for a WindOffer"),
        (["experiment=wind_neural", "model=resnet"], "needs a"),
        (["policy=olnv"], "cannot decide for a Battery"),
        (
            ["experiment=hydrogen_lp", "problem.daily_quota_kg=5000"],
            "5000, but the electrolyzer makes at most 4224",
        ),
        (["problem.capacity_mwh=1e12"], "check that it is in MW or MWh"),
        (["problem.charge_mw=1e-12"], "check that it is in MW or MWh"),
        (["model.hidden=[1000000]"], "each width in hidden"),
        (["model.hidden=[9000,9000]"], "lower members or the widths"),
        (["loss=imle", "loss.samples=1000000000"], "samples"),
        (["experiment=wind_forest", "policy.n_estimators=1000000000"], "n_estimators"),
        ([f"backtest.refit_days={10**400}"], "refit_days"),
        (["experiment=wind_neural", "problem.accuracy_weight=0.5"], "would have no effect"),
        (["experiment=wind_olnv", "loss=mse"], "this policy has no loss"),
        (["data.imbalance_delay_hours=2"], "reads no imbalance prices"),
        (["backtest.warm_start=false"], "there is one fit"),
        (["baselines=3"], "+baseline=NAME"),
        (["seed=-1"], "seed"),
        (["seed=0,1"], "add -m"),
        (["name=a [b]"], "quote a value"),
        (["data.currency=${nothing}"], "data.currency"),
        (["data.source.days=12"], "too little history"),
        (["data=file"], "data.path"),
        (["data=file", "data.path=absent.csv"], "absent.csv"),
        pytest.param(
            ["trainer=gpu"],
            "CUDA",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU"),
        ),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(tmp_path, capsys, overrides, cause):
    short = [] if "data=file" in overrides else ["data.source.days=40"]
    assert main(["train", f"output_dir={tmp_path}/run", *short, *overrides]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


def test_auto_is_refused_where_it_picks_mps(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr(fabric.MPSAccelerator, "is_available", staticmethod(lambda: True))
    for accelerator, cause in (("auto", "picks mps"), ("gpu", "needs a CUDA device")):
        assert main(["train", f"output_dir={tmp_path}", f"trainer.accelerator={accelerator}"]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert cause in line


@cache
def learning_curve(*overrides):
    run = "data.source.days=50", "trainer.max_epochs=2", "policy.batch_days=8", "model=mlp"
    config = settings(*run, "loss=mse", "policy.refit=false", "baselines=null", *overrides)
    data, policy, _ = assemble(config)
    torch.manual_seed(0)
    with quiet_libraries():
        return policy.fit(data.history, Trainers(config["trainer"]).logging_to(None, False)).curve


@pytest.mark.parametrize(
    ("common", "setting"),
    [
        ("", "max_steps=2"),
        ("", "limit_train_batches=1"),
        ("", "accumulate_grad_batches=2"),
        ("", "gradient_clip_val=1e-9"),
        ("", "max_time=00:00:00:00"),
        ("+trainer.gradient_clip_val=1e-6", "gradient_clip_algorithm=value"),
        ("+trainer.max_time=00:00:00:00", "min_epochs=2"),
        ("+trainer.max_time=00:00:00:00", "min_steps=5"),
    ],
)
def test_an_accepted_trainer_setting_changes_the_training(common, setting):
    assert learning_curve(*common.split()) != learning_curve(*common.split(), f"+trainer.{setting}")


def test_null_turns_a_convention_off(tmp_path):
    run = "experiment=wind_forest", "data=dk2"
    assert settings(*run)["data"]["end"] == "2020-05-01"
    assert settings(*run, "convention=null", "model=null")["data"]["end"] is None
    with mock.patch("dfl.cli.train.run_and_show") as job:
        sweep = "-m", "convention=null,wind_forest_dk2", f"output_dir={tmp_path}"
        assert main(["train", *run, *sweep]) == 0
    assert [call.args[0]["data"]["end"] for call in job.mock_calls] == [None, "2020-05-01"]


@pytest.mark.parametrize("path", [r"\\server\share\m.csv", r"\\server\my share\m (1).csv"])
def test_a_unc_path_keeps_its_backslashes(tmp_path, path):
    for typed, meant in ((path, path), (quoted(path), path), (f"[{path},{path}]", [path, path])):
        assert settings("data=file", f"data.path={typed}")["data"]["source"]["path"] == meant
    with mock.patch("dfl.cli.train.run_and_show") as job:
        assert main(["train", "-m", f"data.path={path}", f"output_dir={tmp_path}"]) == 0
    assert job.call_args.args[0]["data"]["path"] == path


def test_nan_prices_are_named(tmp_path, capsys):
    frame = market()[["price"]]
    frame.iloc[::20] = np.nan
    assert main(["train", f"output_dir={tmp_path}/run", *as_file(frame, tmp_path / "m.csv")]) == 2
    assert "price is missing (NaN) in" in capsys.readouterr().err


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_is_never_overwritten(tmp_path, capsys):
    train(tmp_path, *TINY)
    before = contents(tmp_path)
    assert main(["train", f"output_dir={tmp_path}", "seed=1"]) == 2
    assert "already holds a run" in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("setting", ["hydra.sweep.dir", "output_dir"])
def test_a_sweep_has_a_folder_a_job_and_is_never_overwritten(tmp_path, capsys, setting):
    sweep = ["train", f"{setting}={tmp_path}", "-m", "logger=csv", *TINY, "loss=mse,hybrid"]
    assert main(sweep) == 0
    for job, loss in enumerate(("MSE", "Hybrid")):
        assert OmegaConf.load(tmp_path / f"{job}/config.yaml").loss._target_.endswith(loss)
        assert json.loads((tmp_path / f"{job}/metrics.json").read_text())["test/profit"] > 0
    before = contents(tmp_path)
    assert main([*sweep, "seed=1"]) == 2
    assert "already holds a run" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_help_loads_no_torch():
    code = (
        "import sys; from dfl.cli.main import main; main(['--help']);"
        "assert 'torch' not in sys.modules"
    )
    assert b"train" in subprocess.check_output([sys.executable, "-c", code])


def test_a_run_states_its_assumptions_before_its_table(tmp_path, capsys):
    metrics, _ = train(tmp_path, *TINY, "problem.terminal=free", report="text")
    page, printed = (tmp_path / "report.html").read_text(), capsys.readouterr().out
    for text in (
        "Optimistic assumptions",
        "price taker",
        f"{metrics['test/free_charge_mwh']:,.2f}",
    ):
        assert text in printed
        assert 0 < page.find(text) < page.find("<table")
    assert not any(key.startswith("baseline/") for key in metrics)


def test_a_convention_is_printed_and_gives_way_to_a_later_test(tmp_path, capsys, real_data):
    forest = "experiment=wind_forest", "data=dk2", "policy.n_estimators=2", "policy.frontier=[]"
    assert settings(*forest)["data"]["end"] == "2020-05-01"
    metrics, _ = train(tmp_path, *forest, "data.test_start=2020-07-01", "baselines=null")
    assert metrics["test/days"] > 180
    assert "Convention: on dk2" in capsys.readouterr().out
