"""What a battery has committed for one day, and the room that this leaves to its next trade."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dfl.solvers.arrays import Floats
from dfl.solvers.battery.position_dp import CEILING, FLOOR, HIGHEST, LOWEST, START
from dfl.solvers.storage import Storage

ROOM = tuple(
    f"position, {name}" for name in ("base", "lowest", "highest", "floor", "ceiling", "start")
)
"""The features that hold a room's last axis, which `dfl.solvers.battery.position_dp` describes."""
RELEASES = ("position, free below", "position, to release")
"""Those that hold what `still_to_release` gives."""


@dataclass(frozen=True)
class Position:
    """Arrays have a row for each of the day's periods.

    Args:
        storage: The battery, with the state of charge that the day starts from.
        end_mwh: The least and the most that the day may end with.
        limits: The limits on charging and on discharging in MW, of shape (periods, 2).
        sold_mw: The net MW sold in all the energy markets so far.
        activated_mw: The net discharge that the reserves' activation is expected to cause.
        needs: What the reserves need, of shape (periods, 4): MW up and down, and MWh of stock and
            of room.
    """

    storage: Storage
    end_mwh: tuple[float, float]
    limits: Floats
    sold_mw: Floats
    activated_mw: Floats
    needs: Floats

    @property
    def net_mw(self) -> Floats:
        """What the battery does if nothing more is traded."""
        return self.sold_mw + self.activated_mw

    def room(
        self, most_mw: Floats | float = np.inf, firsts: NDArray[np.intp] | None = None
    ) -> Floats:
        """The bounds on the next trade, as `solve_in_room` takes them.

        Args:
            most_mw: The most that may be bought or sold in each period.
            firsts: If the market's periods are longer than the day's, the first part of each.
        """
        storage, base, (up, down, stock, space) = self.storage, self.net_mw, self.needs.T
        # Activation is drawn from the headroom, and so takes none of its own.
        lowest = (down + self.activated_mw).clip(min=0) - self.limits[:, 0]
        highest = self.limits[:, 1] - (up - self.activated_mw).clip(min=0)
        # A reserve must be sustainable from the start of its period, and until its end.
        floor = storage.min_mwh + np.maximum(stock, np.append(stock[1:], 0))
        ceiling = storage.max_mwh - np.maximum(space, np.append(space[1:], 0))
        floor[-1] = min(max(floor[-1], self.end_mwh[0]), ceiling[-1])
        ceiling[-1] = max(min(ceiling[-1], self.end_mwh[1]), floor[-1])
        power = (each.clip(base - most_mw, base + most_mw) for each in (lowest, highest))
        room = np.column_stack([base, *power, floor, ceiling, 0 * base + storage.start_mwh])
        if firsts is None or len(firsts) == len(room):
            return room
        joined = np.maximum.reduceat(room, firsts)
        joined[:, [HIGHEST, CEILING]] = np.minimum.reduceat(room[:, [HIGHEST, CEILING]], firsts)
        return joined


def levels(storage: Storage, start_mwh: float, net_mw: Floats, hours: Floats) -> Floats:
    """The state of charge after each period, along the last axis."""
    return start_mwh + storage.gained(net_mw, hours).cumsum(-1)


def breach(storage: Storage, room: Floats, net_mw: Floats, hours: Floats) -> Floats:
    """By how many MWh a schedule leaves its room in each period. Rounding noise counts as none."""
    level = levels(storage, room[0, START], net_mw, hours)
    in_power = hours * np.maximum(room[:, LOWEST] - net_mw, net_mw - room[:, HIGHEST])
    in_energy = np.maximum(room[:, FLOOR] - level, level - room[:, CEILING])
    in_cycles = (net_mw.clip(min=0) * hours).cumsum(-1) - storage.max_discharged_mwh
    found = np.maximum(np.maximum(in_power, in_energy), in_cycles)
    return found * (found > 1e-7 * storage.max_mwh)


def looking_ahead(storage: Storage, room: Floats, hours: Floats) -> Floats:
    """Rooms of shape (days, periods, 6), narrowed so that all later bounds stay within reach.

    A ceiling that the floors and the battery's power do not allow is raised first.
    """
    room = room.copy()
    rise, fall = (storage.gained(room[..., bound], hours) for bound in (LOWEST, HIGHEST))
    lowest = room[:, 0, START]
    for t in range(room.shape[1]):
        lowest = np.maximum(lowest + fall[:, t], room[:, t, FLOOR])
        room[:, t, CEILING] = np.maximum(room[:, t, CEILING], lowest.clip(max=storage.max_mwh))
    for t in range(room.shape[1] - 1, 0, -1):
        now, before = room[:, t], room[:, t - 1]
        floor = np.maximum(before[:, FLOOR], now[:, FLOOR] - rise[:, t])
        ceiling = np.minimum(before[:, CEILING], now[:, CEILING] - fall[:, t])
        for bound, own in ((FLOOR, floor), (CEILING, ceiling)):
            own = own.clip(storage.min_mwh, storage.max_mwh)
            before[:, bound] = np.where(hours[:, t] > 0, own, before[:, bound])
    return room


def still_to_release(storage: Storage, room: Floats, hours: Floats) -> tuple[Floats, Floats]:
    """The least that rooms of shape (days, periods, 6) make the battery release after each period.

    That is the second result, plus all by which the period ends above the first.
    """
    free, needed = np.full(hours.shape, storage.max_mwh), np.zeros(hours.shape)
    for t in range(hours.shape[1] - 1, 0, -1):
        floor, ceiling, is_real = room[:, t, FLOOR], room[:, t, CEILING], hours[:, t] > 0
        needed[:, t - 1] = needed[:, t] + is_real * (floor - free[:, t]).clip(min=0)
        free[:, t - 1] = np.where(is_real, free[:, t].clip(floor, ceiling), free[:, t])
    return free, needed
