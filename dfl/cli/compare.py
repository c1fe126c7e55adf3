"""`dfl compare`: whether one way of training earns more than another."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from dfl.cli.quick_import import import_lightning


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        "dfl compare",
        description="Say whether some methods earn more than others. Finished runs that differ "
        "only in their seed are one method, and each method is tested against the reference.",
    )
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="DIR", help="a run's folder, or one above several")
    add("--baseline", action="append", default=[], metavar="KEY=VALUE",
        help="a setting in the name of the reference; by default loss=mse, or else the first "
        "method is the reference")  # fmt: skip
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="for the page and the tables; by default the first DIR",
    )
    given = parser.parse_args(arguments)

    import_lightning()
    from dfl.api.comparison import compare
    from dfl.reporting.comparison.output import show

    comparison = compare(given.folders, given.baseline)
    show(comparison.rankings, comparison.notes)
    page = comparison.save(given.out or given.folders[0])
    print(f"Comparison: {page}, and comparison.csv beside it")
    print("For a paper, that folder has paper_table and by_seed, each as .csv, .md and .tex")
