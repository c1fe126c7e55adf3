"""A DataFrame as cells, so that it gets the same checks as a file."""

import hashlib

import numpy as np
import pandas as pd
import pyarrow as pa

from datamodules.reading.cells import Cells, as_text
from datamodules.reading.options import MOST_CELLS, MOST_COLUMNS, check_limit
from dfl.errors import InputError


def frame_cells(frame: pd.DataFrame) -> Cells:
    """The index counts as a column, unless it merely numbers the rows."""
    check_limit(frame.shape[1], MOST_COLUMNS, "columns")
    check_limit(frame.size, MOST_CELLS, "cells")
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError("has several levels of column names; flatten them to one")
    named = [(str(name), column) for name, column in frame.items()]
    for level in reversed(range(frame.index.nlevels)) if _has_index(frame) else ():
        values = frame.index.get_level_values(level)
        if isinstance(values, pd.PeriodIndex):
            values = values.to_timestamp()
        if (name := str(values.name or "time")) not in frame.columns:
            named.insert(0, (name, values.to_series()))
    columns = tuple(_as_arrow(column) for _, column in named)
    return Cells(tuple(name for name, _ in named), columns, np.arange(len(frame)))


def frame_sha256(frame: pd.DataFrame) -> str:
    """That of the file which `frame.to_csv` writes, so that runs on the two can be compared."""
    has_index = _has_index(frame)
    if isinstance(frame.index.dtype, pd.DatetimeTZDtype):
        frame = frame.set_axis(zoned_as_text(frame.index))
    text = frame.to_csv(index=has_index, lineterminator="\n")
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def frame_timezone(frame: pd.DataFrame) -> str | None:
    """The zone of the frame's stamps, if it has a name and is not just UTC."""
    kinds = (frame.index.dtype, *frame.dtypes)
    infos = (kind.tz for kind in kinds if hasattr(kind, "tz"))
    zones = (getattr(info, "key", None) or getattr(info, "zone", None) for info in infos)  # or pytz
    return next((zone for zone in zones if zone not in (None, "UTC")), None)


def zoned_as_text(times: pd.DatetimeIndex) -> pd.Index:
    """Times in a zone, as pandas writes them. It is many times as fast as `times.astype(str)`."""
    clock = times.tz_localize(None).to_numpy()
    if not len(times) or times.hasnans or (clock != clock.astype("M8[s]")).any():
        return times.astype(str)
    offsets = clock - times.tz_convert(None).to_numpy()
    _, first, which = np.unique(offsets, return_index=True, return_inverse=True)
    endings = np.array([str(times[row])[len("2024-01-31 13:00:00") :] for row in first])
    stamps = np.char.replace(np.datetime_as_string(clock, "s"), "T", " ")
    return pd.Index(np.char.add(stamps, endings[which]), name=times.name)


def _has_index(frame: pd.DataFrame) -> bool:
    return frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index.dtype)


def _as_arrow(column: pd.Series) -> pa.Array:
    column = column.infer_objects()
    if pd.api.types.is_bool_dtype(column) or pd.api.types.is_float_dtype(column):
        return pa.array(column.to_numpy(float, na_value=np.nan), from_pandas=True)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = zoned_as_text(pd.DatetimeIndex(column))
    return as_text(column.astype(str).fillna("").tolist())
