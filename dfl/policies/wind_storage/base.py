"""What the policies for wind with storage share."""

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, Layout
from dfl.policies.base import Policy
from dfl.problems.base import each_day
from dfl.problems.wind_storage import WindStorage
from dfl.solvers.plant import Market
from dfl.solvers.storage_rules import best_day


class StoragePolicy(Policy):
    """Sets offers and decision rules at gate closure. Then the storage follows the rules."""

    problem: WindStorage
    suits = WindStorage
    price_unit: Tensor
    """The past's mean absolute price, which is 1 in Eq. 17a."""

    def __init__(self, problem: WindStorage, layout: Layout) -> None:
        super().__init__(problem, layout)
        self.register_buffer("price_unit", torch.ones((), dtype=torch.float64))

    def set_price_unit(self, past: Days) -> None:
        self.price_unit.fill_(np.abs(past.flat(past.outcomes["price"])).mean() or 1.0)

    def metrics(self, days: Days, decision: Tensor) -> dict[str, float]:
        """Eq. 17a, beyond its value under perfect foresight."""
        problem, hours, k = self.problem, days.known.hours, self.problem.accuracy_weight
        outcome = problem.outcome(days.outcomes)
        outcome = outcome._replace(
            price=outcome.price / self.price_unit.item(),
            production=outcome.production / problem.capacity_mw,
        )
        offer, charge, discharge = (shares := decision / problem.capacity_mw).unbind(-1)
        sales = outcome.price * offer * hours + problem.end_value(shares, outcome, hours)
        own = k * hours * (outcome.production + discharge - charge - offer) ** 2 - (1 - k) * sales
        best = torch.zeros_like(hours)
        each_day(
            lambda *day: np.eye(len(day[0]))[0] * best_day(problem.storage, Market(*day), k)[1],
            best,
            (*outcome, hours),
        )
        return {"objective_regret": (own - best).sum().item()}
