"""The policy: what a run asks of it, and how it behaves under any Lightning trainer."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self
from unittest.mock import patch

import torch
from lightning.pytorch import LightningModule, Trainer
from torch import Tensor

from dfl.arguments import RemembersArguments
from dfl.days import Days, History, Known, Layout, TrainingSteps
from dfl.errors import Idle, InputError
from dfl.moved import RENAMED_MEMBERS
from dfl.policies import scoring
from dfl.policies.records import REGRET, Bars, ChartData, Decided, Fit, Frontier, NewTrainer
from dfl.policies.resume_state import ResumeState
from dfl.problems.base import Problem

__all__ = ["Bars", "ChartData", "Decided", "Fit", "Frontier", "NewTrainer", "Policy"]


class Policy(RemembersArguments, LightningModule, ABC):
    """Turns what is known at gate closure into a decision. Baselines are policies too.

    A subclass writes `decide`, and `fit` if it learns. It keeps what it learns in parameters or
    buffers, so that a checkpoint has it. It then works under any `lightning.Trainer`, which calls
    `fit` in a single step. To train by gradient, start from `GradientPolicy`.

    Args:
        problem: The asset and its market.
        layout: The names of the data's features, as in `MarketDataModule.layout`.

    Example:
        >>> import dfl
        >>> from datamodules import MarketDataModule
        >>> from datamodules.sources.simulator import Simulator
        >>> from dfl.problems import Battery
        >>> class Yesterday(Policy):
        ...     def decide(self, known):
        ...         return self.problem.solve(known.features["price_yesterday"], known.hours)
        >>> data = MarketDataModule(Simulator(days=60).market(), Battery())
        >>> metrics = dfl.backtest(Yesterday(Battery(), data.layout), data).metrics
        >>> metrics["test/profit"] == metrics["baseline/yesterday/profit"]
        True
    """

    suits: ClassVar[type] = Problem
    """The kind of problem that it can decide for."""
    in_hindsight: bool = False
    """Whether it is an oracle, which looks at the outcomes that it is scored on."""
    needs_price: bool = False
    """Whether it is a rule that sees each period's price, and so can only be operated."""
    weighs_accuracy: ClassVar[bool] = False
    """Whether it reads the `accuracy_weight` of a `WindOffer`."""
    trains_on_batches: bool = False
    """Whether it takes a trainer's steps, and not just one call of `fit`."""
    adapts: bool = False
    """Whether what it has learned still holds when the asset's size or costs change."""
    blend: ClassVar[Any] = None
    """A static method that makes one policy of several fitted ones that share it, for `Best`."""

    _resume_state: ResumeState | None = None
    _last_fit: Fit | None = None
    _held_out: list[str] | None = None
    """The validation days that `_last_fit` was scored on before it learned from them."""

    def __init__(self, problem: Problem[Any], layout: Layout) -> None:
        super().__init__()
        if not isinstance(problem, self.suits):
            raise InputError(
                f"{type(self).__name__} cannot decide for a {type(problem).__name__}; start from "
                "that problem's experiment="
            )
        if not isinstance(layout, Layout):
            raise InputError(f"layout must be a data module's .layout, not {type(layout).__name__}")
        self.register_load_state_dict_pre_hook(_before_loading)
        self.problem, self.layout = problem, layout

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *options: Any, **arguments: Any) -> Self:
        """As in Lightning. Its checkpoints hold the weights alone, so pass the arguments again."""
        try:
            return super().load_from_checkpoint(checkpoint_path, *options, **arguments)
        except KeyError:
            if "format_version" not in torch.load(checkpoint_path, "cpu", weights_only=True):
                raise
            raise InputError(
                f"{checkpoint_path} is not from a Lightning trainer; open a run's model.ckpt with "
                "dfl.load"
            ) from None
        except TypeError as error:
            if {"problem", "layout"} <= arguments.keys():
                raise
            raise InputError(
                f"a Lightning checkpoint holds the weights alone, so pass the arguments of "
                f"{cls.__name__} to load_from_checkpoint by name: {error}"
            ) from None

    @abstractmethod
    def decide(self, known: Known) -> Any:
        """What is submitted at gate closure, for each day of `known`.

        That is a schedule or offers as a tensor, or whatever else the problem's `clear` takes.
        """

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        """Learn from the training and validation days."""
        return Fit()

    def refit(self, history: History, new_trainer: NewTrainer) -> Fit | None:
        """Learn from a later past, going on from the last fit where that helps."""
        return self.fit(history, new_trainer)

    def backtest(self, days: Days) -> Decided:
        """Decide `days`, and let the problem clear the submissions.

        Only a policy that goes on learning from outcomes as they are published overrides this.
        """
        outcome, submission = self.problem.outcome(days.outcomes), self.decide(days.known)
        decision, bids = self.problem.clear(submission, outcome, days.known.hours)
        return Decided(decision, bids=bids)

    def adopt(self, problem: Problem[Any]) -> None:
        """Decide from now on for the same asset with other settings, if the policy `adapts`."""
        self.problem = problem

    def in_state(self, problem: Problem[Any]) -> Self:
        """A view with the same weights, which decides for the asset in another state."""
        if problem is self.problem:
            return self
        (view := copy(self)).problem = problem
        return view

    def idle_settings(self) -> Iterable[Idle]:
        """The settings that can change nothing, given the others. Its modules may name more."""
        return ()

    def forecast(self, known: Known) -> dict[str, Tensor]:
        """The outcomes that the policy expects, by role, if it forecasts any."""
        return {}

    def quantiles(self, known: Known) -> dict[float, Tensor]:
        """Quantiles of the price by their level, such as 0.9, if the policy has any."""
        return {}

    def metrics(self, days: Days, decision: Tensor) -> dict[str, float]:
        """Metrics that take the policy's own knowledge, such as the objective that it pursues."""
        return {}

    def charts(self, history: History, test: Days) -> Sequence[ChartData]:
        """Studies for the report, made after the backtest. They change nothing."""
        return ()

    @property
    def applies(self) -> bool:
        """Whether the data has what this policy needs. A default baseline may be left out."""
        return True

    def covers(self, known: Known) -> Tensor:
        """For each day, whether the policy has its own forecast, so that nothing must stand in."""
        return torch.ones(len(known.hours), dtype=torch.bool)

    @property
    def forecast_columns(self) -> tuple[str, ...]:
        """Those of `data.forecasts` that it or a policy in it reads. Daily use needs no others."""
        parts = (each for each in self.modules() if isinstance(each, Policy) and each is not self)
        return tuple(dict.fromkeys(column for each in parts for column in each.forecast_columns))

    @property
    def requirement(self) -> str:
        """What it needs in order to apply, in words that can follow "it needs"."""
        return "other data or another problem"

    @property
    def needs_fit(self) -> bool:
        """Whether it has anything to learn before it can decide."""
        return type(self).fit is not Policy.fit

    @property
    def follows(self) -> bool:
        """Whether a decision depends on the outcomes since the fit, beyond its features."""
        return self.problem.carries_over or self.problem.has_budget

    # Lightning's hooks.

    def setup(self, stage: str) -> None:
        trainer, data = self.trainer, getattr(self.trainer, "datamodule", None)
        if trainer.precision != "32-true":
            raise InputError(
                f"the policies need the Trainer's precision=32, not {trainer.precision}"
            )
        if trainer.strategy.root_device.type == "mps":
            raise InputError(
                "this Trainer runs on Apple's mps, which has no float64, and the policies decide "
                'in float64; use Trainer(accelerator="cpu")'
            )
        if hasattr(data, "layout"):
            check_suits_data(self, data.layout, data.problem)  # type: ignore[union-attr]
        if stage == "fit":
            if data is None:  # Lightning shows a bare loader only once it has begun to use it.
                trainer.fit_loop.setup_data()
            steps = trainer.train_dataloader if data is None else data.train_dataloader()
            if isinstance(steps, TrainingSteps):
                steps.count = self._prepare(steps.history)

    def configure_optimizers(self) -> Any:
        """There is no optimizer, since `fit` does all the work."""

    def training_step(self, step: int) -> Tensor:
        if (history := vars(self).pop("_history", None)) is None:
            raise InputError("train a policy as trainer.fit(policy, datamodule=MarketDataModule)")
        device = self.device
        self._last_fit = scoring.fit_and_validate(self.cpu(), history, self._inner_trainer)
        self._held_out = history.val.dates.astype(str).tolist()
        self.to(device)
        self.trainer.fit_loop.min_epochs, self.trainer.should_stop = 0, True
        return torch.zeros((), requires_grad=True)

    def validation_step(self, days: Days) -> None:
        if not self.trainer.sanity_checking:
            self._log({REGRET: validation_regret(self, days)})

    def _regret_on(self, days: Days, optimal: Tensor) -> float:
        """What a validation reports, and what the epochs are judged by."""
        return scoring.regret_per_day(self, days, optimal)

    def test_step(self, days: Days) -> None:
        problem, decision = self.problem, self.predict_step(days)
        best = scoring.profit(problem, scoring.best_decision(problem, days), days)
        profit = scoring.profit(problem, decision, days)
        totals = {"test/profit": profit, "test/hindsight_profit": best}
        self._log(totals | {"test/regret_per_day": (best - profit) / len(days)})

    def predict_step(self, days: Days) -> Tensor:
        """The cleared decisions, as (days, periods, ...)."""
        check_fitted(self)
        with torch.inference_mode(False), torch.no_grad():
            return scoring.checked_backtest(self, days).decision

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self._last_fit is not None:
            checkpoint["last_fit"] = asdict(self._last_fit), self._held_out

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if "last_fit" in checkpoint:
            fit, self._held_out = checkpoint["last_fit"]
            self._last_fit = Fit(**fit)

    def _prepare(self, history: History) -> int:
        """Get ready for a user's own trainer, and give the number of steps in an epoch."""
        if self.trainer.world_size > 1:
            raise InputError(f"{type(self).__name__} is fitted in one step; use one device")
        self._history = history
        return 1

    def _inner_trainer(
        self, stage: str, epochs: int | None = None, done: tuple[int, int] = (0, 0)
    ) -> Trainer:
        limit = self.trainer.max_epochs if epochs is None else epochs
        return Trainer(accelerator="cpu", max_epochs=limit, barebones=True)

    def _log(self, metrics: Mapping[str, float], logger: bool = True) -> None:
        exact = {name: torch.tensor(value, dtype=torch.float64) for name, value in metrics.items()}
        self.log_dict(exact, prog_bar=True, logger=logger, batch_size=1)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_resume_state": None}

    # Released names of methods, for subclasses that were written against them.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for former, name in RENAMED_MEMBERS.items():
            if former in vars(cls) and name not in vars(cls):
                setattr(cls, name, vars(cls)[former])

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in RENAMED_MEMBERS:
                return getattr(self, RENAMED_MEMBERS[name])
            if name == "facing":
                return lambda problem: patch.object(self, "problem", problem)
            if name in ("validated", "regret_per_day", "checked_backtest"):
                return partial(getattr(scoring, name), self)
            return super().__getattr__(name)


class Variant(Policy):
    """A baseline that decides otherwise with what the run's policy has learned. It has no fit."""

    adapts = True
    original: Any = None

    def follow(self, original: Policy) -> None:
        vars(self)["original"] = original  # As a submodule, its weights would be saved twice.


def shares_fit(baseline: Policy, policy: Policy) -> bool:
    """Whether the policy's own fit is all that the baseline needs."""
    is_held = baseline is not policy and any(baseline is each for each in policy.modules())
    return is_held or isinstance(baseline, Variant)


def check_fitted(policy: Policy) -> Fit:
    """How the policy's last fit went. A policy that needs a fit and has had none is refused."""
    if policy._last_fit is None and policy.needs_fit:
        raise InputError(
            f"this {type(policy).__name__} has not been fitted; call "
            "lightning.Trainer().fit(policy, datamodule=data) first, or use dfl.train"
        )
    return policy._last_fit or Fit()


def validation_regret(policy: Policy, days: Days) -> float:
    """The regret on `days`. If the policy has since learned from them, it is that from before."""
    fit = check_fitted(policy)
    if REGRET in fit.metrics and policy._held_out == days.dates.astype(str).tolist():
        return fit.metrics[REGRET]
    with torch.inference_mode(False), torch.no_grad():
        return policy._regret_on(days, scoring.best_decision(policy.problem, days))


def check_suits_data(policy: Policy, layout: Layout, problem: Problem[Any]) -> None:
    """Refuse data that has other features than the policy's, or was loaded for another market."""
    own = policy.problem
    if (own.roles, own.horizon) != (problem.roles, problem.horizon):
        raise InputError(
            "the data was loaded for a problem with other outcomes or another gate closure; give "
            "the data and the policy the same problem"
        )
    if policy.layout != layout:
        raise InputError(
            "the policy was built for other features; build it with this data's layout"
        )


def _before_loading(policy: Policy, saved: Mapping[str, Tensor], prefix: str, *_: Any) -> None:
    """A fitted window or forest has a size that only the saved state knows."""
    policy._last_fit = policy._last_fit or Fit()
    for name, buffer in policy.named_buffers():
        if prefix + name in saved:
            owner, _dot, own_name = name.rpartition(".")
            resized = torch.empty_like(saved[prefix + name], device=buffer.device)
            setattr(policy.get_submodule(owner), own_name, resized)
