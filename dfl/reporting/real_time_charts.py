"""Charts of a battery in a real-time market, where a few days make much of the profit."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from dfl.problems.battery.real_time import RealTimeBattery
from dfl.problems.bids import Bids
from dfl.reporting.drawing import PALETTE, Chart, add_legend, line_style, new_figure, price_label
from dfl.reporting.naming import ORACLE, POLICY
from dfl.reporting.policy_charts import draw_curve
from dfl.reporting.run import Run
from dfl.solvers.arrays import Floats

_HOURS_FROM_PEAK = (-3, -1, 0, 2)


def of_real_time(run: Run) -> Iterator[Chart]:
    """Nothing, unless the policy has bid curves in a real-time market."""
    bids = run.result.policy.bids
    if isinstance(run.result.problem, RealTimeBattery) and isinstance(bids, Bids):
        day = int(run.result.oracle.daily_profit.argmax())
        yield _dispatch(run, bids, day)
        yield _curves(run, bids, day)
        if "best_ten_days_share" in run.result.policy.metrics:
            yield _concentration(run)


def _dispatch(run: Run, bids: Bids, day: int) -> Chart:
    result, days = run.result, run.result.days
    hours = days.known.hours[day]
    real, prices = hours > 0, days.outcomes["real_time_price"]
    edges = np.append(0, hours[real].cumsum(0))
    at, quantity = (each[day, real].numpy() for each in bids)
    # A step's price is where its quantity starts, so buying ends at the first step that does not.
    stops_buying, sells = quantity >= 0, quantity > 0
    rows = np.arange(len(at))
    bid = np.where(quantity[:, 0] < 0, at[rows, stops_buying.argmax(1)], np.nan)
    offer = np.where(sells.any(1), at[rows, sells.argmax(1)], np.nan)

    figure, (top, middle, bottom) = new_figure(rows=3, height=6.2)
    top.get_subplotspec().get_gridspec().set_height_ratios([2, 1, 1])  # type: ignore[union-attr]
    style = line_style(run, ORACLE)
    top.stairs(prices[day, real], edges, baseline=None, label="real-time price", **style)
    top.stairs(offer, edges, baseline=None, label="lowest offer to sell", color=PALETTE[5])
    top.stairs(bid, edges, baseline=None, label="highest bid to buy", color=PALETTE[2])
    _spiky_prices(top, prices[day, real].numpy())
    top.set_ylabel(price_label(run.data.currency))
    middle.stairs(result.policy.decision[day, real], edges, fill=True, color=PALETTE[0])
    middle.set_ylabel("MW sold")
    for name in (POLICY, ORACLE):
        levels = result.problem.columns(run.records[name].decision, prices, days.known.hours)
        bottom.plot(edges[1:], levels["soc_mwh"][day, real], label=name, **line_style(run, name))
    bottom.set(xlabel="traded hours since midnight", ylabel="MWh stored", xticks=range(0, 25, 3))
    for panel in (top, bottom):
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    earned, best = (run.money(run.records[n].daily_profit[day].item()) for n in (POLICY, ORACLE))
    caption = (
        f"On {days.dates[day]}, the best day for perfect foresight, the policy earned {earned} of "
        f"{best}. An empty battery offers nothing, and a full one bids nothing."
    )
    return Chart("A spike day's dispatch", caption, figure)


def _curves(run: Run, bids: Bids, day: int) -> Chart:
    days = run.result.days
    periods = (days.known.hours[day] > 0).nonzero()[:, 0]
    prices, clock = days.outcomes["real_time_price"][day, periods], days.known.clock[day, periods]
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    panels = figure.subplots(1, len(_HOURS_FROM_PEAK), sharey=True)
    for axes, hours in zip(panels, _HOURS_FROM_PEAK, strict=True):
        place = int((clock - clock[prices.argmax()] - hours).abs().argmin())
        draw_curve(axes, run, bids, "real_time_price", day, int(periods[place]))
    panels[0].set_ylabel("MW sold")
    caption = "Before, at and after that day's highest price. The dotted line is the cleared price."
    return Chart("The spike day's bid curves", caption, figure)


def _concentration(run: Run) -> Chart:
    figure, (axes,) = new_figure()
    for name in (POLICY, ORACLE):
        daily = run.records[name].daily_profit.sort(descending=True).values
        shares = np.append(0, daily.cumsum(0) / daily.sum())
        axes.plot(shares, label=name, **line_style(run, name))
    axes.axvline(10, color="#999999", linestyle=":")
    axes.set(xlabel="test days, the most profitable first", ylabel="share of own profit")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    add_legend(figure, axes)
    share = run.result.policy.metrics["best_ten_days_share"]
    caption = (
        f"The best ten days made {share:.0%} of the policy's profit. The higher that is, the less "
        "this test says of another year."
    )
    return Chart("How few days make the profit", caption, figure)


def _spiky_prices(axes: Axes, prices: Floats) -> None:
    """A scale that is linear for the usual prices and logarithmic in a spike."""
    usual = max(float(np.median(np.abs(prices))), 1e-3)
    if np.abs(prices).max() > 10 * usual:
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)))
        axes.yaxis.set_major_formatter("{x:,g}")
