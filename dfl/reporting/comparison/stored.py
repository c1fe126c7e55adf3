"""A finished run, as a comparison needs it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

_PLACES = ["time", "row", "item"]


@dataclass(frozen=True)
class StoredRun:
    path: Path
    config: dict[str, Any]
    metrics: dict[str, float]
    times: tuple[str, ...]
    daily_profit: pd.Series
    days_left_out: int = 0
    """Test days that other runs lack, and that the comparison therefore leaves out."""
    curve: pd.DataFrame | None = None
    """As in `learning_curve.csv`."""
    forecast_of: str | None = None
    """The outcome whose error `test/rmse` is, if the run has recorded that."""

    @classmethod
    def of(
        cls, path: Path, config: dict[str, Any], metrics: dict[str, float], decisions: pd.DataFrame
    ) -> Self:
        """`decisions` has its times as text, as in `decisions.csv`."""
        dates = pd.to_datetime(decisions["time"].str[:10], format="%Y-%m-%d")
        if decisions.empty or dates.isna().any():
            raise ValueError("a time is missing")
        daily_profit = decisions["profit"].groupby(dates).sum()
        return cls(path, config, metrics, tuple(decisions["time"]), daily_profit)

    def on_days(self, dates: pd.Index, perfect_foresight: float) -> Self:
        """The run as if only `dates` had been tested. Figures that cannot be cut are dropped."""
        daily, days = self.daily_profit[dates], {*dates.strftime("%Y-%m-%d")}
        kept = ("val/", "data/", "test/in_hindsight")
        metrics = {key: value for key, value in self.metrics.items() if key.startswith(kept)} | {
            "test/profit": daily.sum(),
            "test/hindsight_profit": perfect_foresight,
            "test/regret_per_day": (perfect_foresight - daily.sum()) / len(dates),
        }
        times = tuple(time for time in self.times if time[:10] in days)
        cut = len(self.daily_profit) - len(dates)
        return replace(self, metrics=metrics, times=times, daily_profit=daily, days_left_out=cut)

    def with_tables(self, curve: pd.DataFrame | None, forecasts: pd.DataFrame | None) -> Self:
        """Of `forecasts`, the headings are enough."""
        outcomes = [] if forecasts is None else forecasts.columns.drop(_PLACES, errors="ignore")
        return replace(self, curve=curve, forecast_of=next(iter(outcomes), None))

    @property
    def forecast_outcome(self) -> str:
        """`forecast_of`, or what a run from before `forecasts.csv` forecast first."""
        kind = str(self.config["problem"].get("_target_"))
        is_farm = kind.endswith(("WindOffer", "Farm", "Site"))
        return self.forecast_of or ("production" if is_farm else "price")

    @property
    def convention(self) -> str:
        """The convention that the run applied, or an empty string if it records none."""
        return str(self.config.get("convention") or "")

    @property
    def currency(self) -> str:
        return str(self.config["data"].get("currency") or "")

    @property
    def has_rows(self) -> bool:
        """Whether its days only stand for the rows of plain arrays."""
        return bool(self.config["data"].get("name") == "arrays")

    @property
    def span(self) -> str:
        dates = self.daily_profit.index
        if self.has_rows:
            return f"{len(dates):,} test rows"
        return f"{len(dates):,} test days, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
