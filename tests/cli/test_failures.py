"""Trouble around a run gets a plain message, and costs no finished result."""

import errno
import json
import os
import re
import resource
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from dfl.cli.main import main
from dfl.policies.wind.network import NetworkOffer
from dfl.runner.store import atomic
from dfl.trading import Trader
from tests.reporting.test_tracking import records
from tests.support import ROOT, SMALL, train

TINY = ("data.source.days=40", "trainer.max_epochs=1", "baselines=null")


def failing_in(folder, code, monkeypatch, allowed=1):
    """Writes into `folder` fail with the error `code`, after the first `allowed`."""
    opened, plain = [], open

    def open_or_fail(path, mode="r", *arguments, **options):
        if "x" in mode and folder in path.parents:
            opened.append(path)
            if len(opened) > allowed:
                raise OSError(code, os.strerror(code))
        return plain(path, mode, *arguments, **options)

    monkeypatch.setattr(atomic, "open", open_or_fail, raising=False)


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_folder_that_fails_midway(tmp_path, capsys, monkeypatch, code):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    command = ["train", *TINY, "logger=csv", f"output_dir={tmp_path / 'run'}"]
    with monkeypatch.context() as patch:
        failing_in(tmp_path / "run", code, patch)
        assert main(command) == 2
    table, messages = capsys.readouterr()
    assert "The policy earned" in table
    last = messages.splitlines()[-1]
    assert os.strerror(code) in last
    spare = Path(last.rpartition("saved in ")[2])
    assert len(Trader(spare).predict(day="2021-02-09")) == 24
    assert main([*command, "resume=true"]) == 0
    for name in ("metrics.json", "decisions.csv"):
        assert (spare / name).read_text() == (tmp_path / "run" / name).read_text()


def test_a_read_only_folder_is_refused_before_training(tmp_path, capsys, monkeypatch):
    failing_in(tmp_path, errno.EROFS, monkeypatch, allowed=0)
    assert main(["train", *TINY, f"output_dir={tmp_path}"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "Read-only file system" in line


def test_a_write_that_is_cut_short_leaves_the_old_file(tmp_path, capsys, monkeypatch):
    # Under the limit, a first import would leave a cut .pyc file, which breaks all later ones.
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    train(tmp_path, *TINY)
    (out := tmp_path / "bids of today.csv").write_text("yesterday's")
    before, limits = set(tmp_path.iterdir()), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200, limits[1]))
    try:
        status = main(["predict", str(tmp_path), "--day", "2021-02-09", "--out", str(out)])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2
    assert f"cannot write {out}" in capsys.readouterr().err
    assert (out.read_text(), set(tmp_path.iterdir())) == ("yesterday's", before)


@pytest.mark.slow
def test_an_unreachable_wandb_server(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        wandb = {"WANDB_BASE_URL": url, "WANDB_API_KEY": 40 * "0", "WANDB_ERROR_REPORTING": "false"}
        done = subprocess.run(
            [sys.executable, "train.py", *TINY, "logger.mode=online", f"output_dir={tmp_path}"],
            cwd=ROOT,
            env=os.environ | wandb | {"no_proxy": "127.0.0.1"},
            capture_output=True,
            text=True,
            check=True,
        )
    (warning,) = [
        line for line in done.stderr.splitlines() if line.split()[0] not in ("train", "refit")
    ]
    assert re.match(rf"warning: W&B cannot be reached or used \({url}.*logging offline", warning)
    assert json.loads((tmp_path / "metrics.json").read_text())["test/profit"] > 0
    assert records(tmp_path)["exit"][0].exit_code == 0


def test_a_nan_loss_stops_the_run_and_says_where(tmp_path, capsys, monkeypatch):
    calls, batch_loss = [], NetworkOffer.batch_loss

    def nan_at_the_twelfth(self, *arguments):
        calls.append(1)
        return batch_loss(self, *arguments) * (float("nan") if len(calls) == 12 else 1)

    monkeypatch.setattr(NetworkOffer, "batch_loss", nan_at_the_twelfth)
    command = ["train", "experiment=wind_neural", *SMALL, "logger=csv", f"output_dir={tmp_path}"]
    assert main(command) == 2
    assert "NaN in epoch 2, batch 3 of the train stage" in capsys.readouterr().err
    assert not (tmp_path / "model.ckpt").exists()
