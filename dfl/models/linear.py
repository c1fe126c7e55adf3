"""A linear model that starts from a ridge fit."""

import torch
from torch import Tensor, nn

from dfl.errors import check_number
from dfl.models.base import Examples, Inputs, PriceModel, Shape, check_ensemble
from dfl.models.ridge import Ridge

# Up to this penalty, the data is taken to support weights for each slot in full.
_LIGHT_PENALTY = 30.0


class Linear(PriceModel):
    """Weights shared by all slots on each slot's inputs, plus each slot's own on the whole day's.

    Args:
        shape: The sizes of the data, which the policy passes.
        members: The number of copies that train side by side. Their mean decides.
        ridge: the penalty on the slots' own weights. With none, it is chosen on validation data.

    Example:
        If the price is three times a slot's first feature, the model knows that from its start.

        >>> days = Inputs(torch.randn(200, 24, 2), torch.zeros(200, 30))
        >>> model = Linear(Shape(slots=24, slot_features=2, day_features=30), members=1)
        >>> model.start(Examples(days, 3 * days.by_slot[..., 0]), val=None)
        >>> one_day = Inputs(torch.ones(1, 1, 24, 2), torch.zeros(1, 1, 30))
        >>> model(one_day)[0, 0, :4].round().tolist()
        [3.0, 3.0, 3.0, 3.0]
    """

    penalty: Tensor

    def __init__(self, shape: Shape, members: int = 4, ridge: float | None = None) -> None:
        check_ensemble(members, shape.day_features * shape.slots)
        if ridge is not None:
            check_number("ridge", ridge, above=0, at_most=1e12)
        super().__init__(members)
        self.ridge = ridge
        self.shared = nn.Parameter(torch.zeros(members, shape.slot_features, 1))
        self.own = nn.Parameter(torch.zeros(members, shape.day_features, shape.slots))
        self.bias = nn.Parameter(torch.zeros(members, 1, shape.slots))
        self.register_buffer("penalty", torch.tensor(float(ridge or _LIGHT_PENALTY)))
        self._read_penalty()
        self.register_load_state_dict_post_hook(Linear._read_penalty)

    @property
    def gain(self) -> float:
        """The factor on the slots' own weights.

        Where validation asks for a heavy penalty, gradient steps would soon undo it. Behind a
        small factor, those weights learn slowly, and the shared ones at full speed.
        """
        return min(1.0, _LIGHT_PENALTY / self._penalty)

    def _read_penalty(self, *_: object) -> None:
        """Once, so that a step on a GPU need not wait for it."""
        self._penalty = self.penalty.item()

    @torch.no_grad()
    def start(self, train: Examples, val: Examples | None) -> None:
        ridge = Ridge(train)
        if self.ridge is None and val is not None:
            self.penalty.fill_(ridge.choose_penalty(val))
        self._read_penalty()
        weights = ridge.fit(self._penalty)
        self.shared.copy_(weights.shared[:, None])
        self.own.copy_(weights.own / self.gain)
        self.bias.copy_(weights.bias / self.gain)

    def forward(self, inputs: Inputs) -> Tensor:
        own = torch.baddbmm(self.bias, inputs.by_day, self.own)
        shared = torch.bmm(inputs.by_slot.flatten(1, 2), self.shared).view_as(own)
        return shared.add(own, alpha=self.gain)
