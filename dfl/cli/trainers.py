"""Lightning trainers as the `trainer` section describes them, without Lightning's chatter."""

import inspect
import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import Logger
from threadpoolctl import threadpool_limits

from dfl.errors import InputError, check_number, suggest
from dfl.policies.base import NewTrainer
from dfl.reporting.terminal import EpochBar

# The run folder, the log and the progress bar are ours.
_FIXED: dict[str, Any] = {
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "enable_progress_bar": False,
    "log_every_n_steps": 1,
}


class Trainers:
    """Takes any argument of Lightning's `Trainer`, and checks them all at once."""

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
        self._settings = _FIXED | dict(settings)
        try:
            Trainer(logger=False, **self._settings)
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"trainer: {error}") from error

    def logging_to(
        self, logger: Logger | None, bar: bool = True, callbacks: Sequence[Callback] = ()
    ) -> NewTrainer:
        def new_trainer(stage: str, epochs: int | None = None) -> Trainer:
            settings = dict(self._settings)
            if epochs is not None:
                settings["max_epochs"] = epochs
            watching = [*[EpochBar(stage)] * bar, *callbacks]
            return Trainer(logger=logger or False, callbacks=watching, **settings)

        return new_trainer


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
