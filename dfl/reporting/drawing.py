"""The look that all charts share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.figure import Figure

from dfl.reporting.naming import ORACLE, POLICY, labelled, per_mwh

if TYPE_CHECKING:  # A ledger's page is drawn without torch.
    from dfl.reporting.run import Run

STYLE: Any = {
    "axes.axisbelow": True,
    "axes.formatter.limits": (-5, 9),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.xmargin": 0.01,
    "date.converter": "concise",
    "font.size": 10,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "svg.hashsalt": "dfl",
    "text.parse_math": False,  # a currency may be "$"
}
# Okabe and Ito's colours, which stay apart for colour-blind readers, and five of Paul Tol's.
PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999999"),
    *("#882255", "#999933", "#332288", "#44aa99", "#aa4499"),
)
_FIXED_COLOURS = {POLICY: PALETTE[0], ORACLE: "#222222"}


class Chart(NamedTuple):
    title: str
    caption: str
    figure: Figure


def colours(run: "Run") -> dict[str, str]:
    cycle = np.resize(PALETTE[1:], len(run.result.baselines))
    return _FIXED_COLOURS | dict(zip(run.result.baselines, map(str, cycle), strict=True))


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, sharex="col", squeeze=False).flat)


def line_style(run: "Run", name: str) -> dict[str, Any]:
    front = name == POLICY
    return {"color": colours(run)[name], "linewidth": 1.9 if front else 1.2, "zorder": 2 + front}


def bars_side_by_side(
    axes: Axes, run: "Run", heights: Mapping[str, Sequence[float]]
) -> list[BarContainer]:
    """A cluster of bars at 0, 1, 2 and so on, with a bar in each for each named policy."""
    bars = []
    for place, (name, own) in enumerate(heights.items()):
        width = 0.8 / len(heights)
        centres = np.arange(len(own)) + (place + 0.5) * width - 0.4
        bars.append(axes.bar(centres, own, width, label=name, color=colours(run)[name]))
    axes.grid(False, axis="x")
    return bars


def add_legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    columns = len(labels) if len(labels) <= 5 else -(-len(labels) // 2)
    figure.legend(handles, labels, loc="outside upper center", ncols=columns)


def label_money(axes: Axes, quantity: str, run: "Run") -> None:
    axes.set_ylabel(labelled(quantity, run.data.currency))
    axes.yaxis.set_major_formatter(lambda tick, _: f"{round(tick, 9) + 0:,.12g}")


def price_label(currency: str) -> str:
    return labelled("price", per_mwh(currency))
