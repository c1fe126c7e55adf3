"""Rows whose date seems mistyped, because they stand far from all the others."""

import time

import numpy as np

from datamodules.live.recording import Series
from datamodules.table import Minutes

_DAY_MINUTES = 24 * 60
STRAY_MINUTES = 28 * _DAY_MINUTES


def stray_starts(series: Series, at_start: bool) -> Minutes:
    """The starts of such rows at the end of a series, or with `at_start`, at either end.

    They are less than a day of values beyond a gap of four weeks. Or they follow a gap that leads
    from the past to a time for which no market has published anything yet.
    """
    starts, so_far = series.starts, series.minutes.cumsum()
    gaps = starts[1:] - starts[:-1] - series.minutes[:-1]
    before, after = so_far[:-1], so_far[-1:] - so_far[:-1]
    is_far, soon = gaps >= STRAY_MINUTES, time.time() / 60 + 2 * _DAY_MINUTES
    leaps = (gaps >= _DAY_MINUTES) & (starts[:-1] <= soon) & (starts[1:] > soon)
    if (ends := leaps | (is_far & (after < _DAY_MINUTES) & (before > after))).any():
        return starts[ends.argmax() + 1 :]
    early = np.flatnonzero(is_far & (before < _DAY_MINUTES) & at_start)
    return starts[: early.max(initial=-1) + 1]
