"""A market's periods as a checkpoint keeps them, and their union with a newer file's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch

from datamodules.table import Table, as_minutes, from_minutes

# After so long, a past value's weight in any smoothed feature is below rounding error.
_DAYS_BEFORE = 400


def recorded(table: Table, first_day: np.datetime64 | None = None) -> dict[str, Any]:
    """The periods that hold a value, from long enough before `first_day`."""
    kept = table.frame.notna().any(axis=1).to_numpy()
    if first_day is not None:
        kept = kept & (table.frame.index.tz_localize(None) >= first_day - _DAYS_BEFORE)
    return {
        "starts": torch.tensor(as_minutes(table.frame.index)[kept]),
        "minutes": torch.tensor(table.minutes[kept]),
        "values": {name: torch.tensor(table.frame[name].to_numpy()[kept]) for name in table.frame},
        "ends": {name: torch.tensor(table.ends(name)[kept]) for name in table.source_ends},
    }


def as_table(recording: Mapping[str, Any], timezone: object) -> Table:
    times = from_minutes(recording["starts"].numpy(), timezone)
    frame = pd.DataFrame({name: v.numpy() for name, v in recording["values"].items()}, times)
    ends = {name: pd.Series(v.numpy(), times) for name, v in recording["ends"].items()}
    return Table(frame, recording["minutes"].numpy(), "", (), ends)


def merged(old: Table, new: Table) -> Table:
    """Every period of both. Where both have a value, or their steps differ, `new` holds."""
    own, other = as_minutes(old.frame.index), as_minutes(new.frame.index)
    # The one new period that can overlap each old one, if their steps are the same.
    near = (other.searchsorted(own + old.minutes) - 1).clip(0)
    overlaps = (other[near] < own + old.minutes) & (other[near] + new.minutes[near] > own)
    kept = ~overlaps | ((other[near] == own) & (new.minutes[near] == old.minutes))
    starts, firsts = np.unique(np.append(other, own[kept]), return_index=True)
    times = from_minutes(starts, new.frame.index.tz)
    frame = new.frame.reindex(times)
    ends = {
        name: pd.Series(new.ends(name), new.frame.index)
        .reindex(times)
        .where(frame[name].notna(), pd.Series(old.ends(name), old.frame.index).reindex(times))
        .fillna(0)
        .astype(np.int64)
        for name in {*old.source_ends, *new.source_ends}
    }
    minutes = np.append(new.minutes, old.minutes[kept])[firsts]
    return Table(frame.fillna(old.frame[kept].reindex(times)), minutes, "", (), ends)
