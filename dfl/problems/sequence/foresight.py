"""Perfect foresight of a whole sequence, as one linear program over all its stages.

It gains from every spread between two stages. It also may charge and discharge in parts of the same
period, since the exact program would need a binary for most periods of each stage. So it is an
upper bound, which is exact for a battery without losses. It is solved a week at a time, with a view
of the days after that week.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days
from dfl.markets.stages import RESERVES
from dfl.problems.battery.auction import best_over_span, both_limits
from dfl.problems.sequence.accounts import cycling_cost
from dfl.problems.sequence.clearing import ACTIVATED, CALLED, IS_CLEARED, PRICE
from dfl.publication import POWER_LIMITS, staged
from dfl.solvers.arrays import Floats
from dfl.solvers.battery.reserve_program import block_numbers, needs_of
from dfl.solvers.storage import reach, unit_costs

if TYPE_CHECKING:
    from dfl.problems.sequence.problem import MarketSequence

_WEEK = 7


def best_sequence(problem: "MarketSequence", days: Days) -> Tensor:
    from dfl.solvers.programs.sparse_program import SparseProgram

    storage, shape = problem.storage, (*days.known.hours.shape, len(problem.traded) - CALLED)
    decision = np.zeros(shape)
    each_day = [day for span in problem.by_rules(days) for day in _days_of(problem, span)]
    ahead = 1 + min(int(storage.max_mwh / storage.discharge_mw / 6), _WEEK)
    level = storage.in_band(storage.start_mwh)
    for first in range(0, len(days), _WEEK):
        program, places = SparseProgram(), []
        start = program.variables(1, level, level)
        for day in each_day[first : first + _WEEK + ahead * problem.carries_over]:
            places.append(day.write(program, start))
            start = places[-1][1] if problem.carries_over else start
        found = program.solve()[0]
        for row, (traded, end) in enumerate(places[:_WEEK], first):
            decision[row, : len(traded), :CALLED] = found[traded]
            level = storage.in_band(found[end][0]) if problem.carries_over else level
    called = decision[..., len(problem.energy) : CALLED] * problem.activation_of(days.known).numpy()
    decision[..., CALLED], decision[..., ACTIVATED] = np.abs(called).sum(-1), called.sum(-1)
    return torch.from_numpy(decision)


def first_market_alone(problem: "MarketSequence", days: Days) -> float:
    """The profit of perfect foresight in the first energy market alone, with no cap on volume."""
    name, outcome = problem.energy[0], problem.outcome(days.outcomes)
    battery, prices, hours = problem.alone_in(name), outcome[..., PRICE, 0], days.known.hours
    is_open = outcome[..., IS_CLEARED, 0] * (days.known.clock >= problem.stage(name).first_hour)
    limits = both_limits(problem, days.known) * is_open.numpy()
    if problem.ages:
        alone = replace(battery, terminal=problem.terminal, market_rules=None)
        known = replace(
            days.known, features=dict(zip(POWER_LIMITS, torch.tensor(limits), strict=True))
        )
        best = alone.perfect_foresight(
            replace(days, known=known, outcomes={alone.price_role: prices})
        )
    elif problem.carries_over:
        best = best_over_span(battery, prices, hours, limits)
    else:
        both = dict(zip(("charge_limit_mw", "discharge_limit_mw"), limits, strict=True))
        best = replace(battery, terminal=problem.terminal).solve(prices, hours, **both)
    return float(battery.settle(best, prices, hours).sum())


def _days_of(problem: "MarketSequence", days: Days) -> Iterator["_Day"]:
    """The days must have the same rules."""
    problem, known = problem.on(days.dates[0]), days.known
    outcome, limits = problem.outcome(days.outcomes), both_limits(problem, known)
    starts = [problem.grid(name, known).is_first for name in problem.energy]
    unlimited = torch.full_like(known.hours, torch.inf)
    caps = [known.features.get(staged(name, "most_mw"), unlimited) for name in problem.energy]
    columns = known.hours, known.clock, outcome, problem.activation_of(known)
    for row, real in enumerate((known.hours > 0).numpy()):
        own = [[each[row].numpy()[real] for each in group] for group in (columns, starts, caps)]
        yield _Day(problem, limits[:, row, real], own[1], own[2], *own[0])


@dataclass(frozen=True)
class _Day:
    """Writes one day into a program that minimizes the loss. Arrays have a row for each period.

    Args:
        starts: For each energy market, the periods with which one of its own starts.
        caps: For each energy market, the largest trade.
    """

    problem: "MarketSequence"
    limits: Floats
    starts: list[Any]
    caps: list[Floats]
    hours: Floats
    clock: Floats
    outcome: Floats
    activation: Floats

    def write(self, program: Any, start: Any) -> tuple[Any, Any]:
        """The variables of the trades as (periods, traded), and that of the final charge."""
        problem, storage = self.problem, self.problem.storage
        prices, is_cleared = self.outcome[:, PRICE].T, self.outcome[:, IS_CLEARED].T > 0
        sold, held, last = [], [], len(problem.energy) - 1
        for place, name in enumerate(problem.energy):
            caps = np.minimum(self.caps[place], storage.charge_mw + storage.discharge_mw)
            most = np.minimum.reduceat(caps * is_cleared[place], np.flatnonzero(self.starts[place]))
            block = self.starts[place].cumsum() - 1
            sold.append(self._market(program, name, block, (-most, most), prices[place]))
        for place, product in enumerate(problem.products):
            block, own = block_numbers(self.clock, product.block_hours), last + 1 + place
            most = np.full(block[-1] + 1, np.inf if is_cleared[own, 0] else 0.0)
            share = self.activation[:, place]
            paid = (
                prices[own]
                + share * prices[last]
                - abs(share) * cycling_cost(storage, prices[last])
            )
            held.append(self._market(program, RESERVES, block, (0, most), paid))
        *earlier, last = [at for at in range(last + 1) if is_cleared[at].any()] or [last]
        for place in earlier:
            own = start
            if problem.plans_blind:
                own = program.variables(1, storage.min_mwh, storage.max_mwh)
            self._runnable(program, own, sold[: place + 1], held)
        charge, discharge, after = self._runnable(program, start, sold, held)
        on_bought, on_sold = unit_costs(storage)
        program.add_cost(on_sold * self.hours, discharge)
        program.add_cost(on_bought * self.hours, charge)
        return np.column_stack([*sold, *held]), after[-1:]

    def _market(self, program: Any, stage: str, block: Any, bounds: Any, prices: Floats) -> Any:
        """The MW sold in each period, which are the same within a block."""
        sold = program.variables(block[-1] + 1, *bounds)
        program.add_cost(-prices * self.hours, sold[block])
        if fee := self.problem.stage(stage).fee_per_mwh:
            size = program.variables(len(sold), 0)
            program.add_cost(fee * self.hours, size[block])
            for sign in (1, -1):
                program.at_most(0, (sign, sold), (-1, size))
        return sold[block]

    def _runnable(self, program: Any, start: Any, sold: list[Any], held: list[Any]) -> Any:
        """Make a position a schedule that keeps the reserves. Gives its MW and its MWh."""
        problem, storage, hours = self.problem, self.problem.storage, self.hours
        charge, discharge = (program.variables(len(hours), 0, limit) for limit in self.limits)
        floor = np.full(len(hours), storage.min_mwh)
        floor[-1] = storage.min_mwh if problem.carries_over else storage.min_end_mwh
        after = program.variables(len(hours), floor, storage.max_mwh)
        before, market = np.append(start, after[:-1]), [(1, each) for each in sold]
        activated = zip(self.activation.T, held, strict=True)
        program.equal(0, (1, charge), (-1, discharge), *market, *activated)
        rise, fall = reach(storage, 1.0, 1.0, hours)
        program.equal(0, (1, after), (-1, before), (-rise, charge), (fall, discharge))
        program.at_most(1, (1 / storage.charge_mw, charge), (1 / storage.discharge_mw, discharge))
        if np.isfinite(cap := storage.max_discharged_mwh):
            program.at_most(cap, (0, start), (hours, discharge, np.zeros(len(hours), int)))
        if held:
            needs = needs_of(storage, problem.products).T
            up, down, stock, room = ([*zip(need, held, strict=True)] for need in needs)
            program.at_most(self.limits[1], *up, *market)
            program.at_most(self.limits[0], *down, *((-1, each) for each in sold))
            for level in (before, after):
                program.at_most(-storage.min_mwh, (-1, level), *stock)
                program.at_most(storage.max_mwh, (1, level), *room)
        return charge, discharge, after
