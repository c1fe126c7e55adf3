from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from dfl.errors import InputError
from dfl.reporting import checkpoint
from dfl.reporting.settings import build
from tests.support import SMALL, train


def decide_again(path):
    """The test days' decisions, from the checkpoint alone."""
    saved = checkpoint.load(path)
    problem = saved.policy.problem
    days = build(saved.config["data"], "data").load(problem).test
    decision, outcome = saved.policy.backtest(days).decision, problem.outcome(days.outcomes)
    columns = problem.columns(decision, outcome, days.known.hours)
    return {name: days.flat(values) for name, values in columns.items()}


@pytest.mark.parametrize(
    "overrides",
    [
        (),
        ("experiment=battery_paper",),
        ("model=mlp",),
        ("experiment=wind_olnv",),
        ("experiment=wind_lp",),
        ("experiment=wind_neural",),
        ("experiment=hydrogen_lp", "policy.features=FM", "policy.retrain_days=10"),
        ("experiment=hydrogen_layer",),
        ("experiment=wind_forest", "policy.n_estimators=5", "policy.frontier=[]"),
        ("experiment=battery_forest", "policy.n_estimators=5"),
        ("experiment=wind_storage_forest", "data.test_start=2021-04-29"),
        ("experiment=wind_storage_neural", "data.test_start=2021-04-29"),
        ("experiment=storage_offers",),
        ("experiment=storage_offers_learned", "policy.trust=0.5"),
    ],
)
def test_a_checkpoint_decides_as_its_run_did(tmp_path, overrides):
    _, decisions = train(tmp_path, *SMALL, *overrides)
    assert torch.load(tmp_path / "model.ckpt", weights_only=True)["format_version"] == 1
    for name, values in decide_again(tmp_path / "model.ckpt").items():
        assert np.allclose(values, decisions[name], atol=1e-10)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"format_version": 99}, "upgrade dfl"),
        ({"weights": torch.ones(1)}, "not a dfl checkpoint"),
        ({"format_version": 1, "code": print}, "not a dfl checkpoint"),
        (
            {"format_version": 1, "config": {"problem": {"_target_": "os.getcwd"}}},
            "names os.getcwd",
        ),
        (
            {"format_version": 1, "config": {"problem": {"_target_": "dfl.reporting.folder.Path"}}},
            "not one of dfl's own",
        ),
    ],
)
def test_a_foreign_file_is_refused(tmp_path, content, cause):
    torch.save(content, tmp_path / "model.ckpt")
    with pytest.raises(InputError, match=cause):
        checkpoint.load(tmp_path / "model.ckpt")


STORED = Path(__file__).with_name("format_1")


@pytest.mark.parametrize("name", sorted(path.stem for path in STORED.glob("*.ckpt")))
def test_a_stored_checkpoint_decides_as_it_did(name):
    expected = pd.read_csv(STORED / f"{name}.csv")
    for column, values in decide_again(STORED / f"{name}.ckpt").items():
        assert values == pytest.approx(expected[column].to_numpy(), rel=1e-3, abs=0.02)
