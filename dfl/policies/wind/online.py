"""The online newsvendor as a policy."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, History, Layout
from dfl.errors import Idle, InputError, check_choice, check_days, check_number
from dfl.losses.newsvendor import Newsvendor, check_anchor
from dfl.optim.olnv import OLNV
from dfl.optim.scan import Constants, Learners
from dfl.policies.base import Fit, NewTrainer
from dfl.policies.records import REGRET, ChartData, Lines
from dfl.policies.wind.rules import FeatureSet, LinearRule, outcomes_out
from dfl.policies.wind.stream import Stream
from dfl.problems.papers.wind_offer import WindOffer, WindOutcome, penalties
from dfl.solvers.arrays import Floats

_PERIODS_A_ROW = 720  # of the learning curve


class OnlineRule(LinearRule):
    """A grid of OLNV learners runs through the past. The best on validation goes on into the test.

    `experiment=wind_olnv` runs it; see `docs/wind.md`.

    Paper: https://arxiv.org/abs/2209.02009

    Args:
        problem: The asset.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        features: `scaled`, the `paper`'s raw ones, or the `forecast` alone.
        smoothing_mw: As for `Newsvendor`.
        penalty_weight, learning_rate: μ and η, each a number or a list to choose from.
        anchor: the typical penalties for a surplus and a shortfall; by default the training means.
        warm_up_days: learn only from so many days before the test; by default from all.
        engine: What takes the steps. The `scan` is compiled. The `optimizer` is `OLNV`, which a
            Lightning trainer steps once for each period. It has the same iterates, and is some
            thousand times slower, so the scan still chooses among the settings.
    """

    mean_square: Tensor
    chosen: Tensor
    """μ, η and the two anchors."""
    _stream: Stream | None = None
    """What a trainer is stepping through."""
    _val_costs: Floats | None = None
    """Each learner's imbalance cost an hour on the validation days."""

    def __init__(
        self,
        problem: WindOffer,
        layout: Layout,
        features: FeatureSet = "scaled",
        penalty_weight: float | Sequence[float] = (0.5, 0.7, 0.9, 1.0),
        learning_rate: float | Sequence[float] = (0.001, 0.003, 0.01, 0.03),
        anchor: Sequence[float] | None = None,
        smoothing_mw: float = 0.0,
        warm_up_days: int | None = None,
        engine: Literal["scan", "optimizer"] = "scan",
    ) -> None:
        super().__init__(problem, layout, features)
        check_choice("engine", engine, ("scan", "optimizer"))
        self._engine = engine
        weights = _choices("penalty_weight", penalty_weight, at_least=0, at_most=1)
        self._grid = np.array(
            list(product(weights, _choices("learning_rate", learning_rate, above=0)))
        )
        check_number("smoothing_mw", smoothing_mw, at_least=0)
        if anchor is not None:
            check_anchor(anchor)
        if warm_up_days is not None:
            check_days("warm_up_days", warm_up_days, at_least=0)
            if warm_up_days == 0 and len(self._grid) > 1:
                raise InputError(
                    "with warm_up_days=0, give one penalty_weight and one learning_rate"
                )
        self._anchor, self._smoothing_mw, self._warm_up_days = anchor, smoothing_mw, warm_up_days
        self.register_buffer("mean_square", torch.zeros_like(self.coefficients))
        self.register_buffer("chosen", torch.zeros(4, dtype=torch.float64))

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        fit = self._scan(history)
        if steps := self._start_stream(history):
            try:
                new_trainer("train", 1).fit(self, range(steps))
            finally:
                self._stream = None
        return fit

    def _scan(self, history: History) -> Fit:
        self.features.fit(history.train)
        train = history.train
        means = [train.flat(p).mean() for p in penalties(self.problem.outcome(train.outcomes))]
        self.chosen.copy_(
            torch.tensor([*self._grid[0], *(self._anchor or means)], dtype=torch.float64)
        )
        self.coefficients.copy_(self.features.start())
        self.mean_square.zero_()
        if self._warm_up_days == 0:
            return Fit()
        past = self._warm_up(history)
        samples, learners = self.samples(past), self._learners(self._grid)
        validates = np.isin(past.dates, history.val.dates)
        val_start = int((past.known.hours[: validates.argmax()] > 0).sum())
        known, val_cost, curve = outcomes_out(past), np.zeros(len(self._grid)), []
        stops = sorted({*range(0, len(known), _PERIODS_A_ROW), val_start, len(known)})
        for start, stop in pairwise(stops):
            learners.advance(samples, known, stop)
            if start >= val_start:
                val_cost += learners.cost
            cost = float(learners.cost.mean() / samples.hours[start:stop].sum())
            curve.append({"epoch": stop / len(known), "train/loss": cost})
        learners.catch_up(samples)

        best = int(val_cost.argmin())
        self.chosen[:2] = torch.from_numpy(self._grid[best])
        self.coefficients.copy_(torch.from_numpy(learners.rule[best]))
        self.mean_square.copy_(torch.from_numpy(learners.mean_square[best]))
        val = past[np.arange(validates.argmax(), len(past))]
        outcome, hours = self.problem.outcome(val.outcomes), val.known.hours
        least = self.problem.imbalance_costs(outcome).cost(
            outcome.production - self.problem.solve(outcome)
        )
        regret = (val_cost[best] - (least * hours).sum().item()) / len(val)
        names = (REGRET, "val/penalty_weight", "val/learning_rate")
        metrics = dict(zip(names, map(float, (regret, *self._grid[best])), strict=True))
        self._val_costs = val_cost / hours.sum().item()
        for (weight, rate), cost in zip(self._grid, self._val_costs, strict=True):
            metrics[f"val/imbalance_cost_per_hour/mu_{weight:g}/eta_{rate:g}"] = float(cost)
        return Fit(metrics, curve)

    def idle_settings(self) -> Iterator[Idle]:
        if (self._grid[:, 0] == 1).all():
            reason = "policy.penalty_weight=1 gives the anchor no weight"
            yield Idle("policy.anchor", None, reason, only_if_typed=True)

    def charts(self, history: History, test: Days) -> Sequence[ChartData]:
        if self._val_costs is None or len(self._grid) == 1:
            return []
        grid = self._grid[order := self._grid[:, 0].argsort(kind="stable")]
        costs = {
            f"η = {rate:g}": self._val_costs[order][grid[:, 1] == rate].tolist()
            for rate in grid[:, 1]
        }
        weights, rows = grid[grid[:, 1] == grid[0, 1], 0], {"imbalance cost an hour": {"": costs}}
        caption = (
            "Each point is one learner on the validation days. The lowest went on into the test."
        )
        title, x_label = "The choice of μ and η", "penalty weight μ"
        return [Lines(title, caption, x_label, weights.tolist(), rows, is_money=True)]

    def follow(self, days: Days) -> Floats:
        samples = self.samples(days)
        rules = np.empty_like(samples.features)
        if self._engine == "optimizer":
            stream, learned = self._streaming(days), 0
            for period, settled in enumerate(outcomes_out(days).tolist()):
                for each in range(learned, settled):
                    stream.step(each)
                rules[period], learned = stream.rule.detach().numpy(), max(learned, settled)
            return rules
        learners = self._learners(self.chosen[None, :2].cpu().numpy())
        learners.advance(samples, outcomes_out(days), len(rules), rules)
        return rules

    # Lightning's hooks, which take one step for each period if the engine is the optimizer.

    def configure_optimizers(self) -> Any:
        return super().configure_optimizers() if self._stream is None else self._stream.optimizer

    def training_step(self, step: int) -> Tensor:
        return super().training_step(step) if self._stream is None else self._stream.cost(step)

    def optimizer_step(self, epoch: int, step: int, optimizer: Any, closure: Any = None) -> None:
        optimizer.step(closure, **({} if self._stream is None else self._stream.of_step(step)))

    def on_train_batch_end(self, *_: Any) -> None:
        if (stream := self._stream) is not None:
            self.coefficients.copy_(stream.rule.detach())
            self.mean_square.copy_(stream.optimizer.state[stream.rule]["mean_square"])

    def on_train_epoch_end(self) -> None:
        """An online learner sees each period once."""
        self.trainer.fit_loop.min_epochs, self.trainer.should_stop = 0, True
        self._stream = None

    def _prepare(self, history: History) -> int:
        steps = super()._prepare(history)
        if self._engine == "scan" or self._warm_up_days == 0:
            return steps
        self._last_fit = self._scan(self.__dict__.pop("_history"))
        self._held_out = history.val.dates.astype(str).tolist()
        return self._start_stream(history)

    def _start_stream(self, history: History) -> int:
        """Go back to the first rule, with the chosen settings. Gives the number of steps."""
        if self._engine == "scan" or self._warm_up_days == 0:
            return 0
        self.coefficients.copy_(self.features.start())
        self.mean_square.zero_()
        self._stream = self._streaming(self._warm_up(history))
        return len(self._stream)

    def _streaming(self, days: Days) -> Stream:
        weight, rate, *anchor = self.chosen.tolist()
        rule = self.coefficients.cpu().clone().requires_grad_()
        optimizer = OLNV([rule], self.problem.capacity_mw, rate)
        optimizer.state[rule]["mean_square"] = self.mean_square.cpu().clone()
        outcome = (each[days.known.hours > 0] for each in self.problem.outcome(days.outcomes))
        loss = Newsvendor(self.problem, weight, anchor, self._smoothing_mw)
        return Stream(self.samples(days), WindOutcome(*outcome), loss, rule, optimizer)

    def _warm_up(self, history: History) -> Days:
        return history.both[np.arange(len(history.both))[-(self._warm_up_days or 0) :]]

    def _learners(self, grid: Floats) -> Learners:
        surplus, shortfall = self.chosen[2:].tolist()
        capacity, smoothing = float(self.problem.capacity_mw), float(self._smoothing_mw)
        weights, rates = grid.T.copy()
        rules, mean_squares = (
            np.tile(state.cpu().numpy(), (len(grid), 1))
            for state in (self.coefficients, self.mean_square)
        )
        constants = Constants(capacity, surplus, shortfall, smoothing)
        return Learners(constants, weights, rates, rules, mean_squares)


def _choices(name: str, given: Any, **limits: Any) -> list[float]:
    values = list(given) if isinstance(given, list | tuple) and given else [given]
    for value in values:
        check_number(name, value, **limits)
    return [float(value) for value in values]
