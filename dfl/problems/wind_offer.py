"""A wind farm that offers its output ahead of time, and pays for what it gets wrong."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import torch
from torch import Tensor

from dfl.errors import check_choice, check_number
from dfl.problems.base import Problem, check_size


class WindOutcome(NamedTuple):
    """What a period brought. Prices are per MWh."""

    price: Tensor
    up_price: Tensor
    """Paid for a shortfall."""
    down_price: Tensor
    """Received for a surplus."""
    production: Tensor
    """In MW."""


class Penalties(NamedTuple):
    """What a MWh of imbalance loses against the forward price: the paper's ψ⁺ and ψ⁻."""

    surplus: Tensor
    shortfall: Tensor

    def cost(self, surplus_mw: Tensor) -> Tensor:
        """The loss an hour on a surplus, or on a shortfall where it is negative."""
        return self.surplus * surplus_mw.relu() + self.shortfall * (-surplus_mw).relu()


def penalties(outcome: WindOutcome, settlement: str = "dual") -> Penalties:
    """Under a single price, an imbalance that helps the system gains, so a penalty is negative."""
    price, up_price, down_price, _ = outcome
    if settlement == "dual":
        return Penalties(price - down_price, up_price - price)
    # The regulation price that left the forward price, or the one column given for both.
    premium = torch.where(
        up_price == down_price, up_price - price, up_price + down_price - 2 * price
    )
    return Penalties(-premium, premium)


@dataclass(frozen=True, kw_only=True)
class WindOffer(Problem[WindOutcome]):
    """An offer between 0 and the capacity for each period. It is always accepted.

    profit = (price · production − ψ⁺ · surplus − ψ⁻ · shortfall) · hours

    Eq. 4 of Muñoz, Pinson and Kazempour, "Online Decision Making for Trading Wind Energy" (2023).

    Args:
        settlement: `"dual"` settles a shortfall at `up_price` and a surplus at `down_price`.
            `"single"` settles both at the one that differs from the price.
        horizon: the gate closes as each period starts (`"hour"`), or on the day before (`"day"`).
        accuracy_weight: k, the weight that the forest policies give to squared error against cost.

    Example:
        >>> outcome = WindOutcome(*torch.tensor([40.0, 55.0, 40.0, 8.0]))
        >>> WindOffer(capacity_mw=10).settle(torch.tensor(10.0), outcome)
        tensor(290.)
    """

    capacity_mw: float = 100.0
    settlement: Literal["dual", "single"] = "dual"
    horizon: Literal["hour", "day"] = "hour"
    accuracy_weight: float = 0.0

    roles: ClassVar = WindOutcome._fields
    couples_periods: ClassVar = False

    def __post_init__(self) -> None:
        check_size("capacity_mw", self.capacity_mw)
        check_number("accuracy_weight", self.accuracy_weight, at_least=0, at_most=1)
        check_choice("settlement", self.settlement, ("dual", "single"))
        check_choice("horizon", self.horizon, ("hour", "day"))

    def penalties(self, outcome: WindOutcome) -> Penalties:
        return penalties(outcome, self.settlement)

    def solve(self, outcome: WindOutcome, hours: Tensor | float = 1.0) -> Tensor:
        """The best offer in hindsight: the production, unless an imbalance would have gained."""
        surplus, shortfall = self.penalties(outcome)
        offer = outcome.production.clamp(0, self.capacity_mw)
        return offer.masked_fill(surplus < 0, 0).masked_fill(shortfall < 0, self.capacity_mw)

    def settle(self, offer_mw: Tensor, outcome: WindOutcome, hours: Tensor | float = 1.0) -> Tensor:
        """The profit in each period."""
        imbalance = self.penalties(outcome).cost(outcome.production - offer_mw)
        return (outcome.price * outcome.production - imbalance) * hours

    def outcome(self, columns: Mapping[str, Tensor]) -> WindOutcome:
        return WindOutcome(*(columns[role] for role in self.roles))

    def target(self, outcome: WindOutcome) -> Tensor:
        return outcome.production

    def columns(self, decision: Tensor, outcome: WindOutcome, hours: Tensor) -> dict[str, Tensor]:
        return {"offer_mw": decision}

    def metrics(self, decision: Tensor, outcome: WindOutcome, hours: Tensor) -> dict[str, float]:
        cost = self.penalties(outcome).cost(outcome.production - decision) * hours
        return {"imbalance_cost_per_hour": (cost.sum() / hours.sum()).item()}

    def assumptions(self, figures: Mapping[str, float], currency: str) -> list[str]:
        found = super().assumptions(figures, currency)
        if self.horizon == "hour":
            found.append(
                "Each offer is made as its period starts, and still gets the day-ahead price. A "
                "real day-ahead gate closes on the day before: set problem.horizon=day."
            )
        if self.settlement == "single":
            found.append(
                "Under a single imbalance price the best offer is nothing or the full capacity. "
                "That is speculation, which balancing rules do not allow."
            )
        return found
