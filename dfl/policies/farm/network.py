"""A farm's offers from a network that is trained on revenue."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any

import torch
from lightning.pytorch import Trainer
from torch import Tensor, nn

from dfl.days import Days, History, Known, Layout
from dfl.errors import Idle, InputError, check_number
from dfl.losses.base import Truth
from dfl.losses.function import LossLike, as_loss
from dfl.models.adapter import ModelLike, as_period_model
from dfl.models.base import Shape
from dfl.models.period_network import PeriodNetwork
from dfl.policies.farm.base import (
    FULL_LEAN_AT,
    LARGEST_SPREAD,
    Expected,
    Forecasts,
    SpreadForecaster,
    daily_revenue,
    unit_of,
)
from dfl.policies.gradient import GradientPolicy
from dfl.policies.records import ChartData, Frontier
from dfl.policies.training import TrainingSettings
from dfl.problems.farm import Farm, FarmOffers

_SPREAD_STEP = 0.1  # An output of 1 moves the expected spread by this share of a typical one.
_SOFTEST_LEAN_AT = 0.1  # In training, an offer nears the band's edge only at this spread.


class FarmNetwork(GradientPolicy, SpreadForecaster):
    """Starts as forecast-then-optimize, and learns how to lean from the forecast on revenue.

    The network corrects the expected spread and production, and says how much of the band to use.
    Under a loss on forecasts, it learns the spread alone.

    `experiment=farm_day_ahead` runs it; see `docs/farm.md`.

    Args:
        problem: The farm.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        model: A `PeriodNetwork`, or `from_module` of any module.
        loss: `Regret`, a function of `profit`, or a loss on forecasts such as `MSE`.
        shrinkage: The penalty on the square of those corrections, in training on revenue. Spreads
            are mostly noise, and without it the network learns that.
        frontier: The values of the loss's `cvar_weight` for which the report plots revenue against
            risk. Each takes a further fit.
        **training: Any of the arguments of `TrainingSettings`.
    """

    model: PeriodNetwork
    problem: Farm
    training_defaults = TrainingSettings(learning_rate=1e-3, batch_days=32, patience=6)

    def __init__(
        self,
        problem: Farm,
        layout: Layout,
        model: ModelLike,
        loss: LossLike,
        shrinkage: float = 0.2,
        frontier: Sequence[float] = (0.0, 0.3, 0.8),
        **training: Any,
    ) -> None:
        super().__init__(problem, layout)
        check_number("shrinkage", shrinkage, at_least=0)
        self.shrinkage = shrinkage
        if not isinstance(frontier, list | tuple):
            raise InputError(
                f"frontier must be a list of weights such as [0,0.5], not {frontier!r}"
            )
        for weight in frontier:
            check_number("each weight in frontier", weight, at_least=0, at_most=1)
        self._frontier, self.forecasts = tuple(frontier), Forecasts(problem, layout)
        shape = Shape(3, self.forecasts.width, self.forecasts.width)
        network = as_period_model(model, shape, layout.slots, problem.horizon)
        self.equip(network, PeriodNetwork, as_loss(loss, problem), training)

    def idle_settings(self) -> Iterator[Idle]:
        for key, neutral in (
            () if self.loss.judges_decisions else (("shrinkage", None), ("frontier", []))
        ):
            yield Idle(f"policy.{key}", neutral, "the loss is not on revenue", only_if_typed=True)

    def start(self, train: Days, val: Days | None) -> None:
        self.forecasts.fit(train)
        self.model.reset()

    def tensors(self, days: Days) -> dict[str, Tensor]:
        rows = {**days.outcomes, **self._inputs(days.known)}
        rows["optimal"] = self.problem.perfect_foresight(days)
        # Each day counts alike, by what it would gain from leaning against a typical spread.
        unit, hours = rows["unit"], rows["hours"]
        typical = Expected(unit, rows["expected error"], -unit / 4, rows["expected cost"])
        lean = self.lean(typical, unit, hours).clamp(max=(rows["high"] - rows["low"]).max())
        rows["money"] = (unit * lean * hours).sum(-1).clamp(min=1e-9)
        return {name: values.float() for name, values in rows.items()}

    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        outputs, outcome, unit = model(batch["inputs"]), self.problem.outcome(batch), batch["unit"]
        if not self.loss.judges_decisions:
            truth = Truth(
                outcome,
                batch["hours"],
                encode=lambda spread: (spread / unit).clamp(-LARGEST_SPREAD, LARGEST_SPREAD),
            )
            return self.loss.per_day(self._expected(outputs, batch).spread, truth).mean()
        corrections = outputs[..., :2].square().mean()
        decision = self.problem.cleared(self._offers(outputs, batch, soft=True), outcome.price)
        truth = Truth(outcome, batch["hours"], batch["optimal"], money=batch["money"])
        return self.loss.per_day(decision, truth).mean() + self.shrinkage * corrections

    def decide(self, known: Known) -> FarmOffers:
        inputs = self._inputs(known)
        return FarmOffers(known, self._offers(self.outputs(inputs["inputs"]).mean(0), inputs))

    def expects(self, known: Known) -> Expected:
        inputs = self._inputs(known)
        return self._expected(self.outputs(inputs["inputs"]).mean(0), inputs)

    def charts(self, history: History, test: Days) -> Sequence[ChartData]:
        found = list(super().charts(history, test))
        if not (self._frontier and self.loss.judges_decisions and len(self._curve) > 1):
            return found
        profits, own = {}, self.loss.cvar_weight
        for weight in sorted({own, *self._frontier}):
            policy = self if weight == own else self._fitted_again(history, weight)
            profits[f"{weight:g}"] = daily_revenue(self.problem, policy.decide(test.known), test)
        caption = "Each point is trained with that loss.cvar_weight, and scored on the test days."
        return [Frontier("Revenue against risk, by the weight of CVaR", caption, profits), *found]

    def _fitted_again(self, history: History, cvar_weight: float) -> "FarmNetwork":
        """For at most as many epochs as this policy's own search took."""

        def new_trainer(stage: str, epochs: int | None = None, done: Any = None) -> Trainer:
            limit = len(self._curve) - 1 if epochs is None else epochs
            return Trainer(accelerator="cpu", devices=1, max_epochs=limit, barebones=True)

        twin = deepcopy(self).cpu()
        twin.loss.cvar_weight = cvar_weight
        with torch.random.fork_rng([]):
            torch.manual_seed(0)
            twin.fit(history, new_trainer)
        return twin

    def _inputs(self, known: Known) -> dict[str, Tensor]:
        low, high = self.problem.band(known)
        return {
            "inputs": self.model.inputs(self.forecasts.inputs(known), known),
            **{f"expected {name}": each for name, each in self.forecasts(known)._asdict().items()},
            **{"unit": unit_of(known), "low": low, "high": high, "hours": known.hours},
        }

    def _expected(self, outputs: Tensor, inputs: Mapping[str, Tensor]) -> Expected:
        start = Expected(*(inputs[f"expected {name}"] for name in Expected._fields))
        return start._replace(
            spread=start.spread + _SPREAD_STEP * inputs["unit"] * outputs[..., 0],
            production=start.production + start.error * outputs[..., 1] / 4,
        )

    def _offers(self, outputs: Tensor, inputs: Mapping[str, Tensor], soft: bool = False) -> Tensor:
        """At the band's edge an offer has no gradient, so training rounds that corner."""
        expected, low, high = self._expected(outputs, inputs), inputs["low"], inputs["high"]
        unit = inputs["unit"] * (_SOFTEST_LEAN_AT / FULL_LEAN_AT if soft else 1)
        centre, lean = (
            expected.production.clamp(low, high),
            self.lean(expected, unit, inputs["hours"]),
        )
        room = torch.where(lean > 0, high - centre, centre - low).clamp(min=1e-9)
        held = (lean / room).tanh() if soft else (lean / room).clamp(-1, 1)
        return centre + room * held * (4 + 8 * outputs[..., 2]).sigmoid()
