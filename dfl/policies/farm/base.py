"""What a farm's policies share: their inputs, and the best offer for an expected spread."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from dfl.days import Days, History, Known, Layout
from dfl.errors import InputError
from dfl.models.classic import Standardizer
from dfl.models.regressor import regression
from dfl.policies.base import ChartData, Frontier, Policy
from dfl.policies.scoring import daily_profit
from dfl.problems.farm import Farm, FarmOffers

LARGEST_SPREAD = 6.0
"""In typical spreads. Regressions take a larger one as this, so that no spike decides them."""

_BAND_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
FULL_LEAN_AT = 0.02  # The expected spread, in typical ones, from which an offer leans fully.
# The ridge penalties, as so many days on which no input told anything.
_PRIOR_DAYS_OF_PRICES, _PRIOR_DAYS_OF_ERRORS = 1200.0, 300.0


class Expected(NamedTuple):
    """What is expected of each period."""

    production: Tensor
    error: Tensor
    """The mean absolute error of that, in MW."""
    spread: Tensor
    """The imbalance price less the day-ahead price."""
    cost: Tensor
    """Under two prices, half the gap between them. Under one, it is zero."""


class FarmPolicy(Policy):
    """Offers the production that it expects, and leans from that against the expected spread."""

    problem: Farm
    suits = Farm
    adapts = True

    def __init__(self, problem: Farm, layout: Layout) -> None:
        super().__init__(problem, layout)
        if "spread, unit" not in layout.references:
            raise InputError("this policy needs FarmFeatures; use experiment=farm_day_ahead")

    def lean(self, expected: Expected, unit: Tensor, hours: Tensor) -> Tensor:
        """By how many MW the best offer exceeds the expected production, if no band holds it.

        The expected cost of an imbalance is taken to be quadratic. Its curvature comes from the
        slope, and from the gap between two prices with an error that is normal.
        """
        farm = self.problem
        curvature = 2 * farm.imbalance_slope * hours + 0.64 * expected.cost / expected.error
        least = FULL_LEAN_AT * unit / (farm.capacity_mw * max(farm.max_deviation, 0.01))
        return -expected.spread / curvature.maximum(least).clamp(min=1e-9)

    def charts(self, history: History, test: Days) -> Sequence[ChartData]:
        if not isinstance(offers := self.decide(test.known), FarmOffers):
            return ()
        farm, low, high = self.problem, *self.problem.band(test.known)
        centre, profits = test.known.features["production, forecast"].clamp(low, high), {}
        for share in _BAND_SHARES:
            narrowed = offers.offer_mw.clamp(centre.lerp(low, share), centre.lerp(high, share))
            profits[f"{share:.0%}"] = daily_revenue(farm, offers._replace(offer_mw=narrowed), test)
        caption = (
            "Each point cuts the same offers to a share of the band. Further right, the worst days "
            "earn more."
        )
        return [Frontier("Revenue against risk, by the width of the band", caption, profits)]


class SpreadForecaster(FarmPolicy):
    """Leans by what it `expects`. Several such policies can be blended."""

    @abstractmethod
    def expects(self, known: Known) -> Expected:
        """Its forecasts of each period."""

    @staticmethod
    def blend(members: Sequence[Any]) -> Policy:
        return BlendedSpreads(members)

    def decide(self, known: Known) -> FarmOffers:
        expected = self.expects(known)
        lean = self.lean(expected, unit_of(known), known.hours)
        return FarmOffers(known, expected.production + lean)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        expected = self.expects(known)
        return {"production": expected.production, "spread": expected.spread}


class BlendedSpreads(SpreadForecaster):
    """Leans by the mean of several fitted policies' forecasts."""

    def __init__(self, members: Sequence[SpreadForecaster]) -> None:
        super().__init__(members[0].problem, members[0].layout)
        self._members = members

    def expects(self, known: Known) -> Expected:
        forecasts = zip(*(each.expects(known) for each in self._members), strict=True)
        return Expected._make(sum(each) / len(each) for each in forecasts)


def daily_revenue(farm: Farm, offers: FarmOffers, days: Days) -> Tensor:
    cleared = farm.clear(offers, farm.outcome(days.outcomes), days.known.hours)
    return daily_profit(farm, cleared.decision, days)


class Forecasts(nn.Module):
    """Ridge regressions for the spread, the cost of an imbalance and the forecast's own error."""

    def __init__(self, farm: Farm, layout: Layout, regressor: Any = None) -> None:
        super().__init__()
        self._farm, self._names = farm, (*layout.profiles, *layout.daily)
        self._wind_names = layout.wind
        self.width = len(self._names) + len(layout.wind)
        self.scaler, self.wind_scaler = (
            Standardizer(len(self._names)),
            Standardizer(len(layout.wind)),
        )
        self.prices = (
            _Ridge(self.width, _PRIOR_DAYS_OF_PRICES)
            if regressor is None
            else regression(self.width, regressor)
        )
        self.errors = _Ridge(len(layout.wind), _PRIOR_DAYS_OF_ERRORS)

    def fit(self, days: Days) -> None:
        known, outcome = days.known, self._farm.outcome(days.outcomes)
        real = known.hours > 0
        has_forecast = real & (known.features["has forecast"] > 0)
        # With too few true forecasts, the stand-ins are all that there is.
        has_forecast = has_forecast if has_forecast.sum() > 1 else real
        self.scaler.fit(known.stack(self._names)[real])
        self.wind_scaler.fit(self._wind(known)[has_forecast])
        inputs, cost = self.inputs(known), (outcome.up_price - outcome.down_price) / 2
        targets = torch.stack([self._farm.target(outcome), cost], -1) / unit_of(known)[..., None]
        self.prices.fit(inputs, targets.clamp(-LARGEST_SPREAD, LARGEST_SPREAD), real)
        error = outcome.production - known.features["production, forecast"]
        wind = inputs[..., len(self._names) :]
        self.errors.fit(wind, torch.stack([error, error.abs()], -1), has_forecast)
        # A vendor's bias drifts, so its mean is shrunk too.
        count = has_forecast.any(1).sum()
        self.errors.weights[-1, 0] *= count / (count + _PRIOR_DAYS_OF_ERRORS)

    def inputs(self, known: Known) -> Tensor:
        wind = self.wind_scaler(self._wind(known)) * known.features["has forecast"][..., None]
        return torch.cat([self.scaler(known.stack(self._names)), wind], dim=-1)

    def forward(self, known: Known) -> Expected:
        inputs = self.inputs(known)
        spread, cost = (self.prices(inputs) * unit_of(known)[..., None]).unbind(-1)
        bias, error = self.errors(inputs[..., len(self._names) :]).unbind(-1)
        production = known.features["production, forecast"] + bias
        return Expected(
            production, error.clamp(min=self._farm.capacity_mw / 200), spread, cost.relu()
        )

    def _wind(self, known: Known) -> Tensor:
        return known.stack(self._wind_names) / self._farm.capacity_mw


def unit_of(known: Known) -> Tensor:
    """The typical size of a spread."""
    return known.features["spread, unit"].clamp(min=1e-3)


class _Ridge(nn.Module):
    """For two targets. A day's periods go together, so the penalty is counted in days."""

    weights: Tensor

    def __init__(self, features: int, prior_days: float) -> None:
        super().__init__()
        self._prior_days = prior_days
        self.register_buffer("weights", torch.zeros(features + 1, 2, dtype=torch.float64))

    def fit(self, inputs: Tensor, targets: Tensor, real: Tensor) -> None:
        rows, days = nn.functional.pad(inputs[real], (0, 1), value=1.0), int(real.any(1).sum())
        penalty = torch.full_like(rows[0], self._prior_days * len(rows) / days)
        penalty[-1] = 1e-9
        found = torch.linalg.solve(rows.T @ rows + penalty.diag(), rows.T @ targets[real])
        self.weights.copy_(found)

    def forward(self, inputs: Tensor) -> Tensor:
        return inputs @ self.weights[:-1].cpu() + self.weights[-1].cpu()
