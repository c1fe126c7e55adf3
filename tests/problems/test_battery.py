import subprocess
import sys

import pytest
import torch

from dfl.errors import InputError, InputWarning
from dfl.problems import Battery


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"capacity_mwh": 0}, "capacity_mwh"),
        ({"charge_mw": -1}, "charge_mw"),
        ({"discharge_mw": float("nan")}, "discharge_mw"),
        ({"capacity_mwh": "big"}, "capacity_mwh"),
        ({"charge_efficiency": 90}, "charge_efficiency.*at most 1"),
        ({"discharge_efficiency": 0}, "discharge_efficiency"),
        ({"max_soc": 95}, "max_soc, a share"),
        ({"min_soc": 0.96}, "min_soc.*below max_soc"),
        ({"initial_soc": 0.1}, "initial_soc.*between"),
        ({"terminal": "empty"}, "terminal must be one of initial, free"),
        ({"wear_cost_per_mwh": -1}, "wear_cost_per_mwh"),
        ({"max_cycles_per_day": 0}, "max_cycles_per_day"),
        ({"solver": "gurobi"}, "solver"),
    ],
)
def test_an_impossible_battery_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Battery(**settings)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((torch.tensor([[1.0, 2], [3, torch.nan]]),), "day 1, period 1 is NaN"),
        ((torch.tensor([[torch.inf, 2]]),), "infinite"),
        ((torch.ones(2, 0),), "shape"),
        (([[1.0, 2.0]],), "tensor"),
        ((torch.ones(2, 3), torch.ones(4)), "hours has shape"),
        ((torch.ones(2, 3), -1), "hours"),
    ],
)
def test_bad_prices_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Battery().solve(*arguments)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
@pytest.mark.parametrize("shape", [(24,), (0, 24), (5, 24), (2, 5, 24)])
def test_the_schedule_has_the_prices_shape_and_dtype(shape, dtype):
    schedule = Battery().solve(torch.rand(shape, dtype=dtype, requires_grad=True))
    assert (schedule.shape, schedule.dtype, schedule.requires_grad) == (shape, dtype, False)


def test_strided_and_integer_prices_give_the_same_schedule():
    prices = torch.randint(100, (24, 6), generator=torch.manual_seed(0)).T
    assert torch.equal(Battery().solve(prices), Battery().solve(prices.float().contiguous()))


def test_a_day_by_hand():
    battery = Battery(capacity_mwh=2, charge_mw=1, discharge_mw=2, wear_cost_per_mwh=10)
    prices, hours = torch.tensor([[10.0, 100.0]]).double(), torch.full((1, 2), 0.5)
    schedule = battery.solve(prices, hours)
    sold_mwh = 0.5 * 0.9 * 0.92
    assert battery.settle(schedule, prices, hours)[0].tolist() == pytest.approx([-5, 90 * sold_mwh])
    columns = {name: v[0].tolist() for name, v in battery.columns(schedule, prices, hours).items()}
    assert columns == {
        "charge_mw": pytest.approx([1, 0]),
        "discharge_mw": pytest.approx([0, 2 * sold_mwh]),
        "soc_mwh": pytest.approx([1.45, 1]),
    }
    assert battery.metrics(schedule, prices, hours)["cycles"] == pytest.approx(sold_mwh / 2)


@pytest.mark.slow
def test_the_library_loads_no_framework():
    code = (
        "import sys, dfl.losses, dfl.problems;"
        "assert not {'lightning', 'hydra', 'wandb', 'cvxpy', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("solver", ["dp", "milp"])
@pytest.mark.parametrize("hours", [0.25, 1.0])
@pytest.mark.parametrize("soc_mwh", [0, 0.19, 0.96, 1])
def test_from_outside_its_band_it_goes_back_at_full_power(soc_mwh, hours, solver):
    prices = 30 + 40 * torch.randn(3, 24, dtype=torch.float64, generator=torch.manual_seed(0))
    lengths = torch.full_like(prices, hours)
    with pytest.warns(InputWarning, match=r"outside the allowed 0\.2 to 0\.95 MWh"):
        battery = Battery(solver=solver, max_cycles_per_day=1).starting_at(soc_mwh)
    schedule = battery.solve(prices, hours)
    levels = battery.columns(schedule, prices, lengths)["soc_mwh"]
    back = 1 if (soc_mwh, hours) == (0, 0.25) else 0  # 0.2 MWh take more than a quarter-hour
    assert (schedule[:, :back] == -0.5).all()
    assert levels[:, back].tolist() == pytest.approx([0.2 if soc_mwh < 0.2 else 0.95] * 3)
    assert 0.2 - 1e-9 <= levels[:, back:].min() <= levels.max() <= 0.95 + 1e-9
    assert (levels[:, -1] >= 0.5 - 1e-9).all()
    assert (schedule.clamp(min=0) * hours).sum(1).max() <= 1 + 1e-9
    assert battery.settle(schedule, prices, hours).sum() > 0


def test_the_midnight_reset_is_counted():
    prices, hours = torch.tensor([[60.0, 30.0, -30.0], [10.0, 40.0, 40.0]]), torch.ones(2, 3)
    battery = Battery(charge_efficiency=0.8, discharge_efficiency=0.9, terminal="free")
    # The first day stores 0.2 MWh net, and the second takes out 0.3.
    schedule = torch.tensor([[0.18, 0.0, -0.5], [0.0, 0.27, 0.0]])
    found = battery.metrics(schedule.double(), prices.double(), hours.double())
    assert found == pytest.approx(
        {
            **{"cycles": 0.45, "cycles_per_day": 0.225},
            "captured_spread": (0.18 * 60 + 0.27 * 40) / 0.45 + 30,
            **{"free_charge_mwh": 0.3, "free_charge_days": 1, "free_charge_value": 0.27 * 30},
            **{"discarded_charge_mwh": 0.2, "discarded_charge_days": 1},
            "discarded_charge_value": 0.25 * 30,
        }
    )
    text = " ".join(battery.assumptions(found, "€"))
    assert "8.10 € of its profit" in text
    assert "Taking it accounts for 7.50 €" in text


@pytest.mark.parametrize(("capacity", "power"), [(1e-6, 9e-3), (1e7, 1e2), (1e-6, 1e-6), (1, 1e4)])
def test_the_most_extreme_sizes_are_still_solved(capacity, power):
    battery = Battery(capacity_mwh=capacity, charge_mw=power, discharge_mw=power)
    prices = torch.tensor([10.0, 100.0], dtype=torch.float64)
    stored = min(0.45 * capacity, 0.9 * power)
    profit = battery.settle(battery.solve(prices), prices).sum().item()
    assert profit == pytest.approx(stored * (92 - 10 / 0.9), rel=1e-6)
