"""The columns of a run's table and the baselines in its rows, each with its explanation."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple


class Column(NamedTuple):
    """In `unit`, ¤ stands for the currency."""

    key: str
    heading: str
    unit: str
    format: str
    meaning: str
    in_terminal: bool = True


FORECAST_UNIT = "that of the forecast"

# fmt: off
COLUMNS = (
    Column("profit", "profit", "¤", ",.2f", "All revenue less all costs, over the test days."),
    Column("regret_per_day", "regret a day", "¤", ",.3f",
           "What perfect foresight earns beyond it. Lower is better."),
    Column("share_of_hindsight", "share of perfect foresight", "", ".1%",
           "The profit divided by that of perfect foresight."),
    Column("relative_regret", "relative regret", "", ".1%",
           "The mean over the rows of the regret divided by the optimum."),
    Column("cost_saved", "cost saved", "", ".1%",
           "The share of the forecast baseline's imbalance cost that is avoided."),
    Column("prescriptiveness", "prescriptiveness", "", ".3f",
           "0 is as good as one fixed decision for all days, and 1 as perfect foresight."),
    Column("share_of_perfect_forecast", "of a perfect forecast", "", ".1%",
           "The profit over that of offering exactly what is produced, without knowing prices."),
    Column("captured_spread", "captured spread", "¤/MWh", ",.2f",
           "The mean price of the energy sold less that of the energy bought.", False),
    Column("capture_price", "capture price", "¤/MWh", ",.2f",
           "The revenue for each MWh that is delivered.", False),
    Column("imbalance_mwh", "imbalance", "MWh", ",.0f",
           "The energy by which deliveries missed the offers, either way.", False),
    Column("imbalance_cost_per_mwh", "imbalance cost", "¤/MWh", ",.2f",
           "What the imbalance lost against the day-ahead price, for each MWh delivered.", False),
    Column("curtailed_mwh", "curtailed", "MWh", ",.0f",
           "The output that was given up at prices that do not pay.", False),
    Column("empirical_ratio", "ratio", "", ".3f",
           "The profit of perfect foresight over this one. 1 is best."),
    Column("theoretical_ratio", "conjectured bound", "", ".2f",
           "The worst that this ratio should get while prices and output keep to their bounds."),
    Column("imbalance_cost_per_hour", "imbalance an hour", "¤", ",.2f",
           "What the imbalance lost against the day-ahead price.", False),
    Column("adjusted_profit_forecast", "adjusted on a forecast", "¤", ",.2f",
           "The profit if the electrolyzer follows a forecast of the imbalance prices."),
    Column("adjusted_profit_realized", "on realized prices", "¤", ",.2f",
           "The same with the true imbalance prices, which no operator has in time.", False),
    Column("adjusted_profit_optimal", "optimally", "¤", ",.2f",
           "The same with the whole day's imbalance prices known in advance.", False),
    Column("cvar_5", "CVaR 5%", "¤", ",.2f",
           "The mean profit of a day among the worst 5% of days.", False),
    Column("cycles_per_day", "cycles a day", "", ".2f",
           "The energy discharged in a day, over the capacity.", False),
    Column("best_ten_days_share", "best 10 days", "", ".0%",
           "Their share of the profit. The higher it is, the less the test says of another year."),
    Column("rmse", "RMSE", FORECAST_UNIT, ",.2f", "The forecast's root mean squared error."),
    Column("rank_correlation", "rank corr.", "", ".3f",
           "How well the forecast orders the prices within a day. 1 is perfect."),
    Column("coverage_80", "80% interval covers", "", ".0%",
           "The share of prices inside the forecast's 80% interval.", False),
    Column("mae", "MAE", FORECAST_UNIT, ",.2f", "The forecast's mean absolute error.", False),
)
# fmt: on


@cache
def baselines() -> dict[str, str]:
    """What each baseline does, as `baselines.toml` beside this module has it."""
    return tomllib.loads(files("dfl.reporting").joinpath("baselines.toml").read_text("utf-8"))


def baseline_meaning(
    name: str, settings: Mapping[str, Any] | None, forecast_role: str | None = None
) -> str:
    """`forecast_role` is the outcome that the columns of `data.forecasts` forecast in this run."""
    target = str((settings or {}).get("_target_", ""))
    kind = target.rpartition(".")[2]
    keys = f"{forecast_role} {kind}", f"{name} {kind}", name
    known = next(filter(None, map(baselines().get, keys)), None)
    if known and target.startswith("dfl."):
        return known
    return f"A baseline of your own, made by {kind}." if kind else "A baseline of your own."
