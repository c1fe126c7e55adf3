"""`dfl train`: Hydra composes the configuration, and each job is one run."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast
from unittest import mock

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from dfl.cli.configuration import config_folder, explain


def main(arguments: Sequence[str]) -> None:
    app = hydra.main(str(config_folder()), "train", version_base="1.3")(_job)
    # Hydra reads its arguments from `sys.argv`, and prints errors itself unless told to raise them.
    with (
        mock.patch.object(sys, "argv", ["dfl train", *arguments]),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
    ):
        try:
            app()
        except (HydraException, OmegaConfBaseException) as error:
            raise explain(error, arguments) from error


def _job(config: DictConfig) -> None:
    from dfl.cli.job import run_job

    runtime = HydraConfig.get()
    settings = cast(
        dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    )
    group = None
    if runtime.mode is RunMode.MULTIRUN:
        settings["output_dir"] = runtime.runtime.output_dir
        group = f"{settings['name']} {Path(runtime.sweep.dir).name}"
    run_job(settings, group)


class KeepEarlierSweep(Callback):
    """Stops a sweep before Hydra overwrites the `multirun.yaml` of an earlier one."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        if any(folder.glob("*/config.yaml")) or (folder / "config.yaml").exists():
            # Hydra turns a callback's exceptions into warnings, and goes on.
            print(
                f"error: {folder} already holds a run; choose another or remove it", file=sys.stderr
            )
            raise SystemExit(2)
