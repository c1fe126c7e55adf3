"""A farm's production and its forecasts: their units, and the usual mistakes in them."""

import numpy as np
import pandas as pd

from datamodules.table import Table
from dfl.errors import InputError
from dfl.publication import QUANTILES

POWER_ROLES = ["production", "production_forecast", *QUANTILES]


def in_megawatts(table: Table, unit: str) -> dict[str, pd.Series]:
    """The columns of `POWER_ROLES`. Energy is that of each period in the column's own file."""
    found = {}
    for name in table.frame.filter(POWER_ROLES):
        values = table.frame[name] / (1000 if unit.startswith("k") else 1)
        found[name] = values * 60 / _own_minutes(table, name) if unit.endswith("h") else values
    return found


def _own_minutes(table: Table, name: str) -> pd.Series:
    times = table.frame.index
    pieces = [piece for piece in table.pieces if name in piece.frame] or [table]
    lengths = pd.concat([pd.Series(piece.minutes, piece.frame.index) for piece in pieces])
    if times.tz is not None:
        lengths.index = pd.to_datetime(lengths.index, utc=True).tz_convert(times.tz)
    lengths = lengths[~lengths.index.duplicated()].sort_index()
    return lengths.reindex(times, method="ffill").bfill()


def check_production(frame: pd.DataFrame, capacity_mw: float) -> None:
    """A meter may read a little over the nameplate, but not by a twentieth."""
    for name in frame.filter(POWER_ROLES):
        over = frame[name] > 1.05 * capacity_mw
        if over.any():
            peak = frame[name].max()
            advice = (
                "it seems to be in kW: give it in MW, or set data.production_unit=kW"
                if peak > 100 * capacity_mw
                else "set problem.capacity_mw"
            )
            raise InputError(
                f"{name} reaches {peak:,g}, above the capacity of {capacity_mw:g} MW, first at "
                f"{over.idxmax().isoformat()}; {advice}"
            )
    if {*QUANTILES} <= {*frame}:
        crossed = frame["production_low"] > frame["production_high"] + 1e-6 * capacity_mw
        if crossed.any():
            raise InputError(
                f"production_low is above production_high in {crossed.sum():,} of the periods, "
                f"first at {crossed.idxmax().isoformat()}; sort the two in each row, or swap "
                "data.columns.production_low and production_high"
            )


def check_is_power(table: Table, capacity_mw: float, has_unit: bool) -> None:
    """Refuse the energy of each period where its mean power is wanted.

    That shows as a forecast that is a multiple of the production, or as a production that comes
    near, and never passes, what the farm makes at full power in one period.
    """
    frame, hours = table.frame, float(np.median(table.minutes)) / 60
    if hours == 1:
        return
    for name in frame.filter(["production_forecast"]):
        sums = frame[["production", name]].dropna().sum()
        for energy, power in (("production", name), (name, "production")):
            if sums[power] > 0 and 0.8 < sums[energy] / sums[power] / hours < 1.25:
                raise InputError(
                    f"{energy} is {sums[energy] / sums[power]:.2f} times {power}, so it seems to "
                    f"be the MWh of each period; multiply it by {1 / hours:g} to give MW"
                )
    peak = frame["production"].max()
    if not has_unit and 0.6 < peak / (hours * capacity_mw) <= 1.05:
        raise InputError(
            f"production peaks at {peak:,g}, about the MWh that {capacity_mw:g} MW make in one "
            "period; if it is energy, set data.production_unit=MWh, and if it is power, "
            "data.production_unit=MW"
        )
