"""What the studies share: their tables and figures, and runs over several seeds."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import mean, stdev
from typing import Any, NamedTuple, TypeVar

from matplotlib.figure import Figure

from benchmarks.harness import in_processes, score
from dfl.reporting.drawing import PALETTE, add_legend, new_figure

Key = TypeVar("Key")
Runs = list[dict[str, float]]


class Result(NamedTuple):
    table: Sequence[Sequence[object]] = ()
    """Its first row is the heading."""
    figure: Figure | None = None

    def markdown(self) -> str:
        lines = ["| " + " | ".join(map(str, row)) + " |" for row in self.table]
        return "\n".join(
            [*lines[:1], *["|---" * len(row) + "|" for row in self.table[:1]], *lines[1:]]
        )


class Panel(NamedTuple):
    x_label: str
    y_label: str
    lines: Mapping[str, Mapping[Any, float]]
    is_logarithmic: bool = False


def drawn(*panels: Panel) -> Figure:
    figure, all_axes = new_figure(columns=len(panels), height=3.4)
    for axes, panel in zip(all_axes, panels, strict=True):
        for (name, points), colour in zip(panel.lines.items(), PALETTE, strict=False):
            axes.plot(list(points), list(points.values()), ".-", label=name, color=colour)
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label, xmargin=0.04)
        if panel.is_logarithmic:
            ticks = list(next(iter(panel.lines.values())))
            axes.set_xscale("log")
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.minorticks_off()
    add_legend(figure, all_axes[0])
    return figure


def for_each(
    work: Callable[[str], dict[str, float]], commands: Mapping[Key, str], seeds: int = 1
) -> dict[Key, Runs]:
    """What `work` makes of each command's overrides, under each seed."""
    jobs = [f"{command} seed={seed}" for command in commands.values() for seed in range(seeds)]
    results = iter(in_processes(work, jobs))
    return {key: [next(results) for _ in range(seeds)] for key in commands}


def scored(commands: Mapping[Key, str], seeds: int = 1) -> dict[Key, Runs]:
    return for_each(score, commands, seeds)


def average(runs: Runs, key: str) -> float:
    return mean(run[key] for run in runs)


def with_spread(values: Iterable[float], form: str) -> str:
    own = list(values)
    return f"{mean(own):{form}} ± {stdev(own):{form}}"
