"""One auction of a sequence, for a battery that already holds a position."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, Known
from dfl.problems.base import PriceProblem, as_arrays, like_prices
from dfl.problems.battery.costs import Tariff
from dfl.problems.battery.day import distinct_blocks, group_of, schedule_of, sold_and_bought
from dfl.problems.battery.day_ahead import Battery
from dfl.problems.orders import Group
from dfl.problems.position import ROOM, breach
from dfl.solvers.arrays import Floats
from dfl.solvers.battery.position_dp import BASE, earnings_from, solve_in_room
from dfl.solvers.battery.position_lots import trades_in_lots


@dataclass(frozen=True)
class Auction(PriceProblem):
    """What a stage's policy trains on: the trade that earns most if it is the day's last.

    A decision is (..., periods, 2): the MW sold, and what that adds to the battery's costs.

    Args:
        battery: The asset, with this auction's rules for orders.
        fee_per_mwh: Paid on each MWh that is traded here.
        room: Each day's position, as `solve_in_room` takes it. With None, the battery holds none.
    """

    battery: Battery
    fee_per_mwh: float = 0.0
    room: Tensor | None = None

    @cached_property
    def alone(self) -> Battery:
        """The battery if it holds no position, so that this auction's fee is on all that flows."""
        return replace(self.battery, fee_per_mwh=self.battery.fee_per_mwh + self.fee_per_mwh)

    def solve(self, prices: Tensor, hours: Tensor | float = 1.0) -> Tensor:
        battery, base = self.battery, torch.zeros_like(prices)
        if self.room is None:
            net = self.alone.solve(prices, hours)
        else:
            room, (price, hour) = self.room.expand(*prices.shape, -1), as_arrays(prices, hours)
            rows = room.cpu().double().reshape(*price.shape, -1).contiguous().numpy()
            found = solve_in_room(battery.storage, float(self.fee_per_mwh), price, hour, rows)
            net, base = like_prices(found.reshape(prices.shape), prices), room[..., BASE].to(prices)
        before, after = (battery.settle(each, 0 * net, hours) for each in (base, net))
        fees = Tariff.on_trades(self.fee_per_mwh).cost(net - base) * hours
        return torch.stack([net - base, before - after + fees], dim=-1)

    def settle(self, decision: Tensor, prices: Tensor, hours: Tensor | float = 1.0) -> Tensor:
        return prices * decision[..., 0] * hours - decision[..., 1]

    def columns(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, Tensor]:
        return {"sold_mw": decision[..., 0]}

    def plan(self, prices: Tensor, known: Known) -> Tensor:
        return replace(self, room=known.stack(ROOM)).solve(prices, known.hours)

    def perfect_foresight(self, days: Days) -> Tensor:
        return self.plan(days.outcomes["price"], days.known)

    def of_days(self, rows: Tensor) -> Self:
        return self if self.room is None else replace(self, room=self.room[rows])

    def relaxation(self, hours: Floats) -> tuple[Any, Any, list[Any]]:
        return self.alone.relaxation(hours)


@dataclass(frozen=True)
class AuctionDay:
    """A position at the auction's gate: the trades that it allows, and the orders for them.

    It offers what `BatteryDay` does, with the MW traded in place of a schedule.

    Args:
        planned: A trade that is known to keep the reserves, in case the search for lots finds none.
    """

    auction: Auction
    hours: Floats
    room: Floats
    planned: Floats | None = None

    @property
    def must_trade(self) -> bool:
        """Whether the position cannot stand, which it would if a group were rejected."""
        return bool(self._breach(0 * self.hours).any())

    def candidates(self, prices: Floats) -> Floats:
        """The best trade for each row of `prices`. They are not yet in whole lots."""
        storage, fee = self.auction.battery.storage, float(self.auction.fee_per_mwh)
        net = solve_in_room(storage, fee, prices.copy(), self.hours[None], self.room[None])
        return net - self.room[:, BASE]

    def schedules(self, prices: Floats) -> Floats:
        """The same in whole lots, if the market has them."""
        trades, battery, base = self.candidates(prices), self.auction.battery, self.room[:, BASE]
        if not (lot := battery.lot_mw):
            return trades
        terms = battery.storage, float(self.auction.fee_per_mwh), float(lot)
        for trade, price in zip(trades, prices, strict=True):
            net = trades_in_lots(*terms, base + trade, price.copy(), self.hours, self.room)
            others = [] if self.planned is None else [self.planned]
            options = (lot * (np.stack([0 * base, net - base, *others]) / lot).round()).round(9)
            gains = self.surplus(options, price[None])[:, 0]
            trade[:] = options[np.lexsort((-gains, self._breach(options).sum(1)))[0]]
        return trades

    def surplus(self, trades: Floats, prices: Floats) -> Floats:
        """What each trade gains under each row of `prices`, as (trades, rows)."""
        return (trades * self.hours) @ prices.T - self._costs(trades)[:, None]

    def as_schedule(self, trade: Floats) -> Group:
        return schedule_of(self.auction.battery, trade)

    def as_group(self, trades: Floats, usual_price: float) -> Group:
        """Blocks whose surplus in the auction is what they gain over keeping the position.

        The limits of a block's two sides lie equally far from `usual_price`.
        """
        blocks = distinct_blocks(trades)
        sold, bought = sold_and_bought(blocks, self.hours)
        gap = (self._costs(blocks) - usual_price * (sold - bought)) / (sold + bought)
        limits = usual_price - gap, usual_price + gap
        return group_of(self.auction.battery, blocks, self.hours, *limits)

    def _breach(self, trades: Floats) -> Floats:
        storage = self.auction.battery.storage
        return breach(storage, self.room, self.room[:, BASE] + trades, self.hours)

    def _costs(self, trades: Floats) -> Floats:
        """What each adds to the wear and the fees."""
        storage, base = self.auction.battery.storage, self.room[:, BASE]
        before, after = (
            earnings_from(storage, self.auction.fee_per_mwh, 0.0, base, net)
            for net in (base, base + trades)
        )
        return (before - after) @ self.hours
