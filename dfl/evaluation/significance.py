"""Whether a mean daily gain is more than chance, where days are correlated and a few are spikes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfl.solvers.arrays import Floats

LEVEL = 0.05
FEWEST_DAYS = 14
FEWEST_DAYS_FOR_A_VERDICT = 180
"""A span this long misses a spike that comes on 2% of days with a chance of about LEVEL / 2.

A span without its spike looks like a steady gain, of any size, so no test can replace this limit.
"""
_RESAMPLES = 4999
_WEEK = 7

_TOO_FEW_DAYS = "too few days to tell"
_FRAGILE = "a few days decide"
_AHEAD, _BEHIND = f"ahead, but {_FRAGILE}", f"behind, but {_FRAGILE}"


class Gain(NamedTuple):
    """A rival's mean daily profit beyond the baseline's, with its 95% interval.

    Only the verdicts "earns more" and "earns less" claim a difference in expected profit. The
    `ordinary_` figures make no allowance for spikes. The paired t-test makes none either, and also
    takes the days to be independent.
    """

    mean: float
    low: float = np.nan
    high: float = np.nan
    p_value: float = np.nan
    adjusted_p_value: float = np.nan
    verdict: str = _TOO_FEW_DAYS
    ordinary_low: float = np.nan
    ordinary_high: float = np.nan
    ordinary_p_value: float = np.nan
    ordinary_adjusted_p_value: float = np.nan
    t_test_p_value: float = np.nan

    def possible(self, own_regret: float, baselines_regret: float) -> "Gain":
        """With an interval in which neither of the two earns more than perfect foresight.

        A regret is what perfect foresight earns a day beyond each. The interval stays as it is if
        one is unknown or negative. Zero stays inside it or outside, so the verdict does not change.
        """
        if np.isnan(self.low) or not (own_regret > 0 and baselines_regret > 0):
            return self
        low, high = min(-own_regret, self.mean), max(baselines_regret, self.mean)
        return self._replace(
            low=max(self.low, low),
            high=min(self.high, high),
            ordinary_low=max(self.ordinary_low, low),
            ordinary_high=min(self.ordinary_high, high),
        )

    @property
    def explanation(self) -> str:
        """Why a few days decide, in whole sentences. It is empty for the other verdicts."""
        if self.verdict == _FRAGILE:
            return "One week of larger price spikes than the test had could undo the difference."
        if self.verdict in (_AHEAD, _BEHIND):
            return (
                "The difference is steady, but so short a test can miss the rare spike days that "
                "would undo it, and its interval and p-value leave them out. A verdict needs "
                f"{FEWEST_DAYS_FOR_A_VERDICT} test days."
            )
        return ""


def assess(gains: Sequence[Floats]) -> list[Gain]:
    """Judge the daily gains of several rivals over one baseline, on the same days.

    A test that takes the sample's spread at face value errs on skewed gains, since a sample with
    fewer spikes than usual has both a shifted mean and a small spread. So the intervals and
    p-values here must also hold for the gains `with_worse_spikes`.

    Args:
        gains: For each rival, its profit less the baseline's on each day, in the order of time.

    Returns:
        A `Gain` for each rival. Holm's correction is over all of them.
    """
    # Rounding keeps the last bits of equal decisions from passing for a steady gain.
    gains = [each.round(9) for each in gains]
    if any(len(each) < FEWEST_DAYS for each in gains):
        return [Gain(float(each.mean())) for each in gains]
    at_face_value = holm(np.array([diebold_mariano(each) for each in gains]))
    p_values = np.array([_cautious_p_value(each) for each in gains])
    return [
        _judged(each, float(p_value), float(adjusted), float(plain))
        for each, p_value, adjusted, plain in zip(
            gains, p_values, holm(p_values), at_face_value, strict=True
        )
    ]


def _judged(gains: Floats, p_value: float, adjusted: float, at_face_value: float) -> Gain:
    mean = float(gains.mean())
    plain_low, plain_high = bootstrap_interval(gains)
    low = min(plain_low, bootstrap_interval(with_worse_spikes(gains))[0])
    high = max(plain_high, bootstrap_interval(-with_worse_spikes(-gains))[1])
    if at_face_value >= LEVEL or plain_low <= 0 <= plain_high:
        verdict = "no measurable difference"
    elif adjusted >= LEVEL or low <= 0 <= high:
        verdict = _FRAGILE
    elif len(gains) < FEWEST_DAYS_FOR_A_VERDICT:
        verdict = _AHEAD if mean > 0 else _BEHIND
    else:
        verdict = "earns more" if mean > 0 else "earns less"
    ordinary = plain_low, plain_high, diebold_mariano(gains), at_face_value, _paired_t(gains)
    return Gain(mean, low, high, p_value, adjusted, verdict, *ordinary)


def _paired_t(gains: Floats) -> float:
    if (error := gains.std(ddof=1) / np.sqrt(len(gains))) == 0:
        return float(gains.mean() == 0)
    from scipy import special

    return float(2 * special.stdtr(len(gains) - 1, -abs(gains.mean()) / error))


def _cautious_p_value(gains: Floats) -> float:
    """The larger p-value of the gains as they are, and with worse spikes against their mean."""
    stressed = with_worse_spikes(gains if gains.mean() > 0 else -gains)
    if stressed.mean() <= 0:
        return 1.0
    return max(diebold_mariano(gains), diebold_mariano(stressed))


def with_worse_spikes(gains: Floats) -> Floats:
    """The gains with deeper downward spikes in their worst week, for those that the span missed.

    A spike is the part of a day's gain that lies over two robust standard deviations below the
    median, so steady gains hardly change. The shorter the span, the less its worst week says of the
    worst to come: the spikes are made 5 times as deep up to half a year, 3 times at one year, and
    twice from two years on. These factors hold the level on the simulated gains in the tests.
    """
    from scipy import special

    deviation = np.median(np.abs(gains - np.median(gains))) / special.ndtri(0.75)
    ordinary = np.median(gains) - 2 * deviation
    spikes = (gains - ordinary).clip(max=0)
    start = np.convolve(spikes, np.ones(_WEEK), "valid").argmin()
    week = slice(start, start + _WEEK)
    stressed = gains.astype(float)
    stressed[week] += np.clip(2 * 365 / len(gains), 1, 4) * spikes[week]
    return stressed


def diebold_mariano(gains: Floats) -> float:
    """The two-sided p-value for a mean gain of zero.

    Diebold and Mariano, "Comparing Predictive Accuracy" (1995). The long-run variance is the mean
    square of the slowest cosine terms, which makes the statistic Student's t (Lazarus, Lewis, Stock
    and Watson, "HAR Inference: Recommendations for Practice", 2018).
    """
    from scipy import fft, special  # Daily commands import this module, and test nothing.

    terms = max(int(0.4 * len(gains) ** (2 / 3)), 1)
    variance = np.square(fft.dct(gains, norm="ortho")[1 : terms + 1]).mean()
    if variance == 0:
        return float(gains.mean() == 0)
    return float(2 * special.stdtr(terms, -abs(gains.mean()) / np.sqrt(variance / len(gains))))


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


def interval_over_seeds(values: Floats) -> float:
    """Half the width of the mean's 95% interval, by Student's t. One value gives NaN."""
    if (count := len(values)) < 2:
        return np.nan
    spread = (values - values[0]).std(ddof=1)  # Equal values then give exactly zero.
    from scipy import special

    return float(special.stdtrit(count - 1, 1 - LEVEL / 2) * spread / np.sqrt(count))


def holm(p_values: Floats) -> Floats:
    """p-values adjusted so that the chance of any false finding among them is at most the level.

    >>> holm(np.array([0.01, 0.04, 0.03]))
    array([0.03, 0.06, 0.06])
    """
    order = p_values.argsort()
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return stepped.clip(max=1)[order.argsort()]
