"""A price model trained on any loss, with the solver behind it."""

from typing import Any

import torch
from torch import Tensor, nn

from dfl.days import Days, Known, Layout
from dfl.errors import InputError
from dfl.losses.base import Truth
from dfl.losses.function import LossLike, as_loss
from dfl.models.adapter import ModelLike, as_price_model
from dfl.models.base import Inputs, PriceModel
from dfl.policies.gradient import GradientPolicy
from dfl.policies.price.encoding import DayScale, Encoded, PriceEncoder, Scaling
from dfl.policies.price.planning import Planner
from dfl.problems.base import PriceProblem


class LearnedPrices(GradientPolicy, Planner):
    """Forecasts prices with an ensemble that is trained on any loss, and plans on its mean.

    Paper: https://arxiv.org/abs/2305.00362

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        model: A price model such as `ResNet`, or `from_module` of any module.
        loss: A loss on prices such as `SPOPlus`, or a function of the forecast and the prices.
        scaling: The scale of the model's outputs: `asinh`, or `log` as in the paper.
        correct_forecast: Whether the model learns a correction to the data's `price_forecast`.
        **training: Any of the arguments of `TrainingSettings`.

    Example:
        >>> import dfl
        >>> dfl.train(experiment="battery", policy=LearnedPrices)  # doctest: +SKIP
    """

    model: PriceModel
    problem: PriceProblem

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
        outputs = self.outputs(encoded.inputs)
        if outputs.shape != (wanted := (self.members, len(known.hours), self.layout.slots)):
            raise InputError(
                f"the model's output has shape {tuple(outputs.shape)}, and must be (members, days, "
                f"slots), here {wanted}"
            )
        return encoded.prices(outputs.mean(0))
