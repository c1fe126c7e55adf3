"""The first day that a fit decides, for a checkpoint that does not hold it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from dfl.reporting.checkpoint import Checkpoint
from dfl.reporting.folder import CONFIG, DECISIONS


def dated(saved: Checkpoint, folder: Path) -> Checkpoint:
    """The run's other files tell it, or else the settings may."""
    if "" not in saved.fits or saved.config["data"].get("split") == "random":
        return saved
    first_day = str(saved.config["data"].get("test_start") or "")[:10]
    with suppress(OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
        config = yaml.safe_load((folder / CONFIG).read_text("utf-8"))
        if config["data"] == saved.config["data"]:
            times = pd.read_csv(folder / DECISIONS, usecols=["time"])["time"]
            dates = times.str[:10].to_numpy().astype("M8[D]")
            spans = (dates - dates[0]).astype(int) // (config["backtest"]["refit_days"] or np.inf)
            first_day = str(dates[spans.argmax()])
    return replace(saved, fits={first_day: saved.fits[""]})
