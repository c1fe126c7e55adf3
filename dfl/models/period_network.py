"""One small network, applied to each period by itself."""

from collections.abc import Sequence

from torch import Tensor, nn

from dfl.models.base import PeriodModel, Shape
from dfl.models.mlp import Layers


class PeriodNetwork(PeriodModel):
    """A linear map, plus a network if `hidden` has layers. Both start at zero.

    Shapes: (members, ..., features) to (members, ..., outputs), where `shape.slots` is the number
    of outputs.

    Args:
        shape: The sizes of the data, which the policy passes.
        members: The number of copies that train side by side. Their mean decides.
        hidden: The width of each hidden layer.
        dropout: The share of hidden units that each training step drops.

    Example:
        >>> import torch
        >>> model = PeriodNetwork(Shape(slots=2, slot_features=5, day_features=5), members=1)
        >>> model(torch.randn(1, 3, 5)).tolist()  # Two outputs for each of three periods.
        [[[0.0, 0.0], [0.0, 0.0], [0.0, 0.0]]]
    """

    def __init__(
        self, shape: Shape, members: int = 4, hidden: Sequence[int] = (32,), dropout: float = 0.0
    ) -> None:
        super().__init__()
        self.members = members
        layouts = (hidden, ()) if hidden else ((),)
        self.paths = nn.ModuleList(
            Layers(members, shape.slot_features, widths, shape.slots, dropout) for widths in layouts
        )

    def reset(self) -> None:
        for path in self.paths:
            assert isinstance(path, Layers)
            path.reset()

    def forward(self, features: Tensor, first: int | None = None) -> Tensor:
        rows = features.flatten(1, -2)
        one, *others = (path(rows, first) for path in self.paths)
        return sum(others, one).view(*features.shape[:-1], -1)
