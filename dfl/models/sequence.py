"""Networks that run along the day's periods, with the same weights for each."""

from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.functional import dropout, pad, silu

from dfl.errors import InputError, check_number
from dfl.models.adapter import Adapter, ModulePrices
from dfl.models.base import Examples, Inputs, PriceModel, Shape, check_ensemble
from dfl.models.mlp import Layers

_PENALTY_PER_SLOT = 2.0


class SequenceNet(PriceModel):
    """Residual blocks that mix each period with the hours beside it and with the day's mean.

    Its weights are shared by all periods, so it learns from few days, and carries over to other
    markets and steps. The blocks start at zero, beside a linear shortcut that starts from a ridge
    fit.

    Args:
        shape: The sizes of the data, which the policy passes.
        members: The number of copies that train side by side. Their mean decides.
        width: The hidden units for each period.
        depth: The number of residual blocks.
        dropout: The share of a block's units that a training step drops, for a whole day.
        input_dropout: The same for the inputs.

    Example:
        If the price is three times a slot's first feature, the model knows that from its start.

        >>> days = Inputs(torch.randn(200, 24, 2), torch.zeros(200, 30))
        >>> model = SequenceNet(Shape(slots=24, slot_features=2, day_features=30), members=1)
        >>> model.start(Examples(days, 3 * days.by_slot[..., 0]), val=None)
        >>> one_day = Inputs(torch.ones(1, 1, 24, 2), torch.zeros(1, 1, 30))
        >>> model.eval()(one_day)[0, 0, :4].round().tolist()
        [3.0, 3.0, 3.0, 3.0]
    """

    def __init__(
        self,
        shape: Shape,
        members: int = 4,
        width: int = 32,
        depth: int = 2,
        dropout: float = 0.2,
        input_dropout: float = 0.1,
    ) -> None:
        super().__init__(members)
        _check_size(width, depth, dropout)
        check_number("input_dropout", input_dropout, at_least=0, below=1)
        features = shape.period_features
        check_ensemble(members, width * (features + 4 * depth * width))
        self.dropout, self.input_dropout, self._per_hour = dropout, input_dropout, shape.slots // 24

        def dense(inputs: int, outputs: int) -> Layers:
            return Layers(members, inputs, (), outputs, 0.0)

        self.entry = dense(features, width)
        self.hour = nn.Parameter(torch.zeros(members, 1, 24, width))
        self.nearby = nn.ModuleList(dense(3 * width, width) for _ in range(depth))
        self.whole_day = nn.ModuleList(dense(width, width) for _ in range(depth))
        self.head, self.shortcut = dense(width, 1), dense(features, 1)

    @torch.no_grad()
    def start(self, train: Examples, val: Examples | None) -> None:
        self.hour.zero_()
        for layer in self.modules():
            if isinstance(layer, Layers):
                layer.reset(starts_at_zero=layer in (self.head, self.shortcut))
        rows = pad(train.inputs.by_period().flatten(0, 1).double(), (0, 1), value=1.0)
        penalty = _PENALTY_PER_SLOT * train.targets.shape[1] * torch.eye(rows.shape[1])
        targets = train.targets.flatten().double()
        fitted = torch.linalg.solve(rows.T @ rows + penalty, rows.T @ targets)
        self.shortcut.weights[0].copy_(fitted[:-1, None])
        self.shortcut.biases[0].copy_(fitted[-1])

    def forward(self, inputs: Inputs) -> Tensor:
        def apply(layer: nn.Module, values: Tensor) -> Tensor:
            return layer(values.flatten(1, 2)).unflatten(1, values.shape[1:3])

        hour, features = self._per_hour, self._dropped(inputs.by_period(), self.input_dropout)
        hidden = silu(apply(self.entry, features) + self.hour.repeat_interleave(hour, 2))
        for nearby, whole_day in zip(self.nearby, self.whole_day, strict=True):
            before = torch.cat([hidden[:, :, :hour], hidden[:, :, :-hour]], 2)
            after = torch.cat([hidden[:, :, hour:], hidden[:, :, -hour:]], 2)
            mixed = apply(nearby, torch.cat([before, hidden, after], -1))
            mixed = silu(mixed + whole_day(hidden.mean(2))[:, :, None])
            hidden = hidden + self._dropped(mixed, self.dropout)
        return (apply(self.head, hidden) + apply(self.shortcut, features))[..., 0]

    def _dropped(self, values: Tensor, share: float) -> Tensor:
        if not (self.training and share):
            return values
        return values * dropout(torch.ones_like(values[:, :, :1]), share)


class GRU(ModulePrices):
    """A bidirectional GRU over the day's periods, beside a linear shortcut. It starts at zero.

    Args:
        shape: The sizes of the data, which the policy passes.
        members: The number of copies that train side by side. Their mean decides.
        width: The hidden units for each period, in each direction.
        depth: The number of layers.
        dropout: The share of hidden units that each training step drops.

    Example:
        >>> model = GRU(Shape(slots=3, slot_features=2, day_features=30), members=1)
        >>> one_day = Inputs(torch.randn(1, 1, 3, 2), torch.randn(1, 1, 30))
        >>> model(one_day).tolist()  # Untrained, it forecasts zero for each of the three slots.
        [[[0.0, 0.0, 0.0]]]
    """

    def __init__(
        self, shape: Shape, members: int = 2, width: int = 32, depth: int = 1, dropout: float = 0.2
    ) -> None:
        _check_size(width, depth, dropout)
        check_ensemble(members, 18 * depth * width**2)
        module = partial(_Encoder, width=width, depth=depth, dropout=dropout, heads=None)
        super().__init__(Adapter(module, members), shape)


class Transformer(ModulePrices):
    """Self-attention over the day's periods, beside a linear shortcut. It starts at zero.

    Args:
        shape: The sizes of the data, which the policy passes.
        members: The number of copies that train side by side. Their mean decides.
        width: The hidden units for each period.
        depth: The number of encoder layers.
        heads: The attention heads in each layer. They must divide `width`.
        dropout: The share of hidden units that each training step drops.

    Example:
        >>> model = Transformer(Shape(slots=3, slot_features=2, day_features=30), members=1)
        >>> one_day = Inputs(torch.randn(1, 1, 3, 2), torch.randn(1, 1, 30))
        >>> model(one_day).tolist()  # Untrained, it forecasts zero for each of the three slots.
        [[[0.0, 0.0, 0.0]]]
    """

    def __init__(
        self,
        shape: Shape,
        members: int = 2,
        width: int = 32,
        depth: int = 2,
        heads: int = 4,
        dropout: float = 0.1,
    ) -> None:
        _check_size(width, depth, dropout)
        check_number("heads", heads, at_least=1, whole=True)
        if width % heads:
            raise InputError(f"heads ({heads}) must divide width ({width})")
        check_ensemble(members, 8 * depth * width**2)
        module = partial(_Encoder, width=width, depth=depth, dropout=dropout, heads=heads)
        super().__init__(Adapter(module, members), shape)


class _Encoder(nn.Module):
    """From (days, periods, features) to (days, periods): by attention, or a GRU if no `heads`."""

    def __init__(
        self, features: int, width: int, depth: int, dropout: float, heads: int | None
    ) -> None:
        super().__init__()
        self.entry = nn.Sequential(nn.Linear(features, width), nn.SiLU(), nn.Dropout(dropout))
        self.body: nn.Module
        if heads is None:
            self.body = nn.GRU(width, width, depth, batch_first=True, bidirectional=True)
        else:
            layer = partial(nn.TransformerEncoderLayer, batch_first=True, norm_first=True)
            self.body = nn.Sequential(
                *(layer(width, heads, 2 * width, dropout) for _ in range(depth))
            )
        self.head = nn.Linear((1 if heads else 2) * width + features, 1)
        for weight in self.head.parameters():
            nn.init.zeros_(weight)

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.body(self.entry(features))
        hidden = hidden[0] if isinstance(self.body, nn.GRU) else hidden
        return self.head(torch.cat([hidden, features], -1))[..., 0]


def _check_size(width: int, depth: int, dropout: float) -> None:
    check_number("width", width, at_least=1, at_most=4096, whole=True)
    check_number("depth", depth, at_least=1, at_most=32, whole=True)
    check_number("dropout", dropout, at_least=0, below=1)
