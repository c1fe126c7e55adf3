"""Offer stacks made from forecasts: selling the forecast output, and forecast-then-optimize."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, History, Known, Layout
from dfl.models.classic import Standardizer
from dfl.models.regressor import regression
from dfl.policies.base import Fit, NewTrainer
from dfl.policies.offer_stacks.competitive import StackPolicy
from dfl.policies.records import REGRET
from dfl.policies.rolling import as_forecast_before
from dfl.policies.scoring import regret_per_day
from dfl.problems.papers.storage_offers import StorageOffers
from dfl.solvers.arrays import Floats
from dfl.solvers.papers import storage_offers as solver
from dfl.solvers.papers.stacks import SellAll, StackRule

HOURS_AHEAD = 24
_SHARES_COUNTED_ON = (1.0, 0.9, 0.8)


class ForecastStack(StackPolicy):
    """Sells the expected output at any price from zero up. The storage only evens out errors."""

    def __init__(self, problem: StorageOffers, layout: Layout) -> None:
        super().__init__(problem, layout)

    def rules(self, known: Known) -> list[tuple[float, StackRule]]:
        return [(1, SellAll.EXPECTED)]

    def metrics(self, days: Days, decision: Tensor) -> dict[str, float]:
        return {}


class SlicePricing(StackPolicy):
    """Puts a price on each slice of the storage, from recent prices, forecasts and the clock."""

    swing: Tensor

    def __init__(self, problem: StorageOffers, layout: Layout, *bounds: Any) -> None:
        super().__init__(problem, layout, *bounds)
        self.width = len(layout.prices) + len(layout.daily) + 4
        self.scaler = Standardizer(self.width)
        self.register_buffer("swing", torch.ones((), dtype=torch.float64))

    def fit_scalers(self, past: Days) -> None:
        self.learn_bounds(past)
        self.swing.fill_(np.median(past.flat(past.known.features["price, swings"])) or 1.0)
        self.scaler.fit(self._features(past.known)[past.known.hours > 0])

    def planned_prices(self, scaled: Tensor, inputs: Mapping[str, Tensor], slices: int) -> Floats:
        """What each slice is worth, from the top down, in an exact plan on a price forecast.

        Args:
            scaled: For each period, the next 24 hours' prices, less `level` and over `unit`.
            inputs: Those of `inputs`, with a row for each period.
            slices: The number of equal slices.
        """
        storage, depths = self.problem.storage, (np.arange(slices) + 0.5) / slices
        forecasts = inputs["level"][:, None] + inputs["unit"][:, None] * scaled
        values = solver.planned_values(
            storage, forecasts.numpy(), inputs["expected"].numpy(), storage.max_mwh * depths
        )
        return values[:, ::-1] * np.sqrt(storage.charge_efficiency / storage.discharge_efficiency)

    def with_price_forecast(self, known: Known, scaled: Tensor) -> dict[str, Tensor]:
        """The output, and each price as forecast an hour before. `scaled` is as in a plan."""
        level, clock = known.features["price, level"], known.features["settled before"]
        ahead = level + self._unit(known) * scaled[..., 0]
        price = as_forecast_before(ahead, 60, clock, known, level)
        return StackPolicy.forecast(self, known) | {"price": price}

    def inputs(self, known: Known) -> dict[str, Tensor]:
        return {
            "features": self.scaler(self._features(known)),
            "level": known.features["price, level"],
            "unit": self._unit(known),
            "expected": (1 - self.error) * self.expected(known),
        }

    def _unit(self, known: Known) -> Tensor:
        return 2 * known.features["price, swings"] + self.swing.item() / 5

    def _features(self, known: Known) -> Tensor:
        level, unit = known.features["price, level"], self._unit(known)
        prices = ((known.stack(self.layout.prices) - level[..., None]) / unit[..., None]).asinh()
        wind = self.expected(known), known.features["production, 6 h"]
        own = torch.stack(
            [*(mw / self.problem.capacity_mw for mw in wind), (level / unit).asinh(), unit.log()],
            -1,
        )
        return torch.cat([prices, own, known.stack(self.layout.daily)], dim=-1)


class TwoStageStacks(SlicePricing):
    """Forecasts 24 hours of prices by least squares, and prices the slices by a plan on them.

    It has the network's inputs. Validation chooses the share of the expected output to count on.
    """

    counted_on: Tensor

    def __init__(self, problem: StorageOffers, layout: Layout, regressor: Any = None) -> None:
        super().__init__(problem, layout)
        self.prices = regression(self.width, regressor)
        self.register_buffer("counted_on", torch.ones((), dtype=torch.float64))

    @property
    def applies(self) -> bool:
        return self.problem.offers > 1

    @property
    def requirement(self) -> str:
        return "problem.offers to be above 1"

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self.counted_on.fill_(1)
        self._learn(history.train)
        regrets = {}
        for share in _SHARES_COUNTED_ON:
            self.counted_on.fill_(share)
            regrets[share] = regret_per_day(self, history.val)
        best = min(regrets, key=regrets.__getitem__)
        self.counted_on.fill_(best)
        self._learn(history.both)
        return Fit({REGRET: regrets[best]})

    def expected(self, known: Known) -> Tensor:
        return self.counted_on.item() * super().expected(known)

    def rules(self, known: Known) -> list[tuple[float, StackRule]]:
        inputs = {name: values[known.hours > 0] for name, values in self.inputs(known).items()}
        scaled = self.prices(inputs["features"])
        prices = rising_from_zero(self.planned_prices(scaled, inputs, self.problem.offers - 1))
        return [(1, prices)]

    def forecast(self, known: Known) -> dict[str, Tensor]:
        return self.with_price_forecast(known, self.prices(self.inputs(known)["features"]))

    def metrics(self, days: Days, decision: Tensor) -> dict[str, float]:
        return {}

    def _learn(self, past: Days) -> None:
        self.fit_scalers(past)
        inputs, (later, is_out) = self.inputs(past.known), later_prices(past)
        scaled = ((later - inputs["level"][..., None]) / inputs["unit"][..., None]).clamp(-20, 20)
        # A price that lies beyond the data counts as the recent level.
        self.prices.fit(inputs["features"], scaled * is_out, past.known.hours > 0)


def rising_from_zero(slice_prices: Floats) -> Floats:
    """The offers' prices: zero for the overflow, then one for each slice, and none at a loss."""
    return np.maximum.accumulate(np.pad(np.nan_to_num(slice_prices), ((0, 0), (1, 0))), axis=1)


def later_prices(days: Days) -> tuple[Tensor, Tensor]:
    """For each period, the prices 1 to 24 hours on, and which of them lie within `days`."""
    starts, real = days.starts.astype(np.int64), days.known.hours.numpy() > 0
    wanted = starts[..., None] + 60 * np.arange(1, HOURS_AHEAD + 1)
    places = starts[real].searchsorted(wanted).clip(max=real.sum() - 1)
    return torch.from_numpy(days.flat(days.outcomes["price"])[places]), torch.from_numpy(
        starts[real][places] == wanted
    )
