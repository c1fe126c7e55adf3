"""A battery's way through the gates of each day. Every stage finds what the earlier ones left."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from dfl.days import Known
from dfl.errors import InputError
from dfl.markets.stages import REAL_TIME, RESERVES
from dfl.problems.base import Cleared, for_row
from dfl.problems.battery.auction import both_limits
from dfl.problems.orders import Group, as_orders
from dfl.problems.position import RELEASES, ROOM, Position, levels, looking_ahead, still_to_release
from dfl.problems.sequence.auction import AuctionDay
from dfl.publication import POWER_LIMITS, staged
from dfl.solvers.arrays import Floats
from dfl.solvers.battery.position_dp import CEILING, HIGHEST, LOWEST
from dfl.solvers.battery.reserve_program import block_numbers, needs_of
from dfl.solvers.storage import dispatched

if TYPE_CHECKING:
    from dfl.problems.sequence.problem import MarketSequence

PRICE, IS_CLEARED, VOLUME = range(3)
"""The third axis of an outcome."""
CALLED, ACTIVATED, FAILED = range(-3, 0)
"""The last entries of a decision."""
_MOST_BLOCKS_LET_GO = 3
HELD, RUNS = "held", "runs"
"""Features of a stage that only daily use has. The first holds what was really accepted, and is
NaN where that is not given. In real time, that is the net discharge that a submitted curve asks
for. The second marks the periods in which the stage is decided at all."""


class StageBids(NamedTuple):
    """What a policy submits to a `MarketSequence`. A stage with no bidder does not trade.

    Args:
        known: The days, as `decide` got them.
        midnight_mwh: The state of charge that each day's plan ends with at the least.
        bidders: By stage. That of the reserves takes a day's row and its `ReserveStage`, and gives
            that problem's decision. That of an auction takes the row and an `AuctionDay`, and gives
            a `Group`. That of real time takes its own `Known`, and gives `StoredValues`.
    """

    known: Known
    midnight_mwh: float
    bidders: Mapping[str, Callable[..., Any]]


class Clearing:
    """Making one runs the reserves and the auctions. `cleared` then runs real time."""

    def __init__(self, problem: "MarketSequence", bids: StageBids, outcome: Tensor) -> None:
        self._problem, self._bids, known = problem, bids, bids.known
        self._outcome, self._hours, self._storage = outcome, known.hours.numpy(), problem.storage
        self._limits = np.moveaxis(both_limits(problem, known), 0, -1)
        self._activation = problem.activation_of(known).numpy()
        self._grids = {name: problem.grid(name, known) for name in problem.markets}
        self._decision = np.zeros((*self._hours.shape, len(problem.traded) - CALLED))
        self._rooms = {name: np.zeros((*self._hours.shape, len(ROOM))) for name in problem.energy}
        self._prices = {
            name: self._grids[name].joined(outcome[..., PRICE, place]).numpy()
            for place, name in enumerate(problem.auctions)
        }
        self._groups: dict[str, list[tuple[Group, int]]] = {name: [] for name in problem.auctions}
        self._offers = np.zeros_like(self._activation)
        self._positions: list[Position] = []
        level = self._storage.start_mwh
        for day in range(len(self._hours)):
            self._positions.append(position := for_row(day, self._through_gates, day, level))
            if problem.carries_over and not problem.plans_blind:
                level = self._delivered(day, position, level)

    def known_at(self, stage: str) -> Known:
        """The stage's own features, with the position that it finds on each day."""
        known, grid = self._bids.known, self._grids[stage]
        own = self._problem.known_at(stage, known)
        if stage == RESERVES:
            return own
        room = self._rooms[stage][:, : grid.hours.shape[1]]
        features, hours = dict(own.features), own.hours
        if stage == REAL_TIME:
            room = looking_ahead(self._storage, room, hours.numpy())
            releases = still_to_release(self._storage, room, hours.numpy())
            features |= dict(zip(RELEASES, map(torch.from_numpy, releases), strict=True))
            hours = hours * self._runs(stage)
            free = (-room[..., LOWEST]).clip(min=0), room[..., HIGHEST].clip(min=0)
            features |= dict(zip(POWER_LIMITS, map(torch.from_numpy, free), strict=True))
        features |= dict(zip(ROOM, torch.from_numpy(room.copy()).unbind(-1), strict=True))
        return Known(features, hours, own.clock)

    def cleared(self) -> Cleared:
        """The decision, and each stage's orders. Those of the reserves are the MW offered."""
        problem = self._problem
        orders: Any = {name: self._orders(name) for name in problem.auctions}
        if REAL_TIME in problem.markets:
            orders |= self._real_time()
        decision = torch.from_numpy(self._decision)
        if problem.products:
            self._mark_failures(decision)
            orders[RESERVES] = torch.from_numpy(self._offers)
        return Cleared(decision, orders)

    def _through_gates(self, day: int, level: float) -> Position:
        problem, storage, known = self._problem, self._storage, self._bids.known
        count, midnight = int((self._hours[day] > 0).sum()), self._bids.midnight_mwh
        end = midnight, storage.max_mwh
        if problem.plans_blind:
            level = level if not day and problem.present_soc is None else midnight
            # A plan in whole lots cannot meet a state of charge exactly.
            end = midnight, midnight + (problem.lot_mw or 0) / storage.discharge_efficiency
        start, none = storage._replace(start_mwh=level), np.zeros(count)
        position = Position(start, end, self._limits[day, :count], none, none, np.zeros((count, 4)))
        planned, offers_stand = None, True
        if problem.products:
            position, planned = self._offer_reserves(day, position)
            is_given = self._given(problem.traded[-1], day, count) is not None
            offers_stand = is_given or bool(self._outcome[day, 0, IS_CLEARED, -1])
        for name in problem.auctions:
            # Until the reserves' results are out, the battery must count on its offers.
            if not offers_stand and problem.knows_reserves(name, known):
                position, planned = self._holding(day, position, 0.0), None
            if problem.keeps_midnight(name, known):
                own = levels(storage, level, position.net_mw, self._hours[day, :count])[-1]
                position = replace(position, end_mwh=(storage.in_band(own),) * 2)
            position, planned = self._auction(name, day, position, planned), None
        position = position if offers_stand else self._holding(day, position, 0.0)
        if problem.plans_blind:
            # The next day's reserves have counted on midnight's charge. Nothing else has.
            end = (midnight, midnight) if problem.products else (storage.min_mwh, storage.max_mwh)
            self._rooms[REAL_TIME][day, :count] = replace(position, end_mwh=end).room()
        return position

    def _offer_reserves(self, day: int, position: Position) -> tuple[Position, Floats | None]:
        """The position with the offers, and the energy that was planned beside them."""
        problem, count, planned = self._problem, len(position.sold_mw), None
        given = [self._given(name, day, count) for name in problem.traded[len(problem.energy) :]]
        if all(each is not None for each in given):
            return self._holding(day, position, np.column_stack(given)), None  # type: ignore[arg-type]
        if not self._bids_on(RESERVES, day):
            return position, None
        stage = problem.reserve_stage(self._bids.midnight_mwh)
        start = stage.at_level(self._storage.in_band(position.storage.start_mwh))
        decision = self._bids.bidders[RESERVES](day, start)
        decision = np.repeat(decision, np.diff(self._grids[RESERVES].firsts(day), append=count), 0)
        if stage.lot_mw is not None:
            planned = decision[:, 0]
        held = decision[:, 1:]
        if problem.plans_blind and (lot := stage.lot_of_reserves):
            self._let_go_by_midnight(day, position, held, lot)
        self._offers[day, :count] = held
        return self._holding(day, position, held), planned

    def _let_go_by_midnight(
        self, day: int, position: Position, held: Floats, lot_mw: float
    ) -> None:
        """Take lots off the last reserves, until they allow the very charge that was planned."""
        midnight, hours = self._bids.midnight_mwh, self._hours[day, None, : len(held)]
        clock = self._bids.known.clock[day, : len(held)].numpy()
        longest = max(each.block_hours for each in self._problem.products)
        blocks, exact = (
            block_numbers(clock, longest),
            replace(position, end_mwh=(midnight, midnight)),
        )
        for block in range(blocks[-1], max(blocks[-1] - _MOST_BLOCKS_LET_GO, -1), -1):
            while held[blocks == block].any():
                room = looking_ahead(
                    self._storage, self._holding(day, exact, held).room()[None], hours
                )
                if abs(room[0, -1, CEILING] - midnight) < 1e-7 * self._storage.max_mwh:
                    return
                held[blocks == block] = (held[blocks == block] - lot_mw).clip(min=0).round(9)

    def _holding(self, day: int, position: Position, held_mw: Floats | float) -> Position:
        count, problem = len(position.sold_mw), self._problem
        held = self._decision[day, :count, len(problem.energy) : CALLED]
        held[:] = held_mw
        activated = (held * self._activation[day, :count]).sum(1)
        self._decision[day, :count, ACTIVATED] = activated
        self._decision[day, :count, CALLED] = (held * np.abs(self._activation[day, :count])).sum(1)
        needs = held @ needs_of(self._storage, problem.products)
        return replace(position, activated_mw=activated, needs=needs)

    def _auction(self, name: str, day: int, position: Position, planned: Floats | None) -> Position:
        problem, known, count = self._problem, self._bids.known, len(position.sold_mw)
        place, firsts = problem.energy.index(name), self._grids[name].firsts(day)
        parts = np.diff(firsts, append=count)
        if (np.abs(position.sold_mw - position.sold_mw[firsts].repeat(parts)) > 1e-9).any():
            raise InputError(
                f"{name} has longer periods than the position that it is to change; set "
                "period_minutes so that no stage has longer ones than those before it"
            )
        room = position.room(known.features[staged(name, "most_mw")][day, :count].numpy(), firsts)
        self._rooms[name][day, : len(firsts)] = room
        hours = self._grids[name].hours[day, : len(firsts)].numpy()
        group, block = Group(np.zeros((0, len(firsts))), np.zeros(0), np.zeros(0)), -1
        if (trade := self._given(name, day, count)) is None and self._bids_on(name, day):
            own = None if planned is None else planned[firsts]
            group = self._bids.bidders[name](day, AuctionDay(problem.of(name), hours, room, own))
            if self._outcome[day, 0, IS_CLEARED, place]:
                block = group.accepted(self._prices[name][day, : len(firsts)], hours)
        blocks = np.zeros((len(group.quantity_mw), self._hours.shape[1]))
        blocks[:, :count] = group.quantity_mw.repeat(parts, 1)
        self._groups[name].append((group._replace(quantity_mw=blocks), block))
        if trade is None:
            trade = blocks[block, :count] if block >= 0 else np.zeros(count)
        self._decision[day, :count, place] = trade
        return replace(position, sold_mw=position.sold_mw + trade)

    def _delivered(self, day: int, position: Position, level: float) -> float:
        """The day's final charge. Activation that was not bought back ends with the battery's."""
        hours, storage = self._hours[day, : len(position.sold_mw)], self._storage
        if not position.activated_mw.any():
            return float(levels(storage, level, position.net_mw, hours)[-1])
        for t, (wanted, length) in enumerate(zip(position.net_mw, hours, strict=True)):
            net, level = dispatched(storage, level, wanted, length)
            self._decision[day, t, ACTIVATED] += net - wanted
        return level

    def _real_time(self) -> dict[str, Any]:
        problem, place = self._problem, self._problem.energy.index(REAL_TIME)
        known, battery = self.known_at(REAL_TIME), problem.of(REAL_TIME)
        if not known.hours.any():
            return {}
        bidder, prices = self._bids.bidders.get(REAL_TIME), self._outcome[..., PRICE, place]
        prices = prices.where(self._outcome[..., IS_CLEARED, place] > 0, torch.nan)
        # With no price, the battery follows its position. So it does if it never bids.
        values = battery.resting(known) if bidder is None else bidder(known)
        base = known.features[ROOM[0]]
        if (held := self._bids.known.features.get(staged(REAL_TIME, HELD))) is not None:
            features = {**known.features, ROOM[0]: base.where(held.isnan(), held)}
            values = values._replace(known=replace(known, features=features))
        net, curves = battery.clear(values, prices + (0 if bidder else torch.nan), known.hours)
        trade = (net - base).round(decimals=12) * (known.hours > 0)
        self._decision[..., place] = trade.numpy()
        return {} if bidder is None else {REAL_TIME: curves}

    def _mark_failures(self, decision: Tensor) -> None:
        """Mark the periods in which the battery could not have given all the reserves it held."""
        problem, storage, hours = self._problem, self._storage, self._bids.known.hours
        net = problem.net_mw(decision)
        ends = problem.columns(decision, self._outcome, hours)["soc_mwh"]
        both = torch.stack([ends - problem.stored_mwh(net, hours), ends]).numpy()
        for day, position in enumerate(self._positions):
            real, room = slice(len(position.sold_mw)), position.room()
            (*_, stock, space), mw, level = (
                position.needs.T,
                net[day, real].numpy(),
                both[:, day, real],
            )
            in_power = np.maximum(room[:, LOWEST] - mw, mw - room[:, HIGHEST])
            in_energy = np.maximum(storage.min_mwh + stock - level, level + space - storage.max_mwh)
            failed = np.maximum(in_power, in_energy.max(0)) > 1e-6 * storage.max_mwh
            self._decision[day, real, FAILED] = failed & position.needs.any(1)

    def _orders(self, name: str) -> Any:
        battery, (groups, accepted) = (
            self._problem.battery_in(name),
            zip(*self._groups[name], strict=True),
        )
        prices = self._outcome[..., PRICE, self._problem.energy.index(name)].numpy()
        width = battery.max_blocks if battery.bids_groups else 1
        return as_orders(groups, width, accepted, prices, self._hours)

    def _bids_on(self, stage: str, day: int) -> bool:
        is_ready = self._bids.known.features[staged(stage, "ready")][day, 0] > 0
        return stage in self._bids.bidders and bool(is_ready and self._runs(stage)[day, 0])

    def _runs(self, stage: str) -> Tensor:
        known = self._bids.known
        return known.features.get(staged(stage, RUNS), known.hours) > 0

    def _given(self, name: str, day: int, count: int) -> Floats | None:
        held = self._bids.known.features.get(staged(name, HELD))
        return None if held is None or held[day, 0].isnan() else held[day, :count].numpy()
