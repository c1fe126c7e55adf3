"""Training by gradient, with early stopping on validation regret and a refit on all the past."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from dfl.days import Days, History
from dfl.errors import InputError, check_choice, check_number, suggest
from dfl.models.base import Shape
from dfl.policies.base import Fit, NewTrainer, Policy, best_decision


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


@dataclass(frozen=True)
class Batches:
    """An epoch's row numbers, (members, days) at a time. Each member has its own order."""

    days: int
    members: int
    size: int

    def __len__(self) -> int:
        return -(-self.days // self.size)

    def __iter__(self) -> Iterator[Tensor]:
        order = torch.rand(self.members, self.days).argsort(dim=1)
        return iter(order.tensor_split(len(self), dim=1))


Model = TypeVar("Model", bound=nn.Module)


def built(model: Callable[[Shape], nn.Module], shape: Shape, kind: type[Model]) -> Model:
    """The user's choice of `model=`, if it is of the kind that the policy needs."""
    made = model(shape)
    if not isinstance(made, kind):
        raise InputError(
            f"model is a {type(made).__name__}, and this policy needs a {kind.__name__}"
        )
    return made.eval()


class GradientPolicy(Policy):
    """A policy around a `model` that is trained by gradient.

    A subclass says how to start the model, which tensors training needs, and a batch's loss.
    """

    model: nn.Module
    members: int
    schedule: Schedule

    @abstractmethod
    def start(self, train: Days, val: Days | None) -> None:
        """Set the model's starting weights. `val` is absent in the refit."""

    @abstractmethod
    def tensors(self, days: Days) -> dict[str, Tensor]:
        """All that `batch_loss` needs, a row a day. Computed once, before the first epoch."""

    @abstractmethod
    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        """The mean loss of `model` on rows of `tensors`, gathered as (members, days, ...)."""

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        problem, val = self.problem, history.val
        self.eval()
        self.start(history.train, val)
        self._val: Days | None = val
        self._val_optimal = best_decision(problem, val)
        self._curve: list[dict[str, float]] = []
        self._best_epoch = 0
        # The start is a candidate too: on little data, no step may improve on it.
        self._validate({})
        self._train(history.train, new_trainer, "train", None)
        self.model.load_state_dict(self._best_state)
        if self.schedule.refit:
            self._val = None
            self.start(history.both, None)
            if self._best_epoch:
                self._train(history.both, new_trainer, "refit", self._best_epoch)
        regret = self._curve[self._best_epoch]["val/regret_per_day"]
        return Fit({"val/regret_per_day": regret, "val/best_epoch": self._best_epoch}, self._curve)

    def refit(self, history: History, new_trainer: NewTrainer) -> None:
        """Keeps the scalers and weights, and trains for a quarter of the best number of epochs."""
        self._val = None
        if self._best_epoch:
            self._train(history.both, new_trainer, "refit", -(-self._best_epoch // 4))
        else:
            self.start(history.both, None)

    def _train(self, days: Days, new_trainer: NewTrainer, stage: str, epochs: int | None) -> None:
        self._stage = stage
        self._tensors = self.tensors(days)
        self.learner = deepcopy(self.model).train()
        try:
            batches = Batches(len(days), self.members, self.schedule.batch_days)
            new_trainer(stage, epochs).fit(self, batches)
        finally:
            del self.learner, self._tensors

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.learner.parameters(), self.schedule.learning_rate, fused=True)

    def on_train_start(self) -> None:
        self._tensors = {name: rows.to(self.device) for name, rows in self._tensors.items()}
        self._weights = list(self.model.parameters()), list(self.learner.parameters())
        self._average = get_ema_multi_avg_fn(self.schedule.averaging)
        self._losses: list[Tensor] = []
        if self._val is not None and self.logger:
            self.logger.log_metrics(self._curve[0], step=0)

    def training_step(self, rows: Tensor) -> Tensor:
        flat = rows.flatten()
        batch = {
            name: values.index_select(0, flat).unflatten(0, rows.shape)
            for name, values in self._tensors.items()
        }
        try:
            loss = self.batch_loss(self.learner, batch)
        except InputError as error:
            raise self._diverged() from error
        self._losses.append(loss.detach())
        return loss

    def on_train_batch_end(self, *_: object) -> None:
        self._average(*self._weights, None)

    def on_train_epoch_end(self) -> None:
        loss = torch.stack(self._losses).mean()
        self._losses.clear()
        if not (loss.isfinite() and all(weight.isfinite().all() for weight in self._weights[0])):
            raise self._diverged()
        row = {f"{self._stage}/loss": loss.item()}
        if self._val is not None:
            row = self._validate(row)
            if row.pop("epoch") - self._best_epoch >= self.schedule.patience:
                self.trainer.should_stop = True
        self.log_dict(row | {"epoch": self.current_epoch + 1.0})

    def _validate(self, row: dict[str, float]) -> dict[str, float]:
        """Add a row to the learning curve, and keep the model if it is the best so far."""
        assert self._val is not None
        epoch, regret = len(self._curve), self.regret_per_day(self._val, self._val_optimal)
        self._curve.append({"epoch": epoch, **row, "val/regret_per_day": regret})
        if epoch == 0 or regret < self._curve[self._best_epoch]["val/regret_per_day"]:
            self._best_epoch, self._best_state = epoch, deepcopy(self.model.state_dict())
        return dict(self._curve[-1])

    def _diverged(self) -> InputError:
        return InputError(
            f"the loss turned NaN in epoch {self.current_epoch + 1} of the {self._stage} stage, "
            f"by step {self.global_step + 1}; lower policy.learning_rate"
        )
