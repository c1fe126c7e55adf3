"""The plant's linear policies, trained by gradient through the optimization layer."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from dfl.days import Days, History, Known, Layout
from dfl.errors import InputError, check_choice
from dfl.losses.base import Truth
from dfl.losses.function import LossLike, as_loss
from dfl.models.q_policy import QPolicy
from dfl.policies.base import Fit, NewTrainer
from dfl.policies.gradient import GradientPolicy
from dfl.policies.hydrogen.layer import LAYERS
from dfl.policies.hydrogen.lp import QPolicies
from dfl.policies.scoring import best_decision
from dfl.policies.training import TrainingSettings
from dfl.problems.papers.hydrogen_plant import HydrogenPlant

_RIDGE = 1e-3


class LearnedRules(GradientPolicy, QPolicies):
    """The rules of `QPolicies`, with the daily quota kept by a layer and not by the rules.

    The LP asks the rules to be feasible on every training day. Here the layer takes the consumption
    that the rule wishes for to the nearest one that meets the quota, and profit is differentiated
    through it.

    `experiment=hydrogen_layer model=q_policy` runs it; see `docs/hydrogen.md`.

    Paper: https://arxiv.org/abs/2310.01385

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        model: `QPolicy`, or a `functools.partial` of it with its settings.
        loss: `Regret`, or another loss on decisions.
        layer: Our own implementation of the smoothed LP, or its reference.
        **training: Any of the arguments of `TrainingSettings`.
    """

    model: QPolicy
    whitening: Tensor
    """(domains, terms, terms): turns a step of the model into MW, whatever the terms' units."""
    training_defaults = TrainingSettings(learning_rate=1e-2, batch_days=16)

    def __init__(
        self,
        problem: HydrogenPlant,
        layout: Layout,
        model: Callable[[int], QPolicy] | None = None,
        loss: LossLike | None = None,
        layer: Literal["torch", "cvxpylayers"] = "torch",
        **training: Any,
    ) -> None:
        if model is None or loss is None or getattr(model, "func", model) is not QPolicy:
            raise InputError(
                "these rules are trained by experiment=hydrogen_layer model=q_policy, or in Python "
                "with model=QPolicy and a loss"
            )
        rules = model(len(layout.wind))
        architecture, features = rules.architecture, rules.features
        given = {"upper_price": rules.upper_price, "monotone": rules.monotone}
        QPolicies.__init__(self, problem, layout, architecture, features, **given)  # type: ignore[arg-type]
        check_choice("layer", layer, LAYERS)
        self._layer = LAYERS[layer]
        self.equip(rules, QPolicy, as_loss(loss, problem), training)
        if not self.loss.judges_decisions:
            raise InputError("model=q_policy forecasts nothing, so it needs loss=regret")
        *_, domains, terms = self.coefficients.shape
        self.register_buffer("whitening", torch.zeros(domains, terms, terms, dtype=torch.float64))

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        return self._with_assumption(super().fit(history, new_trainer), "model")

    def start(self, train: Days, val: Days | None) -> None:
        self.model.reset()
        if self.model.start == "lp":
            self._learn(train)
        else:
            self._fit_forecaster(train)
            self.program(self.latest_rows(train))
        real, price = train.known.hours > 0, train.outcomes["price"][..., None]
        terms = torch.cat([self._features(train.known), price, torch.ones_like(price)], -1)[real]
        best = best_decision(self.problem, train)[real]
        domain = torch.bucketize(terms[:, -2].contiguous(), self.edges.cpu()[1:-1], right=True)
        fewest = min(len(terms), 10 * terms.shape[1])
        for number in range(len(self.whitening)):
            # A domain with few periods takes the rule of the periods nearest to it.
            distance = (terms[:, -2] - self.edges[number : number + 2].mean().item()).abs()
            own = (domain == number) | (distance <= distance.kthvalue(fewest).values)
            whitening = _whitening(terms[own])
            self.whitening[number] = self.problem.electrolyzer_mw * whitening
            if self.model.start != "lp":
                slopes = (terms[own] @ whitening.T).T @ best[own] / own.sum()
                self.coefficients[:, :, number] = (slopes.T @ whitening)[:, None]

    def rules(self) -> Tensor:
        return self._with(self.model().cpu().double().mean(0))

    def tensors(self, days: Days) -> dict[str, Tensor]:
        known = days.known
        rows = {**days.outcomes, "optimal": best_decision(self.problem, days), "hours": known.hours}
        rows["features"] = self._features(known)
        return rows | {"hour": known.clock.long() % self.coefficients.shape[1]}

    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        rules, price = self._with(model().double()), batch["price"]
        member = torch.arange(len(rules), device=rules.device)[:, None, None]
        trade, wish = (
            self._on_price(each[member, batch["hour"]], batch["features"])
            for each in rules.unbind(1)
        )
        if self._monotone:
            sold = self._curves(trade).clear(price)
        else:
            sold = self._sold(trade, price[..., None])[..., 0]
        consumed = self._through_layer(wish.at(price[..., None])[..., 0], batch["hours"])
        plant = self.problem.plant
        money = plant.electrolyzer_mw * max(plant.hydrogen_price, 1.0)
        truth = Truth(self.problem.outcome(batch), batch["hours"], batch["optimal"], money=money)
        return self.loss.per_day(torch.stack([sold, consumed], dim=-1), truth).mean()

    def schedule_for(self, known: Known, price: Tensor, traded: Tensor) -> Tensor:
        return self._through_layer(super().schedule_for(known, price, traded), known.hours)

    def _through_layer(self, wish: Tensor, hours: Tensor) -> Tensor:
        plant = self.problem.plant
        return self._layer(wish, hours, plant.electrolyzer_mw, plant.quota_for(hours.sum(-1)))

    def _with(self, change: Tensor) -> Tensor:
        """The start's coefficients plus the model's `change`."""
        in_mw = (change[..., None, :] @ self.whitening.to(change))[..., 0, :]
        return self.coefficients.to(change) + in_mw


def _whitening(terms: Tensor) -> Tensor:
    """The matrix that makes the rows' terms uncorrelated and of size 1. The last term is 1."""
    varying = terms[:, :-1].numpy()
    mean, spread = varying.mean(0), varying.std(0)
    spread[spread <= 1e-9 * np.abs(mean)] = np.inf
    scaled = (varying - mean) / spread
    root = np.linalg.cholesky(scaled.T @ scaled / len(scaled) + _RIDGE * np.eye(len(mean)))
    matrix = np.eye(terms.shape[1])
    matrix[:-1] = np.linalg.solve(root, np.column_stack([np.diag(1 / spread), -mean / spread]))
    return torch.from_numpy(matrix)
