"""`dfl compare`: whether one way of training earns more than another."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import yaml

from dfl.cli.outputs import check_comparison
from dfl.cli.paths import config_folder
from dfl.errors import InputError
from dfl.reporting.atomic import write_atomically


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        "dfl compare", description="Group finished runs by what differs, and test their profits."
    )
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="DIR", help="a run's folder, or one above several")
    add("--baseline", action="append", default=[], metavar="KEY=VALUE",
        help="in the baseline's label; by default loss=mse or the first group")  # fmt: skip
    add(
        "--out", type=Path, metavar="DIR", help="for the CSV and the page; by default the first DIR"
    )
    given = parser.parse_args(arguments)

    from dfl.reporting.comparison import output, ranking, stored

    runs, notes = stored.read_runs(given.folders)
    rankings = ranking.rankings(runs, given.baseline, _choices())
    if len(rankings) > 1:
        notes.append("Runs on different data, test spans or assets are not ranked together.")
    output.show(rankings, notes)
    out: Path = (given.out or given.folders[0]).expanduser()
    check_comparison(out)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    write_atomically(out / "comparison.csv", output.comparison_csv(rankings))
    write_atomically(out / "comparison.html", output.comparison_html(rankings, notes))
    print(f"Comparison: {out / 'comparison.html'}, and comparison.csv beside it")


def _choices() -> dict[str, str]:
    """For each class, the name by which people choose it, as in `loss=spo_plus`."""
    names: dict[str, str] = {}
    for group in ("loss", "model", "policy", "problem"):
        for path in sorted((config_folder() / group).glob("*.yaml")):
            if target := yaml.safe_load(path.read_text("utf-8")).get("_target_"):
                names.setdefault(target, path.stem)
    return names
