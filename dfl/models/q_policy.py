"""The weights of the hydrogen plant's linear rules."""

from typing import Literal

import torch
from torch import Tensor, nn

from dfl.arguments import RemembersArguments
from dfl.errors import check_choice, check_number
from dfl.models.base import check_ensemble

# A rule's own weights move more slowly than those that all hours share, since they see fewer days.
_OWN_GAIN = 0.1


class QPolicy(RemembersArguments, nn.Module):
    """Rules for the trade and the consumption that are linear in wind forecasts and in the price.

    These are the q-policies of Helgren, Kazempour and Mitridati (2024). The model holds the change
    that training makes to the rules of its `start`, as (members, 2, hours, domains, terms).

    Paper: https://arxiv.org/abs/2310.01385

    Args:
        forecasts: The number of wind forecasts in the data, which the policy passes.
        members: The number of copies that train side by side. Their mean decides.
        architecture, features, upper_price, monotone: As for `QPolicies`.
        start: The rules that training starts from. They are the `lp`'s, or a `regression` of the
            decisions of perfect foresight, which is the same for every hour.

    Example:
        `GA+PD` has one rule for all hours in each of three price domains. Its seven terms are the
        five forecasts, the price and a constant.

        >>> QPolicy(forecasts=5, architecture="GA+PD")().shape
        torch.Size([1, 2, 1, 3, 7])
    """

    def __init__(
        self,
        forecasts: int,
        members: int = 1,
        architecture: Literal["GA", "HA", "GA+PD", "HA+PD"] = "HA+PD",
        features: Literal["RF", "AF", "FM"] = "AF",
        upper_price: float | None = None,
        monotone: bool = True,
        start: Literal["regression", "lp"] = "regression",
    ) -> None:
        super().__init__()
        check_choice("start", start, ("regression", "lp"))
        check_number("upper_price", upper_price or 0)
        hours, *others = rule_shape(forecasts, architecture, features)
        check_ensemble(members, 2 * hours * others[0] * others[1])
        self.members, self.start, self.monotone = members, start, monotone
        self.architecture, self.features, self.upper_price = architecture, features, upper_price
        self.shared = nn.Parameter(torch.zeros(members, 2, 1, *others))
        self.own = nn.Parameter(torch.zeros(members, 2, hours, *others))

    @torch.no_grad()
    def reset(self) -> None:
        self.shared.zero_()
        self.own.zero_()

    def forward(self) -> Tensor:
        return self.shared + _OWN_GAIN * self.own


def rule_shape(forecasts: int, architecture: str, features: str) -> tuple[int, int, int]:
    """The numbers of hours and of price domains that have a rule each, and of a rule's terms."""
    check_choice("architecture", architecture, ("GA", "HA", "GA+PD", "HA+PD"))
    check_choice("features", features, ("RF", "AF", "FM"))
    hours, domains = 24 if "HA" in architecture else 1, 3 if "PD" in architecture else 1
    return hours, domains, 2 + (forecasts if features == "AF" else 1)
