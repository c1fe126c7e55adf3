"""Wind offers from a network, trained on any loss."""

from typing import Any

from torch import Tensor, nn

from dfl.days import Days, Known, Layout
from dfl.losses.base import Truth
from dfl.losses.function import LossLike, as_loss
from dfl.models.adapter import ModelLike, as_period_model
from dfl.models.base import Shape
from dfl.models.offer_network import OfferNetwork
from dfl.policies.gradient import GradientPolicy
from dfl.policies.training import TrainingSettings
from dfl.policies.wind.encoding import WindEncoder
from dfl.problems.papers.wind_offer import WindOffer


class NetworkOffer(GradientPolicy):
    """Offers the expected production plus an ensemble's mean distance from it.

    `experiment=wind_neural` runs it; see `docs/wind.md`.

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        model: An `OfferNetwork`, or `from_module` of any module.
        loss: `Newsvendor`, or a loss on forecasts.
        **training: Any of the arguments of `TrainingSettings`.
    """

    model: OfferNetwork
    problem: WindOffer
    suits = WindOffer
    training_defaults = TrainingSettings(learning_rate=2e-3, batch_days=8, patience=8)

    def __init__(
        self,
        problem: WindOffer,
        layout: Layout,
        model: ModelLike,
        loss: LossLike,
        **training: Any,
    ) -> None:
        super().__init__(problem, layout)
        self.encoder = WindEncoder(problem, layout)
        width = self.encoder.width
        network = as_period_model(model, Shape(1, width, width), layout.slots, problem.horizon)
        self.equip(network, OfferNetwork, as_loss(loss, problem), training)

    def start(self, train: Days, val: Days | None) -> None:
        self.encoder.fit(self.problem, train)
        self.model.reset()

    def tensors(self, days: Days) -> dict[str, Tensor]:
        rows = {**days.outcomes, **self._inputs(days.known), "hours": days.known.hours}
        self._penalty, self._error_mw = self.encoder.typical.tolist()
        return {name: values.float() for name, values in rows.items()}

    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        truth = Truth(
            self.problem.outcome(batch),
            batch["hours"],
            encode=lambda power: power / self._error_mw,
            money=self._penalty * self._error_mw,
        )
        return self.loss.per_day(self._offers(model(batch["features"]), batch), truth).mean()

    def decide(self, known: Known) -> Tensor:
        inputs = self._inputs(known)
        return self._offers(self.outputs(inputs["features"]), inputs).mean(0)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        """The offer itself, which is the output that a loss on forecasts would judge."""
        return {"production": self.decide(known)}

    def _inputs(self, known: Known) -> dict[str, Tensor]:
        return {
            "features": self.model.inputs(self.encoder.standardized(known), known),
            "expected": self.encoder.expected(known),
            "typical_error": self.encoder.typical_error(known),
        }

    def _offers(self, distances: Tensor, inputs: dict[str, Tensor]) -> Tensor:
        offers = inputs["expected"] + inputs["typical_error"] * distances
        return offers.clamp(0, self.problem.capacity_mw)
