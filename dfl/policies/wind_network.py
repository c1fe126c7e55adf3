"""Wind offers from a network, trained on any loss."""

from collections.abc import Callable
from typing import Any

from torch import Tensor, nn

from dfl.days import Days, Known, Layout
from dfl.losses.base import Loss, Truth
from dfl.models.base import Shape
from dfl.models.offer_network import OfferNetwork
from dfl.policies.gradient import GradientPolicy
from dfl.policies.wind_encoding import WindEncoder
from dfl.problems.wind_offer import WindOffer


class NetworkOffer(GradientPolicy):
    """The mean offer of an ensemble. Further settings are those of `Schedule`."""

    model: OfferNetwork
    problem: WindOffer
    suits = WindOffer

    def __init__(
        self,
        problem: WindOffer,
        layout: Layout,
        model: Callable[[Shape], OfferNetwork],
        loss: Callable[[WindOffer], Loss],
        **schedule: Any,
    ) -> None:
        super().__init__(problem, layout)
        self.encoder = WindEncoder(problem, layout)
        width = self.encoder.width
        self.equip(model(Shape(1, width, width)), OfferNetwork, loss(problem), schedule)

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

    def _inputs(self, known: Known) -> dict[str, Tensor]:
        return {
            "features": self.encoder.standardized(known),
            "expected": self.encoder.expected(known),
            "typical_error": self.encoder.typical_error(known),
        }

    def _offers(self, distances: Tensor, inputs: dict[str, Tensor]) -> Tensor:
        offers = inputs["expected"] + inputs["typical_error"] * distances
        return offers.clamp(0, self.problem.capacity_mw)
