from pathlib import Path

import pandas as pd
import pytest
import torch

from dfl.errors import InputError
from dfl.runner.config.building import build
from dfl.runner.store import checkpoint
from dfl.trading import Trader


def decide_again(path):
    """The test days' decisions, from the checkpoint alone."""
    saved = checkpoint.load(path)
    problem = saved.policy.problem
    days = build(saved.config["data"], "data").load(problem).test
    decision, outcome = saved.policy.backtest(days).decision, problem.outcome(days.outcomes)
    columns = problem.columns(decision, outcome, days.known.hours)
    return {name: days.flat(values) for name, values in columns.items()}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"format_version": 99}, "upgrade dfl"),
        ({"weights": torch.ones(1)}, "not a dfl checkpoint"),
        ({"format_version": 1, "config": {"problem": 3}}, "model.ckpt: problem must be"),
        ({"format_version": 1}, "its parts do not fit"),
        (
            {
                "format_version": 1,
                "config": {"data": {"_target_": "dfl.runner.training.process_group.ProcessGroup"}},
            },
            "not one of dfl's own",
        ),
        ({"format_version": 1, "code": print}, "not a dfl checkpoint"),
        (
            {"format_version": 1, "config": {"problem": {"_target_": "os.getcwd"}}},
            "names os.getcwd",
        ),
        (
            {
                "format_version": 1,
                "config": {"problem": {"_target_": "dfl.runner.folder.Path"}},
            },
            "not one of dfl's own",
        ),
    ],
)
def test_a_foreign_file_is_refused(tmp_path, content, cause):
    torch.save(content, tmp_path / "model.ckpt")
    with pytest.raises(InputError, match=cause):
        checkpoint.load(tmp_path / "model.ckpt")


STORED = Path(__file__).parents[1] / "released/format_1"


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b[:0],
        lambda b: b[: len(b) // 2],
        lambda b: b[:-1000],
        lambda b: b[:9000] + bytes(64) + b[9064:],
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage):
    (tmp_path / "model.ckpt").write_bytes(damage((STORED / "battery.ckpt").read_bytes()))
    with pytest.raises(InputError, match="cut short or damaged"):
        checkpoint.load(tmp_path / "model.ckpt")


def test_a_checkpoint_runs_no_code_and_downloads_nothing(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    content = torch.load(STORED / "battery.ckpt")
    torch.save(content | {"layout": Trap()}, tmp_path / "model.ckpt")
    with pytest.raises(InputError, match="not a dfl checkpoint"):
        Trader(tmp_path)
    assert not (tmp_path / "ran").exists()
    source = {"file": "x", "sha256": "0", "credit": "", "url": "http://127.0.0.1:1/x"}
    content["config"]["data"]["source"] = {
        "_target_": "datamodules.sources.public.PublicData",
        **source,
    }
    torch.save(content, tmp_path / "model.ckpt")
    with pytest.raises(InputError, match="give the market's file"):
        Trader(tmp_path).predict()


@pytest.mark.parametrize("name", sorted(path.stem for path in STORED.glob("*.ckpt")))
def test_a_stored_checkpoint_decides_as_it_did(name):
    expected = pd.read_csv(STORED / f"{name}.csv")
    for column, values in decide_again(STORED / f"{name}.ckpt").items():
        assert values == pytest.approx(expected[column].to_numpy(), rel=1e-3, abs=0.02)
