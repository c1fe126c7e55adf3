"""The usual mistakes in market data, caught before training."""

import warnings
from collections.abc import Iterable
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from datamodules.production import check_quantiles
from datamodules.table import Floats
from dfl.errors import InputError, InputWarning
from dfl.publication import POWER_LIMITS

STAND_INS = (-99999, -9999, -999.9, -999, 9999, 99999, 999999)


def check_balancing_prices(frame: pd.DataFrame) -> None:
    if "up_price" in frame and "down_price" in frame:
        spread = frame["up_price"] - frame["down_price"]
        if (spread < 0).sum() > (spread > 0).sum():
            raise InputError(
                f"up_price is below down_price in {(spread < 0).sum():,} periods, so they seem "
                "swapped: up_price is paid for a shortfall, down_price received for a surplus"
            )


def check_power_limits(frame: pd.DataFrame, needed: Any) -> None:
    """A battery's limits are never filled from the past, since a gap may hide an outage.

    Args:
        frame: The market.
        needed: Marks the rows that are decided.
    """
    for role in (role for role in POWER_LIMITS if role in frame):
        faults = {
            "has no value": (
                frame[role].isna(),
                "give the battery's full power where none applies",
            ),
            "is negative": (frame[role] < 0, "no schedule can meet that, and 0 means an outage"),
        }
        for fault, (rows, advice) in faults.items():
            if (rows := rows & needed).any():
                raise InputError(
                    f"data.columns.{role} {fault} in {rows.sum():,} of the periods, first at "
                    f"{rows.idxmax().isoformat()}; {advice}"
                )


def check_leaks(
    frame: pd.DataFrame,
    ahead: Iterable[str],
    outcomes: Iterable[str],
    horizon: str,
    settings: str = "data.known_ahead and data.columns",
) -> list[str]:
    """Refuse a column known ahead that is an outcome: in any unit, shifted, or for a while.

    Gives notes on near misses. `settings` are those that have named the columns.
    """
    notes = []
    # The period before is fair game only if it is over at gate closure.
    shifts = (-1, -2, 1, 2) if horizon == "day" else (-1, -2)
    stretches = np.array_split(np.arange(len(frame)), np.clip(len(frame) // 336, 1, 12))
    trials = [(0, rows) for rows in stretches] + [(shift, stretches[-1][2:-2]) for shift in shifts]
    values = cache(lambda name: frame[name].to_numpy(dtype=float))
    for name, outcome in product(ahead, outcomes):
        known, true = values(name), values(outcome)
        for shift, rows in trials:
            if _unexplained(known[rows], true.take(rows - shift, mode="clip")) < 0.01:
                how = f"{abs(shift)} periods off" if shift else "or a copy in another unit"
                raise InputError(
                    f"{name!r} is taken as known ahead, but from {frame.index[rows[0]].date()} it "
                    f"is the outcome {outcome} itself, {how}; take it out of {settings}"
                )
        if (unexplained := _unexplained(known, true)) < 0.1:
            notes.append(
                f"{name!r} matches {outcome} to within {unexplained:.0%} of its spread: make sure "
                "that it is known before gate closure."
            )
    return notes


def _unexplained(one: Floats, other: Floats) -> float:
    """The share of one column's spread that a straight line in the other leaves over."""
    present = ~(np.isnan(one) | np.isnan(other))
    one, other = one[present], other[present]
    # Columns of few values, such as flags, may match by chance.
    if any(all(len({*column[:n].tolist()}) < 24 for n in (48, 2000)) for column in (one, other)):
        return 1.0
    one, other = ((column - column.mean()) / np.ptp(column) for column in (one, other))
    return float(np.sqrt(max(1 - (one @ other) ** 2 / (one @ one) / (other @ other), 0)))


def stand_ins(values: pd.Series) -> list[str]:
    """Numbers such as −999 that stand far from the rest, and so seem to mark missing values."""
    marked = values.isin(STAND_INS)
    if not marked.any():
        return []
    rest = values[~marked].abs().max()
    return [
        f"{count:,} × {mark:g}, which may mark a missing value (data.missing=[{mark:g}])"
        for mark, count in values[marked].value_counts().items()
        if not abs(mark) < 1.5 * rest or mark < 1.5 * min(values[~marked].min(), 0)
    ]


def check_table(
    frame: pd.DataFrame,
    ahead: list[str],
    outcomes: Iterable[str],
    capacity_mw: float | None,
    horizon: str,
) -> list[str]:
    """Every check that the columns allow. Gives notes on what is only suspect."""
    check_balancing_prices(frame)
    if capacity_mw is not None:
        check_quantiles(frame, capacity_mw)
    suspects = [f"{name!r} has {found}." for name in frame for found in stand_ins(frame[name])]
    if capacity_mw is not None and (peak := frame["production"].max()) < capacity_mw / 2:
        suspects.append(
            f"Production peaks at {peak:,g} MW, and problem.capacity_mw is {capacity_mw:g}."
        )
    return check_leaks(frame, ahead, outcomes, horizon) + suspects + _same_prices(frame)


def _same_prices(frame: pd.DataFrame) -> list[str]:
    """Warn of a real-time price that is the day-ahead price, which is known a day before."""
    pair = frame.filter(["price", "real_time_price"]).dropna().to_numpy()
    if pair.shape[1] < 2 or not len(pair):
        return []
    if (share := (np.ptp(pair, axis=1) < 0.005).mean()) < 0.5:
        return []
    doubt = (
        f"The real-time price equals the day-ahead price in {share:.0%} of the periods, so the "
        "policy knows it in advance. Check data.columns.real_time_price and data.columns.price."
    )
    warnings.warn(doubt, InputWarning, stacklevel=2)
    return [doubt]
