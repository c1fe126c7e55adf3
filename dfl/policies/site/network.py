"""A site's offers and operation from a network that is trained on its profit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from dfl.days import Days, History, Known, Layout
from dfl.losses.base import Truth
from dfl.losses.function import LossLike, as_loss
from dfl.losses.profit_function import Handover, ProfitFunction
from dfl.models.adapter import ModelLike, as_period_model
from dfl.models.base import Shape
from dfl.models.period_network import PeriodNetwork
from dfl.policies.gradient import GradientPolicy
from dfl.policies.price.encoding import DayScale
from dfl.policies.records import REGRET, Fit, NewTrainer
from dfl.policies.scoring import profit, regret_per_day
from dfl.policies.site.planning import Outlook, SitePlanner
from dfl.policies.training import TrainingSettings
from dfl.problems.papers.wind_offer import WindOutcome
from dfl.problems.site import operation
from dfl.problems.site.problem import Site, SiteOffers

_OUTPUTS, _OWN_INPUTS = 9, 10
_SOFTNESS = 0.3  # In widths of the prices, where training starts.
_PRICE_STEP = 0.25  # An output of 1 moves the expected price by so many of those widths.
_MOST_SPARE = 0.4  # Of the band, at each end.


class SiteNetwork(GradientPolicy, SitePlanner):
    """Starts as forecast-then-optimize, and learns on profit how to plan and operate.

    The network corrects the price and the production that the plan takes, and says how much of the
    battery the plan leaves for the forecast's errors. It also sets how the operation values stored
    energy, and how that answers the meter. Training runs each day through both, and counts
    `imbalance_penalty_per_mwh` in place of the imbalance price, so it has nothing to speculate on.
    Under a loss on forecasts, the network learns the two forecasts alone.

    `experiment=farm_with_battery` runs it; see `docs/site.md`.

    Args:
        problem: The farm, its battery and their connection.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        model: A `PeriodNetwork`, or `from_module` of any module.
        loss: `Regret`, a function of `profit`, or a loss on forecasts such as `MSE`.
        **training: Any of the arguments of `TrainingSettings`.
    """

    model: PeriodNetwork
    problem: Site
    training_defaults = TrainingSettings(learning_rate=5e-3, batch_days=16, patience=6)
    _model_inputs = ("inputs",)

    def __init__(
        self, problem: Site, layout: Layout, model: ModelLike, loss: LossLike, **training: Any
    ) -> None:
        super().__init__(problem, layout)
        self._daily = tuple(name for name in layout.daily if name.startswith("hour"))
        width = _OWN_INPUTS + len(self._daily) + len(layout.wind)
        network = as_period_model(
            model, Shape(_OUTPUTS, width, width), layout.slots, problem.horizon
        )
        self.equip(network, PeriodNetwork, as_loss(loss, problem), training)

    def start(self, train: Days, val: Days | None) -> None:
        self.learn(train)
        self.model.reset()

    def tensors(self, days: Days) -> dict[str, Tensor]:
        site, rows = self.problem, self._inputs(days.known)
        self._start_mwh = self.midnight_mwh  # Read once, since it may be on a GPU.
        outcome = site.outcome(days.outcomes)
        rows |= {f"true {name}": each for name, each in outcome._asdict().items()}
        rows["optimal"] = site.perfect_foresight(days)
        # Each day counts by its own money, so dear days weigh most, as they do in the profit.
        money = site.storage.max_mwh * (rows["width"].mean() + site.imbalance_penalty_per_mwh)
        rows["money"] = money.expand(len(days))
        return {name: values.float() for name, values in rows.items()}

    def batch_loss(self, model: nn.Module, batch: dict[str, Tensor]) -> Tensor:
        site, outputs, hours = self.problem, model(batch["inputs"]), batch["hours"]
        outcome = site.outcome({role: batch[f"true {role}"] for role in site.roles})
        outlook = self._corrected(outputs, batch)
        if not self.loss.judges_decisions:
            return self._forecast_loss(outlook, outcome, batch)
        _, production, planned, steering = self._offers(None, outputs, outlook, self._start_mwh)
        offer = site.curve(production, planned).clear(outcome.price)
        start = hours.new_full((), self._start_mwh)
        used, net = operation.operated(
            site, steering, outcome.price, offer, outcome.production, hours, start
        )
        gained = site.battery.stored_mwh(net, hours).sum(-1, keepdim=True)
        missing, left = operation.midnight_values(site, outcome.price, hours)
        worth = torch.minimum(missing * gained, left * gained)[..., 0]
        truth = Handover(
            site.steered(outcome), hours, batch["optimal"], money=batch["money"], stored_value=worth
        )
        losses = self.loss.per_day(torch.stack([offer, used, net], -1), truth)
        counts_worth = isinstance(self.loss, ProfitFunction)
        return (losses if counts_worth else losses - truth.scaled(worth)).mean()

    def _forecast_loss(
        self, outlook: Outlook, outcome: WindOutcome, batch: Mapping[str, Tensor]
    ) -> Tensor:
        """Each forecast is on the scale of its own errors."""
        error, hours = batch["error"].mean(), batch["hours"]
        of_production = Truth(outcome, hours, encode=lambda mw: mw / error)
        scale = DayScale("asinh", batch["price"], batch["width"])
        of_price = Truth(outcome._replace(production=outcome.price), hours, encode=scale.encode)
        losses = self.loss.per_day(outlook.production, of_production)
        return (losses + self.loss.per_day(outlook.price, of_price)).mean()

    def decide(self, known: Known) -> SiteOffers:
        inputs = self._inputs(known)
        outputs = self.outputs(inputs["inputs"]).mean(0)
        if not self.loss.judges_decisions:
            return self.plain_offers(known, self._corrected(outputs, inputs))
        return self._offers(known, outputs, self._corrected(outputs, inputs), self.midnight_mwh)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        inputs = self._inputs(known)
        outlook = self._corrected(self.outputs(inputs["inputs"]).mean(0), inputs)
        return {"production": outlook.production, "price": outlook.price}

    def _inputs(self, known: Known) -> dict[str, Tensor]:
        site, outlook, storage = self.problem, self.outlook(known), self.problem.storage
        price, width, production, error, _, high, hours = outlook
        planned = self.plain_offers(known, outlook).battery_mw
        level = self.midnight_mwh + site.battery.stored_mwh(planned, hours).cumsum(-1)
        shares = hours / hours.sum(-1, keepdim=True)
        mean = (price * shares).sum(-1, keepdim=True)
        scale = width + site.imbalance_penalty_per_mwh
        own = (
            *(((price - mean) / width).asinh(), (price / scale).asinh(), width / scale),
            *(planned / storage.discharge_mw, level / storage.max_mwh),
            *(production / site.capacity_mw, (production / site.export_limit - 0.8).relu()),
            (error / storage.discharge_mw).asinh(),
            ((production * hours).sum(-1, keepdim=True) / storage.max_mwh).asinh() / 2,
            (high > 0).double(),
        )
        features = [each.expand_as(hours)[..., None] for each in own]
        features += [known.stack(self._daily), self.production.inputs(known)]
        return {"inputs": self.model.inputs(torch.cat(features, -1), known), **outlook._asdict()}

    def _corrected(self, outputs: Tensor, inputs: Mapping[str, Tensor]) -> Outlook:
        start = Outlook._make(inputs[name] for name in Outlook._fields)
        production = start.production + start.error * outputs[..., 1]
        return start._replace(
            price=start.price + start.width * outputs[..., 0] * _PRICE_STEP,
            production=production.maximum(start.low).minimum(start.high),
        )

    def _offers(self, known: Any, outputs: Tensor, outlook: Outlook, midnight_mwh: float) -> Any:
        site, (price, width, production, error, _, high, hours) = self.problem, outlook
        band = site.storage.max_mwh - site.storage.min_mwh
        expected, shift, by_error = outputs[..., 2:5].unbind(-1)
        daily = (outputs[..., 5:] * hours[..., None]).sum(-2) / hours.sum(-1, keepdim=True)
        softness = _SOFTNESS * width * (2 * daily[..., :2]).clamp(-4, 4).exp()
        spare = _MOST_SPARE * band * (4 * daily[..., 2:] - 3).sigmoid()
        planned = operation.planned_mw(
            site, price, production, hours, midnight_mwh, softness[..., :1], spare.split(1, -1)
        )
        scale = width / 2 + site.imbalance_penalty_per_mwh
        steering = operation.Steering(
            (production + error * expected * (high > 0)).clamp(min=0),
            error,
            midnight_mwh,
            softness[..., 1:],
            scale * shift,
            scale * by_error / 2,
        )
        return SiteOffers(known, production, planned, steering)

    def _regret_on(self, days: Days, optimal: Tensor) -> float:
        """Epochs are judged as they are trained. Otherwise a few imbalance prices would decide."""
        earned = self.steered_profit(days, self.decide(days.known))
        return (profit(self.problem, optimal, days) - earned) / len(days)

    def _early_stopping(self, history: History, new_trainer: NewTrainer) -> Fit:
        fit = super()._early_stopping(history, new_trainer)
        return replace(fit, metrics=fit.metrics | {REGRET: regret_per_day(self, history.val)})
