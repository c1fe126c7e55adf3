"""The table that ends a sweep."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from dfl.reporting.comparison.grouping import as_overrides, differences
from dfl.reporting.comparison.stored import StoredRun
from dfl.reporting.naming import labelled
from dfl.reporting.terminal import show_table

_COLUMNS = {
    "test/profit": ("profit", "z,.2f"),
    "test/share_of_hindsight": ("share of perfect foresight", ".1%"),
    "test/lead_per_day": ("lead a day", "+z,.2f"),
}


def show_sweep(folder: Path, runs: Sequence[StoredRun], names: Mapping[str, str]) -> None:
    """A row for each finished job. `names` gives the choice for a `_target_`."""
    rows, has_seeds = {}, len({run.config["seed"] for run in runs}) > 1
    for run, own in zip(runs, differences([run.config for run in runs], names), strict=True):
        settings = own | ({"seed": run.config["seed"]} if has_seeds else {})
        label = f"{run.path.name} {as_overrides(settings)}".rstrip()
        rows[label] = [
            format(run.metrics[key], form) if key in run.metrics else ""
            for key, (_, form) in _COLUMNS.items()
        ]
    currencies = {run.currency for run in runs}
    currency = currencies.pop() if len(currencies) == 1 else ""
    headings = [h if "%" in form else labelled(h, currency) for h, form in _COLUMNS.values()]
    command = shlex.join(["dfl", "compare", str(folder)])
    lines = [
        "The lead is over the job's best baseline.",
        "These figures are optimistic. Each job's report.html lists its assumptions and notes.",
        f"To see whether the differences are more than chance: {command}",
    ]
    if any("data/simulated" in run.metrics for run in runs):
        lines.insert(0, "The market is simulated: these figures say nothing of any real one.")
    show_table(f"The finished jobs in {folder}", headings, rows, lines, marks_first=False)
