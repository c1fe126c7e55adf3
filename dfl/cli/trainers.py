"""Lightning trainers as the `trainer` section describes them, without Lightning's chatter."""

import inspect
import logging
import signal
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
_OF_HARDWARE = ("accelerator", "devices", "strategy", "num_nodes", "precision")
_OF_GRADIENT_STEPS = (
    *("min_epochs", "max_steps", "min_steps", "max_time", "limit_train_batches"),
    *("accumulate_grad_batches", "gradient_clip_val", "gradient_clip_algorithm"),
    *("deterministic", "detect_anomaly"),
)
# Why Lightning's other arguments cannot act here.
_WITHOUT_EFFECT = {
    "a policy validates itself once an epoch, outside Lightning's loops; see policy.patience": (
        *("limit_val_batches", "val_check_interval", "check_val_every_n_epoch"),
        *("num_sanity_val_steps", "inference_mode"),
    ),
    "the backtest runs outside Lightning's loops; see data.test_start": (
        *("limit_test_batches", "limit_predict_batches"),
    ),
    "a run writes its own checkpoints; see output_dir and resume": (
        *("enable_checkpointing", "default_root_dir", "model_registry"),
    ),
    "a run has its own log and progress bar; see the logger section": (
        *("logger", "log_every_n_steps", "enable_progress_bar", "enable_model_summary"),
        *("enable_autolog_hparams", "profiler", "barebones"),
    ),
    "a policy draws its own batches; see policy.batch_days and trainer.limit_train_batches": (
        *("use_distributed_sampler", "reload_dataloaders_every_n_epochs", "overfit_batches"),
        "fast_dev_run",
    ),
}


class Trainers:
    """Takes the arguments of Lightning's `Trainer` that can act, and checks them all at once.

    With several devices it is a context, within which their processes live.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        if str(settings.get("precision", 32)) not in ("32", "32-true"):
            raise InputError("trainer.precision must be 32, the only one that the policies support")
        for key in settings:
            _check_acts(key)
        if "gradient_clip_algorithm" in settings and not settings.get("gradient_clip_val"):
            raise InputError("trainer.gradient_clip_algorithm needs trainer.gradient_clip_val")
        check_number("trainer.max_epochs", settings.get("max_epochs"), at_least=0, whole=True)
        _check_accelerator(settings.get("accelerator", "auto"))
        if settings.get("num_nodes", 1) != 1:
            raise InputError("trainer.num_nodes must be 1; spread a sweep over machines instead")
        check_choice("trainer.strategy", settings.get("strategy", "auto"), ("auto", "ddp"))
        self._settings = _FIXED | {k: v for k, v in settings.items() if k != "strategy"}
        try:
            trial = Trainer(logger=False, **_alone() | self._settings)
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"trainer: {error}") from error
        if (device := trial.strategy.root_device.type) not in ("cpu", "cuda"):
            raise InputError(
                f"trainer.accelerator=auto picks {device} here, and the policies train only on "
                "the CPU or CUDA; use trainer.accelerator=cpu"
            )
        self._devices, self._on_gpus = trial.device_ids, device == "cuda"
        self._team: team.Team | None = None

    def __enter__(self) -> Self:
        if len(self._devices) > 1:
            self._team = team.Team(len(self._devices), self._on_gpus)
        return self

    def __exit__(self, *_: object) -> None:
        if self._team is not None:
            self._team.close()
            self._team = None

    def check(self, policy: Policy, baselines: Iterable[Policy] = ()) -> None:
        """Refuse settings that neither `policy` nor any of its baselines can follow."""
        if not any(each.distributes for each in (policy, *baselines)):
            for key in self._settings:
                if key in _OF_GRADIENT_STEPS:
                    raise InputError(
                        f"trainer.{key} has no effect: {type(policy).__name__} is not trained on "
                        "batches; leave it out"
                    )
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
            watching = [EpochBar(stage, done[0]), *callbacks] if bar else [*callbacks]
            return _Trainer(settings, self._team, logger or False, watching)

        return new_trainer


def _check_acts(key: str) -> None:
    usable = (*_OF_HARDWARE, "max_epochs", *_OF_GRADIENT_STEPS)
    if key in usable:
        return
    for reason, keys in _WITHOUT_EFFECT.items():
        if key in keys:
            raise InputError(f"trainer.{key} cannot be set: {reason}")
    if key in inspect.signature(Trainer).parameters:
        raise InputError(f"trainer.{key} has no effect on dfl's policies; leave it out")
    raise InputError(f"unknown setting trainer.{key}; {suggest(key, usable)}")


def _check_accelerator(name: Any) -> None:
    if name not in ("cpu", "gpu", "cuda", "auto"):
        raise InputError(
            f"trainer.accelerator={name} is not supported: the policies need float64, and train "
            "only on the CPU or CUDA; use trainer=cpu or trainer=gpu"
        )
    # Without CUDA, Lightning would take "gpu" to mean Apple's MPS.
    if name in ("gpu", "cuda") and not torch.cuda.is_available():
        raise InputError("trainer=gpu needs a CUDA device, and torch finds none; use trainer=cpu")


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
