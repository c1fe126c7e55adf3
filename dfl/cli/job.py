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
from dfl.reporting import checkpoint, folder, integrity, tables, terminal
from dfl.reporting.messages import warn
from dfl.reporting.progress import Progress
from dfl.reporting.report import report_html
from dfl.reporting.run import POLICY, Run
from dfl.reporting.settings import build


def run_job(
    config: dict[str, Any],
    group: str | None = None,
    bars: bool = True,
    under: Path | None = None,
    overrides: Sequence[str] | None = None,
) -> None:
    """Check everything that can be checked, and only then write and train.

    To resume, it looks `under` that folder for the latest run with these settings. `overrides`
    are those that the user typed, none of which may be ignored.
    """
    for section in ("data", "problem", "policy", "baselines", "backtest", "trainer", "logger"):
        if section not in config:
            raise InputError(f"a run needs the section {section}; do not remove it with ~{section}")
    check_sections(config)
    config = config | {"baselines": config["baselines"] or {}}
    check_choice("resume", resume := config.pop("resume", False), (True, False))
    output = folder.RunFolder(Path(str(config["output_dir"])).expanduser(), resume)
    with quiet_libraries():
        trainers = Trainers(config["trainer"])
        tracker, walk = build(config["logger"], "logger"), build(config["backtest"], "backtest")
        data, policy, baselines = assemble(config, overrides)
        trainers.check(policy, baselines.values())
        walk.first(data.history, data.test)
        config |= folder.provenance(data)
        if resume and under and (latest := folder.latest_like(config, under)):
            output, config["output_dir"] = folder.RunFolder(latest, resume), str(latest)

        if resumed := resume and output.is_started():
            folder.check_same_run(output.path, config)
        tracker.check(output.path, config, resumed)

        with output.claimed(config):
            if _is_finished(output, data, policy):
                output.remove_progress()
                print(f"The run in {output.path} is finished.")
                return
            output.prepare(config)
            _check_checkpoint(output, policy)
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


def _is_finished(output: folder.RunFolder, data: Dataset, policy: Policy) -> bool:
    """Whether all results are there and whole. It warns of those that a finished run has lost."""
    if not (output.path / folder.METRICS).exists():
        return False
    reaction, periods = policy.problem.reaction, int((data.test.known.hours > 0).sum())
    has_bids = reaction is not None and not reaction.before
    if damaged := integrity.damaged_results(output.path, periods, has_bids):
        warn(f"{output.path} has lost all or part of {', '.join(damaged)}, so the run is repeated")
    return not damaged


def _check_checkpoint(output: folder.RunFolder, policy: Policy) -> None:
    """An online policy's checkpoint may hold the only copy of what `dfl update` took in."""
    path = output.path / folder.CHECKPOINT
    if policy.follows and path.exists() and not integrity.is_whole_archive(integrity.read(path)):
        kept = output.set_aside(folder.CHECKPOINT)
        warn(f"{path} is damaged, and is kept as {kept.name}; repeat any dfl update that it held")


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
        saved = checkpoint.of_run(policy, config, data, dict(fits))
        output.write_checkpoint(lambda earlier: saved.with_updates_of(earlier).dump())

    def keep(span: Days) -> None:
        is_first = span.dates[0] == data.test.dates[0]
        checkpoint.add_fit(fits, data.first_day if is_first else str(span.dates[0]), policy)
        # A run that is repeated must not replace the checkpoint of all its fits with the first.
        if is_first and not (output.path / folder.CHECKPOINT).exists():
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
    figures = metrics(run.result) | run.fit.metrics | of_data | _bars(run.exhibits[POLICY])
    if (bids := run.result.policy.bids) is not None:
        figures[integrity.BID_STEPS] = int(run.result.days.flat(bids.needed()).sum())
    return figures


def _bars(exhibits: Sequence[Exhibit]) -> dict[str, float]:
    return {
        f"{bars.key}/{series}/{name}": value
        for bars in exhibits
        if isinstance(bars, Bars)
        for series, values in bars.series.items()
        for name, value in values.items()
    }
