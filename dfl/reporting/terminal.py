"""What a run shows in the terminal: a progress bar, then a short table."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from dfl.policies.stepping import SteppedPolicy
from dfl.reporting.messages import printable
from dfl.reporting.run import Run


def _console(stderr: bool = False) -> Console:
    # Names and paths are the user's text, never markup.
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


class EpochBar(Callback):
    """One line for a stage of training, in place of Lightning's bar for each epoch."""

    def __init__(self, stage: str, earlier_epochs: int = 0, of: str = "") -> None:
        self._earlier, self._validates = earlier_epochs, stage == "train"
        self._bar = Progress(
            TextColumn(f"{stage:5} {of}".rstrip(), markup=False),
            BarColumn(bar_width=24),
            TextColumn("epoch {task.fields[epoch]}"),
            TimeElapsedColumn(),
            TextColumn("{task.description}"),
            console=_console(stderr=True),
            refresh_per_second=5,
        )

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        total = self._earlier + (trainer.max_epochs or 0)
        self._task = self._bar.add_task("", total=total, epoch=self._earlier)
        self._bar.start()

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._show(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._show(trainer, total=(epochs := self._earlier + trainer.current_epoch))
        if isinstance(pl_module, SteppedPolicy) and self._validates:
            kept, regret = pl_module.kept_epoch()
            text = f"validation regret {regret:.3f} a day"
            self._bar.update(self._task, epoch=f"{kept} of {epochs} kept", description=text)
        self._bar.stop()

    def on_exception(self, *_: Any) -> None:
        self._bar.stop()

    def _show(self, trainer: Trainer, total: int | None = None) -> None:
        regret = trainer.callback_metrics.get("val/regret_per_day")
        text = "" if regret is None else f"validation regret {regret:.3f} a day"
        epoch = self._earlier + trainer.current_epoch
        self._bar.update(self._task, completed=epoch, epoch=epoch, total=total, description=text)


def over_days(name: str, days: Iterable[Any], count: int) -> Iterator[Any]:
    columns = (
        TextColumn(name, markup=False),
        BarColumn(bar_width=24),
        TextColumn("day {task.completed} of {task.total}"),
    )
    with Progress(*columns, TimeElapsedColumn(), console=_console(stderr=True)) as bar:
        yield from bar.track(days, total=count)


def show(run: Run, report: Path | None) -> None:
    lines = [*run.standing.verdict(), f"Its profit comes to {' '.join(run.standing.yearly)}."]
    if assumptions := run.assumptions:
        lines += ["", "Optimistic assumptions:", *(f"- {each}" for each in assumptions)]
    if notes := run.notes:
        lines += ["", *notes]
    if report:
        lines += ["", f"Report: {report}"]
    apart = dict.fromkeys(run.result.variants[:1], "Its variants:")
    show_table(f"{run.title}: {run.span}", *run.table(terminal=True), lines, apart=apart)


def one_line(run: Run) -> str:
    """What a job of a sweep says when it is done."""
    earned = run.money(run.metrics["test/profit"])
    share = run.metrics.get("test/share_of_hindsight")
    return f"earned {earned}" + ("" if share is None else f", {share:.1%} of perfect foresight")


def show_table(
    title: str,
    headings: Sequence[str],
    rows: Mapping[str, Sequence[str]],
    lines: Iterable[str],
    marks_first: bool = True,
    apart: Mapping[str, str] | None = None,
) -> None:
    """`marks_first` suits a first row that the others are held against.

    `apart` has a heading, which may be empty, for each row that starts a new part of the table.
    """
    console = _console()
    if not console.is_terminal:  # A file or a pipe has no width, and rich would assume 80.
        console.width = max(console.width, 120)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    longest_word = max(len(word) for name in rows for word in name.split(" "))
    is_short = max(map(len, rows)) <= 24
    table.add_column(overflow="fold", no_wrap=is_short, min_width=min(longest_word, 30))
    for heading in headings:
        table.add_column(printable(heading), justify="right", overflow="fold")
    for number, (name, cells) in enumerate(rows.items()):
        if apart and name in apart:
            table.add_section()
            if apart[name]:
                table.add_row(apart[name], style="italic")
        table.add_row(printable(name), *cells, style="bold" if marks_first and not number else None)
    console.print(f"\n{printable(title)}", style="bold", soft_wrap=True)
    console.print(table)
    for line in lines:
        console.print(printable(line), soft_wrap=True)
