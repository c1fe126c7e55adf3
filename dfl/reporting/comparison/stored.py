"""A finished run, as a comparison needs it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd


@dataclass(frozen=True)
class StoredRun:
    path: Path
    config: dict[str, Any]
    metrics: dict[str, float]
    times: tuple[str, ...]
    daily_profit: pd.Series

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

    @property
    def convention(self) -> str:
        """The convention that the run applied, or an empty string if it records none."""
        return str(self.config.get("convention") or "")

    @property
    def span(self) -> str:
        dates = self.daily_profit.index
        return f"{len(dates):,} test days, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
