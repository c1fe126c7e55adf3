"""What a gate hands out of a series: as much of it as is known at each period's gate closure."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from datamodules.axis import Axis
from datamodules.gaps import days_earlier
from datamodules.table import Floats


class Recent:
    """A series up to each period's gate closure. Its methods give (days, periods)."""

    def __init__(self, values: Floats, known_rows: NDArray[np.intp], axis: Axis) -> None:
        self._values, self._known_rows, self._axis = values, known_rows, axis

    def lag(self, periods: int) -> Floats:
        """1 is the latest period that is out."""
        return self._at_closure(days_earlier(self._values, periods - 1))

    def smoothed(self, half_life_hours: float) -> Floats:
        """The exponential mean over time, so that a longer period weighs more than a short one."""
        lengths = self._axis.hours[self._axis.hours > 0]
        weights = -np.expm1(-np.log(2) * lengths / half_life_hours)
        ends = (60 * lengths.cumsum()).round().astype("M8[m]").astype("M8[s]")
        present = np.where(np.isnan(self._values), np.nan, weights)
        both = pd.DataFrame({"weighted": self._values * weights, "weights": present})
        means = both.ewm(halflife=pd.Timedelta(hours=half_life_hours), times=ends).mean()
        return self._at_closure((means["weighted"] / means["weights"]).to_numpy())

    def mean(self, minutes: int) -> Floats:
        """The mean over the last so many minutes, each period weighted by its length."""
        lengths = self._axis.hours[self._axis.hours > 0]
        present = np.isfinite(self._values)
        ends = (60 * lengths.cumsum()).round()
        first = np.minimum(ends.searchsorted(ends - minutes, "right"), np.arange(len(ends)))
        totals, weights = (
            np.append(0, np.where(present, each * lengths, 0).cumsum())
            for each in (self._values, 1.0)
        )
        weight = weights[1:] - weights[first]
        return self._at_closure((totals[1:] - totals[first]) / np.where(weight, weight, np.nan))

    def transformed(self, function: Callable[[Floats], Floats]) -> "Recent":
        """With `function` applied to each value by itself."""
        return Recent(function(self._values), self._known_rows, self._axis)

    def signs(self) -> "Recent":
        return self.transformed(np.sign)

    def swings(self) -> "Recent":
        """The size of each change."""
        return Recent(np.abs(np.diff(self._values, prepend=np.nan)), self._known_rows, self._axis)

    def _at_closure(self, values: Floats) -> Floats:
        return self._axis.by_period(np.append(np.nan, values)[self._known_rows])


class Hourly:
    """A series as hourly means. Its methods give (days, periods).

    Args:
        means: One for each hour since the data's first midnight.
        hour: For each period, the number of its own hour.
        known: For each period, how many hours are out at its gate.
        axis: The days and periods.
    """

    def __init__(
        self, means: Floats, hour: NDArray[np.int64], known: NDArray[np.int64], axis: Axis
    ) -> None:
        self._means, self._hour, self._known, self._axis = means, hour, known, axis

    def later(self, hours: int) -> Floats:
        """So many hours after each period's own. If that is not out, the latest day's that is."""
        wanted = self._hour + hours
        wanted -= 24 * ((wanted - self._known) // 24 + 1).clip(min=0)
        return self._axis.by_period(np.append(self._means, np.nan)[wanted.clip(min=-1)])

    def median_of_days(self, days: int) -> "Hourly":
        """Each hour as the median of itself and the same hour on the days before it."""
        by_day = np.append(self._means, np.full(-len(self._means) % 24, np.nan)).reshape(-1, 24)
        medians = pd.DataFrame(by_day).rolling(days, min_periods=1).median().to_numpy().ravel()
        return Hourly(medians, self._hour, self._known, self._axis)
