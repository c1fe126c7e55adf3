"""Policies that forecast the price, and decide as if the forecast were true."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from dfl.days import History, Known, Layout, side_by_side
from dfl.errors import suggest
from dfl.policies.base import Fit, NewTrainer, Policy
from dfl.policies.price.bidding import Bidding, DailyOrders
from dfl.problems.base import PriceProblem
from dfl.problems.battery.asset import BatteryAsset
from dfl.problems.battery.auction import power_limits
from dfl.problems.battery.day_ahead import Battery


class Planner(Policy):
    """Forecast-then-optimize: solves the problem at the prices that `predict_prices` gives.

    For a battery that submits orders, it also values the final charge and bids exclusive groups. A
    subclass that writes its own `fit` calls `calibrate` there.

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.

    Example:
        This planner trades each day as perfect foresight would have done a week before.

        >>> from datamodules import MarketDataModule
        >>> from datamodules.sources.simulator import Simulator
        >>> class LastWeek(Planner):
        ...     def predict_prices(self, known):
        ...         return known.features["price, day -7"]
        >>> data = MarketDataModule(Simulator(days=60).market(), Battery())
        >>> days = data.dataset.test
        >>> schedules = LastWeek(Battery(), data.layout).decide(days.known)
        >>> schedules[7].equal(Battery().solve(days.outcomes["price"][0]))
        True
    """

    problem: PriceProblem
    suits = PriceProblem
    adapts = True
    bidding: Bidding | None

    def __init__(self, problem: PriceProblem, layout: Layout) -> None:
        super().__init__(problem, layout)
        self.bidding = Bidding(problem, layout) if problem.submits_orders else None  # type: ignore[arg-type]

    @abstractmethod
    def predict_prices(self, known: Known) -> Tensor:
        """(days, periods), or for several prices (days, periods, series), as float64 on the CPU."""

    def forecast(self, known: Known) -> dict[str, Tensor]:
        prices, series = self.predict_prices(known), self.problem.series
        return dict(zip(series, prices.unbind(-1) if len(series) > 1 else [prices], strict=True))

    @staticmethod
    def blend(members: Sequence[Any]) -> Policy:
        return BlendedPrices(members)

    def adopt(self, problem: Any) -> None:
        super().adopt(problem)
        if self.bidding is not None and self.bidding.end_value is not None:
            self.bidding.end_value.adopt(problem)

    def of_each_price(self, known: Known, feature: str) -> Tensor:
        """A feature such as `price_yesterday` for each of the prices, in the form of a forecast."""
        rows = known.by_series(self.layout.series)
        return side_by_side(rows.features[feature].expand_as(rows.hours), self.layout.series)

    def quantiles(self, known: Known) -> dict[float, Tensor]:
        if (bidding := self.bidding) is None:
            return {}
        return bidding.past_errors.quantiles(
            known, self.predict_prices(known), bidding.scale(known)
        )

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self.calibrate(history)
        return Fit()

    def calibrate(self, history: History) -> None:
        """Learn the value of the final charge and the forecast's errors, if orders need them.

        Call it while the forecast has learned from the training days alone, so that its errors on
        the validation days are honest.
        """
        if self.bidding is not None:
            self.bidding.learn_end_value(history.both)
            self.bidding.learn_errors(self.predict_prices, history)

    @property
    def needs_fit(self) -> bool:
        return type(self).fit is not Planner.fit or self.bidding is not None

    def decide(self, known: Known) -> Any:
        return self.plan(self.problem, known)

    def plan(
        self, problem: PriceProblem, known: Known, end_value: bool = True, group: bool = True
    ) -> Tensor | DailyOrders:
        """What to submit. Without `end_value` or `group`, it leaves that part of bidding out."""
        prices, bidding = self.predict_prices(known), self.bidding
        if not isinstance(problem, Battery) or not (bidding or power_limits(known)):
            return problem.plan(prices, known)
        values = bidding.values(known, prices, problem) if bidding and end_value else None
        is_group = group and problem.bids_groups
        scenarios = bidding.scenarios(known, prices) if bidding and is_group else None
        return DailyOrders(problem, known, prices, values, scenarios)


class BlendedPrices(Planner):
    """Plans on the mean of several fitted planners' forecasts."""

    def __init__(self, members: Sequence[Planner]) -> None:
        super().__init__(members[0].problem, members[0].layout)
        self._members = members
        if self.bidding is not None:
            self.bidding.share([each.bidding for each in members if each.bidding is not None])

    def predict_prices(self, known: Known) -> Tensor:
        return torch.stack([each.predict_prices(known) for each in self._members]).mean(0)


class GivenPrices(Planner):
    """Takes one feature as its forecast: yesterday's prices, or the user's own forecast."""

    def __init__(self, problem: PriceProblem, layout: Layout, feature: str) -> None:
        super().__init__(problem, layout)
        self.feature = feature

    @property
    def applies(self) -> bool:
        return self.feature in self.layout.references

    @property
    def requirement(self) -> str:
        return f"the feature {self.feature!r}; {suggest(self.feature, self.layout.references)}"

    def predict_prices(self, known: Known) -> Tensor:
        return self.of_each_price(known, self.feature)


class FlatPrice(Planner):
    """Pays no attention to prices: it plans as if the recent mean price held all day."""

    @property
    def applies(self) -> bool:
        return "price_level" in self.layout.references

    @property
    def requirement(self) -> str:
        return "features of the price, as experiment=battery has them"

    def predict_prices(self, known: Known) -> Tensor:
        return self.of_each_price(known, "price_level")


class IdleBattery(Policy):
    """Never trades. A policy that earns less than this loses money."""

    suits = BatteryAsset
    adapts = True

    def decide(self, known: Known) -> Tensor:
        return torch.zeros_like(known.hours)
