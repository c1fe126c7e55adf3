"""What a price model takes and gives."""

from typing import NamedTuple

from torch import Tensor, nn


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
