"""Training by gradient, with early stopping on validation regret and a refit on all the past."""

import zlib
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from dfl.days import Days, History
from dfl.errors import InputError
from dfl.losses.base import Loss
from dfl.models.base import Inputs
from dfl.policies.base import Fit, NewTrainer, Policy, best_decision
from dfl.policies.schedule import Schedule

_REGRET = "val/regret_per_day"
_NUMBERS_A_THREAD = 1_000_000


@dataclass
class _Stage:
    """One run of a trainer. As its data, it gives each step's number within the epoch."""

    name: str
    tensors: dict[str, Tensor]
    days: int
    batch_days: int
    epochs: int = 0
    earlier_steps: int = 0
    optimizer: dict[str, Any] | None = None

    def __len__(self) -> int:
        return -(-self.days // self.batch_days)

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))


class GradientPolicy(Policy):
    """A policy around a `model` that is trained by gradient.

    A subclass says how to start the model, which tensors training needs, and a batch's loss.
    """

    model: nn.Module
    distributes: ClassVar = True

    @abstractmethod
    def start(self, train: Days, val: Days | None) -> None:
        """Set the model's starting weights. `val` is absent in the refit."""

    @abstractmethod
    def tensors(self, days: Days) -> dict[str, Tensor]:
        """All that `batch_loss` needs, a row a day. Computed once, before the first epoch."""

    @abstractmethod
    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        """The mean loss of `model` on rows of `tensors`, gathered as (members, days, ...)."""

    def equip(self, model: Any, kind: type, loss: Loss, schedule: dict[str, Any]) -> None:
        """Take the user's choices, if the model is of the `kind` that the policy needs."""
        if not isinstance(model, kind):
            raise InputError(
                f"model is a {type(model).__name__}, and this policy needs a {kind.__name__}"
            )
        self.model, self.loss, self.schedule = model, loss, Schedule.of(schedule)  # type: ignore[assignment]
        self.members: int = model.members  # type: ignore[attr-defined]
        self.model.eval().requires_grad_(False)
        self._curve: list[dict[str, float]] = []
        self._has_learned = False
        self._best_epoch, self._best_state = 0, self.model.state_dict()

    def outputs(self, inputs: Tensor | Inputs) -> Tensor:
        """Each member's outputs, on the CPU.

        They are in float64, so that a day decided alone comes out as it does in a batch of days.
        """
        weights = {name: values.double() for name, values in self.model.named_parameters()}
        like = next(iter(weights.values()))

        def for_each(rows: Tensor) -> Tensor:
            return rows.to(like).expand(self.members, *rows.shape)

        given = for_each(inputs) if isinstance(inputs, Tensor) else Inputs(*map(for_each, inputs))
        return torch.func.functional_call(self.model, weights, (given,)).cpu()

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self.eval()
        self.start(history.train, history.val)
        fit = self._early_stopping(history, new_trainer)
        self._has_learned = self._best_epoch > 0
        if self.schedule.refit:
            self.start(history.both, None)
            if self._best_epoch:
                self._train(history.both, new_trainer, "refit", self._best_epoch)
        return fit

    def refit(self, history: History, new_trainer: NewTrainer) -> Fit:
        """Keep the scalers and weights, and let the new validation days choose how long to train.

        The weights that decide have been trained on most of those days, so they cannot be judged
        on them. Early stopping goes on from the weights that it last chose, which have not. The
        deciding weights then train on all days for as many epochs as it added, and at least one.
        A model that has never improved on its start is fitted from a new start.
        """
        if not self._has_learned:
            return self.fit(history, new_trainer)
        deciding = deepcopy(self.model.state_dict())
        self.model.load_state_dict(self._best_state)
        fit = self._early_stopping(history, new_trainer)
        if self.schedule.refit:
            self.model.load_state_dict(deciding)
            self._train(history.both, new_trainer, "refit", max(self._best_epoch, 1))
        return replace(fit, untrained=False)

    def snapshot(self) -> dict[str, Any]:
        search = self._curve, self._best_epoch, dict(self._best_state)
        own = {"search": search, "loss": self.loss.remembered, "has_learned": self._has_learned}
        return super().snapshot() | deepcopy(own)

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        super().restore(snapshot)
        self._curve, self._best_epoch, self._best_state = deepcopy(snapshot["search"])
        self._has_learned = snapshot.get("has_learned", self._best_epoch > 0)
        self.loss.remembered = dict(snapshot["loss"])

    def _early_stopping(self, history: History, new_trainer: NewTrainer) -> Fit:
        """Train on the training days, and keep the weights with the lowest validation regret."""
        self._val: Days | None = history.val
        self._val_optimal = best_decision(self.problem, history.val)
        self._curve = []
        # The start is a candidate too: on little data, no step may improve on it.
        self._validate({})
        self._train(history.train, new_trainer, "train", None)
        self.model.load_state_dict(self._best_state)
        self._val = None
        regret = self._curve[self._best_epoch][_REGRET]
        figures = {_REGRET: regret, "val/best_epoch": self._best_epoch}
        return Fit(figures, self._curve, untrained=not self._best_epoch)

    def _train(self, days: Days, new_trainer: NewTrainer, name: str, epochs: int | None) -> None:
        self._stage = stage = _Stage(name, self.tensors(days), len(days), self.schedule.batch_days)
        self.learner = deepcopy(self.model).train().requires_grad_()
        threads = torch.get_num_threads()
        try:
            if noted := self.journal and self.journal.entries.get(name):
                self.restore(noted)
                stage.epochs, stage.earlier_steps, stage.optimizer = deepcopy(noted["stage"])
                _set_random_state(noted["random"])
                if noted["finished"]:
                    return
            trainer = new_trainer(name, epochs, (stage.epochs, stage.earlier_steps))
            torch.set_num_threads(min(threads, self._useful_threads()))
            trainer.fit(self, stage)
            self._note(None)
        finally:
            torch.set_num_threads(threads)
            del self.learner, self._stage

    def _useful_threads(self) -> int:
        """A step of the usual size is over before a second thread has woken."""
        stage, weights = self._stage, sum(each.numel() for each in self.model.parameters())
        day = sum(rows[0].numel() for rows in stage.tensors.values())
        numbers = weights + self.members * min(stage.batch_days, stage.days) * day
        return self.loss.threads + numbers // _NUMBERS_A_THREAD

    def _note(self, optimizer: dict[str, Any] | None) -> None:
        """Without an optimizer, the stage is finished."""
        if self.journal is not None:
            stage = self._stage
            self.journal.entries[stage.name] = self.snapshot() | {
                "stage": (
                    stage.epochs,
                    stage.earlier_steps + self.global_step,
                    deepcopy(optimizer),
                ),
                "random": _random_state(),
                "finished": optimizer is None,
            }
            self.journal.save()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        adam = torch.optim.Adam(self.learner.parameters(), self.schedule.learning_rate, fused=True)
        if self._stage.optimizer is not None:
            adam.load_state_dict(self._stage.optimizer)
        return adam

    def on_train_start(self) -> None:
        stage = self._stage
        stage.tensors = {name: rows.to(self.device) for name, rows in stage.tensors.items()}
        self._weights = list(self.model.parameters()), list(self.learner.parameters())
        if self._val is not None and self.logger and not stage.epochs:
            self.logger.log_metrics(self._curve[0], step=0)

    def on_train_epoch_start(self) -> None:
        """Each member gets the days in its own order."""
        order = torch.rand(self.members, self._stage.days).argsort(dim=1)
        if self.trainer.world_size > 1:
            # All that is random comes from the first process, which alone is noted.
            shared = order, self.loss.remembered
            order, self.loss.remembered = self.trainer.strategy.broadcast(shared)
            if not self.trainer.is_global_zero:
                torch.manual_seed(zlib.crc32(order.numpy().tobytes(), self.global_rank))
        self._batches = order.to(self.device).tensor_split(len(self._stage), dim=1)
        self._losses: list[Tensor] = []

    def training_step(self, step: int) -> Tensor:
        rows, processes, weight = self._batches[step], self.trainer.world_size, 1.0
        if processes > 1:
            own = rows[:, self.global_rank :: processes]
            # A process with no day of this batch still has to take part in its step.
            rows, weight = own if own.numel() else rows, processes * own.numel() / rows.numel()
        flat = rows.flatten()
        batch = {
            name: values.index_select(0, flat).unflatten(0, rows.shape)
            for name, values in self._stage.tensors.items()
        }
        try:
            loss = self.batch_loss(self.learner, batch)
        except InputError as error:  # A solver refuses prices that are not finite.
            if "finite" in str(error):
                raise self._diverged() from error
            raise InputError(f"{self._place(step)}: {error}") from error
        self._losses.append(loss.detach() * weight if processes > 1 else loss.detach())
        return loss * weight if processes > 1 else loss

    def on_train_batch_end(self, *_: object) -> None:
        get_ema_multi_avg_fn(self.schedule.averaging)(*self._weights, None)

    def on_train_epoch_end(self) -> None:
        trainer, stage = self.trainer, self._stage
        loss = trainer.strategy.reduce(torch.stack(self._losses).mean())
        if not (loss.isfinite() and all(weight.isfinite().all() for weight in self._weights[0])):
            raise self._diverged()
        stage.epochs += 1
        row = {"epoch": stage.epochs, f"{stage.name}/loss": loss.item()}
        if self._val is not None and trainer.is_global_zero:
            row = self._validate(row)
            self.log(_REGRET, row[_REGRET], logger=False, rank_zero_only=True)
            trainer.should_stop |= stage.epochs - self._best_epoch >= self.schedule.patience
        trainer.should_stop = trainer.strategy.broadcast(trainer.should_stop)
        if self.logger:
            self.logger.log_metrics(row, stage.earlier_steps + self.global_step)
        if self.journal and self.journal.is_due() and not trainer.should_stop:
            self._note(trainer.optimizers[0].state_dict())

    def _validate(self, row: dict[str, float]) -> dict[str, float]:
        """Add a row to the learning curve, and keep the model if it is the best so far."""
        assert self._val is not None
        epoch, regret = len(self._curve), self.regret_per_day(self._val, self._val_optimal)
        self._curve.append({"epoch": epoch, **row, _REGRET: regret})
        if epoch == 0 or regret < self._curve[self._best_epoch][_REGRET]:
            self._best_epoch, self._best_state = epoch, deepcopy(self.model.state_dict())
        return self._curve[-1]

    def _diverged(self) -> InputError:
        step = next((at for at, loss in enumerate(self._losses) if not loss.isfinite()), None)
        place = self._place(min(len(self._losses), len(self._stage) - 1) if step is None else step)
        return InputError(f"the loss turned NaN in {place}; lower policy.learning_rate")

    def _place(self, step: int) -> str:
        stage = self._stage
        return f"epoch {stage.epochs + 1}, batch {step + 1} of the {stage.name} stage"


def _random_state() -> list[Tensor]:
    on_gpus = torch.cuda.get_rng_state_all() if torch.cuda.is_initialized() else []
    return [torch.get_rng_state(), *on_gpus]


def _set_random_state(state: list[Tensor]) -> None:
    torch.set_rng_state(state[0])
    torch.cuda.set_rng_state_all(state[1:])
