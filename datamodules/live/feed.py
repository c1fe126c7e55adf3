"""A real-time market's last days in memory, for a policy that bids in every period."""

from typing import TYPE_CHECKING, Any

import numpy as np

from datamodules.live.ingestion import Ingestion
from datamodules.live.recording import Series
from dfl.days import Upcoming
from dfl.errors import InputError

if TYPE_CHECKING:
    from datamodules.live.upcoming import LiveData

_ROLE = "real_time_price"


class RealTimeFeed:
    """It keeps only the days that the features look at, so that each step takes the same time.

    Attributes:
        now: The minute at which the last period with a reported price ended.
    """

    def __init__(self, live: "LiveData", ingestion: Ingestion) -> None:
        self._live, self._ingestion = live, ingestion
        prices = ingestion.columns[_ROLE].present()
        if not len(prices.starts):
            raise InputError(f"the data has no {_ROLE} to start from")
        self._step, self.now = int(prices.minutes[-1]), int(prices.starts[-1] + prices.minutes[-1])

    def upcoming(self, fill: bool) -> Upcoming:
        """The period whose bids close now."""
        ingestion, due = self._ingestion, self.now + self._live.lead_minutes
        first = ingestion.minute(ingestion.date(due) - self._live.market.features.memory_days, 0)
        ingestion.columns = {n: s.where(s.starts >= first) for n, s in ingestion.columns.items()}
        found = self._live.at(ingestion, due, fill=fill)
        ingestion.warnings = []
        return found

    def put(self, price: float) -> None:
        """Take the price of the period that has just ended. NaN marks a missing one."""
        columns = self._ingestion.columns
        new = Series(np.array([self.now]), np.array([self._step]), np.array([price]))
        columns[_ROLE] = new.over(columns[_ROLE])
        self.now += self._step

    def add(self, paths: Any) -> None:
        """Take in further values of any column, such as tomorrow's day-ahead prices."""
        self._ingestion.lay_over(paths)
