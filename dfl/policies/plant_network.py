"""What the networks of a wind farm with an electrolyzer or a storage share."""

from abc import abstractmethod
from typing import Any, ClassVar

import torch
from torch import Tensor

from dfl.days import Days, Known, Layout
from dfl.losses.function import LossLike, as_loss
from dfl.models.adapter import ModelLike, as_period_model
from dfl.models.base import Shape
from dfl.models.classic import Regression, Standardizer
from dfl.models.period_network import PeriodNetwork
from dfl.policies.gradient import GradientPolicy
from dfl.policies.training import TrainingSettings


class PlantNetwork(GradientPolicy):
    """A model that corrects regression forecasts of the wind and the price, period by period.

    Further settings are those of `TrainingSettings`.
    """

    problem: Any
    model: PeriodNetwork
    own_features: ClassVar[int]
    model_outputs: ClassVar[int]
    training_defaults = TrainingSettings(learning_rate=1e-2, batch_days=16)

    def __init__(
        self,
        problem: Any,
        layout: Layout,
        model: ModelLike,
        loss: LossLike,
        **training: Any,
    ) -> None:
        super().__init__(problem, layout)
        self._wind_names = (*layout.wind, *layout.neighbours)
        self.wind, self.price = Regression(len(self._wind_names)), Regression(len(layout.prices))
        width = self.own_features + len(layout.profiles) + len(layout.daily)
        self.scaler = Standardizer(width)
        shape = Shape(self.model_outputs, width, width)
        network = as_period_model(model, shape, layout.slots, problem.horizon)
        self.equip(network, PeriodNetwork, as_loss(loss, problem), training)

    @abstractmethod
    def measure(self, train: Days, wind: Tensor, price: Tensor) -> None:
        """Set the units that features and losses are in, given the two forecasts."""

    @abstractmethod
    def features(self, known: Known, wind: Tensor, price: Tensor) -> list[Tensor]:
        """The plant's own features, given the two forecasts."""

    def start(self, train: Days, val: Days | None) -> None:
        known, real = train.known, train.known.hours > 0
        self.wind.fit(known.stack(self._wind_names), train.outcomes["production"], real)
        self.price.fit(known.stack(self.layout.prices), train.outcomes["price"], real)
        self.measure(train, *self._forecasts(known))
        self.scaler.fit(self._features(known)[real])
        self.model.reset()

    def inputs(self, known: Known) -> dict[str, Tensor]:
        wind, price = self._forecasts(known)
        return {
            "features": self.model.inputs(self.scaler(self._features(known)), known),
            "wind, expected": wind,
            "price, expected": price,
            "hours": known.hours,
        }

    def _forecasts(self, known: Known) -> tuple[Tensor, Tensor]:
        wind = self.wind(known.stack(self._wind_names)).clamp(0, self.problem.capacity_mw)
        return wind, self.price(known.stack(self.layout.prices))

    def _features(self, known: Known) -> Tensor:
        own = torch.stack(self.features(known, *self._forecasts(known)), dim=-1)
        return torch.cat([own, known.stack((*self.layout.profiles, *self.layout.daily))], dim=-1)
