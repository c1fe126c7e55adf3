"""Notes on work in progress, from which an interrupted run goes on."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from lightning.pytorch import LightningModule


@dataclass(frozen=True)
class ResumeState:
    """Whoever writes `entries` calls `save` only where the work could start again from them."""

    entries: dict[str, Any]
    is_due: Callable[[], bool]
    """Whether `save` would write now. Between two writes, a costly entry may be skipped."""
    save: Callable[[], None]

    def section(self, name: str) -> Self:
        return replace(self, entries=self.entries.setdefault(name, {}))


def snapshot(policy: LightningModule) -> dict[str, Any]:
    """A copy of all that later fits and decisions depend on, as tensors and plain values."""
    checkpoint = {"state_dict": dict(policy.state_dict())}
    policy.on_save_checkpoint(checkpoint)
    return deepcopy(checkpoint)


def restore(policy: LightningModule, saved: dict[str, Any]) -> None:
    policy.on_load_checkpoint(deepcopy(saved))
    policy.load_state_dict(saved["state_dict"])


def random_state() -> list[torch.Tensor]:
    on_gpus = torch.cuda.get_rng_state_all() if torch.cuda.is_initialized() else []
    return [torch.get_rng_state(), *on_gpus]


def set_random_state(state: list[torch.Tensor]) -> None:
    torch.set_rng_state(state[0])
    torch.cuda.set_rng_state_all(state[1:])
