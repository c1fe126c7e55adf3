"""A wind farm that offers its output ahead of time, and pays for what it gets wrong."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import torch
from torch import Tensor

from dfl.errors import InputError, check_choice, check_number
from dfl.problems.base import Problem, check_size
from dfl.publication import Published


class WindOutcome(NamedTuple):
    """What a period brought. Prices are per MWh.

    Example:
        The farm sold 6 MWh at 40 and made 8, so its surplus of 2 fetches the down price.

        >>> outcome = WindOutcome(*torch.tensor([40.0, 55.0, 30.0, 8.0]))
        >>> WindOffer(capacity_mw=10).settle(torch.tensor(6.0), outcome)
        tensor(300.)
    """

    price: Tensor
    up_price: Tensor
    """Paid for a shortfall."""
    down_price: Tensor
    """Received for a surplus."""
    production: Tensor
    """In MW."""


WIND_OUTCOMES = dict.fromkeys(WindOutcome._fields, Published.AFTERWARDS) | {
    "price": Published.AT_CLEARING
}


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

    Paper: https://arxiv.org/abs/2209.02009

    Args:
        capacity_mw: The farm's capacity.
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

    published: ClassVar = WIND_OUTCOMES
    feature_recipe: ClassVar = "wind"
    couples_periods: ClassVar = False

    def __post_init__(self) -> None:
        check_size("capacity_mw", self.capacity_mw)
        check_number("accuracy_weight", self.accuracy_weight, at_least=0, at_most=1)
        check_choice("settlement", self.settlement, ("dual", "single"))
        check_choice("horizon", self.horizon, ("hour", "day"))

    def penalties(self, outcome: WindOutcome) -> Penalties:
        return penalties(outcome, self.settlement)

    def imbalance_costs(self, outcome: WindOutcome) -> Penalties:
        """The penalties with any fee that a subclass has added to `settle`.

        Solvers, losses and tree criteria all use these, so a cost need only be written there.
        """
        if type(self).settle is WindOffer.settle:
            return self.penalties(outcome)
        exact = WindOutcome(*(values.double() for values in outcome))
        production, size = exact.production.clamp(0, self.capacity_mw), self.capacity_mw
        exact = exact._replace(production=production)
        costs = []
        for room, sign in ((production, -1), (size - production, 1)):
            reach = room.clamp(min=1e-3 * size)
            far, near = (
                (self.settle(production, exact) - self.settle(production + sign * mw, exact)) / mw
                for mw in (reach, reach / 2)
            )
            if not torch.allclose(far[room == reach], near[room == reach], rtol=1e-6, atol=1e-6):
                raise InputError(
                    f"{type(self).__name__}.settle has a cost that is not linear in the surplus "
                    "and in the shortfall, as the wind policies need; subclass Problem instead"
                )
            costs.append(far.to(outcome.price))
        return Penalties(*costs)

    def solve(self, outcome: WindOutcome, hours: Tensor | float = 1.0) -> Tensor:
        """The best offer for an outcome: the production, unless an imbalance would gain."""
        surplus, shortfall = self.imbalance_costs(outcome)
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

    def profit_by_kind(
        self, decision: Tensor, outcome: WindOutcome, hours: Tensor
    ) -> dict[str, Tensor]:
        sales = outcome.price * outcome.production * hours
        imbalance = self.settle(decision, outcome, hours) - sales
        return {"output at the day-ahead price": sales, "imbalance": imbalance}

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
