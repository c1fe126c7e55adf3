"""A network for the value of stored energy: first a regression, then trained on profit."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from dfl.days import Days, History, Known, Layout
from dfl.errors import check_number
from dfl.losses.base import Truth
from dfl.losses.expected_profit import Stretch
from dfl.losses.function import LossLike, as_loss
from dfl.models.adapter import ModelLike, as_period_model
from dfl.models.base import Shape
from dfl.models.period_network import PeriodNetwork
from dfl.policies.gradient import GradientPolicy
from dfl.policies.real_time.base import Scale, ValueBidder
from dfl.policies.real_time.planning import DAYS_AT_ONCE, in_parts, perfect_foresight_values
from dfl.policies.records import REGRET, Fit, NewTrainer
from dfl.policies.scoring import regret_per_day
from dfl.policies.training import TrainingSettings
from dfl.problems.battery.auction import power_limits
from dfl.problems.battery.real_time import RealTimeBattery
from dfl.problems.position import ROOM
from dfl.solvers.battery.position_dp import CEILING, FLOOR

_REGRESSION_RATE, _REGRESSION_ROWS = 1e-2, 512
_BEYOND_ANY_PRICE = 1e9


class LearnedValues(GradientPolicy, ValueBidder):
    """A network gives the value of stored energy, and the battery bids by it.

    The network corrects the values of a plan on the day-ahead prices. It starts from a regression
    on the values that perfect foresight gives. Under `ExpectedProfit` it is then trained on what
    its bids earn. Under a loss between values the regression goes on, and the bids are tuned as
    the other baselines' are.

    `experiment=battery_real_time` runs it; see `docs/real-time.md`.

    Paper, for the regression: https://arxiv.org/abs/2211.07797

    Args:
        problem: The battery.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        model: A `PeriodNetwork`, or `from_module` of any module.
        loss: `ExpectedProfit`, a function of `profit`, or a loss such as `MSE` between values.
        slices: Into how many equal slices the allowed state of charge is cut, each with its value.
        regression_steps: The optimizer's steps in the regression that training starts from.
        **training: Any of the arguments of `TrainingSettings`.
    """

    model: PeriodNetwork
    problem: RealTimeBattery
    training_defaults = TrainingSettings(
        learning_rate=1e-3, batch_days=8, averaging=0.98, patience=8
    )
    _model_inputs = ("inputs",)

    def __init__(
        self,
        problem: RealTimeBattery,
        layout: Layout,
        model: ModelLike,
        loss: LossLike,
        slices: int = 8,
        regression_steps: int = 300,
        **training: Any,
    ) -> None:
        super().__init__(problem, layout, slices)
        check_number("slices", slices, at_least=2)
        check_number("regression_steps", regression_steps, at_least=0, whole=True)
        self.regression_steps = regression_steps
        shape = Shape(slices, self.width, self.width)
        network = as_period_model(model, shape, layout.slots, problem.horizon)
        self.equip(network, PeriodNetwork, as_loss(loss, problem), training)

    def start(self, train: Days, val: Days | None) -> None:
        self.model.reset()
        if self._first_weights is not None:
            self.model.load_state_dict(self._first_weights)
        elif self.regression_steps:
            self._regress(self.tensors(train))

    def tensors(self, days: Days) -> dict[str, Tensor]:
        known, scale = days.known, Scale.of(days.known)
        parts = [[each.float() for each in self.inputs(part)] for part in in_parts(known)]
        inputs, plan = map(torch.cat, zip(*parts, strict=True))
        best = perfect_foresight_values(self.problem, days, self.slices)
        rows = {
            "inputs": inputs,
            "plan": plan,
            "target": scale.encode(best),
            "end_value": best[:, -1],
            "prices": self.problem.outcome(days.outcomes),
            "hours": known.hours,
            **scale._asdict(),
            **power_limits(known),
        }
        if ROOM[0] in known.features:  # A position makes the battery keep or give up some slices.
            storage = self.problem.storage
            edges = torch.linspace(storage.min_mwh, storage.max_mwh, 2 * self.slices + 1)
            floor, ceiling = known.stack(ROOM)[..., FLOOR : CEILING + 1, None].unbind(-2)
            rows["forced"] = _BEYOND_ANY_PRICE * (
                (edges[1::2] < floor) * 1 - (edges[1::2] > ceiling) * 1
            )
        return {name: values.float() for name, values in rows.items()}

    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        scaled, hours = batch["plan"] + model(batch["inputs"]), batch["hours"]
        if not self.loss.judges_decisions:
            own, target = (each.movedim(-1, 0) for each in (scaled, batch["target"]))
            return self.loss.per_day(own, Truth(target, hours.expand_as(own))).mean()
        scale, prices = Scale(batch["level"], batch["width"]), batch["prices"]
        width = scale.width[..., 0]
        # Each day starts from every state of charge alike, and hands its final charge on.
        state = {name: batch[name] for name in batch if name.endswith(("end_value", "_limit_mw"))}
        state["filled"] = 1 - (torch.arange(self.slices) + 0.5) / self.slices
        money = self.problem.capacity_mwh * (width * hours).sum(-1) / hours.sum(-1)
        unit = width.hypot(prices - scale.level[..., 0])
        truth = Stretch(prices, hours, money=money, unit=unit, state=state)
        values = self.blurred(_falling(scale.decode(scaled)))
        values = values + batch["forced"] if "forced" in batch else values
        return self.loss.per_day(values, truth).mean()

    def values(self, known: Known) -> Tensor:
        parts = []
        for days in in_parts(known, DAYS_AT_ONCE // 4):
            inputs, plan = self.inputs(days)
            parts.append(Scale.of(days).decode(plan + self.outputs(inputs).mean(0)))
        return _falling(torch.cat(parts))

    def _early_stopping(self, history: History, new_trainer: NewTrainer) -> Fit:
        self.adjustment.zero_()
        fit = super()._early_stopping(history, new_trainer)
        # Training knows no cap on cycles. The tuned margin puts a price on them.
        if self.loss.judges_decisions and self.problem.max_cycles_per_day is None:
            return fit
        self.tune(history.both)
        return replace(fit, metrics=fit.metrics | {REGRET: regret_per_day(self, history.val)})

    def _regress(self, rows: dict[str, Tensor]) -> None:
        real, model = rows["hours"] > 0, self.model
        inputs, targets = rows["inputs"][real], (rows["target"] - rows["plan"])[real]
        weights = [each for name, each in model.named_parameters() if name in self._trainable]
        inputs, targets = inputs.to(weights[0]), targets.to(weights[0])
        optimizer = torch.optim.Adam(weights, _REGRESSION_RATE)
        rates = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, self.regression_steps)
        with torch.inference_mode(False), torch.enable_grad():
            for each in weights:
                each.requires_grad_(True)
            for _ in range(self.regression_steps):
                drawn = torch.randint(len(inputs), (self.members, 1, _REGRESSION_ROWS))
                optimizer.zero_grad()
                (model.train()(inputs[drawn]) - targets[drawn]).square().mean().backward()
                optimizer.step()
                rates.step()
        optimizer.zero_grad()
        model.eval().requires_grad_(False)


def _falling(values: Tensor) -> Tensor:
    """A further MWh is never worth more than the one before it."""
    return values.sort(descending=True).values
