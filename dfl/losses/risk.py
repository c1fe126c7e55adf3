"""The mean of the worst days' profit, and its mix with the mean of all."""

import torch
from torch import Tensor

TAIL = 0.05
"""The share of days that count as the worst."""


def tail_weights(profits: Tensor, share: float = TAIL) -> Tensor:
    """Weights along the last axis that give the CVaR. The day on the edge counts in part."""
    tail, ranks = share * profits.shape[-1], profits.argsort(stable=True).argsort()
    return (tail - ranks.to(profits)).clamp(0, 1) / tail


def cvar(profits: Tensor, share: float = TAIL) -> float:
    """The mean of the worst `share` of `profits`."""
    return (profits @ tail_weights(profits, share)).item()


def day_weights(profits: Tensor, cvar_weight: float) -> Tensor:
    """Weights that sum to 1, and give (1 − w) · mean + w · CVaR of `profits`.

    With the worst days held fixed, they give that objective's gradient too.

    >>> day_weights(torch.arange(20.0), 0.5)[:3]
    tensor([0.5250, 0.0250, 0.0250])
    """
    evenly = torch.full_like(profits, 1 / profits.shape[-1])
    return evenly.lerp(tail_weights(profits), cvar_weight)
