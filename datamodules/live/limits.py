"""A storage's limits on power in daily use, which a file may have although training did not."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from datamodules.axis import Axis
from datamodules.checks import check_power_limits
from datamodules.splits import Rows
from datamodules.table import Floats


def near_names(role: str) -> list[str]:
    """What a user may have called the column, in the belief that it would be read."""
    spaced = role.replace("_", " ")
    units = (" mw", " (mw)", " [mw]")
    return [spaced, f"{role}_mw", *(name + unit for name in (role, spaced) for unit in units)]


def power_limits(
    frame: pd.DataFrame, axis: Axis, asked: Rows, new: Sequence[str]
) -> tuple[dict[str, Floats], list[str]]:
    """Check all limits in the `asked` rows. Give the `new` ones by day and period, and warnings.

    A new column need not reach into the past, where a blank means that no limit applied.
    """
    given = [role for role in new if role in frame and frame[role].notna().any()]
    silent = [role for role in given if frame[role].iloc[asked].isna().all()]
    checked = frame.drop(
        columns=[role for role in new if role in silent or role not in given], errors="ignore"
    )
    check_power_limits(checked, np.isin(np.arange(len(frame)), asked))
    limits = {role: axis.by_period(frame[role].fillna(np.inf).clip(0).to_numpy()) for role in given}
    warnings = [
        f"{role!r} has no value for the time to decide, so no limit applies; give the full power "
        "where there is no outage"
        for role in silent
    ]
    return limits, warnings
