"""A store of energy as the solvers see it, and what its costs make of a market's price.

Solvers, programs and policies all work with the market's own prices, and come here for the costs.
Only the plain references write them out for themselves.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from dfl.solvers.arrays import Floats


class Storage(NamedTuple):
    """Limits in MW and MWh. The values are taken as checked: `dfl.problems.Battery` does that."""

    charge_mw: float
    discharge_mw: float
    charge_efficiency: float
    discharge_efficiency: float
    min_mwh: float
    max_mwh: float
    start_mwh: float
    min_end_mwh: float
    wear_cost_per_mwh: float
    """All that a MWh costs which is bought and sold again: wear, the fees both ways, any toll."""
    max_discharged_mwh: float
    charge_cost: float = 0.0
    """The part of `wear_cost_per_mwh` that is paid on each MWh bought."""

    def stored(self, charged: Any, discharged: Any) -> Any:
        """What the store gains from these amounts at the grid: numbers, arrays or CVXPY's."""
        return self.charge_efficiency * charged - discharged / self.discharge_efficiency

    def gained(self, net_discharge_mw: Any, hours: Any) -> Any:
        """The change in the state of charge in each period. It takes tensors or arrays."""
        return self.stored((-net_discharge_mw).clip(min=0), net_discharge_mw.clip(min=0)) * hours

    def in_band(self, mwh: float) -> float:
        """The nearest allowed state of charge."""
        return min(max(mwh, self.min_mwh), self.max_mwh)


@register_jitable
def unit_costs(storage: Storage) -> tuple[float, float]:
    """The cost of a MWh bought, and that of a MWh sold."""
    return storage.charge_cost, storage.wear_cost_per_mwh - storage.charge_cost


def running_cost(storage: Storage, charged: Any, discharged: Any) -> Any:
    """The cost of these amounts at the grid: numbers, arrays, tensors or CVXPY's."""
    on_bought, on_sold = unit_costs(storage)
    return on_sold * discharged + on_bought * charged


@register_jitable
def buying_price(storage: Storage, price: Any) -> Any:
    """What a MWh from the grid comes to, with its costs."""
    return price + storage.charge_cost


@register_jitable
def selling_price(storage: Storage, price: Any, toll: float = 0.0) -> Any:
    """What is left of a MWh's price after its costs, and after a solver's own `toll`."""
    return buying_price(storage, price) - (storage.wear_cost_per_mwh + toll)


@register_jitable
def earnings(storage: Storage, price: Any, net_mwh: Any, so_far: float = 0.0) -> Any:
    """The profit of a net discharge at this price, on top of `so_far`: numbers or arrays."""
    sold_mwh = np.maximum(net_mwh, 0.0)
    return so_far + buying_price(storage, price) * net_mwh - storage.wear_cost_per_mwh * sold_mwh


@register_jitable
def stored_prices(storage: Storage, price: Any, toll: float = 0.0) -> tuple[Any, Any]:
    """What it costs to store a MWh at this price, and what it earns to release one."""
    buy, sell = buying_price(storage, price), selling_price(storage, price, toll)
    return buy / storage.charge_efficiency, sell * storage.discharge_efficiency


@register_jitable
def limit_prices(storage: Storage, value: Any) -> tuple[Any, Any]:
    """The prices up to which buying pays and from which selling does, at a stored MWh's value."""
    on_bought, on_sold = unit_costs(storage)
    buy, sell = value * storage.charge_efficiency, value / storage.discharge_efficiency
    return buy - on_bought, sell + on_sold


@register_jitable
def reach(storage: Storage, charge_mw: Any, discharge_mw: Any, hours: Any) -> tuple[Any, Any]:
    """By how many MWh the state of charge can rise in a period, and by how many it can fall."""
    rise = charge_mw * hours * storage.charge_efficiency
    return rise, discharge_mw * hours / storage.discharge_efficiency


@register_jitable
def dispatched(storage: Storage, level: float, net_mw: float, hours: float) -> tuple[float, float]:
    """As much of a net discharge as the state of charge allows, and the state after it."""
    most_bought = max(storage.max_mwh - level, 0.0) / (storage.charge_efficiency * hours)
    most_sold = max(level - storage.min_mwh, 0.0) * storage.discharge_efficiency / hours
    net_mw = min(max(net_mw, -most_bought), most_sold)
    rise, fall = reach(storage, -net_mw, net_mw, hours)
    return net_mw, level - fall if net_mw > 0 else level + rise


class DayStates(NamedTuple):
    """What differs from day to day, in place of the values in `Storage`. It too is checked."""

    start_mwh: Floats
    """(days,)"""
    min_end_mwh: Floats
    """(days,): each can be reached from the day's start."""
    charge_mw: Floats
    """(days, periods)"""
    discharge_mw: Floats
    """(days, periods)"""
    end_value: Floats
    """(days, slices): what a MWh is worth at the day's end, in equal slices of the allowed band
    from the bottom up. The values never rise."""

    def of_days(self, rows: Any) -> "DayStates":
        return DayStates(*(values[rows] for values in self))


def same_every_day(storage: Storage, shape: tuple[int, ...]) -> DayStates:
    """The storage's own start and limits for (days, periods), and no value on the final charge."""
    levels = (np.full(shape[0], mwh) for mwh in (storage.start_mwh, storage.min_end_mwh))
    limits = (np.full(shape, mw) for mw in (storage.charge_mw, storage.discharge_mw))
    return DayStates._make([*levels, *limits, np.zeros((shape[0], 1))])
