"""The run folder. Nothing in it is ever overwritten, or left half written."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np
import pandas as pd
import yaml

from dfl.days import Dataset
from dfl.errors import InputError
from dfl.problems.bids import Bids
from dfl.reporting.atomic import write_atomically
from dfl.reporting.run import Run

CONFIG, METRICS, DECISIONS = "config.yaml", "metrics.json", "decisions.csv"
CHECKPOINT, REPORT, BIDS = "model.ckpt", "report.html", "bids.csv"

_PACKAGES = ("dfl-energy", "torch", "lightning", "numpy", "pandas", "numba", "cvxpy", "highspy")


class RunFolder:
    def __init__(self, path: Path) -> None:
        """Check that `path` can take a run, and touch nothing yet."""
        self.path = path
        if path.exists() and not path.is_dir():
            raise InputError(f"output_dir {path} is a file; name a folder")
        for name in (METRICS, CHECKPOINT, DECISIONS, BIDS, REPORT, CONFIG):
            if (path / name).exists():
                raise self._taken(name)

    def claim(self, config: Mapping[str, Any]) -> None:
        """Write `config.yaml`. Of two runs that start at once, only one can."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with (self.path / CONFIG).open("x", encoding="utf-8") as file:
                file.write(config_yaml(config))
        except FileExistsError:
            raise self._taken(CONFIG) from None
        except OSError as error:
            raise InputError(f"cannot write to output_dir {self.path}: {error.strerror}") from None

    def write(self, name: str, content: str | bytes) -> Path:
        target = self.path / name
        write_atomically(target, content)
        return target

    def _taken(self, name: str) -> InputError:
        return InputError(
            f"output_dir {self.path} already holds a run ({name}); choose another or remove it"
        )


def provenance(data: Dataset) -> dict[str, Any]:
    """What `config.yaml` holds beside the settings."""
    versions = {"python": python_version()} | {name: version(name) for name in _PACKAGES}
    return {"data_sha256": data.sha256, "versions": versions}


def config_yaml(config: Mapping[str, Any]) -> str:
    return yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)


def metrics_json(metrics: Mapping[str, float]) -> str:
    return json.dumps(metrics, indent=2, allow_nan=False) + "\n"


def decisions_csv(run: Run) -> str:
    days, columns = run.result.days, run.result.columns() | {"profit": run.result.policy.profit}
    return _csv(run, days.times(), {name: days.flat(values) for name, values in columns.items()})


def bids_csv(run: Run, bids: Bids) -> str:
    days = run.result.days
    needed = days.flat(bids.needed()).astype(bool)
    columns = {name: days.flat(values)[needed] for name, values in bids._asdict().items()}
    return _csv(run, days.times(), columns, needed.sum(1))


def _csv(run: Run, times: pd.DatetimeIndex, columns: Mapping[str, Any], rows_each: Any = 1) -> str:
    # Rounding hides noise such as 0.9500000000000001, and adding zero turns -0.0 into 0.0.
    frame = pd.DataFrame(columns).round(12) + 0.0
    frame.insert(0, "time", np.repeat([start.isoformat() for start in times], rows_each))
    if run.data.simulated:
        frame["simulated"] = 1
    return frame.to_csv(index=False, lineterminator="\n")
