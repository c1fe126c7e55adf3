import json
import re
import shlex
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from dfl.cli.main import main
from dfl.errors import InputError
from dfl.forest import BatteryTask, PrescriptiveForest
from dfl.problems import CvxpyProblem
from dfl.problems.base import FailedDay
from dfl.trading import Trader
from tests.support import ROOT, SMALL, as_file, assert_as_in_run, generator_program, market

PROGRAMS = [generator_program, partial(generator_program, whole=False)]


@settings(max_examples=12)
@given(st.sampled_from(PROGRAMS), st.integers(0, 2**32), st.sampled_from([0.25, 1]))
def test_it_earns_what_cvxpy_finds(program, seed, step):
    prices = np.random.default_rng(seed).normal(20, 30, (3, 8))
    hours = np.full((3, 8), float(step))
    hours[1, -1] = 0
    problem, given = CvxpyProblem(program), (torch.tensor(prices), torch.tensor(hours))
    earned = problem.settle(problem.solve(*given), *given).sum(-1)
    plain = [
        program(price[own > 0], own[own > 0])[0] for price, own in zip(prices, hours, strict=True)
    ]
    assert earned.tolist() == pytest.approx([p.solve(cp.SCIPY) for p in plain], rel=1e-4, abs=1e-6)


def test_the_relaxation_drops_whole_numbers_alone():
    prices, hours = np.random.default_rng(0).normal(20, 30, 8), np.ones(8)
    sold, cost, limits = CvxpyProblem(generator_program).relaxation(hours)
    expected = generator_program(prices, hours, whole=False)[0].solve(cp.SCIPY)
    assert cp.Problem(cp.Maximize(prices @ sold - cost), limits).solve(cp.SCIPY) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("made", "cause"),
    [
        (lambda p, x: cp.Problem(cp.Maximize(p @ x), [x <= 1]), "must return"),
        (lambda p, x: (cp.Problem(cp.Maximize(p @ x), [x <= 1]), -x), "counts as negative"),
        (lambda p, x: (cp.Problem(cp.Maximize(p @ x), [x <= 1]), x[1:]), "shape of hours"),
        (lambda p, x: (cp.Problem(cp.Maximize(p @ x), [x <= p]), x), "objective only"),
        (lambda p, x: (cp.Problem(cp.Maximize(p @ x - cp.sum_squares(x))), x), "LP or a MILP"),
        (lambda p, x: (cp.Problem(cp.Maximize(p @ x), [x <= 1, x >= 2]), x), "infeasible"),
        (lambda p, x: (cp.Problem(cp.Maximize(-p @ -x), [x <= 1]), x), "nbounded"),
        (lambda p, x: (cp.Problem(cp.Maximize((p - 110) @ x), [x >= 0, x <= 1]), -x), "negative"),
        (
            lambda p, x: (cp.Problem(cp.Maximize(cp.pos(p) @ x), [x >= 0, x <= 1]), x),
            "must be price",
        ),
        (lambda p, x: x[24], r"test_own.py, line \d+, for 24 periods: IndexError"),
        (lambda p, x: (cp.Problem(cp.Maximize(p @ x), [x <= cp.Parameter()]), x), "has no value"),
        (lambda p, x: (cp.Problem(cp.Maximize(p @ x), [x <= 1]), x, {"cost": x}), "another name"),
    ],
)
def test_a_program_that_cannot_work_is_refused(made, cause):
    problem = CvxpyProblem(lambda price, hours: made(price, cp.Variable(len(hours))))
    with pytest.raises(InputError, match=cause):
        problem.solve(-torch.ones(1, 24))


def two_chargers(price, hours, whole=False):
    """Either charger will do, and so will any of the hours that share a price."""
    one, other = (cp.Variable(len(hours), integer=whole) for _ in range(2))
    limits = [one >= 0, other >= 0, one <= 2, other <= 2, one + other <= 3]
    bill = price @ cp.multiply(hours, one + other)
    limits.append(hours @ (one + other) == 10)
    return cp.Problem(cp.Minimize(bill), limits), -one - other, {"one": one, "other": other}


@pytest.mark.parametrize("whole", [False, True])
def test_of_tied_optima_a_day_gets_the_same_one_in_any_batch(whole):
    prices = torch.randint(3, (20, 12), generator=torch.Generator().manual_seed(0)).double()
    problem = CvxpyProblem(partial(two_chargers, whole=whole))
    together = problem.solve(prices)
    assert torch.equal(together, problem.solve(prices.flip(0)).flip(0))
    for day in (0, 7, 19):
        alone = CvxpyProblem(partial(two_chargers, whole=whole)).solve(prices[day])
        assert torch.equal(together[day], alone)


def endless_buyer(price, hours):
    sold = cp.Variable(len(hours))
    return cp.Problem(cp.Maximize(price @ cp.multiply(hours, sold)), [sold <= 1]), sold


def needs_24_hours(price, hours):
    sold = cp.Variable(len(hours))
    limits = [sold >= 0, sold <= 1, hours @ sold >= 24]
    return cp.Problem(cp.Maximize(price @ cp.multiply(hours, sold)), limits), sold


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (endless_buyer, "unbounded at prices from -3 to 30; give the MW sold and bought a lower"),
        (needs_24_hours, "infeasible; loosen its constraints so that a day of 23 hours"),
    ],
)
def test_a_day_without_an_optimum_is_named_by_its_row(program, message):
    prices, hours = torch.full((4, 24), 30.0), torch.ones(4, 24)
    prices[2, 5], hours[2, -1] = -3, 0
    problem = CvxpyProblem(program)
    with pytest.raises(FailedDay, match=message) as failure:
        problem.solve(prices, hours)
    assert failure.value.row == 2
    assert problem.solve(prices[:2])[..., 0].eq(1).all()


def test_a_forest_names_the_day_that_makes_a_node_unbounded():
    prices = np.full((8, 3), 30.0)
    prices[5, 1] = -900
    forest = PrescriptiveForest(BatteryTask(CvxpyProblem(endless_buyer)), 1, min_samples_leaf=2)
    with pytest.raises(FailedDay) as failure:
        forest.fit(np.arange(8.0)[:, None], prices)
    assert failure.value.row == 5


@pytest.mark.parametrize("date", ["2021-02-10", "2021-04-30"], ids=["training", "test"])
def test_a_run_names_an_unbounded_day_by_its_date(tmp_path, capsys, date):
    frame = market(120)
    frame[["price", "price_forecast"]] += 300  # So that no forecast is negative.
    frame.loc[f"{date} 13:00", "price"] = -3
    program = f"problem.program._target_={__name__}.endless_buyer"
    given = *as_file(frame, tmp_path / "prices.csv"), "problem=own", program, "loss=mse"
    quickly = "trainer.max_epochs=1", "logger=csv", f"output_dir={tmp_path / 'run'}"
    assert main(["train", *given, *quickly]) == 2
    assert f"{date}: the program is unbounded" in capsys.readouterr().err


def test_the_tutorial(tmp_path, monkeypatch):
    page = (ROOT / "docs/own-problem.md").read_text().replace("\\\n", "")
    blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.S)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my/problem").mkdir(parents=True)
    (tmp_path / "my/fleet.py").write_text(dict(blocks)["python"])
    (tmp_path / "my/problem/fleet.yaml").write_text(dict(blocks)["yaml"])
    for line in "".join(block for language, block in blocks if language == "sh").splitlines():
        _, command, *rest = shlex.split(line.replace("2023-12-31", "2021-04-30"))
        smaller = (*SMALL, "logger=csv") if command == "train" else ()
        if command == "train" and "experiment=battery_forest" not in rest:
            smaller += ("model.members=1",)
        assert main([command, *smaller, *rest]) == 0
    for run in (tmp_path / "runs/fleet", tmp_path / "runs/forest"):
        metrics = json.loads((run / "metrics.json").read_text())
        table = pd.read_csv(run / "decisions.csv")
        assert 0 < metrics["test/regret_per_day"] < metrics["baseline/yesterday/regret_per_day"]
        assert np.allclose(table["charge_mw"].groupby(table["time"].str[:10]).sum(), 80 * 0.05)
    assert_as_in_run(pd.read_csv("plan.csv"), tmp_path / "runs/fleet", "2021-04-30")
    with pytest.raises(InputError, match=r"pass allow=\['fleet.charging'\]"):
        Trader("runs/fleet")
    tuning = ["problem=fleet", "search.trials=1", "logger=csv", "output_dir=study"]
    tuning += ["data.source.days=40", "trainer.max_epochs=1", "baselines=null"]
    assert main(["tune", *tuning, "--config-dir", "my"]) == 0


@pytest.mark.parametrize(
    ("problem", "module", "cause"),
    [
        ("defaults: [own", "", "not valid YAML"),
        ("program: {_target_: broken.f}", "", "defaults: [own, _self_]"),
        ("defaults: [own, _self_]\nprogram: {_target_: broken.f}", "def f(:", "broken.py, line 1"),
    ],
)
def test_a_mistake_in_the_users_files_is_one_line(tmp_path, capsys, problem, module, cause):
    (tmp_path / "problem").mkdir()
    name = f"m{len(problem)}_broken"
    (tmp_path / "problem/mine.yaml").write_text(problem.replace("broken", name))
    (tmp_path / f"{name}.py").write_text(module)
    assert main(["train", "problem=mine", "--config-dir", str(tmp_path)]) == 2
    assert cause in capsys.readouterr().err
