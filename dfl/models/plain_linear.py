"""One linear map from a day's features to its prices."""

import numpy as np
import torch
from torch import Tensor, nn

from dfl.models.base import Examples, Inputs, PriceModel, Shape, check_ensemble


class PlainLinear(PriceModel):
    """W x + b on the whole day's features, which starts from ordinary least squares.

    This is Eq. 2 of Sang, Xu, Long, Hu and Sun (2022). Unlike `Linear`, it shares no weights
    between periods and has no penalty, so it needs several years of data.

    Paper: https://arxiv.org/abs/2305.00362

    Args:
        shape: The sizes of the data, which the policy passes.
        members: The number of copies that train side by side. Their mean decides.

    Example:
        >>> model = PlainLinear(Shape(slots=1, slot_features=0, day_features=1))
        >>> x = torch.tensor([[0.0], [1.0], [2.0]])
        >>> model.start(Examples(Inputs(torch.zeros(3, 1, 0), by_day=x), 2 * x + 1), val=None)
        >>> round(model.weight.item(), 3), round(model.bias.item(), 3)
        (2.0, 1.0)
    """

    def __init__(self, shape: Shape, members: int = 1) -> None:
        check_ensemble(members, shape.day_features * shape.slots)
        super().__init__(members)
        self.weight = nn.Parameter(torch.zeros(members, shape.day_features, shape.slots))
        self.bias = nn.Parameter(torch.zeros(members, 1, shape.slots))

    @torch.no_grad()
    def start(self, train: Examples, val: Examples | None) -> None:
        rows = nn.functional.pad(train.inputs.by_day, (0, 1), value=1.0).double().numpy()
        # The features are in single precision, so smaller singular values are rounding.
        found = torch.from_numpy(np.linalg.lstsq(rows, train.targets.numpy(), rcond=1e-5)[0])
        self.weight.copy_(found[:-1])
        self.bias.copy_(found[-1])

    def forward(self, inputs: Inputs) -> Tensor:
        return torch.baddbmm(self.bias, inputs.by_day, self.weight)
