"""Wind with storage: offers and decision rules from a network, trained through the storage."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from dfl.days import Days, Known, Layout
from dfl.losses.base import Truth
from dfl.losses.function import LossLike
from dfl.models.adapter import ModelLike
from dfl.policies.plant_network import PlantNetwork
from dfl.policies.wind_storage.base import StoragePolicy
from dfl.problems.papers.wind_storage import Rules, WindStorage


class NetworkRules(PlantNetwork, StoragePolicy):
    """A model gives each period's expected production, offer, planned discharge and two gains.

    One gain is on the period's own error, and one on the day's errors before it.
    Under a loss on forecasts it learns the first alone, and the storage rests.

    `experiment=wind_storage_neural` runs it; see `docs/forests.md`.

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        model: A `PeriodNetwork`, or `from_module` of any module.
        loss: `Regret`, or a loss on forecasts.
        **training: Any of the arguments of `TrainingSettings`.
    """

    problem: WindStorage
    own_features, model_outputs = 7, 5
    error_mw: Tensor
    _model_inputs = ("features",)

    def __init__(
        self,
        problem: WindStorage,
        layout: Layout,
        model: ModelLike,
        loss: LossLike,
        **training: Any,
    ) -> None:
        super().__init__(problem, layout, model, loss, **training)
        self.register_buffer("error_mw", torch.ones((), dtype=torch.float64))

    def measure(self, train: Days, wind: Tensor, price: Tensor) -> None:
        self.set_price_unit(train)
        errors = (train.outcomes["production"] - wind)[train.known.hours > 0]
        self.error_mw.copy_(errors.abs().mean().clamp(min=1e-6))

    def inputs(self, known: Known) -> dict[str, Tensor]:
        return super().inputs(known) | {"error": self.error_mw.cpu().expand(len(known.hours), 1)}

    def tensors(self, days: Days) -> dict[str, Tensor]:
        # The optimum would take a solve a day and change no gradient, so idle storage stands in.
        idle = nn.functional.pad(days.outcomes["production"][..., None], (0, 2))
        rows = {**days.outcomes, **self.inputs(days.known), "idle": idle}
        rows["money"] = self.price_unit.item() * rows["error"][:, 0]
        return {name: values.float() for name, values in rows.items()}

    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        rules, hours = self._rules(model(batch["features"]), batch), batch["hours"]
        predicted = rules.expected
        if self.loss.judges_decisions:
            predicted = self.problem.operate(rules, batch["production"], hours, batch["price"])
        error_mw, money = batch["error"], batch["money"]
        truth = Truth(
            self.problem.outcome(batch), hours, batch["idle"], lambda mw: mw / error_mw, money
        )
        return self.loss.per_day(predicted, truth).mean()

    def decide(self, known: Known) -> Rules:
        inputs = self.inputs(known)
        return self._rules(self.outputs(inputs["features"]).mean(0), inputs)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        return {"production": self.decide(known).expected}

    def _rules(self, outputs: Tensor, inputs: Mapping[str, Tensor]) -> Rules:
        problem, error_mw, hours = self.problem, inputs["error"], inputs["hours"]
        wind, tilt, plan, own, earlier = outputs.unbind(-1)
        expected = (inputs["wind, expected"] + error_mw * wind).clamp(0, problem.capacity_mw)
        # A nudge off zero, where neither charging nor discharging has a gradient.
        plan = problem.discharge_mw * (plan + 1e-4 * outputs.requires_grad)
        feasible = plan.clamp(max=problem.discharge_mw).maximum(
            -expected.clamp(max=problem.charge_mw)
        )
        gain = own.diag_embed() + (earlier[..., None] * hours[..., None, :] / 24).tril(-1)
        return Rules(expected + feasible + error_mw * tilt, expected, plan, gain)

    def features(self, known: Known, wind: Tensor, price: Tensor) -> list[Tensor]:
        """The wind, and the price against the day's, the hours before it and the hours after it."""
        share, hours = wind / self.problem.capacity_mw, known.hours
        price = price / self.price_unit.item()
        spent, elapsed = (price * hours).cumsum(-1), hours.cumsum(-1)
        mean = spent[:, -1:] / elapsed[:, -1:]
        later = (spent[:, -1:] - spent + mean) / (elapsed[:, -1:] - elapsed + 1)
        gaps = (10 * (price - other) for other in (mean, spent / elapsed, later))
        own = share, share * (1 - share), mean.expand_as(price), known.clock
        return [*own, *(gap.asinh() for gap in gaps)]
