"""A run's log, in W&B or a CSV file. Trouble with it never costs the run."""

import hashlib
import json
import os
import shutil
import time
import urllib.error
import urllib.request
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from lightning.pytorch.loggers import Logger

from dfl.errors import InputError, check_choice
from dfl.policies.journal import Journal
from dfl.reporting.atomic import remove_leftovers, write_atomically
from dfl.reporting.folder import CONFIG, config_yaml, differences
from dfl.reporting.messages import warn

Row = dict[str, float]

_RECORD = "wandb/dfl-run.json"
_SECONDS_TO_ANSWER, _SECONDS_TO_START, _SECONDS_TO_UPLOAD = 5, 30, 60


class Tracker(ABC):
    """Where one run's log goes."""

    def check(self, folder: Path, config: Mapping[str, Any], resumed: bool) -> None:  # noqa: B027
        """Refuse a `folder` in which the log would overwrite somebody else's files."""

    @contextmanager
    def track(
        self, folder: Path, config: Mapping[str, Any], group: str | None, journal: Journal
    ) -> Iterator["Log"]:
        """`group` is shared by the jobs of a sweep. The log is closed with the run's fate."""
        log, failed = Log(self, journal.entries.setdefault("log", [])), True
        log.attempt(self.open, folder, config, group, log.rows)
        try:
            yield log
            failed = False
        finally:
            log.attempt(self.close, failed)

    @abstractmethod
    def open(
        self, folder: Path, config: Mapping[str, Any], group: str | None, earlier: list[Row]
    ) -> None:
        """`earlier` holds the rows of an interrupted run."""

    @abstractmethod
    def add(self, row: Row) -> None: ...

    @abstractmethod
    def close(self, failed: bool) -> None: ...

    def summarize(self, metrics: Row) -> None:
        self.add(metrics)


class Log(Logger):
    """What Lightning logs to. Its rows are part of the journal, so a resumed run's log is whole."""

    name, version = "dfl", 0

    def __init__(self, tracker: Tracker, rows: list[Row]) -> None:
        super().__init__()
        self._tracker, self.rows, self._broken = tracker, rows, False

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.rows.append({**{name: float(v) for name, v in metrics.items()}, "step": step or 0})
        self.attempt(self._tracker.add, self.rows[-1])

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The tracker has the whole configuration already."""

    def summarize(self, metrics: Row) -> None:
        self.attempt(self._tracker.summarize, metrics)

    def attempt(self, call: Callable[..., None], *arguments: Any) -> None:
        try:
            call(*arguments)
        except Exception as error:
            if not self._broken:
                warn(
                    f"the log is incomplete ({_cause(error)}); the run's files do not depend on it"
                )
            self._broken = True


class Csv(Tracker):
    """Writes `logs/metrics.csv` in the run folder."""

    _METRICS, _SETTINGS = "logs/metrics.csv", "logs/hparams.yaml"

    def check(self, folder: Path, config: Mapping[str, Any], resumed: bool) -> None:
        # The settings are written first, and say which run the log belongs to.
        with suppress(OSError, ValueError, TypeError, yaml.YAMLError):
            settings = dict(yaml.safe_load((folder / self._SETTINGS).read_text("utf-8")))
            if resumed and not differences(settings, config):
                return
        for name in (self._METRICS, self._SETTINGS):
            if os.path.lexists(folder / name):
                raise InputError(
                    f"{folder / name} is not this run's, and logger=csv would overwrite it; "
                    "move it, or choose another output_dir"
                )

    def open(
        self, folder: Path, config: Mapping[str, Any], group: str | None, earlier: list[Row]
    ) -> None:
        self._path, self._rows, self._written = folder / self._METRICS, list(earlier), 0.0
        self._path.parent.mkdir(exist_ok=True)
        for name in (self._METRICS, self._SETTINGS):
            remove_leftovers(folder / name)
        write_atomically(folder / self._SETTINGS, config_yaml(config))

    def add(self, row: Row) -> None:
        self._rows.append(row)
        if time.monotonic() > self._written + 1:
            self._write()

    def summarize(self, metrics: Row) -> None:
        self._rows.append(metrics | {"step": len(self._rows)})
        self._write()

    def close(self, failed: bool) -> None:
        if failed and self._rows:
            self._write()

    def _write(self) -> None:
        table = pd.DataFrame(self._rows).sort_index(axis=1)
        write_atomically(self._path, table.to_csv(index=False, lineterminator="\n"))
        self._written = time.monotonic()


class Wandb(Tracker):
    """Logs to Weights & Biases. Offline, the run stays in the run folder until `wandb sync`."""

    def __init__(
        self,
        mode: str = "offline",
        project: str = "dfl",
        entity: str | None = None,
        name: str | None = None,
        group: str | None = None,
        tags: list[str] | None = None,
    ) -> None:
        check_choice("mode", mode, ("offline", "online", "disabled"))
        self._mode, self._group = mode, group
        self._about: dict[str, Any] = {"project": project, "entity": entity, "name": name}
        self._about["tags"] = [str(tag) for tag in tags or ()]

    def open(
        self, folder: Path, config: Mapping[str, Any], group: str | None, earlier: list[Row]
    ) -> None:
        about = self._about | {"dir": folder, "group": self._group or group}
        if interrupted := _recorded_run(folder):
            about["id"] = interrupted["id"]
            if interrupted["offline"] and self._mode != "disabled":  # It is written again, whole.
                _remove_offline_run(folder, interrupted["folder"])
        elif group and (shared := os.environ.get("WANDB_RUN_ID")):
            # Every job of a sweep inherits the variable, and needs an id of its own.
            about["id"] = f"{shared}-{hashlib.sha256(os.fsencode(folder)).hexdigest()[:8]}"
        try:
            self._run = _start(self._mode, about)
        except Exception as error:
            if self._mode != "online":
                raise
            warn(
                f"W&B cannot be reached or used ({_cause(error)}); logging offline, for wandb sync"
            )
            self._run = _start("offline", about)
        if self._mode != "disabled":
            _record_run(folder, self._run)
        self._run.config.update(dict(config), allow_val_change=True)
        self._run.define_metric("*", step_metric="epoch")
        for row in () if self._run.resumed else earlier:
            self.add(row)

    def add(self, row: Row) -> None:
        self._run.log({"trainer/global_step" if n == "step" else n: v for n, v in row.items()})

    def summarize(self, metrics: Row) -> None:
        self._run.summary.update(metrics)

    def close(self, failed: bool) -> None:
        self._run.finish(exit_code=int(failed))


def _record_run(folder: Path, run: Any) -> None:
    """Note which W&B run is this run's. Others in `wandb/` may belong to any project."""
    record = {
        "id": run.id,
        "folder": Path(run.dir).parent.name,
        "offline": run.offline,
        "config_written": (folder / CONFIG).stat().st_mtime_ns,
    }
    (folder / _RECORD).parent.mkdir(exist_ok=True)
    write_atomically(folder / _RECORD, json.dumps(record))


def _recorded_run(folder: Path) -> dict[str, Any] | None:
    """The record, unless it was left by an earlier run whose files the user has since removed."""
    with suppress(OSError, ValueError, TypeError, LookupError):
        record = json.loads((folder / _RECORD).read_bytes())
        if record["config_written"] == (folder / CONFIG).stat().st_mtime_ns:
            return {key: record[key] for key in ("id", "folder", "offline")}
    return None


def _remove_offline_run(folder: Path, name: str) -> None:
    # The client uses `.wandb` in place of `wandb` where that exists.
    for path in (*folder.glob("wandb/offline-run-*"), *folder.glob(".wandb/offline-run-*")):
        if path.name == name:
            shutil.rmtree(path)


def _start(mode: str, about: dict[str, Any]) -> Any:
    online = mode == "online"
    os.environ.setdefault("WANDB_SILENT", "true")
    if not os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111
        # With no cache folder, the client's own log goes to the terminal.
        os.environ.setdefault("WANDB_CACHE_DIR", str(about["dir"] / "wandb"))
    if not online:
        # The client reports its own errors and use, and probes the machine, even when offline.
        os.environ["WANDB_ERROR_REPORTING"] = "false"

    import wandb

    settings = wandb.Settings(
        console="off",
        x_disable_stats=not online,
        x_disable_machine_info=not online,
        init_timeout=_SECONDS_TO_START,
        # By default it waits for ever for a server that has gone.
        finish_timeout=_SECONDS_TO_UPLOAD,
        finish_timeout_raises=True,
    )
    if online:
        _knock(wandb.setup().settings.base_url)
    resume = "allow" if online and "id" in about else None
    return wandb.init(mode=mode, resume=resume, settings=settings, **about)  # type: ignore[arg-type]


def _knock(url: str) -> None:
    """The client would try a dead server again and again. Any answer will do."""
    try:
        urllib.request.urlopen(url, timeout=_SECONDS_TO_ANSWER).close()
    except urllib.error.HTTPError as answer:
        answer.close()
    except OSError as error:
        raise ConnectionError(f"{url}: {getattr(error, 'reason', error)}") from None


def _cause(error: Exception) -> str:
    return (str(error) or type(error).__name__).splitlines()[0]
