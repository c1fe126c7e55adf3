"""A plain network from the whole day's inputs to its slots."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from dfl.errors import InputError, check_number
from dfl.models.base import Examples, Inputs, PriceModel, Shape, check_ensemble


class Layers(nn.Module):
    """Fully connected ReLU layers for each member: (members, rows, inputs) to (..., outputs)."""

    def __init__(
        self, members: int, inputs: int, hidden: Sequence[int], outputs: int, dropout: float
    ) -> None:
        super().__init__()
        check_number("dropout", dropout, at_least=0, below=1)
        if not isinstance(hidden, list | tuple):
            raise InputError(f"hidden must be a list of widths such as [50,50], not {hidden!r}")
        for width in hidden:
            check_number("each width in hidden", width, at_least=1, at_most=16_384, whole=True)
        sizes = list(pairwise([inputs, *hidden, outputs]))
        check_ensemble(members, sum(rows * columns for rows, columns in sizes))
        self.weights = nn.ParameterList(torch.empty(members, *size) for size in sizes)
        self.biases = nn.ParameterList(torch.empty(members, 1, width) for _, width in sizes)
        self.dropout = dropout
        self.reset()

    @torch.no_grad()
    def reset(self, starts_at_zero: bool = True) -> None:
        """Draw new weights. With the last layer at zero, the network starts by changing nothing."""
        for weight, bias in zip(self.weights, self.biases, strict=True):
            bound = weight.shape[1] ** -0.5
            weight.uniform_(-bound, bound)
            bias.zero_()
        if starts_at_zero:
            self.weights[-1].zero_()

    def forward(self, rows: Tensor, first: int | None = None) -> Tensor:
        """All outputs, or only the `first` of them."""
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            if depth:
                rows = nn.functional.dropout(rows.relu(), self.dropout, self.training)
            if first and depth == len(self.weights) - 1:
                weight, bias = weight[..., :first], bias[..., :first]
            rows = torch.baddbmm(bias, rows, weight)
        return rows


class MLP(PriceModel):
    """A multi-layer perceptron, from a random start.

    Args:
        shape: The sizes of the data, which the policy passes.
        members: The number of copies that train side by side. Their mean decides.
        hidden: The width of each hidden layer.
        dropout: The share of hidden units that each training step drops.

    Example:
        >>> model = MLP(Shape(slots=24, slot_features=2, day_features=30), members=1, hidden=[8])
        >>> sum(each.numel() for each in model.parameters())  # (30 + 1) · 8 + (8 + 1) · 24
        464
    """

    def __init__(
        self, shape: Shape, members: int = 4, hidden: Sequence[int] = (256,), dropout: float = 0.2
    ) -> None:
        super().__init__(members)
        self.layers = Layers(members, shape.day_features, hidden, shape.slots, dropout)

    def start(self, train: Examples, val: Examples | None) -> None:
        self.layers.reset()

    def forward(self, inputs: Inputs) -> Tensor:
        return self.layers(inputs.by_day)
