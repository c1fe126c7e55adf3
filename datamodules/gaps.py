"""Filling missing inputs, from the past only. Outcomes never come here."""

import numpy as np

from datamodules.axis import Axis
from datamodules.table import Floats, Minutes

# Beyond this, the same time on an earlier day is a better guess than the last value.
_CARRY_MINUTES = 120


def fill_from_past(rows: Floats, starts: Minutes, axis: Axis, limit_hours: float) -> Floats:
    """`rows` with each NaN replaced by a true value at most `limit_hours` older, if any."""
    missing = np.isnan(rows)
    if not missing.any():
        return rows
    last = np.maximum.accumulate(np.where(missing, 0, np.arange(len(rows))))
    recent = starts - starts[last] <= min(_CARRY_MINUTES, 60 * limit_hours)
    filled = np.where(recent, rows[last], np.nan)
    slots = axis.by_slot(rows)
    for days in range(1, min(int(limit_hours // 24), len(slots)) + 1):
        earlier = axis.slots_to_periods(days_earlier(slots, days))[axis.hours > 0]
        filled = np.where(np.isnan(filled), earlier, filled)
    return filled


def days_earlier(values: Floats, days: int) -> Floats:
    """Row d holds row d − `days` of `values`, or NaN before its start."""
    shifted = np.full_like(values, np.nan)
    shifted[days:] = values[: max(len(values) - days, 0)]
    return shifted
