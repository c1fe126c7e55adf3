"""`dfl train`: Hydra composes the configuration, and each job is one run."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from itertools import islice
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from dfl.cli import sweep
from dfl.cli.process import tuned
from dfl.cli.quick_import import import_lightning
from dfl.cli.train_help import with_help
from dfl.errors import InputError, on_command_line
from dfl.runner.config.configuration import (
    MISTAKES,
    as_meant,
    check_convention,
    explain,
    is_timed,
    resolve,
)
from dfl.runner.config.named_policy import as_typed, for_hydra
from dfl.runner.config.paths import config_folder
from dfl.runner.training.environment import one_thread, replaced

# What a sweep holds until the command ends. Hydra pickles its callbacks, and after a failed job
# it does not tell them that the sweep is over, so they cannot hold it themselves.
_HELD: ContextVar[ExitStack] = ContextVar("held")
_FLAGS_WITH_A_VALUE = ("--config-dir", "-cd", "--config-name", "-cn", "--config-path", "-cp")


def main(arguments: Sequence[str]) -> None:
    arguments = with_help(_flags_first(arguments))
    app = hydra.main(str(config_folder()), "train", version_base="1.3")(_job)
    own = [_value_of(arguments, flag) for flag in ("--config-dir", "-cd")]
    folder = next((Path(each) for each in own if each), None)
    meant = [for_hydra(as_meant(each), folder) for each in arguments]
    # Hydra reads its arguments from `sys.argv`, and prints errors itself unless told to raise them.
    with (
        replaced(sys, "argv", ["dfl train", *meant]),
        ExitStack() as held,
    ):
        _HELD.set(held)
        if "HYDRA_FULL_ERROR" not in os.environ:
            held.callback(os.environ.pop, "HYDRA_FULL_ERROR")
        os.environ["HYDRA_FULL_ERROR"] = "1"
        try:
            app()
        except _Refusal as refusal:
            raise refusal.args[0] from None
        except MISTAKES as error:
            raise explain(error, arguments) from error


def _flags_first(arguments: Sequence[str]) -> list[str]:
    """Hydra takes no flag between overrides, and people put them anywhere."""
    flags, overrides, rest = [], [], iter(arguments)
    for argument in rest:
        if argument in _FLAGS_WITH_A_VALUE:
            flags += [argument, *islice(rest, 1)]
        elif argument in ("-m", "--multirun") or argument.startswith("--config-"):
            flags.append(argument)
        else:
            overrides.append(argument)
    return [*flags, *overrides]


def _value_of(arguments: Sequence[str], flag: str) -> str | None:
    words = [word for each in arguments for word in each.split("=", each.startswith("-"))]
    return words[words.index(flag) + 1] if flag in words[:-1] else None


def run_and_show(settings: dict[str, Any], job: str | None = None, **options: Any) -> None:
    """Run with the options of `run_job`, and print the table, or one line for a sweep's `job`."""
    import_lightning()
    from dfl.reporting import terminal
    from dfl.reporting.messages import plain_warnings, printable
    from dfl.runner.job import run_job

    def show_line(run: Any, report: Path | None) -> None:
        print(printable(f"{job} {terminal.one_line(run)}."), flush=True)

    with plain_warnings():
        show = terminal.show if job is None else show_line
        experiment, run = run_job(settings, show=show, **options)
    if run is None:
        print(f"The run in {experiment.config['output_dir']} is finished.")


class _Refusal(BaseException):
    """Carries an `InputError` past Hydra, which would add lines to it or make it a warning."""


# A launcher's process does not come through `main`.
@tuned()
@on_command_line()
def _job(config: DictConfig) -> None:
    runtime = HydraConfig.get()
    in_sweep = runtime.mode is RunMode.MULTIRUN
    try:
        settings, overrides = resolve(config), list(runtime.overrides.task)
        settings = sweep.settings_of(settings, overrides, runtime)
        if not in_sweep:
            under = Path(settings["output_dir"]).expanduser().parent if is_timed(config) else None
            run_and_show(settings, under=under, overrides=overrides)
            return
        settings["output_dir"] = runtime.runtime.output_dir
        group = f"{settings['name']} {Path(runtime.sweep.dir).name}"
        swept = [as_typed(each) for each in overrides if each not in _typed()]
        job = f"Job {runtime.job.num}" + (f" ({' '.join(swept)})" if swept else "")
        if "hydra_joblib_launcher" in runtime.launcher._target_:
            from dfl.cli.workers import in_own_process

            in_own_process(runtime.job.num, _sweep_job, settings, group, overrides, job)
        else:
            _sweep_job(settings, group, overrides, job)
    except Exception as error:
        if in_sweep:
            # Hydra goes on to the other jobs, and at the end raises only the first failure.
            print(f"Job {runtime.job.num} failed: {error}", file=sys.stderr)
        elif isinstance(error, InputError):
            raise _Refusal(error) from None
        raise


@tuned()
@on_command_line()
def _sweep_job(settings: dict[str, Any], group: str, overrides: list[str], job: str) -> None:
    with one_thread():
        run_and_show(settings, job, group=group, bars=False, overrides=overrides)


def _typed() -> list[str]:
    """The command's arguments. A launcher's own process has none of them."""
    return sys.argv[1:] if sys.argv[:1] == ["dfl train"] else []


class KeepEarlierSweep(Callback):
    """Makes the checks that must come before Hydra writes anything, such as `multirun.yaml`."""

    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        with _refusing():
            check_convention(_overrides(config))

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        with _refusing():
            check_convention(_overrides(config))
            _HELD.get().enter_context(sweep.claimed(config))


@contextmanager
def _refusing() -> Iterator[None]:
    """Hydra would turn a callback's error into a warning, and go on."""
    try:
        yield
    except MISTAKES as error:
        raise _Refusal(explain(error, ())) from None
    except Exception as error:
        raise _Refusal(error) from None


def _overrides(config: DictConfig) -> list[str]:
    return cast(list[str], OmegaConf.to_container(config.hydra.overrides.task))
