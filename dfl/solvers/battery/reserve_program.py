"""A battery's day in the energy and reserve markets, as a CVXPY program."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dfl.markets.reserves import Reserve
from dfl.solvers.arrays import Floats
from dfl.solvers.storage import Storage, reach, running_cost

ACTIVATION, CALLED = "activation_", "activation_size_"
"""With a product's place, they name two inputs: the MW that one MW of it discharges, and that
without its sign. What is called wears the battery, even if it is bought back at once."""


@dataclass(frozen=True)
class ReserveProgram:
    """A program as `CvxpyProblem` takes it.

    Args:
        storage: The battery. Its start is left to the caller.
        products: The reserves that it may hold.
        is_exact: Whether binaries keep it from charging and discharging at once.
        ends_exactly: Whether the day ends at the storage's `min_end_mwh`, and not above it.
        holding_fee: Paid for each MW of a reserve that is held for an hour.
    """

    storage: Storage
    products: tuple[Reserve, ...]
    is_exact: bool
    ends_exactly: bool = False
    holding_fee: float = 0.0

    needs_check: ClassVar = False  # The tests hold it to a plain MILP.

    def __call__(
        self, prices: Mapping[str, Any], hours: Floats, clock: Floats, start_mwh: Any, **limits: Any
    ) -> tuple[Any, ...]:
        import cvxpy as cp

        from dfl.solvers.battery.program import StorageProgram

        storage, day = self.storage, StorageProgram(self.storage, hours, start_mwh)
        held = {}
        for product in self.products:
            block = block_numbers(clock, product.block_hours)
            held[product.column] = cp.Variable(block[-1] + 1, nonneg=True)[block]
        up, down, stock, room = needs_of(storage, self.products).T
        reserves = cp.vstack(list(held.values()))
        traded, called = day.net, 0  # Activation comes out of the headroom.
        for place, mw in enumerate(held.values()):
            if (share := limits.get(f"{ACTIVATION}{place}")) is not None:
                traded = traded - cp.multiply(share, mw)
                called += hours @ cp.multiply(limits[f"{CALLED}{place}"], mw)
        day.rules += [
            traded + up @ reserves <= limits.get("discharge_limit", storage.discharge_mw),
            down @ reserves - traded <= limits.get("charge_limit", storage.charge_mw),
        ]
        day.rules += [day.after[-1] <= storage.min_end_mwh] if self.ends_exactly else []
        for level in (day.before, day.after):
            day.rules += [level - stock @ reserves >= storage.min_mwh] if stock.any() else []
            day.rules += [level + room @ reserves <= storage.max_mwh] if room.any() else []
        day.cap_discharge()
        if self.is_exact:
            day.one_way()

        sold = {"price": day.net, **held}
        revenue = sum(prices[name] @ cp.multiply(hours, mw) for name, mw in sold.items())
        profit = revenue - hours @ running_cost(storage, day.charge, day.discharge)
        profit -= running_cost(storage, called, called)
        if self.holding_fee:
            profit -= self.holding_fee * cp.sum(reserves @ hours)
        named = {"charge_mw": day.charge, "discharge_mw": day.discharge, "soc_mwh": day.after}
        return cp.Problem(cp.Maximize(profit), day.rules), sold, named


def needs_of(storage: Storage, products: tuple[Reserve, ...]) -> Floats:
    """A row for one MW of each: the MW up and down, and the MWh of stock and of room in store."""
    up, down, up_mwh, down_mwh = np.array([each.needs for each in products], dtype=float).T
    room, stock = reach(storage, down_mwh, up_mwh, 1.0)
    return np.stack([up, down, stock, room], axis=1)


def block_numbers(clock: Floats, block_hours: float) -> Any:
    """Each period's block. An hour that the clock repeats is two, unless a block is longer."""
    is_new = np.diff(np.floor(clock / block_hours + 1e-3)) != 0
    if block_hours <= 1:
        is_new |= np.diff(clock) <= 0
    return np.append(0, is_new.cumsum())
