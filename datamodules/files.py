"""The user's file: a tidy CSV."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from datamodules.table import Request, Table, period_lengths
from dfl.errors import InputError, suggest


@dataclass(frozen=True)
class Files:
    """A CSV file with a row a period and ISO 8601 period starts."""

    path: str | None
    first_hour: str | None = None

    def read(self, request: Request) -> Table:
        if self.path is None or not Path(self.path).is_file():
            raise InputError(f"data.path must name a file, not {self.path!r}")
        raw = pd.read_csv(self.path)
        for column in request.required.values():
            if column not in raw:
                raise InputError(f"{self.path} has no column {column!r}; {suggest(column, raw)}")
        if self.first_hour:
            times = pd.date_range(self.first_hour, periods=len(raw), freq="h")
        else:
            stamps = raw[request.time or ("time" if "time" in raw else raw.columns[0])]
            utc = pd.Timestamp(stamps.iloc[0]).tz is not None
            times = pd.DatetimeIndex(pd.to_datetime(stamps, format="ISO8601", utc=utc))
        if request.timezone:
            zone = request.timezone
            times = times.tz_convert(zone) if times.tz else times.tz_localize(zone, "infer")
        wanted = {**request.required, **request.optional}
        frame = pd.DataFrame({name: raw[c].astype(float) for name, c in wanted.items() if c in raw})
        frame = frame.set_index(times).sort_index()
        digest = hashlib.sha256(Path(self.path).read_bytes()).hexdigest()
        return Table(frame, period_lengths(frame.index), digest)
