"""A network beside a linear shortcut."""

from collections.abc import Sequence

from torch import Tensor

from dfl.models.base import Examples, Inputs, PriceModel, Shape
from dfl.models.linear import Linear
from dfl.models.mlp import Layers


class ResNet(PriceModel):
    """A shortcut that starts from a ridge fit, plus a network that starts from zero.

    Fig. 5 of Sang, Xu, Long, Hu and Sun, "Electricity Price Prediction for Energy Storage System
    Arbitrage: A Decision-focused Approach" (2022).
    """

    def __init__(
        self,
        shape: Shape,
        members: int = 1,
        hidden: Sequence[int] = (50, 50),
        dropout: float = 0.2,
        ridge: float | None = None,
    ) -> None:
        super().__init__(members)
        self.shortcut = Linear(shape, members, ridge)
        self.layers = Layers(members, shape.day_features, hidden, shape.slots, dropout)

    def start(self, train: Examples, val: Examples | None) -> None:
        self.shortcut.start(train, val)
        self.layers.reset()

    def forward(self, inputs: Inputs) -> Tensor:
        return self.shortcut(inputs).add(self.layers(inputs.by_day), alpha=self.shortcut.gain)
