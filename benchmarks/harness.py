"""What the benchmarks share: runs without a folder, timing, and the printed line."""

import atexit
import json
import multiprocessing
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from multiprocessing.pool import Pool
from pathlib import Path
from statistics import median
from typing import Any

import torch

from dfl.days import Dataset
from dfl.evaluation.backtest import backtest
from dfl.evaluation.metrics import metrics
from dfl.policies.base import Fit, Policy, shares_fit
from dfl.runner.assembly import assemble
from dfl.runner.config.configuration import composed
from dfl.runner.training.environment import quiet_libraries
from dfl.runner.training.trainers import Trainers


def settings(overrides: str) -> dict[str, Any]:
    return composed(shlex.split(overrides))


def fitted(config: dict[str, Any]) -> tuple[Dataset, Policy, Fit, dict[str, Policy]]:
    """The data, the trained policy, its fit, and the trained baselines."""
    with quiet_libraries():
        data, policy, baselines = assemble(config)
        new_trainer = Trainers(config["trainer"]).logging_to(None, bar=False)
        fits = []
        for each in (policy, *(b for b in baselines.values() if not shares_fit(b, policy))):
            torch.manual_seed(config["seed"])
            fits.append(each.fit(data.history.pooled(), new_trainer))
    return data, policy, fits[0], baselines


def score(overrides: str) -> dict[str, float]:
    """The metrics of `python train.py OVERRIDES`."""
    data, policy, fit, baselines = fitted(settings(overrides))
    return metrics(backtest(policy, baselines, data.test)) | fit.metrics


def score_all(runs: Iterable[str]) -> list[dict[str, float]]:
    return in_processes(score, runs)


def in_processes(work: Callable[[Any], Any], jobs: Iterable[Any]) -> list[Any]:
    """What `work` makes of each job, with a process for each core and one thread in each."""
    return _pool().map(work, jobs, chunksize=1)


@cache
def _pool() -> Pool:
    pool = multiprocessing.get_context("spawn").Pool(cores(), torch.set_num_threads, (1,))
    atexit.register(pool.terminate)
    return pool


def cores() -> int:
    """How many this process may use, which `taskset` or a cluster's scheduler can limit."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def seconds(
    *calls: Callable[[], object], repeats: int = 7, clock: Callable[[], float] = time.process_time
) -> Sequence[float]:
    """The median time of each call, after a warm-up. They take turns, so they share any noise.

    It is CPU time by default. On a busy machine, the wall clock slows a long call far more than
    a short one, which flatters the faster of the two.
    """
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats + 1):
        for call, taken in zip(calls, times, strict=True):
            start = clock()
            call()
            taken.append(clock() - start)
    return [median(taken[1:]) for taken in times]


def whole_process(overrides: str) -> tuple[float, float, dict[str, float]]:
    """The CPU seconds, peak gigabytes and metrics of `python train.py OVERRIDES`."""
    with tempfile.TemporaryDirectory() as folder:
        cost = measure([sys.executable, "train.py", *overrides.split(), f"output_dir={folder}"])
        return *cost, json.loads(Path(folder, "metrics.json").read_text())


def measure(command: Sequence[str]) -> tuple[float, float]:
    """The CPU seconds and peak gigabytes of a command."""
    # A child's peak starts from its parent's size, so a small process stands between.
    probe = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )
    taken, peak = subprocess.check_output([sys.executable, "-c", probe, *command]).split()
    return float(taken), int(peak) / (1e9 if sys.platform == "darwin" else 1e6)


def show(what: str, figure: str, target: str = "", met: bool = True, command: str = "") -> None:
    verdict = f"  [target {target}: {'met' if met else 'MISSED'}]" if target else ""
    print(f"{what}: {figure}{verdict}", flush=True)
    if command:
        print(f"    {command}", flush=True)
