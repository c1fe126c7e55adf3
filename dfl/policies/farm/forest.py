"""A farm's offers from a prescriptive forest, whose trees split on the cost of the imbalance."""

import numpy as np
import torch

from dfl.days import Days, History, Known, Layout
from dfl.forest import OfferTask
from dfl.policies.base import Fit, NewTrainer
from dfl.policies.farm.base import FarmPolicy, Forecasts
from dfl.policies.forest import StoredForest
from dfl.policies.scoring import validated
from dfl.problems.farm import Farm, FarmOffers
from dfl.problems.papers.wind_offer import penalties


class FarmForest(FarmPolicy):
    """Finds the past periods that called for the same lean from the forecast, and takes their best.

    Spreads are mostly noise, so its leaves are far larger than those of `ForestOffer`.

    `experiment=farm_day_ahead policy=farm_forest` runs it; see `docs/farm.md`.

    Args:
        problem: The farm.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        n_estimators, min_samples_leaf, max_features, max_depth: As for `PrescriptiveForest`.
    """

    def __init__(
        self,
        problem: Farm,
        layout: Layout,
        n_estimators: int = 50,
        min_samples_leaf: int = 400,
        max_features: int | None = None,
        max_depth: int | None = None,
    ) -> None:
        super().__init__(problem, layout)
        self.forecasts = Forecasts(problem, layout)
        # A lean is a share of twice the reach, and the slope is the weight on its squared error.
        has_quantiles = "production, low" in layout.references
        self._reach_mw = problem.capacity_mw * (1 if has_quantiles else problem.max_deviation or 1)
        curvature = problem.imbalance_slope * layout.step_minutes / 60 * 2 * self._reach_mw
        settings = {"n_estimators": n_estimators, "min_samples_leaf": min_samples_leaf}
        settings |= {"max_features": max_features, "max_depth": max_depth}  # type: ignore[dict-item]
        task = OfferTask(accuracy_weight=curvature / (1 + curvature))
        self.forest = StoredForest(task, self.forecasts.width, settings)

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        return validated(self, history, self._learn)

    def decide(self, known: Known) -> FarmOffers:
        real, offers = known.hours > 0, known.features["production, forecast"].clone()
        shares = self.forest.estimator.predict(self.forecasts.inputs(known)[real].numpy())
        offers[real] += self._reach_mw * (2 * torch.from_numpy(shares) - 1)
        return FarmOffers(known, offers)

    def _learn(self, days: Days) -> None:
        """Periods in which the farm stops say nothing of the offer."""
        self.forecasts.fit(days)
        known, outcome = days.known, self.problem.outcome(days.outcomes)
        runs = (self.problem.cleared(outcome.price, outcome.price)[..., 1] * known.hours) > 0
        runs = runs if runs.any() else known.hours > 0
        error = outcome.production - known.features["production, forecast"]
        surplus, shortfall = penalties(outcome)
        columns = (error / self._reach_mw + 1) / 2, surplus, shortfall.maximum(-surplus)
        outcomes = np.column_stack([each[runs] for each in columns])
        self.forest.fit(self.forecasts.inputs(known)[runs].numpy(), outcomes)
