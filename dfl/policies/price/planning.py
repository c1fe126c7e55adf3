"""Policies that forecast the price, and decide as if the forecast were true."""

from abc import abstractmethod

import torch
from torch import Tensor

from dfl.days import Known, Layout
from dfl.policies.base import Policy
from dfl.problems.base import PriceProblem
from dfl.problems.battery import Battery


class Planner(Policy):
    """Forecast-then-optimize: solves the problem at the prices that `predict_prices` gives.

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.

    Example:
        >>> class LastWeek(Planner):
        ...     def predict_prices(self, known):
        ...         return known.features["price, day -7"]
    """

    problem: PriceProblem
    suits = PriceProblem

    @abstractmethod
    def predict_prices(self, known: Known) -> Tensor:
        """(days, periods), as float64 on the CPU."""

    def forecast(self, known: Known) -> dict[str, Tensor]:
        return {"price": self.predict_prices(known)}

    def decide(self, known: Known) -> Tensor:
        return self.problem.solve(self.predict_prices(known), known.hours)


class GivenPrices(Planner):
    """Takes one feature as its forecast: yesterday's prices, or the user's own forecast."""

    def __init__(self, problem: PriceProblem, layout: Layout, feature: str) -> None:
        super().__init__(problem, layout)
        self.feature = feature

    @property
    def applies(self) -> bool:
        return self.feature in self.layout.references

    def predict_prices(self, known: Known) -> Tensor:
        return known.features[self.feature]


class FlatPrice(Planner):
    """Pays no attention to prices: it plans as if the recent mean price held all day."""

    @property
    def applies(self) -> bool:
        return "price_level" in self.layout.references

    def predict_prices(self, known: Known) -> Tensor:
        return known.features["price_level"].expand_as(known.hours)


class IdleBattery(Policy):
    """Never trades. A policy that earns less than this loses money."""

    suits = Battery

    def decide(self, known: Known) -> Tensor:
        return torch.zeros_like(known.hours)
