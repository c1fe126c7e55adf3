"""One run, from settings to a finished folder. Nothing here depends on the method."""

import json
import shlex
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from dfl.cli.assembly import assemble, check_sections
from dfl.cli.trainers import Trainers, quiet_libraries
from dfl.days import Dataset, Days
from dfl.errors import InputError, check_choice
from dfl.evaluation.backtest import scored
from dfl.evaluation.course import take_course
from dfl.evaluation.metrics import metrics
from dfl.evaluation.walk import Walk
from dfl.policies.base import Bars, Exhibit, Policy
from dfl.policies.journal import Journal
from dfl.reporting import checkpoint, folder, tables, terminal
from dfl.reporting.progress import Progress
from dfl.reporting.report import report_html
from dfl.reporting.run import POLICY, Run
from dfl.reporting.settings import build


def run_job(
    config: dict[str, Any], group: str | None = None, bars: bool = True, under: Path | None = None
) -> None:
    """Check everything that can be checked, and only then write and train.

    To resume, it looks `under` that folder for the latest run with these settings.
    """
    check_sections(config)
    config = dict(config)
    check_choice("resume", resume := config.pop("resume", False), (True, False))
    output = folder.RunFolder(Path(str(config["output_dir"])).expanduser(), resume)
    with quiet_libraries():
        trainers = Trainers(config["trainer"])
        tracker, walk = build(config["logger"], "logger"), build(config["backtest"], "backtest")
        data, policy, baselines = assemble(config)
        trainers.check(policy)
        walk.first(data.history, data.test)
        config |= folder.provenance(data)
        if resume and under and (latest := folder.latest_like(config, under)):
            output, config["output_dir"] = folder.RunFolder(latest, resume), str(latest)

        with output.claimed(config):
            if output.is_finished():
                print(f"The run in {output.path} is finished.")
                return
            progress = Progress(output.path / folder.PROGRESS)
            journal = progress.journal
            try:
                with trainers, tracker.track(output.path, config, group, journal) as log:
                    deciders = {POLICY: policy, **baselines}
                    run = _run(config, data, deciders, walk, output, journal, trainers, log, bars)
                    log.summarize(figures := _figures(run))
                    _store(run, figures, output, progress)
            except KeyboardInterrupt as stop:
                place = shlex.quote(str(output.path.parent if group else output.path))
                stop.add_note(f"to go on, repeat the command with resume=true output_dir={place}")
                raise


def _run(
    config: dict[str, Any],
    data: Dataset,
    deciders: dict[str, Policy],
    walk: Walk,
    output: folder.RunFolder,
    journal: Journal,
    trainers: Trainers,
    log: Logger,
    bars: bool,
) -> Run:
    policy, unlogged = deciders[POLICY], trainers.logging_to(None, bars)
    fits = journal.entries.setdefault("fits", {})

    def store() -> None:
        output.write(folder.CHECKPOINT, checkpoint.of_run(policy, config, data, fits).dump())

    def keep(span: Days) -> None:
        is_first = span.dates[0] == data.test.dates[0]
        checkpoint.add_fit(fits, data.first_day if is_first else str(span.dates[0]), policy)
        if is_first:
            store()

    courses = {}
    for name, each in deciders.items():
        if bars:
            each.progress = partial(terminal.over_days, name)
        take = partial(take_course, each, data, walk, config["seed"], journal.section(f"by {name}"))
        if each is policy:
            courses[name] = take(trainers.logging_to(log, bars), unlogged, keep)
            store()
        else:
            courses[name] = take(unlogged, unlogged)
    records = {name: course.records for name, course in courses.items()}
    result = scored(policy.problem, data.test, records.pop(POLICY), records)
    fit = replace(courses[POLICY].fit, notes=(*courses[POLICY].fit.notes, *walk.notes()))
    data = replace(data, history=walk.first(data.history, data.test))
    return Run(config, data, fit, result, {name: each.exhibits for name, each in courses.items()})


def _store(
    run: Run, figures: dict[str, float], output: folder.RunFolder, progress: Progress
) -> None:
    days, own, simulated = run.result.days, run.result.policy, run.data.simulated
    columns = run.result.columns() | {"profit": own.profit}
    output.write(folder.DECISIONS, tables.as_csv(tables.periods(days, columns, simulated)))
    if own.bids is not None:
        output.write(folder.BIDS, tables.as_csv(tables.bids(days, own.bids, simulated)))
    output.write(folder.REPORT, report_html(run))
    try:
        output.finish(json.dumps(figures, indent=2, allow_nan=False) + "\n")
    except InputError:
        progress.save()
        terminal.show(run, None)
        raise
    terminal.show(run, output.path / folder.REPORT)


def _figures(run: Run) -> dict[str, float]:
    counts = {**run.data.counts, **({"simulated": 1} if run.data.simulated else {})}
    of_data = {f"data/{name}": count for name, count in counts.items()}
    return metrics(run.result) | run.fit.metrics | of_data | _bars(run.exhibits[POLICY])


def _bars(exhibits: Sequence[Exhibit]) -> dict[str, float]:
    return {
        f"{bars.key}/{series}/{name}": value
        for bars in exhibits
        if isinstance(bars, Bars)
        for series, values in bars.series.items()
        for name, value in values.items()
    }
