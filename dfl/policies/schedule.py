"""The settings that all policies trained by gradient share."""

from dataclasses import dataclass, fields
from typing import Any, Self

from dfl.errors import InputError, check_choice, check_number, suggest


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """How a model is trained.

    Args:
        averaging: the model that decides is a moving average of the one being trained, and keeps
            this share of itself at each step. It smooths the jumps of a task loss's gradient.
        patience: training stops after this many epochs without a lower validation regret.
        refit: start again on training and validation days together, for the best number of epochs.
    """

    learning_rate: float = 3e-3
    batch_days: int = 64
    averaging: float = 0.95
    patience: int = 10
    refit: bool = True

    @classmethod
    def of(cls, settings: dict[str, Any]) -> Self:
        names = [setting.name for setting in fields(cls)]
        for key in settings:
            if key not in names:
                raise InputError(f"unknown setting policy.{key}; {suggest(key, names)}")
        return cls(**settings)

    def __post_init__(self) -> None:
        check_number("learning_rate", self.learning_rate, above=0)
        check_number("batch_days", self.batch_days, at_least=1, whole=True)
        check_number("averaging", self.averaging, at_least=0, below=1)
        check_number("patience", self.patience, at_least=1, whole=True)
        check_choice("refit", self.refit, (True, False))
