"""A run's log: W&B or CSV, through Lightning's loggers."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger

from dfl.errors import InputError, check_choice


class Tracker(ABC):
    """Opens a logger for one run, and closes it with the run's fate."""

    @contextmanager
    def track(self, folder: Path, config: Mapping[str, Any], group: str | None) -> Iterator[Logger]:
        """`group` is shared by the jobs of a sweep."""
        logger = self._open(folder, group)
        try:
            logger.log_hyperparams(dict(config))
            yield logger
        except BaseException:
            self._close(logger, failed=True)
            raise
        self._close(logger, failed=False)

    def summarize(self, logger: Logger, metrics: Mapping[str, float]) -> None:
        logger.log_metrics(dict(metrics))

    @abstractmethod
    def _open(self, folder: Path, group: str | None) -> Logger: ...

    def _close(self, logger: Logger, failed: bool) -> None:
        logger.finalize("failed" if failed else "success")


class Csv(Tracker):
    """Writes `logs/metrics.csv` in the run folder."""

    def _open(self, folder: Path, group: str | None) -> Logger:
        return CSVLogger(folder, name="logs", version="")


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
        self._run: dict[str, Any] = {"mode": mode, "project": project, "entity": entity}
        self._run |= {"name": name, "tags": [str(tag) for tag in tags or ()]}
        self._group = group

    def summarize(self, logger: Logger, metrics: Mapping[str, float]) -> None:
        assert isinstance(logger, WandbLogger)
        logger.experiment.summary.update(dict(metrics))

    def _open(self, folder: Path, group: str | None) -> Logger:
        offline = self._run["mode"] != "online"
        os.environ.setdefault("WANDB_SILENT", "true")
        if offline:
            # The client reports its own errors and use, and probes the machine, even when offline.
            os.environ["WANDB_ERROR_REPORTING"] = "false"

        import wandb

        settings = wandb.Settings(
            console="off", x_disable_stats=offline, x_disable_machine_info=offline
        )
        try:
            run = wandb.init(dir=folder, group=self._group or group, settings=settings, **self._run)
        except wandb.Error as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"W&B did not start ({cause}); try logger.mode=offline") from error
        run.define_metric("*", step_metric="epoch")
        return WandbLogger(experiment=run, save_dir=folder)

    def _close(self, logger: Logger, failed: bool) -> None:
        # Lightning leaves the run open, and the next job of a sweep would write into it.
        assert isinstance(logger, WandbLogger)
        logger.experiment.finish(exit_code=int(failed))
