"""The one place that knows what is available at gate closure.

Features are built from a `Gate` and never see the table, so none can use more than it gives.
"""

from collections.abc import Iterable
from enum import Enum

import numpy as np

from datamodules.axis import Axis, Floats
from datamodules.gaps import days_earlier, fill_from_past
from datamodules.table import Table, as_minutes


class Published(Enum):
    """When a column's values for day D become known."""

    AHEAD = "before the gate for D closes"
    AT_CLEARING = "after that, but before the gate for D + 1 closes"
    AFTERWARDS = "once each period has ended"


ROLES = {
    "price": Published.AT_CLEARING,
    "up_price": Published.AFTERWARDS,
    "down_price": Published.AFTERWARDS,
    "production": Published.AFTERWARDS,
    "production_forecast": Published.AHEAD,
    "price_forecast": Published.AHEAD,
}


class Gate:
    """The market as seen at `closure_hour` on the day before each delivery day.

    Every array has a row for each delivery day, and NaN where the data does not reach.
    """

    def __init__(
        self,
        table: Table,
        axis: Axis,
        published: dict[str, Published],
        closure_hour: float,
        fill_limit_hours: float,
    ) -> None:
        self.axis = axis
        self.published = published
        starts = as_minutes(table.frame.index)
        self._rows: dict[str, Floats] = {}
        self.filled: dict[str, int] = {}
        for column in published:
            raw = table.frame[column].to_numpy(dtype=float)
            self._rows[column] = fill_from_past(raw, starts, axis, fill_limit_hours)
            self.filled[column] = int((np.isnan(raw) & ~np.isnan(self._rows[column])).sum())
        # Whole hours, so that a long period is never half known.
        slot_ends = np.arange(axis.slots) * axis.step_minutes // 60 + 1
        self._ended_by_closure = slot_ends <= closure_hour

    def ahead(self, column: str) -> Floats:
        """The delivery day's own values, as (days, periods)."""
        if self.published[column] is not Published.AHEAD:
            raise LookupError(f"{column} is only known {self.published[column].value}")
        return self.axis.by_period(self._rows[column])

    def past(self, column: str, days: int) -> Floats:
        """The values `days` before delivery, as (days, slots).

        Where yesterday's are not out at gate closure, the day before stands in.
        """
        if days < 1:
            raise LookupError(f"{days} days before delivery is not the past")
        slots = self.axis.by_slot(self._rows[column])
        if days == 1 and self.published[column] is Published.AFTERWARDS:
            return np.where(self._ended_by_closure, days_earlier(slots, 1), days_earlier(slots, 2))
        return days_earlier(slots, days)

    def past_error(self, column: str, forecast: str, days: int) -> Floats:
        """`column` less `forecast`, both for the same periods, chosen as in `past`."""
        expected = self.past(forecast, days)
        if days == 1 and self.published[column] is Published.AFTERWARDS:
            expected = np.where(self._ended_by_closure, expected, self.past(forecast, 2))
        return self.past(column, days) - expected

    def unsettled_days(self, outcomes: Iterable[str]) -> int:
        """How many days before a delivery day still have outcomes to come at its gate closure."""
        return int(any(self.published[role] is Published.AFTERWARDS for role in outcomes))
