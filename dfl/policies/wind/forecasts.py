"""Wind offers made from forecasts: the baselines that a task loss has to beat."""

from itertools import product
from typing import Any

import torch
from torch import Tensor

from dfl.days import Days, History, Known, Layout
from dfl.errors import InputError, check_choice, suggest
from dfl.models.regressor import regression
from dfl.policies.base import Fit, NewTrainer, Policy
from dfl.policies.records import REGRET
from dfl.policies.scoring import regret_per_day
from dfl.policies.wind.encoding import ImprovedForecast, WindEncoder
from dfl.problems.papers.wind_offer import WindOffer


class ForecastOffer(Policy):
    """Offers the forecast: the paper's improved one, or with `improve=false` the data's own."""

    problem: WindOffer
    suits = WindOffer

    def __init__(self, problem: WindOffer, layout: Layout, improve: bool = True) -> None:
        super().__init__(problem, layout)
        check_choice("improve", improve, (True, False))
        if not improve:
            require_forecast(layout)
        self.improved = ImprovedForecast(layout) if improve else None

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        if self.improved is not None:
            self.improved.fit(history.train)
        return Fit({REGRET: regret_per_day(self, history.val)})

    def decide(self, known: Known) -> Tensor:
        forecast = (
            known.features["production, forecast"]
            if self.improved is None
            else self.improved(known)
        )
        return forecast.clamp(0, self.problem.capacity_mw)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        return {"production": self.decide(known)}


class GivenOffer(Policy):
    """Offers one feature as it is, such as the data's own production forecast."""

    problem: WindOffer
    suits = WindOffer

    def __init__(self, problem: WindOffer, layout: Layout, feature: str) -> None:
        super().__init__(problem, layout)
        self.feature = feature

    @property
    def applies(self) -> bool:
        return self.feature in self.layout.wind

    @property
    def requirement(self) -> str:
        return f"the feature {self.feature!r}; {suggest(self.feature, self.layout.wind)}"

    def decide(self, known: Known) -> Tensor:
        return known.features[self.feature].clamp(0, self.problem.capacity_mw)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        return {"production": self.decide(known)}


def require_forecast(layout: Layout) -> None:
    if "production, forecast" not in layout.wind:
        raise InputError(
            "the data has no production_forecast; set data.columns.production_forecast"
        )


class TwoStage(Policy):
    """Forecast-then-optimize: predicts both penalties, and offers that quantile of production.

    Validation chooses what the penalties are regressed on: a number of their own lags, all the
    inputs of the network, or both. It also chooses between the paper's production forecast and the
    one that the network starts from, whose errors are scaled to the hour. Then all is fitted again.
    """

    problem: WindOffer
    suits = WindOffer
    choice: Tensor
    errors: Tensor

    _LAGS = (1, 2, 3, 6)
    # As a choice of lags, these two stand for the network's inputs, alone and with all the lags.
    _NETWORK_INPUTS, _BOTH = 0, -1
    _QUANTILES = 1001

    def __init__(self, problem: WindOffer, layout: Layout, regressor: Any = None) -> None:
        super().__init__(problem, layout)
        self.improved = ImprovedForecast(layout)
        self.encoder = WindEncoder(problem, layout, regressor)
        self.surplus, self.shortfall = (
            regression(2 * max(self._LAGS), regressor) for _ in range(2)
        )
        self.register_buffer("choice", torch.zeros(2, dtype=torch.long))
        self.register_buffer("errors", torch.zeros(self._QUANTILES, dtype=torch.float64))

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self.improved.fit(history.train)
        self.encoder.fit(self.problem, history.train)
        regrets = {}
        for choice in product((*self._LAGS, self._NETWORK_INPUTS, self._BOTH), (0, 1)):
            self._fit(history.train, choice)
            regrets[choice] = regret_per_day(self, history.val)
        best = min(regrets, key=regrets.__getitem__)
        self.encoder.fit(self.problem, history.both)
        self._fit(history.both, best)
        return Fit({REGRET: regrets[best]})

    def decide(self, known: Known) -> Tensor:
        inputs, (forecast, scale) = self._inputs(known), self._forecast(known)
        surplus, shortfall = self.surplus(inputs), self.shortfall(inputs)
        if self.problem.settlement == "single":  # The cost is linear in the offer.
            return (surplus > shortfall) * torch.full_like(forecast, self.problem.capacity_mw)
        floor = 1e-4 * self.encoder.typical[0].item()
        surplus, shortfall = surplus.clamp(min=floor), shortfall.clamp(min=floor)
        rank = (surplus / (surplus + shortfall) * (self._QUANTILES - 1)).round().long()
        return (forecast + scale * self.errors.cpu()[rank]).clamp(0, self.problem.capacity_mw)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        return {"production": self._forecast(known)[0]}

    def _fit(self, days: Days, choice: tuple[int, int]) -> None:
        self.choice.copy_(torch.tensor(choice))
        known, outcome, real = days.known, self.problem.outcome(days.outcomes), days.known.hours > 0
        true = self.problem.imbalance_costs(outcome)
        self.surplus.fit(self._inputs(known), true.surplus, real)
        self.shortfall.fit(self._inputs(known), true.shortfall, real)
        forecast, scale = self._forecast(known)
        errors = ((outcome.production - forecast) / scale)[real]
        self.errors.copy_(errors.quantile(torch.linspace(0, 1, self._QUANTILES).double()))

    def _inputs(self, known: Known) -> Tensor:
        lags = range(1, max(self._LAGS) + 1)
        names = (f"{kind} penalty, lag {lag}" for lag in lags for kind in ("surplus", "shortfall"))
        values = known.stack(tuple(names))
        if self.choice[0] == self._NETWORK_INPUTS:
            return self.encoder.standardized(known)
        if self.choice[0] == self._BOTH:
            return torch.cat([values, self.encoder.standardized(known)], dim=-1)
        return values * (torch.arange(values.shape[-1]) < 2 * self.choice[0].item())

    def _forecast(self, known: Known) -> tuple[Tensor, Tensor | float]:
        if self.choice[1]:
            return self.encoder.expected(known), self.encoder.typical_error(known)
        return self.improved(known).clamp(0, self.problem.capacity_mw), 1.0
