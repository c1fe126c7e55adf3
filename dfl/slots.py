"""Between a day's true periods and its slots.

*Periods* are as they were traded: a day may have 23 or 25 hours, its step may change, and shorter
days are padded. *Slots* are the same wall-clock grid every day, on which one day can be compared
with another, and for which a model has its outputs.
"""

from typing import NamedTuple, Protocol

import torch
from torch import Tensor


class Timed(Protocol):
    """Anything that has each period's length and its start on the wall clock, both in hours."""

    @property
    def hours(self) -> Tensor: ...

    @property
    def clock(self) -> Tensor: ...


class Times(NamedTuple):
    """The two by themselves, as (days, periods)."""

    hours: Tensor
    clock: Tensor


def slot_spans(times: Timed, slots: int) -> Tensor:
    """The first slot of each period and the one after its last, as (days, periods, 2)."""
    first = (times.clock * slots / 24).round().long()
    length = (times.hours * slots / 24).round().long().clamp(min=1)
    return torch.stack([first, (first + length).clamp(max=slots)], dim=-1)


def onto_slots(values: Tensor, times: Timed, slots: int) -> Tensor:
    """(days, periods, ...) as (days, slots, ...).

    An hour that the clock repeats takes its later values, and one that it skips those before it.
    """
    (days, periods), device = times.hours.shape, times.hours.device
    number = torch.arange(periods, device=device).expand(days, periods) * (times.hours > 0)
    starting = number.new_zeros(days, slots)
    starting.scatter_reduce_(1, slot_spans(times, slots)[..., 0], number, "amax")
    return values[torch.arange(days, device=device)[:, None], starting.cummax(dim=1).values]


def onto_periods(values: Tensor, spans: Tensor) -> Tensor:
    """(..., slots) as (..., periods): the mean over each period's slots."""
    first, end = spans.unbind(-1)
    length = end - first
    total = values.gather(-1, first)
    longest = int(length.max())
    for offset in range(1, longest):
        later = values.gather(-1, (first + offset).minimum(end - 1))
        total = total + later.where(offset < length, 0)
    return total / length if longest > 1 else total
