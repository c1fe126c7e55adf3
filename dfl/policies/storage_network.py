"""Wind with storage: offers and decision rules from a network, trained through the storage."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from dfl.days import Days, Known, Layout
from dfl.losses.base import Loss, Truth
from dfl.models.base import Shape
from dfl.models.classic import Regression, Standardizer
from dfl.models.period_network import PeriodNetwork
from dfl.policies.gradient import GradientPolicy
from dfl.policies.storage_scenarios import StoragePolicy
from dfl.problems.wind_storage import Rules, WindStorage


class NetworkRules(GradientPolicy, StoragePolicy):
    """A model gives each period's expected production, offer, planned discharge and two gains.

    One gain is on the period's own error, and one on the day's errors before it.
    Under a loss on forecasts it learns the first alone, and the storage rests. Further settings are
    those of `Schedule`.
    """

    model: PeriodNetwork
    problem: WindStorage
    error_mw: Tensor

    def __init__(
        self,
        problem: WindStorage,
        layout: Layout,
        model: Callable[[Shape], PeriodNetwork],
        loss: Callable[[WindStorage], Loss],
        **schedule: Any,
    ) -> None:
        super().__init__(problem, layout)
        self._wind_names = (*layout.wind, *(n for n in layout.references if n.startswith("wind: ")))
        self.wind, self.price = Regression(len(self._wind_names)), Regression(len(layout.prices))
        width = len(layout.profiles) + len(layout.daily) + 7
        self.scaler = Standardizer(width)
        self.equip(model(Shape(5, width, width)), PeriodNetwork, loss(problem), schedule)
        self.register_buffer("error_mw", torch.ones((), dtype=torch.float64))

    def start(self, train: Days, val: Days | None) -> None:
        known, production, real = train.known, train.outcomes["production"], train.known.hours > 0
        self.set_price_unit(train)
        self.wind.fit(known.stack(self._wind_names), production, real)
        self.price.fit(known.stack(self.layout.prices), train.outcomes["price"], real)
        self.error_mw.copy_((production - self._wind(known))[real].abs().mean().clamp(min=1e-6))
        self.scaler.fit(self._features(known)[real])
        self.model.reset()

    def tensors(self, days: Days) -> dict[str, Tensor]:
        # Hindsight would take a solve a day and change no gradient, so idle storage stands in.
        idle = nn.functional.pad(days.outcomes["production"][..., None], (0, 2))
        rows = {**days.outcomes, **self._inputs(days.known), "idle": idle}
        return {name: values.float() for name, values in rows.items()}

    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        rules, hours, error_mw = (
            self._rules(model(batch["features"]), batch),
            batch["hours"],
            self.error_mw.item(),
        )
        predicted = rules.expected
        if self.loss.judges_decisions:
            predicted = self.problem.operate(rules, batch["production"], hours)
        money = self.price_unit.item() * error_mw
        truth = Truth(
            self.problem.outcome(batch), hours, batch["idle"], lambda mw: mw / error_mw, money
        )
        return self.loss.per_day(predicted, truth).mean()

    def rules(self, known: Known) -> Rules:
        inputs = self._inputs(known)
        return self._rules(self.outputs(inputs["features"]).mean(0), inputs)

    def _rules(self, outputs: Tensor, inputs: Mapping[str, Tensor]) -> Rules:
        problem, error_mw, hours = self.problem, self.error_mw.item(), inputs["hours"]
        wind, tilt, plan, own, earlier = outputs.unbind(-1)
        expected = (inputs["wind"] + error_mw * wind).clamp(0, problem.capacity_mw)
        # A nudge off zero, where neither charging nor discharging has a gradient.
        plan = problem.discharge_mw * (plan + 1e-4 * outputs.requires_grad)
        feasible = plan.clamp(max=problem.discharge_mw).maximum(
            -expected.clamp(max=problem.charge_mw)
        )
        gain = own.diag_embed() + (earlier[..., None] * hours[..., None, :] / 24).tril(-1)
        return Rules(expected + feasible + error_mw * tilt, expected, plan, gain)

    def _inputs(self, known: Known) -> dict[str, Tensor]:
        return {
            "features": self.scaler(self._features(known)),
            "wind": self._wind(known),
            "hours": known.hours,
        }

    def _wind(self, known: Known) -> Tensor:
        return self.wind(known.stack(self._wind_names)).clamp(0, self.problem.capacity_mw)

    def _features(self, known: Known) -> Tensor:
        """The wind, and the price against the day's, the hours before it and the hours after it."""
        share, hours = self._wind(known) / self.problem.capacity_mw, known.hours
        price = self.price(known.stack(self.layout.prices)) / self.price_unit.item()
        spent, elapsed = (price * hours).cumsum(-1), hours.cumsum(-1)
        mean = spent[:, -1:] / elapsed[:, -1:]
        later = (spent[:, -1:] - spent + mean) / (elapsed[:, -1:] - elapsed + 1)
        gaps = (10 * (price - other) for other in (mean, spent / elapsed, later))
        own = (
            share,
            share * (1 - share),
            mean.expand_as(price),
            known.clock,
            *(gap.asinh() for gap in gaps),
        )
        return torch.cat(
            [torch.stack(own, dim=-1), known.stack((*self.layout.profiles, *self.layout.daily))],
            dim=-1,
        )
