"""A battery's way through the day-ahead auctions: each day's orders depend on the day before."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, Known
from dfl.problems.base import Cleared, as_arrays, for_row, like_prices
from dfl.problems.battery.asset import BatteryAsset
from dfl.problems.battery.life import within_budget
from dfl.problems.orders import Group, as_orders
from dfl.publication import POWER_LIMITS
from dfl.solvers.arrays import Floats
from dfl.solvers.battery.span import solve_span, solve_span_milp

if TYPE_CHECKING:
    from dfl.problems.battery.day_ahead import Battery

Bidder = Callable[[int, float], Group]
"""Gives the orders for a day, by its row, from the state of charge at its start.

That charge is known at the gate, because the auction for the day before has cleared by then.
"""


def power_limits(known: Known) -> dict[str, Tensor]:
    """The limits that the data has, as keyword arguments of `Battery.solve`."""
    return {f"{role}_mw": known.features[role] for role in POWER_LIMITS if role in known.features}


def both_limits(battery: BatteryAsset, known: Known) -> Floats:
    """The most that the battery can charge and discharge in MW, as (2, days, periods)."""
    ratings = zip(POWER_LIMITS, (battery.charge_mw, battery.discharge_mw), strict=True)
    unlimited = torch.full_like(known.hours, torch.inf)
    return np.stack([known.features.get(role, unlimited).clamp(max=mw) for role, mw in ratings])


def clear_in_turn(battery: "Battery", bidder: Bidder, prices: Tensor, hours: Tensor) -> Cleared:
    """Ask for each day's orders, clear them at its prices, and run the accepted block."""
    price, hour = as_arrays(prices, hours)
    power, groups, accepted = np.zeros_like(price), [], []
    level = battery.storage.start_mwh
    for day in range(len(price)):
        groups.append(group := for_row(day, bidder, day, level))
        accepted.append(block := group.accepted(price[day], hour[day]))
        if block >= 0:
            power[day] = group.quantity_mw[block]
        if battery.carries_over:
            level += battery.stored_mwh(power[day], hour[day]).sum()
    blocks = battery.max_blocks if battery.bids_groups else 1
    orders = as_orders(groups, blocks, accepted, price, hour) if battery.submits_orders else None
    return Cleared(torch.from_numpy(power), orders)


def best_in_life(battery: BatteryAsset, days: Days, exact: bool = False) -> Tensor:
    """`best_over_span` on the days' own prices and limits, under any fade and budget."""
    if battery.ages:
        battery = battery.on(days.dates[0])
    prices, hours = battery.outcome(days.outcomes), days.known.hours
    limits = both_limits(battery, days.known)
    if not battery.ages:
        return best_over_span(battery, prices, hours, limits, exact)
    tops = np.array([*map(battery.top_on, days.dates)])
    is_budgeted = battery.has_budget and battery.saved_cycles is None
    if tops.min() == tops.max() and not (is_budgeted and (exact or battery.max_cycles_per_day)):
        best = within_budget(lambda own, _: best_over_span(own, prices, hours, limits, exact))
        return best(battery, days)
    (price, hour), storage = as_arrays(prices, hours), battery.storage
    # A charge above a new top goes down at full power, which an outage may delay.
    released = limits[1] * hour / storage.discharge_efficiency
    ceilings, held = np.empty_like(hour), storage.max_mwh
    for day, top in enumerate(battery.capacity_mwh * tops):
        ceilings[day] = (held - released[day].cumsum()).clip(min=top)
        held = ceilings[day, -1]
    storage = storage._replace(start_mwh=storage.in_band(storage.start_mwh))
    budget = battery.budget_mwh(days) if is_budgeted else np.inf
    arrays = price, hour, *limits
    return like_prices(
        solve_span_milp(storage, *arrays, tops_mwh=ceilings, budget_mwh=budget), prices
    )


def best_over_span(
    battery: BatteryAsset, prices: Tensor, hours: Tensor | float, limits: Any, exact: bool = False
) -> Tensor:
    """The best schedule for all the days at once, with the charge carried between them.

    `limits` are as from `both_limits`. With `exact`, the MILP solves it in any case.
    """
    (price, hour), storage = as_arrays(prices, hours), battery.storage
    storage = storage._replace(start_mwh=storage.in_band(storage.start_mwh))
    arrays = price, hour, *np.broadcast_to(limits, (2, *price.shape)).copy()
    power = solve_span(storage, *arrays)
    if exact or (power.clip(min=0) * hour).sum(1).max() > storage.max_discharged_mwh * (1 + 1e-9):
        power = solve_span_milp(storage, *arrays)
    return like_prices(power.reshape(prices.shape), prices)
