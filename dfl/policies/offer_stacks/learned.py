"""Offer stacks from a network, with a competitive rule as a safety net."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dfl.days import Days, History, Known, Layout
from dfl.errors import InputError, check_number
from dfl.layers.levels import levels
from dfl.losses.base import Truth
from dfl.losses.function import LossLike, as_loss
from dfl.models.adapter import ModelLike, as_period_model
from dfl.models.base import Shape
from dfl.models.period_network import PeriodNetwork
from dfl.policies.base import ChartData, Frontier
from dfl.policies.gradient import GradientPolicy
from dfl.policies.offer_stacks.planned import (
    HOURS_AHEAD,
    SlicePricing,
    later_prices,
    rising_from_zero,
)
from dfl.policies.scoring import daily_profit
from dfl.policies.training import TrainingSettings
from dfl.problems.papers.storage_offers import SpotOutcome, StorageOffers
from dfl.solvers.papers import storage_offers as solver
from dfl.solvers.papers.stacks import StackRule

_KNOTS = 8
_SOFTNESS = 0.25  # in typical price swings: how gradually training accepts an offer


class LearnedStacks(GradientPolicy, SlicePricing):
    """The model prices each slice of the storage, and the stack offers those within reach.

    Under a loss on forecasts it predicts the next day's prices, and a plan on them prices the
    slices.

    `experiment=storage_offers_learned` runs it; see `docs/storage-offers.md`.

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        model: A `PeriodNetwork`, or `from_module` of any module.
        loss: `Regret`, or a loss on forecasts.
        error, bound_quantile, min_price, max_price: As for `CompetitiveRule`.
        trust: the share of the plant, with its output, that follows the model. The rest follows
            the competitive rule, and each part gets half of the offers.
        **training: Any of the arguments of `TrainingSettings`.
    """

    model: PeriodNetwork
    problem: StorageOffers
    training_defaults = TrainingSettings(learning_rate=1e-2, batch_days=32, averaging=0.9)
    _model_inputs = ("features",)

    def __init__(
        self,
        problem: StorageOffers,
        layout: Layout,
        model: ModelLike,
        loss: LossLike,
        trust: float = 1.0,
        error: float = 0.1,
        bound_quantile: float = 0.05,
        min_price: float | None = None,
        max_price: float | None = None,
        **training: Any,
    ) -> None:
        super().__init__(problem, layout, error, bound_quantile, min_price, max_price)
        check_number("trust", trust, at_least=0, at_most=1)
        if problem.offers < (fewest := 2 if trust in (0, 1) else 4):
            raise InputError(f"trust={trust} needs problem.offers of at least {fewest}")
        self.trust = trust
        shape = Shape(_KNOTS + HOURS_AHEAD, self.width, self.width)
        network = as_period_model(model, shape, layout.slots, problem.horizon)
        self.equip(network, PeriodNetwork, as_loss(loss, problem), training)

    def start(self, train: Days, val: Days | None) -> None:
        self.fit_scalers(train)
        self.model.reset()

    def tensors(self, days: Days) -> dict[str, Tensor]:
        outcome, known = self.problem.outcome(days.outcomes), days.known
        rows = self.inputs(known) | outcome._asdict() | {"hours": known.hours}
        if not self.loss.judges_decisions:
            rows["later"], rows["is_out"] = later_prices(days)
            return {name: values.float() for name, values in rows.items()}
        # A row is a day and the next, so that the morning after pays for the evening's sales.
        rows = {name: torch.cat([values[:-1], values[1:]], dim=1) for name, values in rows.items()}
        return {name: torch.cat([values, values[-1:]]).float() for name, values in rows.items()}

    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        hours, problem = batch["hours"], self.problem
        outputs = model(batch["features"], _KNOTS if self.loss.judges_decisions else None)
        if not self.loss.judges_decisions:
            later = (batch["later"] - batch["level"][..., None]) / batch["unit"][..., None]
            weights = (batch["is_out"] * hours[..., None]).flatten(2) + 1e-9
            truth = Truth(SpotOutcome(later.flatten(2).clamp(-20, 20), hours), weights)
            return self.loss.per_day(outputs[..., _KNOTS:].flatten(2), truth).mean()

        margins = self._slice_prices(outputs, batch) - batch["price"][..., None]
        accepted = (margins / (_SOFTNESS * batch["unit"][..., None])).sigmoid()
        targets, sells = problem.capacity_mwh * accepted.mean(-1), (batch["price"] >= 0).to(hours)
        start, production = (
            problem.capacity_mwh * torch.rand_like(targets[..., 0]),
            batch["production"],
        )
        path = levels(problem.storage, start, targets, batch["expected"], production, sells, hours)
        committed = problem.commitment(path[..., :-1], targets, batch["expected"], hours) * sells
        decision = problem.decision(committed, path[..., :-1], path[..., 1:], production, hours)
        # Against selling the output as it comes, with what is left over worth the mean price.
        as_it_comes = nn.functional.pad(batch["production"][..., None], (0, 2))
        money = batch["unit"].mean(-1) * problem.capacity_mwh
        truth = Truth(
            SpotOutcome(batch["price"], batch["production"]), hours, as_it_comes, money=money
        )
        worth = (
            (batch["price"].relu() * hours).sum(-1) / hours.sum(-1) * problem.discharge_efficiency
        )
        kept = worth * (path[..., -1] - start) / money
        return (self.loss.per_day(decision, truth) - kept).mean()

    def rules(self, known: Known) -> list[tuple[float, StackRule]]:
        offers = self.problem.offers
        safe_offers = 0 if self.trust == 1 else offers if self.trust == 0 else offers // 2
        parts: list[tuple[float, StackRule]] = []
        if self.trust > 0:
            parts.append((self.trust, self._offer_prices(known, offers - safe_offers - 1)))
        if self.trust < 1:
            parts.append((1 - self.trust, self.competitive(solver.SLICES, safe_offers)))
        return parts

    def forecast(self, known: Known) -> dict[str, Tensor]:
        if self.loss.judges_decisions:
            return super().forecast(known)
        outputs = self.outputs(self.inputs(known)["features"]).mean(0)
        return self.with_price_forecast(known, outputs[..., _KNOTS:])

    def metrics(self, days: Days, decision: Tensor) -> dict[str, float]:
        if self.trust == 1:
            return super().metrics(days, decision)
        bound = self.guarantee(self.problem.offers // (2 if self.trust else 1))
        return super().metrics(days, decision) | {
            key: ratio / (1 - self.trust) for key, ratio in bound.items()
        }

    def charts(self, history: History, test: Days) -> Sequence[ChartData]:
        if self.problem.offers < 4 or not self.guarantee(None):
            return ()
        chosen, profits, bounds = self.trust, {}, {}
        for self.trust in (0, 0.25, 0.5, 0.75, 0.9):
            decision = self.backtest(test).decision
            profits[f"{self.trust:g}"] = daily_profit(self.problem, decision, test)
            bounds[f"{self.trust:g}"] = self.metrics(test, decision)["theoretical_ratio"]
        self.trust = chosen
        caption = (
            "Each point is one value of trust. The bound rests on that of mOffer, which is "
            "conjectured. At 1 there is none."
        )
        return [
            Frontier(
                "Profit against the conjectured bound",
                caption,
                profits,
                ("conjectured worst-case ratio", bounds),
            )
        ]

    def _offer_prices(self, known: Known, slices: int) -> np.ndarray:
        """Zero for the overflow, then a rising price for each slice from the top down."""
        real = known.hours > 0
        inputs = {name: values[real] for name, values in self.inputs(known).items()}
        outputs = self.outputs(inputs["features"]).mean(0)
        if not self.loss.judges_decisions:
            return rising_from_zero(self.planned_prices(outputs[:, _KNOTS:], inputs, slices))
        depths, knots = ((np.arange(count) + 0.5) / count for count in (slices, _KNOTS))
        mixing = np.array([np.interp(depths, knots, unit) for unit in np.eye(_KNOTS)])
        return rising_from_zero(self._slice_prices(outputs, inputs).numpy() @ mixing)

    def _slice_prices(self, outputs: Tensor, inputs: Mapping[str, Tensor]) -> Tensor:
        rises = nn.functional.softplus(outputs[..., 1:_KNOTS] - 1)
        climb = nn.functional.pad(rises.cumsum(-1), (1, 0))
        offsets = outputs[..., :1] + climb - climb.mean(-1, keepdim=True)
        return inputs["level"][..., None] + inputs["unit"][..., None] * offsets
