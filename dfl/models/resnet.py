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

    Paper: https://arxiv.org/abs/2305.00362

    Args:
        shape: The sizes of the data, which the policy passes.
        members: The number of copies that train side by side. Their mean decides.
        hidden: The width of each hidden layer.
        dropout: The share of hidden units that each training step drops.
        ridge: The shortcut's penalty, as in `Linear`.

    Example:
        If the price is three times a slot's first feature, the model knows that from its start.

        >>> import torch
        >>> days = Inputs(torch.randn(200, 24, 2), torch.zeros(200, 30))
        >>> model = ResNet(Shape(slots=24, slot_features=2, day_features=30), members=1)
        >>> model.start(Examples(days, 3 * days.by_slot[..., 0]), val=None)
        >>> one_day = Inputs(torch.ones(1, 1, 24, 2), torch.zeros(1, 1, 30))
        >>> model(one_day)[0, 0, :4].round().tolist()
        [3.0, 3.0, 3.0, 3.0]
    """

    def __init__(
        self,
        shape: Shape,
        members: int = 4,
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
