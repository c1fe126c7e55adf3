import numpy as np
import pytest
import torch

from dfl.evaluation.backtest import backtest
from dfl.evaluation.metrics import cvar, metrics
from tests.support import SMALL, fitted


def test_cvar_is_the_mean_of_the_worst_share():
    assert cvar(torch.arange(100.0).flip(0), 0.05) == pytest.approx(2)
    assert cvar(torch.arange(30.0), 0.05) == pytest.approx((0 + 0.5 * 1) / 1.5)
    assert cvar(torch.tensor([7.0, 3.0]), 0.05) == pytest.approx(3)


def test_metrics_against_plain_arithmetic():
    data, policy, _, baselines = fitted(*SMALL, "data.source.step_minutes=30")
    found = metrics(backtest(policy, baselines, data.test))
    price, days = data.test.outcomes["price"].numpy(), len(data.test)
    error = policy.predict_prices(data.test.known).numpy() - price
    energy = policy.decide(data.test.known).numpy() / 2
    best = found["test/hindsight_profit"]
    expected = {
        "test/profit": (energy * price).sum(),
        "test/regret_per_day": (best - (energy * price).sum()) / days,
        "test/share_of_hindsight": (energy * price).sum() / best,
        "test/cycles_per_day": energy.clip(0).sum() / days,
        "test/rmse": np.sqrt((error**2).mean()),
        "test/mae": np.abs(error).mean(),
        "test/mape": np.abs(error / price)[np.abs(price) > np.abs(price).mean() / 100].mean(),
        "test/rmse_hour_05": np.sqrt((error[:, 10:12] ** 2).mean()),
        "test/cvar_5_by_period": cvar(torch.from_numpy(energy * price).flatten(), 0.05),
        "test/mae_hour_05": np.abs(error[:, 10:12]).mean(),
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert all(found[f"baseline/{name}/profit"] < best for name in baselines)
