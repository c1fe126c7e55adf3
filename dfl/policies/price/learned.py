"""A price model trained on any loss, with the solver behind it."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from dfl.days import Days, History, Known, Layout, side_by_side
from dfl.errors import InputError
from dfl.losses.function import LossLike, as_loss
from dfl.models.adapter import ModelLike, as_price_model
from dfl.models.base import Examples, Inputs, PriceModel
from dfl.policies.gradient import GradientPolicy
from dfl.policies.price.batch import PriceBatch, in_state, training_states, usual_day, usual_money
from dfl.policies.price.encoding import PriceEncoder, Scaling
from dfl.policies.price.planning import Planner
from dfl.policies.records import REGRET, Fit, NewTrainer
from dfl.policies.scoring import best_decision, regret_per_day
from dfl.policies.stepping import Stage
from dfl.problems.base import PriceProblem
from dfl.problems.programs.programmed import ProgrammedProblem
from dfl.publication import POWER_LIMITS

UNCORRECTED = "val/uncorrected_regret_per_day"

_FURTHER_GAIN = 0.2
# With fewer days, a battery that trades starts from that share of its correction to a forecast.
_DAYS_TO_CORRECT = 180


class LearnedPrices(GradientPolicy, Planner):
    """Forecasts prices with an ensemble that is trained on any loss, and plans on its mean.

    `experiment=battery` runs it; see `docs/battery.md`.

    Paper: https://arxiv.org/abs/2305.00362

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        model: A price model such as `ResNet`, or `from_module` of any module.
        loss: A loss on prices such as `SPOPlus`, or a function of the forecast and the prices.
        scaling: The scale of the model's outputs: `asinh`, or `log` as in the paper.
        correct_forecast: Whether the model learns a correction to the data's `price_forecast`. If
            the corrected forecast earns less on the validation days, it is used uncorrected.
        **training: Any of the arguments of `TrainingSettings`.
    """

    model: PriceModel
    problem: PriceProblem
    uses_model: Tensor
    """False if the user's own forecast did better on validation without the model's correction."""
    _bids_groups = True
    _model_inputs = ("by_slot", "by_day")

    def __init__(
        self,
        problem: PriceProblem,
        layout: Layout,
        model: ModelLike,
        loss: LossLike,
        scaling: Scaling = "asinh",
        correct_forecast: bool = True,
        **training: Any,
    ) -> None:
        super().__init__(problem, layout)
        self.encoder = PriceEncoder(layout, scaling, correct_forecast)
        self.equip(
            as_price_model(model, self.encoder.shape), PriceModel, as_loss(loss, problem), training
        )
        if self.loss.judges_decisions:
            raise InputError("this policy needs a loss on prices, such as mse or hybrid")
        if self.encoder.corrects:
            self.register_buffer("uses_model", torch.tensor(True))
            self.register_load_state_dict_pre_hook(_always_used_its_model)

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        return self._with_notes(super().fit(history, new_trainer))

    def refit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self._learn_end_value(history.train)
        fit = super().refit(history, new_trainer)
        self._learn_end_value(history.both if self.settings.refit else history.train)
        return fit

    def start(self, train: Days, val: Days | None) -> None:
        is_cautious = self.encoder.corrects and self.bidding is not None
        trust = min(len(train) / _DAYS_TO_CORRECT, 1) if is_cautious else 1

        def examples(days: Days) -> Examples:
            """Of `price` alone. One regression for several does worse than their recent means."""
            (by_slot, by_day), targets = self.encoder.examples(days)
            own = slice(None, None, 1 + len(self.layout.series))
            return Examples(Inputs(by_slot[own], by_day[own]), trust * targets[own])

        if val is not None:
            self.encoder.fit(train)
        self.model.start(examples(train), None if val is None else examples(val))
        if self._first_weights is not None:
            self.model.load_state_dict(self._first_weights)
        self._learn_end_value(train)

    def tensors(self, days: Days) -> dict[str, Tensor]:
        series, encoded = len(self.problem.series), self.encoder.encode(days.known)
        prices = self.problem.outcome(days.outcomes).flatten(1)
        hours = days.known.hours.repeat_interleave(series, 1)
        state = training_states(self.problem, self.bidding, days) if self.loss.takes_state else {}
        self._usual_day = usual_day(self.problem, days, self.layout.slots)
        optimal = in_state(self._usual_day, state).solve(prices, hours)
        money = usual_money(encoded.scale, self._usual_day.trade(optimal, hours).sold_mwh, series)
        if self._usual_day is self.problem:  # A program finds its matrices by its exact inputs.
            state = {name: each.float() for name, each in state.items()}
        return PriceBatch(encoded, prices, hours, optimal, money, state).by_name()

    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        """Forecast each day's prices, and let the loss judge that for the asset in its state."""
        days = PriceBatch.drawn(batch, self.encoder.scaling)
        outputs = self._damped(model(days.encoded.inputs))
        with self.loss.judging(in_state(self._usual_day, days.state)):
            return self.loss.per_day(*days.judged(outputs, self.layout.series)).mean()

    def decide(self, known: Known) -> Any:
        return self.plan(self.problem, known, group=self._bids_groups)

    def predict_prices(self, known: Known) -> Tensor:
        if self.encoder.corrects and not self.uses_model:
            return self.of_each_price(known, "price_forecast")
        encoded = self.encoder.encode(known)
        outputs = self.outputs(encoded.inputs)
        if outputs.shape != (wanted := (self.members, len(encoded.anchor), self.layout.slots)):
            raise InputError(
                f"the model's output has shape {tuple(outputs.shape)}, and must be (members, days, "
                f"slots), here {wanted}"
            )
        return side_by_side(encoded.prices(self._damped(outputs.mean(0))), self.layout.series)

    def _damped(self, outputs: Tensor) -> Tensor:
        """Further prices start near their recent means, and leave them slowly."""
        if not self.layout.series:
            return outputs
        gains = outputs.new_tensor([1.0, *[_FURTHER_GAIN] * len(self.layout.series)])
        return outputs * gains.repeat(outputs.shape[-2] // len(gains))[:, None]

    def _useful_threads(self, stage: Stage) -> int:
        """HiGHS takes long enough on a day to keep every core busy."""
        if isinstance(self.problem, ProgrammedProblem):
            return torch.get_num_threads()
        return super()._useful_threads(stage)

    def _learn_end_value(self, days: Days) -> None:
        if self.bidding is not None:
            self.bidding.learn_end_value(days)

    def _early_stopping(self, history: History, new_trainer: NewTrainer) -> Fit:
        """Epochs are judged on the plain schedule, since a group takes far longer to make."""
        if self.encoder.corrects:
            self.uses_model.fill_(True)
        self._bids_groups = False
        try:
            fit = super()._early_stopping(history, new_trainer)
        finally:
            self._bids_groups = True
        if self.bidding is None and not self.encoder.corrects:
            return fit
        return replace(fit, metrics=fit.metrics | self._settle_forecast(history))

    def _regret(self) -> float:
        """A user's trainer may stop or save at any epoch, so each leaves it ready to bid."""
        stage = self._running
        if not stage.is_users or (self.bidding is None and not self.encoder.corrects):
            return super()._regret()
        assert stage.val is not None
        with torch.inference_mode(False), torch.no_grad():
            history = History(stage.days, stage.val, stage.days)
            return self._settle_forecast(history, may_drop_model=False)[REGRET]

    def on_train_end(self) -> None:
        stage = self._running
        if stage.is_users and stage.val is not None and self.encoder.corrects:
            self._settle_forecast(History(stage.days, stage.val, stage.days))

    def _settle_forecast(self, history: History, may_drop_model: bool = True) -> dict[str, float]:
        """Keep the correction only if it pays on validation, and learn the forecast's errors."""
        best, regrets = best_decision(self.problem, history.val), {}
        for uses_model in (True, False) if self.encoder.corrects and may_drop_model else (True,):
            self._use(uses_model, history, with_val=False)
            regrets[uses_model] = regret_per_day(self, history.val, best)
        self._use(chosen := min(regrets, key=regrets.__getitem__), history, with_val=True)
        found = {REGRET: regrets[chosen]}
        return found if len(regrets) == 1 else found | {UNCORRECTED: regrets[False]}

    def _use(self, uses_model: bool, history: History, with_val: bool) -> None:
        if self.encoder.corrects:
            self.uses_model.fill_(uses_model)
        if self.bidding is not None:
            self.bidding.learn_errors(self.predict_prices, history, with_val)

    def _with_notes(self, fit: Fit) -> Fit:
        notes = []
        if self.encoder.corrects and not self.uses_model:
            notes.append(
                "The model's correction of your price_forecast earned less on the validation days "
                "than no correction at all, so the policy makes none."
            )
        has_state = self.problem.carries_over or {*POWER_LIMITS} & {*self.layout.references}
        has_inputs = bool(getattr(self.problem, "inputs", None))
        if (has_state or has_inputs) and not self.loss.takes_state:
            days = "days that start from the initial state, with each input at its mean"
            if self.problem.is_battery and not self.layout.series:
                days = "days that return to problem.initial_soc and have no limits on power"
            name = type(self.loss).__name__
            notes.append(
                f"{name} needs the same feasible set on every day, so it trains on {days}."
            )
        return replace(fit, notes=(*fit.notes, *notes))


def _always_used_its_model(_: nn.Module, saved: dict[str, Tensor], prefix: str, *__: Any) -> None:
    """A checkpoint of format 1 does not say."""
    saved.setdefault(f"{prefix}uses_model", torch.tensor(True))
