"""`dfl train`: Hydra composes the configuration, and each job is one run."""

import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any
from unittest import mock

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

from dfl.cli.configuration import MISTAKES, as_meant, explain, import_from, resolve
from dfl.cli.paths import config_folder
from dfl.cli.process import tuned
from dfl.errors import InputError


def main(arguments: Sequence[str]) -> None:
    # Hydra takes no flag between overrides, and people add -m last.
    arguments = sorted(arguments, key=lambda argument: argument not in ("-m", "--multirun"))
    app = hydra.main(str(config_folder()), "train", version_base="1.3")(_job)
    # Hydra reads its arguments from `sys.argv`, and prints errors itself unless told to raise them.
    with (
        mock.patch.object(sys, "argv", ["dfl train", *map(as_meant, arguments)]),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
    ):
        try:
            app()
        except _Refusal as refusal:
            raise refusal.args[0] from None
        except MISTAKES as error:
            raise explain(error, arguments) from error


class _Refusal(BaseException):
    """Carries an `InputError` past Hydra, which would add lines to it or make it a warning."""


@tuned()  # A launcher's process does not come through `main`.
def _job(config: DictConfig) -> None:
    runtime = HydraConfig.get()
    in_sweep = runtime.mode is RunMode.MULTIRUN
    try:
        settings = resolve(config)
        for source in runtime.runtime.config_sources:
            if source.provider == "command-line":
                import_from(Path(source.path))
        group, under = None, None
        if not in_sweep and _is_timed(config):
            under = Path(settings["output_dir"]).expanduser().parent
        if in_sweep:
            settings["output_dir"] = runtime.runtime.output_dir
            group = f"{settings['name']} {Path(runtime.sweep.dir).name}"
            print(f"\nJob {runtime.job.num}: {' '.join(runtime.overrides.task)}", flush=True)

        from dfl.cli.job import run_job
        from dfl.cli.trainers import one_thread

        # Jobs that run side by side would draw their bars over each other.
        bars = not in_sweep or "basic" in runtime.launcher._target_
        with one_thread() if in_sweep else nullcontext():
            run_job(settings, group, bars, under)
    except Exception as error:
        if in_sweep:
            # Hydra goes on to the other jobs, and at the end raises only the first failure.
            print(f"Job {runtime.job.num} failed: {error}", file=sys.stderr)
        elif isinstance(error, InputError):
            raise _Refusal(error) from None
        raise


def _is_timed(config: DictConfig) -> bool:
    """Whether `output_dir` is a new one each time."""
    return "${now:" in str(dict(config.items_ex(resolve=False))["output_dir"])


class KeepEarlierSweep(Callback):
    """Stops a sweep before Hydra overwrites the `multirun.yaml` of an earlier one."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        if config.resume is True:
            if _is_timed(config) and folder == Path(config.output_dir):
                raise _Refusal(InputError("resume=true needs the sweep's output_dir"))
        elif any(folder.glob("*/config.yaml")) or (folder / "config.yaml").exists():
            raise _Refusal(
                InputError(f"{folder} already holds a run; choose another, or add resume=true")
            )
