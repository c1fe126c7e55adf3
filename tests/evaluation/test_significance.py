import numpy as np
import pytest
from scipy import signal

from dfl.evaluation.significance import bootstrap_interval, diebold_mariano, holm


def series(seed, days, memory, heavy=False):
    """Gains with a true mean of zero, where each day keeps the share `memory` of the last."""
    random = np.random.default_rng(seed)
    shocks = random.standard_t(3 if heavy else 1000, days + 50)
    return signal.lfilter([1], [1, -memory], shocks)[50:]


MARKETS = [(365, 0, False), (365, 0.6, False), (365, 0.3, True), (60, 0.3, False)]


@pytest.mark.parametrize(("days", "memory", "heavy"), MARKETS)
def test_the_interval_covers_the_true_mean_19_times_in_20(days, memory, heavy):
    intervals = [bootstrap_interval(2 + series(seed, days, memory, heavy)) for seed in range(600)]
    assert 0.92 <= np.mean([low <= 2 <= high for low, high in intervals]) <= 0.98


@pytest.mark.parametrize(("days", "memory", "heavy"), MARKETS)
def test_the_test_cries_wolf_once_in_20(days, memory, heavy):
    p_values = np.array([diebold_mariano(series(s, days, memory, heavy)) for s in range(2000)])
    assert 0.03 <= (p_values < 0.05).mean() <= 0.07


def test_both_find_a_true_gain():
    gains = [0.4 + series(seed, 365, 0.3) for seed in range(50)]
    assert (
        np.mean([diebold_mariano(g) < 0.05 and bootstrap_interval(g)[0] > 0 for g in gains]) > 0.9
    )


def test_the_test_matches_its_formula():
    gains, days = series(0, 130, 0.3), np.arange(130) + 0.5
    terms = [np.sqrt(2 / 130) * gains @ np.cos(np.pi * j * days / 130) for j in range(1, 11)]
    statistic = np.sqrt(130) * gains.mean() / np.sqrt(np.mean(np.square(terms)))
    draws = np.random.default_rng(0).standard_t(10, 400_000)
    assert diebold_mariano(gains) == pytest.approx((abs(draws) > abs(statistic)).mean(), abs=0.004)


def test_equal_profits_are_no_finding():
    assert diebold_mariano(np.zeros(30)) == 1
    assert bootstrap_interval(np.zeros(30)) == (0, 0)


def test_holm_keeps_the_order_given():
    assert holm(np.array([0.5, 0.001, 0.02, 0.9])) == pytest.approx([1, 0.004, 0.06, 1])
