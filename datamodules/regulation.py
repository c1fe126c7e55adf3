"""Regulation prices, held to what the settlement assumes of them."""

from dataclasses import replace

import numpy as np

from datamodules.table import Table
from dfl.errors import InputError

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
                single = "; for a single price, plain wind offers take problem.settlement=single"
                raise InputError(
                    f"{column} {fault} in {marks.sum():,} periods, first at "
                    f"{marks.idxmax().isoformat()}; mend it, or leave those periods out with "
                    f"data.regulation_faults=skip{'' if marks is missing else single}"
                )
    notes = [f"{clipped:,} small negative penalties are clipped to zero."] if clipped else []
    return replace(table, frame=frame, notes=(*table.notes, *notes)), clipped
