"""The plant's bids and schedule from a model, trained through an optimization layer."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor, nn

from dfl.days import Days, Known, Layout
from dfl.errors import check_choice
from dfl.layers import quota
from dfl.losses.base import Truth
from dfl.losses.function import LossLike
from dfl.models.adapter import ModelLike
from dfl.policies.hydrogen.base import PlantPolicy, rival_price
from dfl.policies.plant_network import PlantNetwork
from dfl.policies.scoring import best_decision
from dfl.problems.bids import Bids
from dfl.problems.papers.hydrogen_plant import HydrogenPlant
from dfl.problems.papers.wind_offer import penalties

LAYERS = {"torch": quota.project, "cvxpylayers": quota.project_with_cvxpylayers}


class Outlook(NamedTuple):
    """What the model makes of each period."""

    wind: Tensor
    price: Tensor
    switch: Tensor
    """The price above which the electrolyzer's power is better sold."""
    width: Tensor
    """Of the curve's rise around `switch`."""
    stiffness: Tensor
    """The price difference that moves the schedule a whole capacity from the plan."""


class LayerPolicy(PlantNetwork, PlantPolicy):
    """Bids the wind less a planned consumption that falls, in an S, as the price passes `switch`.

    Once prices are out, a smoothed LP moves that plan towards the cheap hours, within the capacity
    and up to the quota. The model starts from regression forecasts of wind and price. Under a loss
    on forecasts it learns only those two.

    `experiment=hydrogen_layer` runs it; see `docs/hydrogen.md`.

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        model: A `PeriodNetwork`, or `from_module` of any module.
        loss: `Regret`, or a loss on forecasts.
        layer: Our own implementation of the smoothed LP, or its reference.
        **training: Any of the arguments of `TrainingSettings`.
    """

    problem: HydrogenPlant
    own_features, model_outputs = 7, len(Outlook._fields)
    typical: Tensor
    """The errors of the two forecasts, and the sum of the two penalties."""

    def __init__(
        self,
        problem: HydrogenPlant,
        layout: Layout,
        model: ModelLike,
        loss: LossLike,
        layer: Literal["torch", "cvxpylayers"] = "torch",
        **training: Any,
    ) -> None:
        super().__init__(problem, layout, model, loss, **training)
        check_choice("layer", layer, LAYERS)
        self._layer = LAYERS[layer]
        self.register_buffer("typical", torch.ones(3, dtype=torch.float64))

    def measure(self, train: Days, wind: Tensor, price: Tensor) -> None:
        market, real = self.problem.outcome(train.outcomes).market, train.known.hours > 0
        sizes = (
            market.production - wind,
            market.price - price,
            torch.stack(penalties(market)).abs().sum(0),
        )
        self.typical.copy_(torch.stack([size[real].abs().mean() for size in sizes]).clamp(min=1e-3))

    def tensors(self, days: Days) -> dict[str, Tensor]:
        optimal = best_decision(self.problem, days)
        rows = {**days.outcomes, **self.inputs(days.known), "optimal": optimal}
        return {name: values.float() for name, values in rows.items()}

    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        outlook, plant = self._outlook(model(batch["features"]), batch), self.problem.plant
        if self.loss.judges_decisions:
            planned = (
                plant.electrolyzer_mw
                * ((outlook.switch - batch["price"]) / outlook.width).sigmoid()
            )
            consumed = self._through_layer(outlook, planned, batch["price"], batch["hours"])
            predicted = torch.stack([outlook.wind - planned, consumed], dim=-1)
        else:
            predicted = torch.stack([outlook.wind, outlook.price])
        errors = self.typical[:2].to(predicted).view(2, 1, 1, 1)
        money = (24 * (self.typical[0] * self.typical[2])).to(predicted)
        outcome = self.problem.outcome(batch)
        truth = Truth(outcome, batch["hours"], batch["optimal"], lambda both: both / errors, money)
        return self.loss.per_day(predicted, truth).mean()

    def bid(self, known: Known) -> Bids:
        """The S in equal steps of power, each at the price where the S is halfway through it."""
        outlook, steps = self._expected(known), self.problem.bid_steps
        sold = torch.linspace(0, 1, steps, dtype=torch.float64)
        halfway = (sold - 0.5 / (steps - 1)).logit(eps=1e-9)
        prices = outlook.switch[..., None] + outlook.width[..., None] * halfway
        return Bids(prices, outlook.wind[..., None] - self.problem.electrolyzer_mw * (1 - sold))

    def schedule_for(self, known: Known, price: Tensor, traded: Tensor) -> Tensor:
        outlook = self._expected(known)
        return self._through_layer(outlook, outlook.wind - traded, price, known.hours)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        outlook = self._expected(known)
        return {"price": outlook.price, "production": outlook.wind}

    def _through_layer(
        self, outlook: Outlook, planned: Tensor, price: Tensor, hours: Tensor
    ) -> Tensor:
        plant = self.problem.plant
        wish = planned + plant.electrolyzer_mw * (plant.hydrogen_price - price) / outlook.stiffness
        return self._layer(wish, hours, plant.electrolyzer_mw, plant.quota_for(hours.sum(-1)))

    def _expected(self, known: Known) -> Outlook:
        inputs = self.inputs(known)
        return self._outlook(self.outputs(inputs["features"]).mean(0), inputs)

    def _outlook(self, outputs: Tensor, inputs: Mapping[str, Tensor]) -> Outlook:
        plant, (wind_error, price_error, penalty) = self.problem.plant, self.typical.to(outputs)
        wind, price, switch, width, stiffness = outputs.clamp(-8, 8).unbind(-1)
        price = inputs["price, expected"] + price_error * price
        rival = rival_price(price, inputs["hours"], plant)
        return Outlook(
            (inputs["wind, expected"] + wind_error * wind).clamp(0, plant.wind_mw),
            price,
            rival.clamp(min=plant.hydrogen_price) + price_error * switch,
            price_error / 4 * width.exp(),
            2 * penalty * stiffness.exp(),
        )

    def features(self, known: Known, wind: Tensor, price: Tensor) -> list[Tensor]:
        plant = self.problem.plant
        rival = rival_price(price, known.hours, plant)
        gaps = price - plant.hydrogen_price, rival - plant.hydrogen_price, price - rival
        share = wind / plant.wind_mw
        own = (
            known.features["production, forecast"] - wind,
            share,
            share * (1 - share),
            (rival > plant.hydrogen_price).double(),
        )
        return [*own, *((gap / self.typical[1].item()).asinh() for gap in gaps)]
