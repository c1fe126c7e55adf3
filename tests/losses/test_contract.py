"""What every loss on prices must do."""

import pytest
import torch

import dfl.losses
from dfl.errors import InputError
from dfl.problems import Battery, CvxpyProblem
from tests.support import ROOT, SMALL, generator_program, train

NAMES = [name for name in dfl.losses.__all__ if name != "Newsvendor"]
pytestmark = pytest.mark.parametrize("name", NAMES)
BATTERY = Battery(wear_cost_per_mwh=2)


def draw(seed, days=6, periods=24):
    generator = torch.Generator().manual_seed(seed)
    return 20 + 30 * torch.randn(2, days, periods, dtype=torch.float64, generator=generator)


def call(name, predicted, *arguments, problem=BATTERY, **known):
    """The value and gradient of a new loss, under the same noise each time."""
    torch.manual_seed(0)
    predicted = predicted.clone().requires_grad_()
    value = getattr(dfl.losses, name)(problem)(predicted, *arguments, **known)
    value.backward()
    return value, predicted.grad


@pytest.mark.parametrize("problem", [BATTERY, CvxpyProblem(generator_program)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_is_a_scalar_with_a_gradient(name, dtype, problem):
    value, gradient = call(name, *draw(0, 4, 6).to(dtype), problem=problem)
    assert (value.shape, value.dtype) == ((), dtype)
    assert gradient.isfinite().all()
    assert gradient.any()


def test_takes_known_optima(name):
    predicted, prices = draw(1)
    given = call(name, predicted, prices, 0.5, optimal=BATTERY.solve(prices, 0.5))
    torch.testing.assert_close(given, call(name, predicted, prices, 0.5))


def test_ignores_padding(name):
    hours = torch.ones(6, 24, dtype=torch.float64)
    hours[::2, -1] = 0
    value, gradient = call(name, *draw(2), hours)
    torch.testing.assert_close((value, gradient), call(name, *draw(2).where(hours > 0, 900), hours))
    assert not gradient[hours == 0].any()


def test_stands_a_day_of_one_price(name):
    value, gradient = call(name, draw(2)[0], torch.full((6, 24), 30.0, dtype=torch.float64))
    assert value.isfinite()
    assert gradient.isfinite().all()


def test_descends_to_better_decisions(name):
    torch.manual_seed(0)
    predicted, prices = draw(3, 3, 12)
    loss = getattr(dfl.losses, name)(BATTERY)
    optimizer = torch.optim.Adam([predicted.requires_grad_()], lr=3)
    best = BATTERY.settle(BATTERY.solve(prices), prices).sum()
    before = best - BATTERY.settle(BATTERY.solve(predicted), prices).sum()
    for _ in range(80):
        optimizer.zero_grad()
        loss(predicted, prices).backward()
        optimizer.step()
    # The perturbation gradient is flat wherever its two solutions agree, and stops early.
    left = 0.7 if name == "PerturbationGradient" else 0.3
    assert best - BATTERY.settle(BATTERY.solve(predicted), prices).sum() < left * before


def test_refuses_shapes_that_differ(name):
    with pytest.raises(InputError, match="must be the same"):
        call(name, torch.ones(3, 24), torch.ones(24))


def test_trains_from_its_configuration(name, tmp_path):
    files = sorted((ROOT / "conf/loss").glob("*.yaml"))
    choice = next(path.stem for path in files if f"losses.{name}\n" in path.read_text())
    metrics, _ = train(tmp_path, f"loss={choice}", *SMALL, "data.timezone=Europe/Berlin")
    assert metrics["test/profit"] > metrics["baseline/yesterday/profit"]
