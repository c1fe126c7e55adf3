"""The online newsvendor as a torch optimizer."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

from dfl.errors import InputError, check_number


class OLNV(torch.optim.Optimizer):
    """Learns a linear rule, offer = features · q, from one period at a time.

    v ← ρv + (1 − ρ)g², q ← q − ηg / √(v + ε), and then q moves the least that brings this period's
    offer between 0 and the capacity. It is RMSprop with ε inside the root, and a projection.

    Algorithm 1 of Muñoz, Pinson and Kazempour, "Online Decision Making for Trading Wind Energy"
    (2023).

    Paper: https://arxiv.org/abs/2209.02009

    Args:
        params: the rule's coefficients. Several tensors count as one vector, in their order.
        lr, decay, eps: η, ρ and ε.

    Example:
        >>> from dfl.losses import Newsvendor
        >>> from dfl.problems import WindOffer, WindOutcome
        >>> rule = torch.tensor([1.0], requires_grad=True)
        >>> optimizer, loss = OLNV([rule], capacity_mw=100, lr=0.01), Newsvendor(WindOffer())
        >>> forecast, outcome = torch.tensor([50.0]), WindOutcome(*torch.tensor([30, 42, 30, 45.0]))
        >>> loss(forecast @ rule, outcome).backward()
        >>> optimizer.step(features=forecast)
        >>> rule.detach()
        tensor([0.9553])
    """

    def __init__(
        self,
        params: ParamsT,
        capacity_mw: float,
        lr: float = 1e-3,
        decay: float = 0.95,
        eps: float = 1e-6,
    ) -> None:
        check_number("capacity_mw", capacity_mw, above=0)
        check_number("lr", lr, above=0)
        check_number("decay", decay, at_least=0, below=1)
        check_number("eps", eps, above=0)
        super().__init__(params, {"capacity_mw": capacity_mw, "lr": lr, "decay": decay, "eps": eps})

    @torch.no_grad()
    def step(  # type: ignore[override]
        self, closure: Callable[[], Any] | None = None, *, features: Tensor, base_mw: float = 0.0
    ) -> Any:
        """Learn from the period with these `features`, whose offer is `base_mw` + features · q."""
        parts = [part for group in self.param_groups for part in group["params"]]
        sizes = [part.numel() for part in parts]
        if features.numel() != sum(sizes):
            raise InputError(
                f"features has {features.numel()} values and the rule {sum(sizes)}: OLNV takes one "
                "period a step, with a 1 for an intercept"
            )
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for group in self.param_groups:
            for part in group["params"]:
                if part.grad is not None:
                    mean_square = self.state[part].setdefault("mean_square", torch.zeros_like(part))
                    mean_square.lerp_(part.grad.square(), 1 - group["decay"])
                    part.addcdiv_(
                        part.grad, (mean_square + group["eps"]).sqrt(), value=-group["lr"]
                    )

        features = features.flatten()
        offer = base_mw + features @ torch.cat([part.flatten() for part in parts])
        excess = offer - offer.clamp(0, self.param_groups[0]["capacity_mw"])
        if excess and features.any():
            shift = features * (excess / features.square().sum())
            for part, share in zip(parts, shift.split(sizes), strict=True):
                part.sub_(share.view_as(part))
        return loss
