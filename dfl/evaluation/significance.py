"""Whether a mean daily gain is more than chance. Every method allows for correlated days."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, stats

from dfl.solvers.arrays import Floats

LEVEL = 0.05
FEWEST_DAYS = 14
_RESAMPLES = 4999


class Gain(NamedTuple):
    """A rival's mean daily profit beyond the baseline's."""

    mean: float
    low: float = np.nan
    high: float = np.nan
    p_value: float = np.nan
    adjusted_p_value: float = np.nan

    @property
    def verdict(self) -> str:
        if np.isnan(self.p_value):
            return "too few days to tell"
        if self.adjusted_p_value >= LEVEL or self.low <= 0 <= self.high:
            return "no measurable difference"
        return "earns more" if self.mean > 0 else "earns less"


def assess(gains: Sequence[Floats]) -> list[Gain]:
    """Judge the daily gains of several rivals over one baseline, on the same days."""
    # Rounding keeps the last bits of equal decisions from passing for a steady gain.
    gains = [each.round(9) for each in gains]
    if any(len(each) < FEWEST_DAYS for each in gains):
        return [Gain(float(each.mean())) for each in gains]
    p_values = np.array([diebold_mariano(each) for each in gains])
    return [
        Gain(float(each.mean()), *bootstrap_interval(each), float(p_value), float(adjusted))
        for each, p_value, adjusted in zip(gains, p_values, holm(p_values), strict=True)
    ]


def diebold_mariano(gains: Floats) -> float:
    """The two-sided p-value for a mean gain of zero.

    Diebold and Mariano, "Comparing Predictive Accuracy" (1995). The long-run variance is the mean
    square of the slowest cosine terms, which makes the statistic Student's t (Lazarus, Lewis, Stock
    and Watson, "HAR Inference: Recommendations for Practice", 2018).
    """
    terms = max(int(0.4 * len(gains) ** (2 / 3)), 1)
    variance = np.square(fft.dct(gains, norm="ortho")[1 : terms + 1]).mean()
    if variance == 0:
        return float(gains.mean() == 0)
    return float(2 * stats.t.sf(abs(gains.mean()) / np.sqrt(variance / len(gains)), terms))


def bootstrap_interval(gains: Floats) -> tuple[float, float]:
    """A 95% interval for the mean, by a symmetric, studentized bootstrap of circular blocks."""
    days, mean = len(gains), float(gains.mean())
    blocks = max(days // round(np.sqrt(days)), 2)
    length = days // blocks
    rows = (np.arange(days)[:, None] + np.arange(length)) % days
    block_means = (gains - mean)[rows].mean(1)
    drawn = block_means[np.random.default_rng(0).integers(days, size=(_RESAMPLES, blocks))]
    spread = drawn.std(1)
    ratios = np.abs(drawn.mean(1))[spread > 0] / spread[spread > 0]
    if not len(ratios):
        return mean, mean
    # A resample has `blocks * length` days, a few less than the sample.
    error = block_means.std() * np.sqrt(blocks * length / days)
    reach = float(np.quantile(ratios, 1 - LEVEL) * error)
    return mean - reach, mean + reach


def holm(p_values: Floats) -> Floats:
    """p-values adjusted so that the chance of any false finding among them is at most the level.

    >>> holm(np.array([0.01, 0.04, 0.03]))
    array([0.03, 0.06, 0.06])
    """
    order = p_values.argsort()
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return stepped.clip(max=1)[order.argsort()]
