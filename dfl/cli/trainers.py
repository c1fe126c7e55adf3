"""Lightning trainers as the `trainer` section describes them, without Lightning's chatter."""

import inspect
import logging
import signal
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, Self

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from threadpoolctl import threadpool_limits

from dfl.cli import team
from dfl.errors import InputError, check_choice, check_number, suggest
from dfl.policies.base import NewTrainer, Policy
from dfl.reporting.terminal import EpochBar

# The run folder, the log and the progress bar are ours.
_FIXED: dict[str, Any] = {
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "enable_progress_bar": False,
    "log_every_n_steps": 1,
}


class Trainers:
    """Takes any argument of Lightning's `Trainer`, and checks them all at once.

    With several devices it is a context, within which their processes live.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        if str(settings.get("precision", 32)) not in ("32", "32-true"):
            raise InputError("trainer.precision must be 32, the only one that the policies support")
        known = [
            n for n in inspect.signature(Trainer).parameters if n not in ("logger", "callbacks")
        ]
        for key in settings:
            if key not in known:
                raise InputError(f"unknown setting trainer.{key}; {suggest(key, known)}")
        check_number("trainer.max_epochs", settings.get("max_epochs"), at_least=0, whole=True)
        if settings.get("accelerator") in ("gpu", "cuda") and not torch.cuda.is_available():
            raise InputError(
                "trainer=gpu needs a CUDA device, and torch finds none; use trainer=cpu"
            )
        if settings.get("num_nodes", 1) != 1:
            raise InputError("trainer.num_nodes must be 1; spread a sweep over machines instead")
        check_choice("trainer.strategy", settings.get("strategy", "auto"), ("auto", "ddp"))
        self._settings = _FIXED | {k: v for k, v in settings.items() if k != "strategy"}
        try:
            trial = Trainer(logger=False, **_alone() | self._settings)
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"trainer: {error}") from error
        self._devices, self._on_gpus = trial.device_ids, trial.strategy.root_device.type == "cuda"
        self._team: team.Team | None = None

    def __enter__(self) -> Self:
        if len(self._devices) > 1:
            self._team = team.Team(len(self._devices), self._on_gpus)
        return self

    def __exit__(self, *_: object) -> None:
        if self._team is not None:
            self._team.close()
            self._team = None

    def check(self, policy: Policy) -> None:
        if len(self._devices) > 1 and not policy.distributes:
            raise InputError(
                f"{type(policy).__name__} is not trained on batches, and cannot be distributed; "
                "use trainer=cpu"
            )

    def logging_to(
        self, logger: Logger | None, bar: bool = True, callbacks: Sequence[Callback] = ()
    ) -> NewTrainer:
        def new_trainer(
            stage: str, epochs: int | None = None, done: tuple[int, int] = (0, 0)
        ) -> Trainer:
            settings = self._settings | ({} if epochs is None else {"max_epochs": epochs})
            for unit, count in zip(("epochs", "steps"), done, strict=True):
                for key in (f"min_{unit}", f"max_{unit}"):
                    if (settings.get(key) or 0) > 0:
                        settings[key] = max(settings[key] - count, 0)
            watching = [*[EpochBar(stage, done[0])] * bar, *callbacks]
            return _Trainer(settings, self._team, logger or False, watching)

        return new_trainer


class _Trainer(Trainer):
    """Leaves signals to the run: Lightning exits with status 1 on Ctrl-C, and with 0 on SIGTERM."""

    def __init__(
        self,
        settings: dict[str, Any],
        others: team.Team | None,
        logger: Logger | bool,
        callbacks: list[Callback],
    ) -> None:
        self._settings, self._others, self._signals = settings, others, _OwnSignals()
        place = _alone() if others is None else {"strategy": team.strategy(0)}
        super().__init__(logger=logger, callbacks=[self._signals, *callbacks], **place | settings)

    def fit(self, *arguments: Any) -> None:
        others = self._others
        try:
            with nullcontext() if others is None else others.sharing(self._settings, *arguments):
                super().fit(*arguments)
        except SystemExit as stop:
            self._signals.restore()
            raise KeyboardInterrupt from stop


class _OwnSignals(Callback):
    def __init__(self) -> None:
        self._handlers = {each: signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)}

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.restore()

    def restore(self) -> None:
        for number, handler in self._handlers.items():
            if signal.getsignal(number) is not handler:
                signal.signal(number, handler)


def _alone() -> dict[str, Any]:
    """Under Slurm, Lightning would take the job's tasks for its own, and requeue it."""
    return {"plugins": [LightningEnvironment()]}


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Hide the libraries' tips and hardware lists. Our own warnings still show."""
    for name in ("lightning.pytorch", "lightning.fabric", "matplotlib"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(lightning|torch|wandb|matplotlib)(\.|$)")
        yield


@contextmanager
def one_thread() -> Iterator[None]:
    """Threads change the order of sums. With one, every launcher gives the same numbers."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)
