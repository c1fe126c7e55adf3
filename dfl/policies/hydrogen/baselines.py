"""The hydrogen plant's do-nothing baseline, and forecast-then-optimize on the network's inputs."""

from typing import Any

import torch
from torch import Tensor

from dfl.days import History, Known, Layout
from dfl.policies.base import Fit, NewTrainer
from dfl.policies.hydrogen.base import PlantPolicy, rival_price
from dfl.policies.plant_forecasts import PlantForecasts
from dfl.problems.bids import Bids
from dfl.problems.papers.hydrogen_plant import HydrogenPlant, PlantOutcome
from dfl.problems.papers.wind_offer import WindOutcome, penalties


class FlatQuota(PlantPolicy):
    """Ignores prices: makes the quota evenly all day, and sells the rest of the forecast."""

    def bid(self, known: Known) -> Bids:
        sold = known.features["production, forecast"] - self._even_mw(known)
        return self.two_steps(torch.zeros_like(sold), sold, sold)

    def schedule_for(self, known: Known, price: Tensor, traded: Tensor) -> Tensor:
        return self._even_mw(known)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        return {"production": known.features["production, forecast"]}

    def _even_mw(self, known: Known) -> Tensor:
        day_hours = known.hours.sum(-1, keepdim=True)
        return (self.problem.plant.quota_for(day_hours) / day_hours).expand_as(known.hours)


class TwoStagePlant(PlantPolicy):
    """Forecasts by least squares, and bids the curve that is best if the forecasts come true.

    The electrolyzer's power is sold above the hydrogen price, or above the price at which another
    period would make the quota more cheaply. Once the market has cleared, the exact solver
    schedules it for the trades made and the expected penalties.
    """

    def __init__(self, problem: HydrogenPlant, layout: Layout, regressor: Any = None) -> None:
        super().__init__(problem, layout)
        self.forecasts = PlantForecasts(layout, problem.capacity_mw, regressor)

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self.forecasts.fit(history.both)
        return Fit()

    def bid(self, known: Known) -> Bids:
        plant, expected = self.problem.plant, self.forecasts(known)
        rival = rival_price(expected.price, known.hours, plant)
        wind = self.forecasts.newsvendor_quantile(expected)
        switch = rival.clamp(min=plant.hydrogen_price)
        if not plant.quota_mwh:
            switch = torch.full_like(rival, plant.hydrogen_price)
        return self.two_steps(switch, wind - plant.electrolyzer_mw, wind)

    def schedule_for(self, known: Known, price: Tensor, traded: Tensor) -> Tensor:
        expected = self.forecasts(known)
        surplus, shortfall = penalties(expected)
        wind = self.forecasts.newsvendor_quantile(expected)
        market = WindOutcome(price, price + shortfall, price - surplus, wind)
        outcome = PlantOutcome(market, market.up_price, market.down_price)
        return self.problem.solve(outcome, known.hours, traded)[..., 1]

    def forecast(self, known: Known) -> dict[str, Tensor]:
        expected = self.forecasts(known)
        return {"price": expected.price, "production": expected.production}
