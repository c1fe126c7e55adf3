"""Two real processes on the CPU."""

import multiprocessing
import os
import signal
import tempfile
from pathlib import Path

import pytest

from dfl.cli.main import main
from dfl.policies.gradient import GradientPolicy
from dfl.policies.price.learned import LearnedPrices
from dfl.runner.store import resuming as progress
from tests.cli.test_resume import assert_same_run
from tests.reporting.test_tracking import records
from tests.support import SMALL, train


def listening():
    """The addresses of this process's listening TCP sockets, as the kernel writes them."""
    own = {os.path.realpath(fd).rpartition("[")[2][:-1] for fd in Path("/proc/self/fd").iterdir()}
    tables = [path.read_text() for path in Path("/proc/self/net").glob("tcp*")]
    rows = [line.split() for table in tables for line in table.splitlines()[1:]]
    return {row[1].partition(":")[0] for row in rows if row[3] == "0A" and row[9] in own}


@pytest.mark.slow
def test_two_processes_train_as_one_does(tmp_path, tmp_path_factory, monkeypatch):
    days, addresses, batch_loss = [], set(), LearnedPrices.batch_loss

    def watched(self, model, batch):
        days.append(batch["prices"].shape[1])
        if Path("/proc/self/net").exists():
            addresses.update(listening())
        return batch_loss(self, model, batch)

    monkeypatch.setattr(LearnedPrices, "batch_loss", watched)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("with a space")))
    # Batches of two leave one of a single day, which the second process has no share in.
    run = *SMALL, "model=mlp", "model.dropout=0", "loss=mse", "policy.batch_days=2"
    run += "backtest.refit_days=12", "baselines=null"
    earlier = set(multiprocessing.active_children())  # Joblib keeps the workers of other tests.
    alone = train(tmp_path / "one", *run)
    seen_alone, days[:] = sum(days), []
    shared = train(tmp_path / "two", *run, "trainer=ddp", "logger=wandb")
    assert 0.45 * seen_alone < sum(days) < 0.6 * seen_alone
    if Path("/proc/self/net").exists():
        assert addresses == {"0100007F"}  # It listens, and on 127.0.0.1 alone.
    assert set(multiprocessing.active_children()) <= earlier
    assert [path.name for path in sorted(tmp_path.iterdir())] == ["one", "two"]
    assert len(records(tmp_path / "two")["exit"]) == 1
    assert shared[1]["time"].equals(alone[1]["time"])
    assert shared[0] == pytest.approx(alone[0], rel=1e-3)


@pytest.mark.slow
def test_a_lost_process_is_named_and_the_run_resumes(tmp_path, monkeypatch, capsys):
    run = *SMALL, "trainer=ddp", "loss=contrastive", "policy.batch_days=16", "model=mlp"
    run += ("baselines=null",)
    earlier = set(multiprocessing.active_children())

    def lose_one(self, *_):
        if self.current_epoch == 2:
            for process in set(multiprocessing.active_children()) - earlier:
                os.kill(process.pid, signal.SIGKILL)

    with monkeypatch.context() as patch:
        patch.setattr(progress, "SECONDS_BETWEEN_WRITES", 0)
        patch.setattr(GradientPolicy, "on_train_batch_start", lose_one)
        assert main(["train", *run, "logger=csv", f"output_dir={tmp_path / 'cut'}"]) == 2
    assert "was stopped" in capsys.readouterr().err
    train(tmp_path / "cut", *run, "resume=true")
    train(tmp_path / "whole", *run)
    assert_same_run(tmp_path / "cut", tmp_path / "whole")


@pytest.mark.parametrize(
    "experiment", ["wind_olnv", "wind_forest", "hydrogen_lp", "storage_offers"]
)
def test_other_policies_say_that_they_cannot(tmp_path, capsys, experiment):
    command = ["train", f"experiment={experiment}", "data.source.days=40", "trainer=ddp"]
    assert main([*command, f"output_dir={tmp_path / 'run'}"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "cannot be distributed" in line
    assert not list(tmp_path.iterdir())
