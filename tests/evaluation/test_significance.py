import numpy as np
import pytest
from scipy import signal

from dfl.evaluation.significance import assess, bootstrap_interval, diebold_mariano, holm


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


def spiky(days, size, law="fixed", run=1, samples=600):
    """Gains with a true mean of zero: unit noise, and spikes on 2% of days, `run` days in a row."""
    random, shape = np.random.default_rng(0), (samples, days)
    starts = random.random((samples, days + run)) < 0.02 / run
    hit = signal.lfilter(np.ones(run), [1], starts.astype(float))[:, run:]
    sizes = {
        "fixed": 1,
        "exponential": random.exponential(size=shape),
        "lognormal": random.lognormal(-0.5, 1, shape),
    }
    return random.normal(size=shape) + size * (hit * sizes[law] - 0.02)


def share_with_a_verdict(samples):
    # A verdict needs the plain test to pass, so the others can be spared the bootstrap.
    candidates = [gains for gains in samples if diebold_mariano(gains) < 0.05]
    return sum(assess([g])[0].verdict.startswith("earns") for g in candidates) / len(samples)


@pytest.mark.parametrize("days", [180, 365])
@pytest.mark.parametrize(
    ("size", "law"), [(-1000, "fixed"), (30, "exponential"), (-30, "lognormal")]
)
def test_rare_spikes_seldom_give_a_false_verdict(days, size, law):
    assert share_with_a_verdict(spiky(days, size, law)) <= 0.07


def test_a_short_span_gets_no_verdict_because_it_often_misses_every_spike():
    found = [assess([gains])[0].verdict for gains in spiky(60, -1000, samples=100)]
    assert found.count("ahead, but a few days decide") > 20  # 0.98 ** 60 of them have no spike.
    assert "earns more" not in found


def test_a_year_of_clustered_or_lognormal_gains_seldom_gives_a_false_verdict():
    assert share_with_a_verdict(spiky(365, 30, "exponential", run=2)) <= 0.07
    lognormal = np.random.default_rng(0).lognormal(0, 2, (400, 365)) - np.exp(2)
    assert share_with_a_verdict(lognormal) <= 0.07


@pytest.mark.parametrize(
    ("days", "mean", "verdict"),
    [
        (365, 0.3, "earns more"),
        (180, -0.5, "earns less"),
        (179, 0.5, "ahead, but a few days decide"),
        (30, -3, "behind, but a few days decide"),
    ],
)
def test_a_steady_gain_is_found(days, mean, verdict):
    found = [assess([mean + series(seed, days, 0)])[0].verdict for seed in range(40)]
    assert found.count(verdict) >= 35


@pytest.mark.parametrize("sign", [1, -1])
def test_a_gain_that_a_worse_spike_would_undo_gets_no_verdict(sign):
    gains = 0.5 + series(0, 365, 0)
    gains[[100, 102, 200, 300]] -= 15
    assert diebold_mariano(gains) < 0.05
    assert bootstrap_interval(gains)[0] > 0
    (gain,) = assess([sign * gains])
    assert gain.verdict == "a few days decide"
    assert "larger price spikes" in gain.explanation
    assert gain.low < 0 < gain.high
    assert gain.p_value > 0.05
    assert gain.mean == pytest.approx(sign * gains.mean())


def test_rivals_are_corrected_together_and_rounding_is_no_gain():
    lead, rounding = assess([0.3 + series(0, 365, 0), np.full(365, 1e-12)])
    assert lead.adjusted_p_value == pytest.approx(2 * lead.p_value)
    assert rounding[:6] == (0, 0, 0, 1, 1, "no measurable difference")
    assert assess([]) == []


def test_an_interval_stays_within_what_perfect_foresight_allows():
    gains = np.random.default_rng(0).normal(0, 5, 330)
    gains[[50, 200]] = -9000, 10200
    (wide,) = assess([gains])
    possible = wide.possible(own_regret=60, baselines_regret=60 + wide.mean)
    assert wide.low < possible.low == -60
    assert wide.high > possible.high == 60 + wide.mean
    assert possible.verdict == wide.verdict
    assert wide.possible(1e9, 1e9) == wide.possible(np.nan, np.nan) == wide
