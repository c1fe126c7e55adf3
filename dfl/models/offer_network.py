"""A network that tilts an offer away from the forecast."""

from collections.abc import Sequence

from torch import Tensor

from dfl.errors import check_number
from dfl.models.base import Shape
from dfl.models.period_network import PeriodNetwork


class OfferNetwork(PeriodNetwork):
    """Gives each period's offer as its distance from the forecast, in typical forecast errors.

    distance = shift + spread × tilt, where the tilt is within ±`largest_tilt`. When one kind of
    imbalance looks free, the cheapest offer runs off to zero or the capacity, and one price spike
    the other way costs a month's gain. The bound keeps that in check.

    Shapes: (members, days, periods, features) to (members, days, periods).

    Args:
        shape: The sizes of the data, which the policy passes.
        members: The number of copies that train side by side. Their mean decides.
        hidden: The width of each hidden layer.
        dropout: The share of hidden units that each training step drops.
        largest_tilt: The bound on the tilt.

    Example:
        Before any training, the distance is zero in every period, whatever the features are.

        >>> import torch
        >>> model = OfferNetwork(Shape(slots=1, slot_features=5, day_features=5), members=1)
        >>> model(torch.randn(1, 1, 3, 5)).tolist()  # One member, one day, three periods.
        [[[0.0, 0.0, 0.0]]]
    """

    def __init__(
        self,
        shape: Shape,
        members: int = 4,
        hidden: Sequence[int] = (32,),
        dropout: float = 0.0,
        largest_tilt: float = 3.0,
    ) -> None:
        super().__init__(shape._replace(slots=3), members, hidden, dropout)
        check_number("largest_tilt", largest_tilt, above=0)
        self.largest_tilt = largest_tilt

    def forward(self, features: Tensor, first: int | None = None) -> Tensor:
        shift, spread, tilt = super().forward(features).unbind(-1)
        return shift / 10 + (spread / 2).clamp(max=3).exp() * self.largest_tilt * tilt.tanh()
