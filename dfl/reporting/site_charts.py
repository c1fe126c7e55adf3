"""The chart of what a battery adds to a farm."""

from dfl.policies.site.gains import ADDED, SOURCES
from dfl.reporting.drawing import PALETTE, Chart, label_money, new_figure
from dfl.reporting.naming import DAYS_A_YEAR
from dfl.reporting.run import Run


def battery_gains(run: Run) -> Chart | None:
    figures, battery_mw = run.result.policy.metrics, run.standing.asset.storage_mw
    if ADDED not in figures or not battery_mw:
        return None
    scale = DAYS_A_YEAR / len(run.result.days) / battery_mw
    amounts = {name: scale * figures[f"{ADDED}/{name}"] for name in SOURCES}
    amounts["in all"] = scale * figures[ADDED]
    figure, (axes,) = new_figure()
    bars = axes.bar(
        [*amounts], [*amounts.values()], 0.6, color=[PALETTE[4]] * len(SOURCES) + [PALETTE[0]]
    )
    axes.bar_label(bars, [f"{each:z,.0f}" for each in amounts.values()])
    label_money(axes, "a year for each MW of battery", run)
    axes.margins(y=0.12)
    axes.grid(False, axis="x")
    at_extremes = scale * figures[f"{ADDED}/at_extremes"]
    caption = (
        "Against the farm alone, scaled to a year. Clipping is stored energy that the export limit "
        "would have cut off. Shifting is energy moved to dearer periods, less losses, wear and "
        "fees. Imbalance is the change in what the imbalance costs. The ten periods with the most "
        f"extreme imbalance prices account for {at_extremes:z,.0f} of it all."
    )
    return Chart("What the battery adds", caption, figure)
