import json
import subprocess
import sys

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

from dfl.cli.main import main
from tests.support import ROOT, SMALL, as_file, market, train

FILES = {"config.yaml", "metrics.json", "decisions.csv", "model.ckpt", "report.html"}


def test_the_script_leaves_a_run_folder_and_no_chatter(tmp_path):
    command = [sys.executable, ROOT / "train.py", "experiment=battery", *SMALL]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    (folder,) = tmp_path.glob("runs/battery/*")
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]
    assert {path.name for path in folder.iterdir()} == FILES | {"wandb"}
    assert {line.split()[0] for line in done.stderr.splitlines()} in ({"train"}, {"train", "refit"})
    for word in ("policy", "yesterday", "ridge", "price_forecast", "hindsight", "report.html"):
        assert word in done.stdout
    assert "simulated" in done.stdout
    for name in FILES:
        assert b"simulated" in (folder / name).read_bytes()
    config = OmegaConf.load(folder / "config.yaml")
    assert config.versions.torch == torch.__version__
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
    assert {key.split("/")[1] for key in metrics if "baseline" in key} == {"yesterday", "ridge"}


def test_the_milp_gives_the_same_run(tmp_path):
    overrides = "data.source.days=40", "trainer.max_epochs=1", "model.members=1"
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
        (["loss=newsvendor"], "no loss for a Battery"),
        (["experiment=wind_neural", "loss=spo_plus"], "no loss for a WindOffer"),
        (["experiment=wind_neural", "model=resnet"], "needs a"),
        (["policy=olnv"], "cannot decide for a Battery"),
        (
            ["experiment=hydrogen_lp", "problem.daily_quota_kg=5000"],
            "5000, but the electrolyzer makes at most 4224",
        ),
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
    assert main(["train", f"output_dir={tmp_path}/run", *overrides]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


def test_nan_prices_are_named(tmp_path, capsys):
    frame = market()[["price"]]
    frame.iloc[::20] = np.nan
    assert main(["train", f"output_dir={tmp_path}/run", *as_file(frame, tmp_path / "m.csv")]) == 2
    assert "price is missing (NaN) in" in capsys.readouterr().err


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_is_never_overwritten(tmp_path, capsys):
    train(tmp_path, *SMALL)
    before = contents(tmp_path)
    assert main(["train", f"output_dir={tmp_path}", "seed=1"]) == 2
    assert "already holds a run" in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("setting", ["hydra.sweep.dir", "output_dir"])
def test_a_sweep_has_a_folder_a_job_and_is_never_overwritten(tmp_path, capsys, setting):
    sweep = ["train", f"{setting}={tmp_path}", "-m", "logger=csv", *SMALL, "loss=mse,hybrid"]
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
