"""A store of energy, as the solvers see it."""

from typing import Any, NamedTuple

import numpy as np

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
    max_discharged_mwh: float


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
