"""Short ways to build what many tests need."""

import json
from pathlib import Path

import pandas as pd
import torch

from datamodules.simulator import Simulator
from dfl.cli.configuration import composed
from dfl.cli.job import assemble
from dfl.cli.main import main
from dfl.cli.trainers import Trainers, quiet_libraries

ROOT = Path(__file__).parents[1]
SMALL = ("data.source.days=120", "trainer.max_epochs=3")


def settings(*overrides):
    return composed(overrides)


def fitted(*overrides):
    """The data, the trained policy, its fit, and the trained baselines."""
    config = settings(*overrides)
    with quiet_libraries():
        data, policy, baselines = assemble(config)
        new_trainer = Trainers(config["trainer"]).logging_to(None, bar=False)
        fits = []
        for each in (policy, *baselines.values()):
            torch.manual_seed(config["seed"])
            fits.append(each.fit(data.history, new_trainer))
    return data, policy, fits[0], baselines


def train(folder, *overrides):
    """Run the command, and give its metrics and decisions."""
    assert main(["train", "logger=csv", f"output_dir={folder}", *overrides]) == 0
    return json.loads((folder / "metrics.json").read_text()), pd.read_csv(folder / "decisions.csv")


def market(days=80, timezone=None, **simulator):
    return Simulator(days=days, **simulator).market(timezone)


def as_file(frame, path):
    """Write a market as a tidy CSV, and give the overrides that read it."""
    frame.to_csv(path)
    return "data=file", f"data.path={path}"
