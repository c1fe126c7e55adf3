"""What the plant's policies share, and its two plain baselines."""

from abc import abstractmethod

import torch
from torch import Tensor

from dfl.days import History, Known, Layout
from dfl.errors import check_number
from dfl.layers.quota import project
from dfl.models.classic import Regression
from dfl.policies.base import Fit, NewTrainer, Policy
from dfl.problems.bids import Bids
from dfl.problems.papers.hydrogen_plant import HydrogenPlant, PlantBids
from dfl.solvers.papers.plant import Plant


class PlantPolicy(Policy):
    """Bids before the market clears, and schedules the electrolyzer after.

    So a period's trade can depend on its own cleared price alone, and the schedule on all of them.
    """

    problem: HydrogenPlant
    suits = HydrogenPlant

    @abstractmethod
    def bid(self, known: Known) -> Bids:
        """The curves, before the exchange's tick is applied."""

    @abstractmethod
    def schedule_for(self, known: Known, price: Tensor, traded: Tensor) -> Tensor:
        """The electrolyzer's power, once the day's prices and trades are out."""

    def decide(self, known: Known) -> PlantBids:
        def schedule(price: Tensor, traded: Tensor) -> Tensor:
            return self.feasible(self.schedule_for(known, price, traded), known.hours)

        return PlantBids(self.bid(known), schedule)

    def feasible(self, power: Tensor, hours: Tensor) -> Tensor:
        """Within the capacity, and raised evenly if the day is short of its quota."""
        plant = self.problem.plant
        clipped = power.clamp(0, plant.electrolyzer_mw)
        return project(clipped, hours, plant.electrolyzer_mw, plant.quota_for(hours.sum(-1)))

    def plan(self, production: Tensor, price: Tensor, hours: Tensor) -> Tensor:
        """The best decision if these forecasts came true."""
        columns = dict.fromkeys(self.problem.roles, price) | {"production": production}
        return self.problem.solve(self.problem.outcome(columns), hours)

    def two_steps(self, price: Tensor, below: Tensor, above: Tensor) -> Bids:
        quantities = torch.stack([below, above], dim=-1)
        limits = -self.problem.electrolyzer_mw, self.problem.capacity_mw
        return Bids(torch.stack([price, price], dim=-1), quantities.clamp(*limits))


class Deterministic(PlantPolicy):
    """Plans on the forecasts, and bids with a limit `margin` worse than the forecast price."""

    def __init__(self, problem: HydrogenPlant, layout: Layout, margin: float = 5.0) -> None:
        super().__init__(problem, layout)
        check_number("margin", margin, at_least=0)
        self.margin = margin

    def bid(self, known: Known) -> Bids:
        traded, price = self._planned(known)[..., 0], known.features["price, forecast"]
        # A purchase stands at its limit, and falls away just above.
        limit = (price - self.margin).where(traded > 0, price + self.margin + 1e-6)
        return self.two_steps(limit, traded.clamp(max=0), traded.clamp(min=0))

    def schedule_for(self, known: Known, price: Tensor, traded: Tensor) -> Tensor:
        return self._planned(known)[..., 1]

    def forecast(self, known: Known) -> dict[str, Tensor]:
        return {role: known.features[f"{role}, forecast"] for role in ("price", "production")}

    def _planned(self, known: Known) -> Tensor:
        wind, price = (known.features[f"{role}, forecast"] for role in ("production", "price"))
        return self.plan(wind, price, known.hours)


class PlainRule(PlantPolicy):
    """Full power below the hydrogen price, and in the hours forecast cheapest that make the quota.

    It trades a regression forecast of the wind, less that power.
    """

    def __init__(self, problem: HydrogenPlant, layout: Layout) -> None:
        super().__init__(problem, layout)
        self.wind = Regression(len(layout.wind))

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        known = history.both.known
        self.wind.fit(
            known.stack(self.layout.wind), history.both.outcomes["production"], known.hours > 0
        )
        return Fit()

    def bid(self, known: Known) -> Bids:
        plant, wind = self.problem.plant, self.forecast(known)["production"]
        switch = torch.full_like(wind, plant.hydrogen_price)
        return self.two_steps(switch, wind - plant.electrolyzer_mw, wind - self._for_quota(known))

    def schedule_for(self, known: Known, price: Tensor, traded: Tensor) -> Tensor:
        plant = self.problem.plant
        return self._for_quota(known).masked_fill(
            price < plant.hydrogen_price, plant.electrolyzer_mw
        )

    def forecast(self, known: Known) -> dict[str, Tensor]:
        wind = self.wind(known.stack(self.layout.wind)).clamp(0, self.problem.plant.wind_mw)
        return {"price": known.features["price, forecast"], "production": wind}

    def _for_quota(self, known: Known) -> Tensor:
        price = known.features["price, forecast"]
        never_pays = price - price.amin(-1, keepdim=True) + self.problem.plant.hydrogen_price
        return self.plan(torch.zeros_like(price), never_pays, known.hours)[..., 1]


def rival_price(price: Tensor, hours: Tensor, plant: Plant) -> Tensor:
    """For each period, the dearest price that the quota would need if it were made without it."""
    quota_hours = plant.quota_mwh / plant.electrolyzer_mw
    ranked, order = price.masked_fill(hours == 0, torch.inf).sort()
    last = (hours > 0).sum(-1, keepdim=True) - 1
    marginal = (
        (hours.gather(-1, order).cumsum(-1) < quota_hours - 1e-6)
        .sum(-1, keepdim=True)
        .minimum(last)
    )
    needed, spare = ranked.gather(-1, marginal), ranked.gather(-1, (marginal + 1).minimum(last))
    return spare.where(price <= needed, needed)
