"""Regulation prices, held to what the settlement assumes of them."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from datamodules.table import Table
from dfl.days import Needs
from dfl.errors import InputError, InputWarning, SinglePrice

# Rounding and currency conversion leave cents, or a thousandth of a high price.
_ROUNDING, _ROUNDING_SHARE = 0.1, 0.002


def checked_regulation(table: Table, settlement: str, faults: str) -> tuple[Table, int]:
    """The table with negative penalties from rounding clipped, and how many those were.

    Larger ones and missing regulation prices are an error, or with `faults="skip"` left blank.
    """
    frame, clipped = table.frame.copy(), 0
    price = frame["price"]
    for column, sign in (("up_price", 1), ("down_price", -1)):
        penalty = sign * (frame[column] - price)
        # Those after the last one are not out yet.
        due = frame[column].bfill().notna()
        traded = frame.filter(["price", "production"]).notna().all(axis=1)
        missing = frame[column].isna() & traded & due
        found = {"is missing": missing}
        if settlement == "dual":
            large = penalty < -np.maximum(_ROUNDING, _ROUNDING_SHARE * price.abs())
            found[f"is {'below' if sign > 0 else 'above'} the price, by more than rounding,"] = (
                large
            )
            rounded = (penalty < 0) & ~large
            frame[column] = frame[column].mask(rounded, price).mask(large)
            clipped += int(rounded.sum())
        for fault, marks in found.items():
            if marks.any() and faults == "error":
                single = "; a single price takes data.columns.imbalance_price=NAME, or for plain "
                single += "wind offers problem.settlement=single"
                raise InputError(
                    f"{column} {fault} in {marks.sum():,} periods, first at "
                    f"{marks.idxmax().isoformat()}; mend it, or leave those periods out with "
                    f"data.regulation_faults=skip{'' if marks is missing else single}"
                )
    notes = [f"{clipped:,} small negative penalties are clipped to zero."] if clipped else []
    return replace(table, frame=frame, notes=(*table.notes, *notes)), clipped


def has_single_price(frame: pd.DataFrame) -> bool:
    """Whether a shortfall and a surplus settle at one price, which is not the day-ahead price."""
    if not {"price", "up_price", "down_price"} <= {*frame}:
        return False
    up_price, price = frame["up_price"], frame["price"]
    return up_price.equals(frame["down_price"]) and bool(
        ((up_price - price).abs() > _ROUNDING).any()
    )


def check_settlement(frame: pd.DataFrame, problem: Needs) -> None:
    """Warn of offers that a single imbalance price would let speculate without limit."""
    settlement, is_single = getattr(problem, "settlement", None), has_single_price(frame)
    if is_single and settlement == "dual":
        raise SinglePrice(
            "the data has a single imbalance price, and the problem settles at two; set "
            "problem.settlement=single"
        )
    is_single = is_single and "up_price" in problem.roles
    if (is_single or settlement == "single") and not hasattr(problem, "max_deviation"):
        warnings.warn(
            "Under a single imbalance price, this experiment's offers speculate on it, which "
            "balancing rules do not allow. experiment=farm_day_ahead keeps them near the forecast.",
            InputWarning,
            stacklevel=2,
        )
