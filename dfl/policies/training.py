"""The settings that all policies trained by gradient share."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import torch
from torch import Tensor

from dfl.errors import InputError, check_choice, check_number, suggest


@dataclass(frozen=True, kw_only=True)
class TrainingSettings:
    """How a model is trained. Every policy that is trained by gradient takes these by name.

    Args:
        learning_rate: For the optimizer, unless that is given with an `lr` of its own.
        batch_days: The number of days in a step, for each member of an ensemble.
        averaging: The EMA decay. The model that decides is a moving average of the one being
            trained, and keeps this share of itself at each step. It smooths the jumps of a task
            loss's gradient.
        patience: Training stops after this many epochs without a lower validation regret. Under
            your own `Trainer`, it does so only if you give this setting.
        refit: Start again on the training and validation days together, for the best number of
            epochs. Your own `Trainer` runs one stage, and so makes no refit.
        optimizer: Makes an optimizer from the parameters, as `torch.optim.AdamW` does. The
            default is Adam.
        scheduler: Makes a learning rate scheduler from the optimizer. It steps once an epoch.

    Example:
        >>> settings = TrainingSettings(learning_rate=0.05, optimizer=torch.optim.SGD)
        >>> optimizer = settings.new_optimizer([torch.zeros(3, requires_grad=True)])
        >>> type(optimizer).__name__, optimizer.defaults["lr"]
        ('SGD', 0.05)
    """

    learning_rate: float = 3e-3
    batch_days: int = 64
    averaging: float = 0.95
    patience: int = 10
    refit: bool = True
    optimizer: Callable[..., torch.optim.Optimizer] | None = None
    scheduler: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        check_number("learning_rate", self.learning_rate, above=0)
        check_number("batch_days", self.batch_days, at_least=1, whole=True)
        check_number("averaging", self.averaging, at_least=0, below=1)
        check_number("patience", self.patience, at_least=1, whole=True)
        check_choice("refit", self.refit, (True, False))
        for name in ("optimizer", "scheduler"):
            if (given := getattr(self, name)) is not None and not callable(given):
                raise InputError(f"{name} must be a class or a functools.partial, not {given!r}")
        try:  # A wrong argument should show now, and not once the training has begun.
            if self.optimizer or self.scheduler:
                optimizer = self.new_optimizer([torch.zeros(1, 1, requires_grad=True)])
                if self.scheduler:
                    self.scheduler(optimizer)
        except (TypeError, ValueError) as error:
            raise InputError(f"the optimizer or scheduler cannot be built: {error}") from error

    def but(self, settings: dict[str, Any]) -> Self:
        names = [setting.name for setting in fields(self)]
        for key in settings:
            if key not in names:
                raise InputError(f"unknown setting policy.{key}; {suggest(key, names)}")
        return replace(self, **settings)

    def new_optimizer(self, parameters: Sequence[Tensor]) -> torch.optim.Optimizer:
        if self.optimizer is None:
            return torch.optim.Adam(parameters, self.learning_rate, fused=True)
        takes_rate = "lr" in inspect.signature(self.optimizer).parameters
        if takes_rate and "lr" not in getattr(self.optimizer, "keywords", {}):
            return self.optimizer(parameters, lr=self.learning_rate)
        return self.optimizer(parameters)
