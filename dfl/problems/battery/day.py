"""One day of a battery at gate closure: the schedules that it can run, and the orders for them."""

from typing import TYPE_CHECKING

import numpy as np

from dfl.errors import InputError
from dfl.problems.orders import Group
from dfl.solvers.arrays import Floats
from dfl.solvers.battery import dp
from dfl.solvers.battery.lots import in_lots
from dfl.solvers.battery.recovery import back_into_band
from dfl.solvers.storage import DayStates, limit_prices, running_cost

if TYPE_CHECKING:
    from dfl.problems.battery.day_ahead import Battery

_FINER_SLICES = 16


class BatteryDay:
    """A battery with the day's starting charge, its limits and the value of its final charge.

    Schedules are the net discharge in MW, of shape (schedules, periods). A battery that starts
    outside its allowed band first goes back into it at full power, in every schedule.

    Args:
        battery: The asset.
        hours: The length of each period.
        clock: Each period's start in hours, for messages.
        start_mwh: The state of charge at the start of the day.
        limits: The limits on charging and on discharging in MW, of shape (2, periods).
        end_value: What a MWh is worth at the end of the day, as in `Battery.solve`. It counts only
            under `terminal="carry"`.
    """

    def __init__(
        self,
        battery: "Battery",
        hours: Floats,
        clock: Floats,
        start_mwh: float,
        limits: Floats,
        end_value: Floats,
    ) -> None:
        self._battery, self._hours, self._start_mwh = battery, hours, start_mwh
        storage = battery.storage
        limits = np.minimum(limits, [[storage.charge_mw], [storage.discharge_mw]])
        is_limited = (limits[0] < storage.charge_mw) & (hours > 0)
        if lot := battery.lot_mw:
            limits = np.floor(limits / lot + 1e-9) * lot
        start = storage._replace(start_mwh=start_mwh)
        self._forced, self._storage = back_into_band(start, hours, limits, lot)
        self._free_hours = free = np.where(self._forced == 0, hours, 0.0)
        level = self._storage.start_mwh

        lowest_end = storage.min_mwh if battery.carries_over else storage.min_end_mwh
        reachable = level + storage.charge_efficiency * limits[0] @ free
        if reachable < lowest_end - 1e-9 * storage.max_mwh and is_limited.any():
            hour, minute = divmod(round(60 * clock[is_limited.argmax()]), 60)
            raise InputError(
                f"charge_limit, from {hour:02}:{minute:02} on, keeps the battery from charging to "
                f"the {lowest_end:g} MWh that problem.terminal={battery.terminal} asks for; raise "
                "the limit, or train with problem.terminal=carry"
            )
        levels = np.array([level]), np.array([min(max(lowest_end, storage.min_mwh), reachable)])
        self._state = DayStates._make([*levels, limits[:1], limits[1:], end_value[None]])

    @property
    def must_trade(self) -> bool:
        """Whether it has to go back into its band, which a group that is rejected would not do."""
        return bool(self._forced.any())

    def hold_end(self, forecast: Floats, discount: float, margin: float) -> None:
        """Make blocks end near one state of charge, unless the prices give a strong reason.

        Tomorrow's prices move with today's, but a limit price cannot. With a fixed value, the
        auction would fill the battery whenever today turns out cheap, which is just when the charge
        is worth least. So the value is raised by `margin` below the planned end, and lowered by it
        above. That end is the best for `forecast` at a value that is lower by `discount`.
        """
        storage, state = self._storage, self._state
        self._state = state._replace(end_value=state.end_value - discount)
        stored = self._battery.stored_mwh(self.schedules(forecast)[0], self._hours)
        values = state.end_value.repeat(_FINER_SLICES, axis=1)
        edges = np.linspace(storage.min_mwh, storage.max_mwh, values.size + 1)
        is_below = (edges[:-1] + edges[1:]) / 2 < self._start_mwh + stored.sum()
        self._state = state._replace(end_value=values + np.where(is_below, margin, -margin))

    def candidates(self, prices: Floats) -> Floats:
        """A good schedule for each row of `prices`, quickly. They are not yet in whole lots."""
        return self._forced + dp.solve_days(self._storage, *self._batch(prices))[0]

    def schedules(self, prices: Floats) -> Floats:
        """The best schedule for each row of `prices`, in whole lots if the market has them."""
        price, hours, _, states = self._batch(prices)
        power = self._battery._solve(self._storage, price, hours, states)
        if lot := self._battery.lot_mw:
            power = in_lots(self._storage, float(lot), power, price, self._free_hours, self._state)
        return self._forced + power

    def surplus(self, schedules: Floats, prices: Floats) -> Floats:
        """What each schedule gains over resting under each row of `prices`: (schedules, rows)."""
        sold, bought, stored_value = self._energies(schedules)
        storage = self._storage
        fixed = stored_value * storage.stored(bought, sold) - running_cost(storage, bought, sold)
        return (schedules * self._hours) @ prices.T + fixed[:, None]

    def as_schedule(self, schedule: Floats) -> Group:
        return schedule_of(self._battery, schedule)

    def as_group(self, schedules: Floats) -> Group:
        """Blocks whose surplus in the auction is what they gain over resting.

        The selling side asks for wear and fees, and for the value of the energy that it takes from
        the store. The buying side offers the value of the energy that it stores, less fees.
        """
        blocks = distinct_blocks(schedules)
        buy, sell = limit_prices(self._storage, self._energies(blocks)[2])
        return group_of(self._battery, blocks, self._hours, buy, sell)

    def _energies(self, schedules: Floats) -> tuple[Floats, Floats, Floats]:
        """The MWh sold and bought, and the mean value of a MWh between the start and the end."""
        sold, bought = sold_and_bought(schedules, self._hours)
        storage, values = self._storage, self._state.end_value[0]
        edges = np.linspace(storage.min_mwh, storage.max_mwh, len(values) + 1)
        heights = np.append(0, values.cumsum() * (edges[1] - edges[0]))
        # A block that ends where it starts takes the value right there.
        levels = np.sort([0 * sold, self._storage.stored(bought, sold)], axis=0) + self._start_mwh
        levels = (levels + np.array([[-1e-7], [1e-7]]) * edges[-1]).clip(edges[0], edges[-1])
        rise, run = np.diff(np.interp(levels, edges, heights), axis=0), np.diff(levels, axis=0)
        return sold, bought, (rise / run.clip(min=1e-300))[0]

    def _batch(self, prices: Floats) -> tuple[Floats, Floats, int, DayStates]:
        rows = np.zeros(len(prices), dtype=np.intp)
        prices = np.array(prices, dtype=float, order="C")
        return prices, self._free_hours[None][rows], 1, self._state.of_days(rows)


def distinct_blocks(schedules: Floats) -> Floats:
    """The schedules in their order, without repeats and without one that trades nothing."""
    firsts = np.sort(np.unique(schedules.round(10) + 0.0, axis=0, return_index=True)[1])
    return schedules[firsts[schedules[firsts].any(1)]]


def sold_and_bought(blocks: Floats, hours: Floats) -> tuple[Floats, Floats]:
    """The MWh on each side of each block."""
    return blocks.clip(min=0) @ hours, (-blocks).clip(min=0) @ hours


def schedule_of(battery: "Battery", schedule: Floats) -> Group:
    """One block at the market's price limits, so that it trades at any price."""
    blocks = schedule[None][: int(schedule.any())]
    floor, cap = (np.full(len(blocks), float(at)) for at in battery.price_range)
    return Group(blocks, cap, floor, is_price_taking=True)


def group_of(battery: "Battery", blocks: Floats, hours: Floats, buy: Floats, sell: Floats) -> Group:
    """The blocks with those limit prices, in the form that the battery's exchange takes."""
    sold, bought = sold_and_bought(blocks, hours)
    floor, cap = battery.price_range
    if battery.linked_blocks:
        # Only buy × bought − sell × sold counts, so both can fall until one is at the floor.
        fall = np.minimum((buy - floor) * bought, (sell - floor) * sold).clip(min=0)
        buy, sell = buy - fall / bought.clip(min=1e-12), sell - fall / sold.clip(min=1e-12)
    tick = battery.price_tick
    buy, sell = (((at / tick).round() * tick).round(10).clip(floor, cap) for at in (buy, sell))
    return Group(blocks, buy + 0.0, sell + 0.0)
