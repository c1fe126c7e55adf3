"""`dfl.compare`."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from dfl.errors import InputError
from dfl.reporting import tables
from dfl.reporting.comparison import output, paper
from dfl.reporting.comparison.assets import side_by_side
from dfl.reporting.comparison.grouping import flattened
from dfl.reporting.comparison.ranking import Ranking, rankings
from dfl.reporting.comparison.stored import StoredRun
from dfl.reporting.report import for_a_notebook
from dfl.reporting.typesetting import as_latex, as_markdown
from dfl.runner.store.atomic import write_atomically
from dfl.runner.store.outputs import check_comparison
from dfl.runner.store.stored_runs import choice_names, read_runs


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `dfl.compare` gives. A notebook displays it as its page.

    `dfl.compare` has an example.

    Attributes:
        rankings: One for each set of runs that share their data, test span and asset.
        notes: Which runs were left out, and why.
    """

    rankings: Sequence[Ranking]
    notes: Sequence[str]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each method, as in `comparison.csv`."""
        return output.comparison_table(self.rankings)

    @property
    def paper_table(self) -> pd.DataFrame:
        """A row for each method, baseline and perfect foresight, as in `paper_table.csv`.

        A figure such as `profit` is the mean over the seeds, and `profit_ci95` is half the width of
        its 95% interval by Student's t. That is NaN for one seed.
        """
        return paper.paper_table(self.rankings)

    @property
    def by_seed(self) -> pd.DataFrame:
        """A row for each seed of each method and baseline, as in `by_seed.csv`."""
        return paper.by_seed(self.rankings)

    def to_markdown(self, by_seed: bool = False) -> str:
        """The paper's table with its tests, or the rows by seed, as in the `.md` files."""
        return as_markdown(output.text_tables(self.rankings, by_seed))

    def to_latex(self, by_seed: bool = False) -> str:
        """The same as `table` environments that need no package, as in the `.tex` files."""
        return as_latex(output.text_tables(self.rankings, by_seed))

    @property
    def verdict(self) -> str:
        """What the runs show, in plain sentences."""
        assets, own = side_by_side(self.rankings)
        of_rankings = (" ".join([each.verdict(), *each.findings()]) for each in own)
        return " ".join([*of_rankings, *(each.verdict() for each in assets)])

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the files of `dfl compare`, and give the path of the page.

        They are `comparison.html`, `comparison.csv`, and `paper_table` and `by_seed` as `.csv`,
        `.md` and `.tex`.
        """
        check_comparison(out := Path(folder).expanduser())
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write to {out}: {error.strerror}") from None
        for name, content in dict(output.files(self.rankings, self.notes)).items():
            write_atomically(out / name, content)
        return out / "comparison.html"

    def _repr_html_(self) -> str:
        return for_a_notebook(output.comparison_html(self.rankings, self.notes))

    def __repr__(self) -> str:
        return f"<Comparison: {self.verdict}>"


def compare(runs: Iterable[Any] | str | Path, baseline: str | Sequence[str] = ()) -> Comparison:
    """Say whether some runs earn more than others, as `dfl compare` does.

    Runs that differ only in their seed are one method. Each method's daily profit is tested
    against that of the reference; `docs/comparing.md` describes the tests.

    Args:
        runs: Results, run folders, or folders above several runs.
        baseline: Settings that name the reference, such as `"loss=spo_plus"`. By default it is
            the method with `loss=mse`, or else the first.

    Returns:
        The ranking, with a verdict for each method.

    Raises:
        InputError: If there is no finished run, or `baseline` fits no method.

    Example:
        >>> import dfl
        >>> small = {"data": {"source": {"days": 40}}, "trainer": {"max_epochs": 1}}
        >>> results = [dfl.train(loss=loss, **small) for loss in ("mse", "spo_plus")]
        >>> dfl.compare(results).table["group"].tolist()
        ['loss=mse', 'loss=spo_plus']
    """
    given = list(runs) if isinstance(runs, Iterable) and not isinstance(runs, str) else [runs]
    folders = [Path(each).expanduser() for each in given if isinstance(each, str | os.PathLike)]
    results = {at: each for at, each in enumerate(given) if not isinstance(each, str | os.PathLike)}
    wanted = [baseline] if isinstance(baseline, str) else baseline
    is_named = isinstance(wanted, Iterable) and all(isinstance(each, str) for each in wanted)
    if not (given and is_named and all(hasattr(each, "decisions") for each in results.values())):
        raise InputError("dfl.compare takes one list of results or of run folders")
    stored, notes = read_runs(folders) if folders else ([], [])
    codes: dict[str, list[Any]] = {}
    for number, result in results.items():
        path, decisions = result.path or Path(f"results[{number}]"), result.decisions
        run = StoredRun.of(path, result.config, result.metrics, tables.with_text_times(decisions))
        run = run.with_tables(*(getattr(result, n, None) for n in ("learning_curve", "forecasts")))
        if (code := getattr(result, "_own_code", None)) is not None:
            versions = codes.setdefault(str(sorted(flattened(run.config).items())), [])
            if code not in versions:
                versions.append(code)
            if versions.index(code):
                run = replace(run, config=run.config | {"code_version": versions.index(code) + 1})
        # Two trainers of the user's differ in ways that no setting records.
        if any(_seems_a_repeat(run, other) for other in stored):
            run = replace(run, config=run.config | {"result": number})
        stored.append(run)
    ranked = rankings(stored, wanted, choice_names())
    if len(ranked) > 1 and side_by_side(ranked)[1]:
        notes.append("Runs on different data, test spans or assets are not ranked together.")
    return Comparison(ranked, notes)


def _seems_a_repeat(run: StoredRun, other: StoredRun) -> bool:
    """Whether it has the other's settings and seed, although it earned something else."""
    settings = [(flattened(each.config), each.config["seed"]) for each in (run, other)]
    return settings[0] == settings[1] and run.metrics["test/profit"] != other.metrics["test/profit"]
