"""W&B, with the real client offline."""

import json
import struct

import pandas as pd
import pytest
from wandb.proto.wandb_internal_pb2 import Record

from dfl.cli.main import main
from dfl.policies.learned_prices import LearnedPrices
from tests.support import SMALL, train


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
    with pytest.raises(RuntimeError, match="crashed"):
        main(["train", "-m", f"hydra.sweep.dir={tmp_path}", *SMALL, "model.members=2,1,3"])

    jobs = [records(tmp_path / str(job)) for job in range(3)]
    assert [job["exit"][0].exit_code for job in jobs] == [0, 1, 0]
    assert len({job["run"][0].run_id for job in jobs}) == 3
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
    metrics, _ = train(tmp_path, *SMALL)
    log = pd.read_csv(tmp_path / "logs/metrics.csv")
    assert log["val/regret_per_day"].min() == pytest.approx(metrics["val/regret_per_day"])
    assert log["test/profit"].dropna().item() == pytest.approx(metrics["test/profit"])
    assert not (tmp_path / "wandb").exists()
