"""Run the papers' studies, print their tables, and save their figures."""

import argparse
import re
import time
from collections.abc import Callable
from pathlib import Path

import matplotlib as mpl

from benchmarks.papers import helgren, munoz, sang, stratigakos, yang
from benchmarks.papers.common import Result
from dfl.reporting.drawing import STYLE

PAGE = Path(__file__).parents[2] / "docs/papers.md"
STUDIES: dict[str, Callable[[], Result]] = {
    f"{module.__name__.rpartition('.')[2]}.{study.__name__}": study
    for module in (sang, munoz, helgren, stratigakos, yang)
    for study in module.STUDIES
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.papers", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"a paper or a study, by default all: {', '.join(STUDIES)}"
    )
    parser.add_argument("--update-docs", action="store_true", help=f"write them into {PAGE.name}")
    given = parser.parse_args()
    papers = {name: name.partition(".")[0] for name in STUDIES}
    if unknown := {*given.names} - {*papers, *papers.values()}:
        parser.error(f"no paper or study is called {unknown.pop()}; --help lists them")
    folder = PAGE.parent / "figures" if given.update_docs else Path("runs/papers")
    folder.mkdir(parents=True, exist_ok=True)
    for name, study in STUDIES.items():
        if given.names and not {name, papers[name]} & {*given.names}:
            continue
        start = time.perf_counter()
        with mpl.rc_context(STYLE):
            result = study()
            print(f"\n{name}, {time.perf_counter() - start:.0f} s\n{result.markdown()}", flush=True)
            if result.figure is not None:
                result.figure.savefig(path := folder / f"{name}.png", dpi=90)
                print(f"Figure: {path}")
        if given.update_docs and result.table:
            PAGE.write_text(with_table(PAGE.read_text("utf-8"), name, result.markdown()), "utf-8")


def with_table(page: str, name: str, table: str) -> str:
    """A study's table stands below a comment with its name."""
    mark = f"<!-- {name} -->\n\n"
    return re.sub(re.escape(mark) + r"(\|.*\n)*", lambda _: f"{mark}{table}\n", page)


if __name__ == "__main__":
    main()
