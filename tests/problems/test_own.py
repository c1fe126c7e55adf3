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
from dfl.problems import CvxpyProblem
from dfl.trading import Trader
from tests.support import ROOT, SMALL, assert_as_in_run, generator_program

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


def test_the_tutorial(tmp_path, monkeypatch):
    blocks = dict(
        re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/own-problem.md").read_text(), re.S)
    )
    assert sum(block.count("\n") for block in blocks.values()) < 40
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my/problem").mkdir(parents=True)
    (tmp_path / "my/fleet.py").write_text(blocks["python"])
    (tmp_path / "my/problem/fleet.yaml").write_text(blocks["yaml"])
    for line, vans in zip(blocks["sh"].splitlines(), (80, 50), strict=True):
        _, command, *rest = shlex.split(line)
        assert main([command, *SMALL, "logger=csv", f"output_dir=run{vans}", *rest]) == 0
        metrics = json.loads((tmp_path / f"run{vans}/metrics.json").read_text())
        table = pd.read_csv(tmp_path / f"run{vans}/decisions.csv")
        assert 0 < metrics["test/regret_per_day"] < metrics["baseline/yesterday/regret_per_day"]
        assert np.allclose(table["charge_mw"].groupby(table["time"].str[:10]).sum(), vans * 0.05)
    with pytest.raises(InputError, match=r"add --allow fleet\.charging"):
        Trader("run80")
    allowed = ["--allow", "fleet.charging", "--config-dir", "my", "--day", "2021-04-30"]
    assert main(["predict", "run80", *allowed, "--out", "plan.csv"]) == 0
    assert_as_in_run(pd.read_csv("plan.csv"), tmp_path / "run80", "2021-04-30")
    tuning = ["problem=fleet", "search.trials=1", "logger=csv", "output_dir=study", *SMALL]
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
