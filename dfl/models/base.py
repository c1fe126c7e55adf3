"""What a model takes and gives."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from dfl.arguments import RemembersArguments
from dfl.errors import InputError, check_number
from dfl.slots import Timed

# Training holds about seven copies of each weight, so this many take some 3 GB.
_MOST_WEIGHTS = 10**8


class Inputs(NamedTuple):
    """Scaled features on a fixed grid of slots through the day.

    Example:
        A period has its own 2 features, the 30 − 25 of the calendar, and the sine and cosine of the
        time of day. Here is 06:00.

        >>> inputs = Inputs(by_slot=torch.full((24, 2), 7.0), by_day=torch.arange(30.0))
        >>> inputs.by_period()[6].round().int().tolist()
        [7, 7, 25, 26, 27, 28, 29, 1, 0]
    """

    by_slot: Tensor
    """(..., slots, features): what concerns each slot itself."""
    by_day: Tensor
    """(..., features): the whole day at a glance. Each channel has its 24 hourly means and its
    level, and the calendar follows."""

    def by_period(self) -> Tensor:
        """(..., slots, features): each slot's own features, the calendar and the time of day."""
        *days, slots, features = self.by_slot.shape
        calendar = self.by_day[..., None, _per_day(features) :].expand(*days, slots, -1)
        angle = torch.arange(slots, device=calendar.device).to(self.by_slot) * (2 * math.pi / slots)
        clock = torch.stack([angle.sin(), angle.cos()], dim=-1).expand(*days, slots, 2)
        return torch.cat([self.by_slot, calendar, clock], dim=-1)


class Examples(NamedTuple):
    """Days to fit to."""

    inputs: Inputs
    targets: Tensor
    """(days, slots)"""


class Shape(NamedTuple):
    """The sizes that the data gives a model.

    Args:
        slots: The outputs: for a price model, one for each slot of the day.
        slot_features: The width of `Inputs.by_slot`.
        day_features: The width of `Inputs.by_day`.

    Example:
        >>> Shape(slots=24, slot_features=2, day_features=30).period_features
        9
    """

    slots: int
    slot_features: int
    day_features: int

    @property
    def period_features(self) -> int:
        """The width of `Inputs.by_period`."""
        return self.slot_features + self.day_features - _per_day(self.slot_features) + 2


def _per_day(slot_features: int) -> int:
    """A channel has two features in each slot, and 25 in the day."""
    return 25 * slot_features // 2


class PriceModel(RemembersArguments, nn.Module):
    """An ensemble that maps `Inputs` of (members, days, ...) to (members, days, slots).

    The members train side by side, each on its own batches, in the time that the overhead of
    training one would take anyway.

    For a plain module that knows nothing of ensembles, use `from_module` instead.

    Args:
        members: The size of the ensemble.

    Example:
        >>> class SlotWeights(PriceModel):
        ...     def __init__(self, shape):
        ...         super().__init__(members=1)
        ...         self.weights = nn.Parameter(torch.ones(shape.slot_features))
        ...     def forward(self, inputs):
        ...         return inputs.by_slot @ self.weights
        >>> model = SlotWeights(Shape(slots=3, slot_features=2, day_features=30))
        >>> by_slot = torch.tensor([[[[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]]]])  # One member, one day.
        >>> model(Inputs(by_slot, torch.zeros(1, 1, 30))).tolist()
        [[[3.0, 7.0, 11.0]]]
    """

    def __init__(self, members: int) -> None:
        super().__init__()
        self.members = members

    def start(self, train: Examples, val: Examples | None) -> None:
        """Set the weights that training starts from. Without `val`, keep the choices last made."""


class PeriodModel(RemembersArguments, nn.Module):
    """An ensemble that maps (members, ..., features) to (members, ..., outputs)."""

    members: int

    def reset(self) -> None:
        """Set the weights that training starts from."""

    def inputs(self, features: Tensor, times: Timed) -> Tensor:
        """What `forward` takes, from the features as (days, periods, features)."""
        return features


def check_ensemble(members: int, weights_each: int) -> None:
    """Refuse an ensemble that would not fit in memory, before any of it is allocated."""
    check_number("members", members, at_least=1, at_most=1000, whole=True)
    if members * weights_each > _MOST_WEIGHTS:
        raise InputError(
            f"the model would have {members * weights_each:,} weights, and the limit is "
            f"{_MOST_WEIGHTS:,}; lower members or the widths in hidden"
        )
