"""What a price model takes and gives."""

from typing import NamedTuple

from torch import Tensor, nn

from dfl.errors import InputError, check_number

# Training holds about seven copies of each weight, so this many take some 3 GB.
_MOST_WEIGHTS = 10**8


class Inputs(NamedTuple):
    """Scaled features on a fixed grid of slots through the day."""

    by_slot: Tensor
    """(..., slots, features): what concerns each slot itself."""
    by_day: Tensor
    """(..., features): the whole day at a glance."""


class Examples(NamedTuple):
    """Days to fit to."""

    inputs: Inputs
    targets: Tensor
    """(days, slots)"""


class Shape(NamedTuple):
    """The sizes that the data gives a model."""

    slots: int
    slot_features: int
    day_features: int


class PriceModel(nn.Module):
    """An ensemble that maps `Inputs` of (members, days, ...) to (members, days, slots).

    The members train side by side, each on its own batches, in the time that the overhead of
    training one would take anyway.
    """

    def __init__(self, members: int) -> None:
        super().__init__()
        self.members = members

    def start(self, train: Examples, val: Examples | None) -> None:
        """Set the weights that training starts from. Without `val`, keep the choices last made."""


def check_ensemble(members: int, weights_each: int) -> None:
    """Refuse an ensemble that would not fit in memory, before any of it is allocated."""
    check_number("members", members, at_least=1, at_most=1000, whole=True)
    if members * weights_each > _MOST_WEIGHTS:
        raise InputError(
            f"the model would have {members * weights_each:,} weights, and the limit is "
            f"{_MOST_WEIGHTS:,}; lower members or the widths in hidden"
        )
