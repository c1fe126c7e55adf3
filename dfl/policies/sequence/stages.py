"""A policy for each stage of a sequence, trained on the positions that the earlier ones leave."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dfl.days import Days, History, Known, Layout
from dfl.errors import InputError
from dfl.markets.stages import REAL_TIME, RESERVES
from dfl.policies.base import Fit, NewTrainer, Policy
from dfl.policies.parts import MadeOfParts
from dfl.policies.price.bidding import Bidding
from dfl.policies.records import REGRET, beside
from dfl.policies.scoring import own_days
from dfl.policies.sequence import bidders
from dfl.problems.base import naming_days
from dfl.problems.sequence.clearing import Clearing, StageBids
from dfl.problems.sequence.problem import MarketSequence
from dfl.problems.sequence.views import layout_of
from dfl.publication import staged

MakePolicy = Callable[..., Policy]
"""Makes a stage's policy from `problem` and `layout`."""

_MIDNIGHT_SHARES, _DAYS_TO_CHOOSE = (0.0, 0.25, 0.5, 0.75), 40


class StagePolicies(MadeOfParts):
    """Holds a policy for each market, and fits them in the order of the gates.

    Each sees only what is known at its own gate, and bids as if its stage were the day's last. So
    no stage takes a position only to undo it later. Every day's plan ends at or above one state of
    charge, which is chosen on the training days.

    `functools.partial(StagePolicies, auction=YourPlanner)` is a policy for `dfl.train` under
    `experiment=battery_markets`; see `docs/sequence.md`.

    Args:
        problem: The battery and its markets.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        auction: Makes a `Planner` for each auction.
        reserves: Makes the `Planner` for the reserves. By default, `auction` does.
        real_time: Makes a policy for a `RealTimeBattery`.
        only: The stages that it trades, by default all.
    """

    problem: MarketSequence
    suits = MarketSequence
    midnight_share: Tensor
    """Of the allowed band of the state of charge."""

    def __init__(
        self,
        problem: MarketSequence,
        layout: Layout,
        auction: MakePolicy | None = None,
        reserves: MakePolicy | None = None,
        real_time: MakePolicy | None = None,
        only: Collection[str] | None = None,
    ) -> None:
        super().__init__(problem, layout)
        self._only, makers = only, {RESERVES: reserves or auction, REAL_TIME: real_time}
        self.stages, self.biddings = nn.ModuleDict(), nn.ModuleDict()
        for name in (name for name in problem.markets if only is None or name in only):
            if (make := makers.get(name, auction)) is None:
                key = REAL_TIME if name == REAL_TIME else "auction"
                raise InputError(f"problem.markets has {name}, so the policy needs {key}=")
            series = problem.of(name).series[1:] if name == RESERVES else ()
            own = layout_of(layout, name, problem.step_minutes(name), series)
            if name == REAL_TIME and problem.products:
                own = replace(own, profiles=(*own.profiles, *bidders.ROOM_INPUTS))
            with torch.random.fork_rng([]):
                self.stages[name] = part = make(problem=problem.of(name), layout=own)
            if name != REAL_TIME and not hasattr(part, "predict_prices"):
                raise InputError(f"{name} needs a Planner, and {type(part).__name__} is none")
            if name in problem.auctions:
                self.biddings[name] = Bidding(problem.battery_in(name), own)
        self.register_buffer("midnight_share", torch.zeros((), dtype=torch.float64))
        self.adapts = all(each.adapts for each in self.parts.values())
        self.trains_on_batches = any(each.trains_on_batches for each in self.parts.values())

    @property
    def parts(self) -> dict[str, Any]:
        return dict(self.stages)

    @property
    def applies(self) -> bool:
        return self._only is None or 0 < len(self.stages) < len(self.problem.markets)

    @property
    def requirement(self) -> str:
        return f"{' or '.join(self._only or ())} and another stage in problem.markets"

    def fit(self, history: History, new_trainer: NewTrainer) -> Fit:
        self._choose_midnight(history.train)
        return self._fit_in_turn(history, new_trainer, again=False)

    def refit(self, history: History, new_trainer: NewTrainer) -> Fit:
        return self._fit_in_turn(history, new_trainer, again=True)

    def decide(self, known: Known) -> StageBids:
        return self.bids(self.problem, known, self.parts)

    def bids(
        self, problem: MarketSequence, known: Known, stages: Collection[str], groups: bool = True
    ) -> StageBids:
        """Of some stages alone, for the battery as `problem` has it."""
        found: dict[str, Any] = {}
        for name in stages:
            part, own = self.parts[name], problem.known_at(name, known)
            if name == REAL_TIME:
                found[name] = partial(bidders.in_real_time, part.in_state(problem.of(name)))
            elif name == RESERVES:
                found[name] = bidders.for_reserves(part.predict_prices(own), own)
            else:
                bidding = dict(self.biddings).get(name) if groups else None
                found[name] = bidders.for_auction(part.predict_prices(own), own, bidding)
        return StageBids(known, self.midnight_mwh(problem), found)

    def midnight_mwh(self, problem: MarketSequence) -> float:
        storage = problem.storage
        if not problem.carries_over:
            return storage.min_end_mwh
        if not problem.trades_all_day:
            return problem.capacity_mwh * problem.first_soc
        return storage.min_mwh + self.midnight_share.item() * (storage.max_mwh - storage.min_mwh)

    def forecast(self, known: Known) -> dict[str, Tensor]:
        problem, found = self.problem, {}
        for name in (name for name in self.parts if name != REAL_TIME):
            grid, own = problem.grid(name, known), problem.known_at(name, known)
            for role, prices in self.parts[name].forecast(own).items():
                if name != RESERVES or role != "price":
                    found[problem.roles_at(name)[role]] = grid.spread(prices)
        return {role: found[role] for role in problem.roles if role in found}

    def adopt(self, problem: Any) -> None:
        super().adopt(problem)
        for name, part in self.parts.items():
            part.adopt(problem.of(name))

    def _fit_in_turn(self, history: History, new_trainer: NewTrainer, again: bool) -> Fit:
        """The run's log and callbacks watch the first stage."""
        problem = self.problem
        fits: dict[str, Fit] = {}
        earlier: dict[str, Any] = {}
        for name, part in self.parts.items():
            own = self._history_of(name, history, earlier)
            if name == RESERVES:
                part.adopt(problem.reserve_stage(self.midnight_mwh(problem)))
            trainer = beside(new_trainer, name) if fits else new_trainer
            fits[name] = self._fit_part(name, part, own, trainer, again)
            if name in self.biddings:
                bidding: Any = self.biddings[name]
                bidding.learn_end_value(own.both)
                bidding.learn_errors(part.predict_prices, own)
            earlier |= self.bids(problem, history.both.known, [name]).bidders
        return _together(fits)

    def _history_of(self, name: str, history: History, earlier: Mapping[str, Any]) -> History:
        """The days on which a stage cleared, as it sees them after the `earlier` bidders."""
        problem, days = self.problem, history.both
        bids = StageBids(days.known, self.midnight_mwh(problem), earlier)
        with naming_days(days):
            known = Clearing(problem, bids, problem.outcome(days.outcomes)).known_at(name)
        grid, is_cleared = problem.grid(name, days.known), days.outcomes[staged(name, "cleared")]
        known = replace(known, hours=known.hours * (grid.joined(is_cleared) > 0))
        if name == REAL_TIME and problem.products:
            known = bidders.with_room_inputs(problem.of(name), known)
        prices = self._outcomes_at(name, days)
        both = Days(known, prices, days.dates, grid.starts(days.starts), days.timezone)
        is_used, is_val = known.hours.any(1).numpy(), days.dates[:, None] == history.val.dates
        is_val = is_val.any(1) & (np.arange(len(days)) >= len(days) - len(own_days(days)))
        is_train = np.isin(days.dates, history.train.dates) & ~is_val
        if not (is_used & is_train).any() or not (is_used & is_val).any():
            raise InputError(
                f"{name} has no prices on the days to learn from, up to {days.dates[-1]}"
            )
        train, val = (both[np.flatnonzero(is_used & rows)] for rows in (is_train, is_val))
        return History(train, val, both[np.flatnonzero(is_used)])

    def _outcomes_at(self, name: str, days: Days) -> dict[str, Tensor]:
        """A stage's prices on its own periods, by the roles of its own problem."""
        grid, roles = self.problem.grid(name, days.known), self.problem.roles_at(name)
        return {own: grid.joined(days.outcomes[role]) for own, role in roles.items()}

    def _choose_midnight(self, train: Days) -> None:
        """The state of charge from and to which the first stage earns most, knowing its prices."""
        problem, name = self.problem, next(iter(self.parts))
        if name == REAL_TIME or not (problem.carries_over and problem.trades_all_day):
            return
        rows = np.flatnonzero(train.outcomes[staged(name, "cleared")].any(1))
        days = train[rows[:: -(-len(rows) // _DAYS_TO_CHOOSE)]]
        known, outcomes = problem.known_at(name, days.known), self._outcomes_at(name, days)
        earned = []
        for share in _MIDNIGHT_SHARES:
            soc = problem.min_soc + share * (problem.top_soc - problem.min_soc)
            alone = replace(problem.alone_in(name), initial_soc=soc)
            prices = alone.outcome(outcomes)
            earned.append(alone.settle(alone.solve(prices, known.hours), prices, known.hours).sum())
        self.midnight_share.fill_(_MIDNIGHT_SHARES[int(np.argmax(earned))])


def _together(fits: Mapping[str, Fit]) -> Fit:
    """The validation regret is the sum of each stage's, from the position that it found."""
    metrics = {
        f"{key}/{name}": value for name, fit in fits.items() for key, value in fit.metrics.items()
    }
    if all(REGRET in fit.metrics for fit in fits.values()):
        metrics[REGRET] = sum(fit.metrics[REGRET] for fit in fits.values())
    notes = [
        f"In {name}, {note[0].lower()}{note[1:]}".replace(
            "your price_forecast", "the latest prices"
        )
        for name, fit in fits.items()
        for note in fit.notes
    ]
    untrained = [name for name, fit in fits.items() if fit.untrained]
    if 0 < len(untrained) < len(fits):
        notes.append(
            f"In {', '.join(untrained)}, no epoch did better on the validation days than the "
            "model's starting weights, so the loss has added nothing there."
        )
    curve = next(iter(fits.values())).curve
    return Fit(metrics, curve, tuple(notes), untrained=len(untrained) == len(fits))
