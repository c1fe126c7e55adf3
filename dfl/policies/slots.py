"""Between a day's true periods and the fixed grid of slots that a model has outputs for."""

import torch
from torch import Tensor

from dfl.days import Known


def slot_spans(known: Known, slots: int) -> Tensor:
    """The first slot of each period and the one after its last, as (days, periods, 2)."""
    first = (known.clock * slots / 24).round().long()
    length = (known.hours * slots / 24).round().long().clamp(min=1)
    return torch.stack([first, (first + length).clamp(max=slots)], dim=-1)


def onto_slots(values: Tensor, known: Known, slots: int) -> Tensor:
    """(days, periods, ...) as (days, slots, ...).

    An hour that the clock repeats takes its later values, and one that it skips those before it.
    """
    days, periods = known.hours.shape
    number = torch.arange(periods).expand(days, periods) * (known.hours > 0)
    starting = number.new_zeros(days, slots)
    starting.scatter_reduce_(1, slot_spans(known, slots)[..., 0], number, "amax")
    return values[torch.arange(days)[:, None], starting.cummax(dim=1).values]


def onto_periods(values: Tensor, spans: Tensor) -> Tensor:
    """(..., slots) as (..., periods): the mean over each period's slots."""
    first, end = spans.unbind(-1)
    length = end - first
    total = values.gather(-1, first)
    longest = int(length.max())
    for offset in range(1, longest):
        total = total + values.gather(-1, (first + offset).minimum(end - 1)) * (offset < length)
    return total / length if longest > 1 else total
