"""One run, from settings to a finished folder. Nothing here depends on the method."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from dfl.cli.trainers import Trainers, quiet_libraries
from dfl.days import Dataset
from dfl.errors import InputError, check_number, suggest
from dfl.evaluation.backtest import backtest
from dfl.evaluation.metrics import metrics
from dfl.policies.base import Bars, Exhibit, Policy
from dfl.reporting import checkpoint, folder, terminal
from dfl.reporting.report import report_html
from dfl.reporting.run import POLICY, Run
from dfl.reporting.settings import build

_SECTIONS = (
    *("name", "seed", "output_dir", "data", "problem", "policy", "model", "loss"),
    *("baselines", "backtest", "trainer", "logger"),
)


def run_job(
    config: dict[str, Any], group: str | None = None, bars: bool = True
) -> dict[str, float]:
    """Check everything that can be checked, and only then write and train."""
    for key in config:
        if key not in _SECTIONS:
            raise InputError(f"unknown setting {key}; {suggest(key, _SECTIONS)}")
    check_number("seed", config["seed"], at_least=0, below=2**32, whole=True)
    output = folder.RunFolder(Path(str(config["output_dir"])).expanduser())
    with quiet_libraries():
        trainers = Trainers(config["trainer"])
        tracker = build(config["logger"], "logger")
        data, policy, baselines = assemble(config)
        walk = build(config["backtest"], "backtest")
        whole, data = data.history, replace(data, history=walk.first(data.history, data.test))
        unlogged = trainers.logging_to(None, bars)
        config = config | folder.provenance(data)
        output.claim(config)

        with tracker.track(output.path, config, group) as logger:
            torch.manual_seed(config["seed"])
            fit = policy.fit(data.history, trainers.logging_to(logger, bars))
            output.write(folder.CHECKPOINT, checkpoint.dump(policy, config, data))
            for baseline in baselines.values():
                torch.manual_seed(config["seed"])
                baseline.fit(data.history, unlogged)

            deciders = {POLICY: policy, **baselines}
            for name, each in deciders.items() if bars else ():
                each.progress = partial(terminal.over_days, name)
            result = backtest(
                policy, baselines, data.test, lambda p: walk.spans(p, whole, data.test, unlogged)
            )
            exhibits: dict[str, Sequence[Exhibit]] = dict.fromkeys(deciders, ())
            if walk.refit_days:  # The last fit is the one to trade with. It has seen the test.
                output.write(folder.CHECKPOINT, checkpoint.dump(policy, config, data))
            else:
                exhibits = {n: p.exhibits(data.history, data.test) for n, p in deciders.items()}
            fit = replace(fit, notes=(*fit.notes, *walk.notes()))
            run = Run(config, data, fit, result, exhibits)
            figures = metrics(result) | fit.metrics | _data_figures(data) | _bars(exhibits[POLICY])
            output.write(folder.DECISIONS, folder.decisions_csv(run))
            if (bids := run.result.policy.bids) is not None:
                output.write(folder.BIDS, folder.bids_csv(run, bids))
            output.write(folder.METRICS, folder.metrics_json(figures))
            report = output.write(folder.REPORT, report_html(run))
            tracker.summarize(logger, figures)
    terminal.show(run, report)
    return figures


def assemble(config: dict[str, Any]) -> tuple[Dataset, Policy, dict[str, Policy]]:
    """The data, the untrained policy, and the baselines that the data allows."""
    problem = build(config["problem"], "problem")
    data = build(config["data"], "data").load(problem)
    shared = {"problem": problem, "layout": data.layout}
    policy = build(config["policy"], "policy", **shared)
    baselines = {
        name: build(node, f"baselines.{name}", **shared)
        for name, node in config["baselines"].items()
        if node is not None
    }
    return data, policy, {name: each for name, each in baselines.items() if each.applies}


def _data_figures(data: Dataset) -> dict[str, float]:
    counts = {**data.counts, "simulated": 1} if data.simulated else data.counts
    return {f"data/{name}": count for name, count in counts.items()}


def _bars(exhibits: Sequence[Exhibit]) -> dict[str, float]:
    return {
        f"{bars.key}/{series}/{name}": value
        for bars in exhibits
        if isinstance(bars, Bars)
        for series, values in bars.series.items()
        for name, value in values.items()
    }
