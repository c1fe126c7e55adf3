"""A price model trained on any loss, with the solver behind it."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from dfl.days import Days, Known, Layout
from dfl.errors import InputError
from dfl.losses.base import Loss, Truth
from dfl.models.base import Inputs, PriceModel, Shape
from dfl.policies.gradient import GradientPolicy
from dfl.policies.planning import Planner
from dfl.policies.price_encoding import DayScale, Encoded, PriceEncoder, Scaling
from dfl.problems.base import PriceProblem


class LearnedPrices(GradientPolicy, Planner):
    """Plans on the mean forecast of an ensemble. Further settings are those of `Schedule`."""

    model: PriceModel
    problem: PriceProblem

    def __init__(
        self,
        problem: PriceProblem,
        layout: Layout,
        model: Callable[[Shape], PriceModel],
        loss: Callable[[PriceProblem], Loss],
        scaling: Scaling = "asinh",
        correct_forecast: bool = True,
        **schedule: Any,
    ) -> None:
        super().__init__(problem, layout)
        self.encoder = PriceEncoder(layout, scaling, correct_forecast)
        self.equip(model(self.encoder.shape), PriceModel, loss(problem), schedule)
        if self.loss.judges_decisions:
            raise InputError("this policy needs a loss on prices, such as mse or hybrid")

    def start(self, train: Days, val: Days | None) -> None:
        if val is None:
            self.model.start(self.encoder.examples(train), None)
        else:
            self.encoder.fit(train)
            self.model.start(self.encoder.examples(train), self.encoder.examples(val))

    def tensors(self, days: Days) -> dict[str, Tensor]:
        prices, hours = days.outcomes["price"], days.known.hours
        encoded = self.encoder.encode(days.known)
        optimal = self.problem.solve(prices, hours)
        money = torch.ones(len(days))
        if encoded.scale.kind == "asinh":
            # Each day counts alike, however volatile its week, and whatever the asset's size.
            traded_mwh = (
                self.problem.trade(optimal, hours).sold_mwh.abs().sum(-1).mean().item() or 1.0
            )
            money = encoded.scale.width[:, 0] * traded_mwh
        floats = encoded.inputs._asdict() | {
            "anchor": encoded.anchor,
            "level": encoded.scale.level,
            "width": encoded.scale.width,
            "prices": prices,
            "hours": hours,
            "optimal": optimal,
            "money": money,
        }
        return {name: rows.float() for name, rows in floats.items()} | {"spans": encoded.spans}

    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        inputs = Inputs(batch["by_slot"], batch["by_day"])
        scale = DayScale(self.encoder.scaling, batch["level"], batch["width"])
        predicted = Encoded(inputs, batch["anchor"], batch["spans"], scale).prices(model(inputs))
        truth = Truth(
            batch["prices"], batch["hours"], batch["optimal"], scale.encode, batch["money"]
        )
        return self.loss.per_day(predicted, truth).mean()

    def predict_prices(self, known: Known) -> Tensor:
        encoded = self.encoder.encode(known)
        return encoded.prices(self.outputs(encoded.inputs).mean(0))
