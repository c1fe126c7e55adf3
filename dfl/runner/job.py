"""One run in a folder: claiming it, resuming in it, and writing the results."""

import json
import shlex
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from dfl.days import Dataset
from dfl.errors import InputError, check_choice
from dfl.policies.base import Policy
from dfl.reporting import tables
from dfl.reporting.messages import warn
from dfl.reporting.report import report_html
from dfl.reporting.run import Run
from dfl.runner.experiment import Experiment
from dfl.runner.store import folder, integrity
from dfl.runner.store.resuming import Progress
from dfl.runner.training.environment import quiet_libraries


def run_job(
    config: dict[str, Any],
    group: str | None = None,
    bars: bool = True,
    under: Path | None = None,
    overrides: Sequence[str] | None = None,
    show: Callable[[Run, Path | None], None] = lambda run, report: None,
    is_fitted: bool = False,
) -> tuple[Experiment, Run | None]:
    """Check everything that can be checked, and only then write and train.

    Args:
        config: The composed settings.
        group: What the jobs of a sweep share in W&B.
        bars: Whether to draw progress bars.
        under: To resume, it looks in this folder for the latest run with these settings.
        overrides: Those that the user typed, none of which may be ignored.
        show: Gets the run and its report's path, even if the files cannot be written.
        is_fitted: Whether the policy has been trained already.

    Returns:
        The experiment, and its run unless the folder held that already.
    """
    check_choice("resume", resume := config.get("resume", False), (True, False))
    if not config.get("output_dir"):
        raise InputError("output_dir must name a folder")
    output = folder.RunFolder(Path(str(config["output_dir"])).expanduser(), resume)
    with quiet_libraries():
        experiment = Experiment(config, overrides, is_fitted)
        config = experiment.config
        if resume and under and (latest := folder.latest_like(config, under)):
            output, config["output_dir"] = folder.RunFolder(latest, resume), str(latest)
        output.expect([folder.FORECASTS, folder.CURVE])
        if experiment.policy.problem.submits_orders:
            output.expect([folder.ORDERS, folder.QUANTILES])
        if resumed := resume and output.is_started():
            folder.check_same_run(output.path, config)
        for tracker in experiment.log.trackers:
            tracker.check(output.path, config, resumed)

        def store_checkpoint(is_last: bool) -> None:
            # A run that is repeated must not replace the checkpoint of all its fits with the first.
            if is_last or not (output.path / folder.CHECKPOINT).exists():
                saved = experiment.checkpoint()
                output.write_checkpoint(lambda earlier: saved.with_updates_of(earlier).dump())

        with output.claimed(config):
            if _is_finished(output, experiment.data, experiment.policy):
                output.remove_progress()
                return experiment, None
            output.prepare(config)
            _check_checkpoint(output, experiment.policy)
            progress = Progress(output.path / folder.PROGRESS)
            try:
                run = experiment.run(progress.state, group, bars, store_checkpoint)
                for name, content in result_files(run):
                    output.write(name, content)
            except KeyboardInterrupt as stop:
                place = shlex.quote(str(output.path.parent if group else output.path))
                stop.add_note(f"to go on, repeat the command with resume=true output_dir={place}")
                raise
            try:
                output.finish(metrics_json(run.metrics))
            except InputError:
                progress.save()
                show(run, None)
                raise
            show(run, output.path / folder.REPORT)
            return experiment, run


def result_files(run: Run) -> Iterator[tuple[str, str]]:
    """The tables and the report, by their names in the folder."""
    yield folder.DECISIONS, tables.as_csv(run.decisions)
    for name, table in (
        (folder.BIDS, run.bids),
        (folder.ORDERS, run.orders),
        (folder.QUANTILES, run.quantiles),
        (folder.FORECASTS, run.forecasts),
    ):
        if table is not None:
            yield name, tables.as_csv(table)
    if run.learning_curve is not None:
        yield folder.CURVE, run.learning_curve.to_csv(index=False, lineterminator="\n")
    yield folder.REPORT, report_html(run)


def metrics_json(metrics: dict[str, float]) -> str:
    return json.dumps(metrics, indent=2, allow_nan=False) + "\n"


def _is_finished(output: folder.RunFolder, data: Dataset, policy: Policy) -> bool:
    """Whether all results are there and whole. It warns of those that a finished run has lost."""
    if not (output.path / folder.METRICS).exists():
        return False
    reaction, periods = policy.problem.reaction, int((data.test.known.hours > 0).sum())
    has_bids = reaction is not None and not reaction.before and not policy.problem.submits_orders
    if damaged := list(integrity.damaged_results(output.path, periods, has_bids)):
        warn(f"{output.path} has lost all or part of {', '.join(damaged)}, so the run is repeated")
    return not damaged


def _check_checkpoint(output: folder.RunFolder, policy: Policy) -> None:
    """An online policy's checkpoint may hold the only copy of what `dfl update` took in."""
    path = output.path / folder.CHECKPOINT
    if policy.follows and path.exists() and not integrity.is_whole_archive(integrity.read(path)):
        kept = output.set_aside(folder.CHECKPOINT)
        warn(f"{path} is damaged, and is kept as {kept.name}; repeat any dfl update that it held")
