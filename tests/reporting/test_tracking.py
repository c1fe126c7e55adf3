"""W&B, with the real client offline."""

import json
import struct

import pandas as pd
import pytest
from wandb.proto.wandb_internal_pb2 import Record

from dfl.cli.main import main
from dfl.policies.price.learned import LearnedPrices
from tests.support import SMALL, train

TINY = ("data.source.days=40", "trainer.max_epochs=3", "baselines=null")


def records(folder):
    """The offline run's log: protobuf records, cut into LevelDB blocks of 32 kB."""
    (path,) = folder.glob("wandb/offline-run-*/*.wandb")
    data, at, pieces, found = path.read_bytes(), 7, b"", {}
    while at + 7 <= len(data):
        if (left := -at % 32768) in range(1, 7):
            at += left
            continue
        _, length, kind = struct.unpack_from("<IHB", data, at)
        pieces, at = pieces + data[at + 7 : at + 7 + length], at + 7 + length
        if kind in (1, 4):  # whole, or the last piece
            record, pieces = Record.FromString(pieces), b""
            name = record.WhichOneof("record_type")
            found.setdefault(name, []).append(getattr(record, name))
    return found


def values(items):
    return {item.key or "/".join(item.nested_key): json.loads(item.value_json) for item in items}


def test_a_sweep_is_a_group_of_runs_each_closed_with_its_fate(tmp_path, monkeypatch):
    batch_loss = LearnedPrices.batch_loss

    def crash_on_one_member(self, *arguments):
        if self.members == 1:
            raise RuntimeError("crashed")
        return batch_loss(self, *arguments)

    monkeypatch.setattr(LearnedPrices, "batch_loss", crash_on_one_member)
    monkeypatch.setenv("WANDB_RUN_ID", "inherited")
    with pytest.raises(RuntimeError, match="crashed"):
        main(["train", "-m", f"hydra.sweep.dir={tmp_path}", *TINY, "model.members=2,1,3"])

    jobs = [records(tmp_path / str(job)) for job in range(3)]
    assert [job["exit"][0].exit_code for job in jobs] == [0, 1, 0]
    assert len({job["run"][0].run_id for job in jobs}) == 3
    assert all(job["run"][0].run_id.startswith("inherited-") for job in jobs)
    assert {job["run"][0].run_group for job in jobs} == {f"battery {tmp_path.name}"}

    last = jobs[2]
    config = values(item for update in last["config"] for item in update.update)
    assert (config["model"]["members"], config["data"]["name"]) == (3, "simulated")
    history = pd.DataFrame(values(row.item) for row in last["history"])
    assert history.dropna(subset="val/regret_per_day").epoch.tolist() == [0, 1, 2, 3]
    assert history["train/loss"].count() == 3
    summary = values(item for update in last["summary"] for item in update.update)
    assert summary.items() >= json.loads((tmp_path / "2/metrics.json").read_text()).items()


def test_the_csv_logger(tmp_path):
    metrics, _ = train(tmp_path, *SMALL, "baselines=null")
    log = pd.read_csv(tmp_path / "logs/metrics.csv")
    assert log["val/regret_per_day"].min() == pytest.approx(metrics["val/regret_per_day"])
    assert log["test/profit"].dropna().item() == pytest.approx(metrics["test/profit"])
    assert not (tmp_path / "wandb").exists()


def test_a_run_removes_only_the_wandb_run_that_it_recorded(tmp_path):
    def runs():
        return {path.name.rpartition("-")[2]: path for path in tmp_path.glob("wandb/offline-run-*")}

    (theirs := tmp_path / "wandb/offline-run-20240101_000000-theirs").mkdir(parents=True)
    (theirs / "run-theirs.wandb").write_text("another project's")
    command = *TINY, "logger=wandb"
    train(tmp_path, *command)
    (own,) = runs().keys() - {"theirs"}

    (tmp_path / "metrics.json").unlink()
    (runs()[own] / "first attempt").touch()
    train(tmp_path, *command, "resume=true")
    assert runs().keys() == {own, "theirs"}
    assert not list(tmp_path.glob("wandb/*/first attempt"))

    # A new run in the same folder leaves the log of the earlier one.
    for path in tmp_path.glob("*.*"):
        path.unlink()
    train(tmp_path, *command)
    assert runs().keys() > {own, "theirs"}
    assert (theirs / "run-theirs.wandb").read_text() == "another project's"


@pytest.mark.parametrize("name", ["metrics.csv", "hparams.yaml"])
def test_the_csv_logger_overwrites_no_other_log(tmp_path, capsys, name):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / name).write_text("epoch: 1\n")
    for resume in ("false", "true"):
        command = ["train", *TINY, "logger=csv", f"output_dir={tmp_path}", f"resume={resume}"]
        assert main(command) == 2
        assert "is not this run's" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.rglob("*.*")] == ["epoch: 1\n"]
