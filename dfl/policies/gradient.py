"""Training by gradient, with early stopping on validation regret and a refit on all the past."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from dfl.days import Days, History, OneBatch
from dfl.errors import InputError
from dfl.losses.base import Loss
from dfl.models.adapter import ModulePeriods, takes_float64
from dfl.models.base import Inputs
from dfl.policies import resume_state
from dfl.policies.records import REGRET, RISK_OBJECTIVE, Fit, NewTrainer
from dfl.policies.scoring import regret_per_day
from dfl.policies.stepping import Stage, SteppedPolicy

_NUMBERS_A_THREAD = 1_000_000


class GradientPolicy(SteppedPolicy):
    """A policy around a `model` that is trained by gradient.

    A subclass calls `equip` in its constructor, and writes `start`, `tensors`, `batch_loss` and
    `decide`. It gets ensembles, a moving average of the weights, early stopping, the refit,
    resuming and several devices. `docs/extending.md` has a worked example.
    """

    _resumed: dict[str, Any] | None = None
    _first_weights: dict[str, Tensor] | None = None

    def equip(self, model: Any, kind: type, loss: Loss, schedule: dict[str, Any]) -> None:
        """Take the user's choices.

        Args:
            model: It has `members`, and takes inputs whose first dimension runs over them.
            kind: The class that the policy needs the model to be of.
            loss: What `batch_loss` uses.
            schedule: Any of the arguments of `TrainingSettings`.
        """
        if not isinstance(model, kind | ModulePeriods):
            raise InputError(
                f"model is a {type(model).__name__}, and this policy needs a {kind.__name__}"
            )
        self.model, self.loss, self.members = model, loss, getattr(model, "members", 1)  # type: ignore[assignment]
        loss.weighs_days = False
        self.settings = self.training_defaults.but(schedule)
        self._has_own_patience = "patience" in schedule
        weights = dict(self.model.named_parameters())
        self._trainable = {name for name in weights if weights[name].requires_grad} or {*weights}
        self.model.eval().requires_grad_(False)
        self._curve, self._has_learned = [], False
        self._best_epoch, self._best_state = 0, self.model.state_dict()
        self.register_load_state_dict_pre_hook(_match_learner)

    def start_from(self, model: torch.nn.Module) -> None:
        """Keep the weights of a model of the same shape, for a `start` that begins from them."""
        self._first_weights = deepcopy(model.state_dict())

    def outputs(self, inputs: Tensor | Inputs) -> Tensor:
        """Each member's outputs, on the CPU.

        They are in float64, so that a day decided alone comes out as it does in a batch of days.
        """
        model, was_training = self.model, self.model.training
        dtype = torch.float64 if takes_float64(model) else torch.float32
        state = dict(model.named_parameters()) | dict(model.named_buffers())
        state = {name: each.to(dtype) for name, each in state.items() if each.is_floating_point()}
        like = next(iter(state.values()))

        def for_each(rows: Tensor) -> Tensor:
            return rows.to(like).expand(self.members, *rows.shape)

        given = for_each(inputs) if isinstance(inputs, Tensor) else Inputs(*map(for_each, inputs))
        try:
            return torch.func.functional_call(model.eval(), state, (given,)).cpu().double()
        finally:
            model.train(was_training)

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self.start(history.train, history.val)
        self._last_fit = fit = self._early_stopping(history, new_trainer)
        self._has_learned = self._best_epoch > 0
        if self.settings.refit:
            self.start(history.both, None)
            if self._best_epoch:
                self._train("refit", history.both, None, new_trainer, self._best_epoch)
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
        if self.settings.refit:
            self.model.load_state_dict(deciding)
            self._train("refit", history.both, None, new_trainer, max(self._best_epoch, 1))
        return replace(fit, untrained=False)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        search = self._curve, self._best_epoch, dict(self._best_state)
        checkpoint.update(search=search, loss=self.loss.remembered, has_learned=self._has_learned)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self._curve, self._best_epoch, self._best_state = checkpoint["search"]
        self._has_learned = checkpoint.get("has_learned", self._best_epoch > 0)
        self.loss.remembered = dict(checkpoint["loss"])

    def on_train_start(self) -> None:
        if (saved := self._resumed) is not None:
            self.trainer.optimizers[0].load_state_dict(saved["stage"][2])
            for name, part in self._stateful().items():
                if name in saved.get("parts", {}):
                    part.load_state_dict(saved["parts"][name])
        super().on_train_start()

    def on_train_epoch_start(self) -> None:
        if self._running.epochs and self._resume_state and self._resume_state.is_due():
            parts = {name: part.state_dict() for name, part in self._stateful().items()}
            self._save_stage(self.trainer.optimizers[0].state_dict(), parts)
        super().on_train_epoch_start()

    def _early_stopping(self, history: History, new_trainer: NewTrainer) -> Fit:
        """Train on the training days, and keep the weights with the lowest validation regret."""
        self._curve = []
        self._train("train", history.train, history.val, new_trainer, None)
        self.model.load_state_dict(self._best_state)
        metrics = {
            REGRET: self._curve[self._best_epoch][REGRET],
            "val/best_epoch": self._best_epoch,
        }
        metrics |= {k: v for k, v in self._curve[self._best_epoch].items() if k == RISK_OBJECTIVE}
        return Fit(metrics, self._curve, untrained=not self._best_epoch)

    def _train(
        self, name: str, days: Days, val: Days | None, new_trainer: NewTrainer, epochs: int | None
    ) -> None:
        stage, threads = self._begin_stage(name, days, val), torch.get_num_threads()
        try:
            self._tensors(stage)
            if saved := self._resume_state and self._resume_state.entries.get(name):
                resume_state.restore(self, saved)
                resume_state.set_random_state(saved["random"])
                stage.epochs, stage.earlier_steps, _ = saved["stage"]
                if saved["finished"]:
                    return
                self._resumed = deepcopy(saved)
            trainer = new_trainer(name, epochs, (stage.epochs, stage.earlier_steps))
            torch.set_num_threads(min(threads, self._useful_threads(stage)))
            trainer.fit(self, range(stage.steps), None if val is None else OneBatch(val))
            if val is not None and not self._curve:  # The trainer allows no epoch at all.
                self._add_to_curve({"epoch": 0, REGRET: regret_per_day(self, val)})
            self._save_stage(None, {})
        finally:
            torch.set_num_threads(threads)
            self._resumed = None
            self._end_stage()

    def _useful_threads(self, stage: Stage) -> int:
        """A step of the usual size is over before a second thread has woken."""
        weights = sum(each.numel() for each in self.model.parameters())
        day = sum(rows[0].numel() for rows in self._tensors(stage).values())
        numbers = weights + self.members * min(self.settings.batch_days, len(stage.days)) * day
        return self.loss.threads + numbers // _NUMBERS_A_THREAD

    def _stateful(self) -> dict[str, Any]:
        """The trainer's parts, beside the optimizer, that a resumed run must find as they were."""
        configs = self.trainer.lr_scheduler_configs
        schedulers = {type(each.scheduler).__name__: each.scheduler for each in configs}
        callbacks = getattr(self.trainer, "callbacks", [])
        return schedulers | {each.state_key: each for each in callbacks if each.state_dict()}

    def _save_stage(self, optimizer: dict[str, Any] | None, parts: dict[str, Any]) -> None:
        """Without an optimizer, the stage is finished."""
        if self._resume_state is not None:
            stage = self._running
            self._resume_state.entries[stage.name] = resume_state.snapshot(self) | {
                "stage": (
                    stage.epochs,
                    stage.earlier_steps + self.global_step,
                    deepcopy(optimizer),
                ),
                "parts": deepcopy(parts),
                "random": resume_state.random_state(),
                "finished": optimizer is None,
            }
            self._resume_state.save()


def _match_learner(policy: GradientPolicy, saved: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """The learner exists only during training, and a checkpoint may be loaded at any time."""
    if policy._stage is None:
        for key in [key for key in saved if key.startswith(f"{prefix}learner.")]:
            del saved[key]
        return
    for name in policy.model.state_dict():
        if f"{prefix}model.{name}" in saved:
            saved.setdefault(f"{prefix}learner.{name}", saved[f"{prefix}model.{name}"])
