"""The user's files and DataFrames, joined on time."""

import glob
import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from datamodules.issues import all_issues, as_issued
from datamodules.joining import join
from datamodules.meanings import doubts_between_files
from datamodules.reading.cells import plain
from datamodules.reading.frames import frame_timezone
from datamodules.reading.options import Options
from datamodules.reading.reader import MarketFile
from datamodules.sources.columns import columns_of, find_columns, holds, in_file, require
from datamodules.table import Request, Table
from dfl.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Files:
    """A path, a pattern with `*`, a DataFrame, or a list of them."""

    path: Any
    first_hour: str | None = None

    def __post_init__(self) -> None:
        """Take a copy of each frame, so that a later change to it cannot alter a result."""
        if not isinstance(self.path, str | os.PathLike | None):
            given = self.path if isinstance(self.path, list | tuple) else [self.path]
            object.__setattr__(self, "path", [_own_copy(each) for each in given])

    def read(self, request: Request) -> Table:
        options = Options(**request.options)
        wanted = {**request.required, **request.optional}
        parts = self._parts()
        own = {path: columns_of(path, wanted, parts) for path in parts}
        hashed = not (request.gates and request.gates.is_daily_use)  # Only a run records the hash.
        files = [
            MarketFile(
                path,
                _options_of(path, options, parts),
                own[path].values(),
                self.first_hour,
                frame,
                hashed,
            )
            for path, frame in parts.items()
        ]
        for name in (*(column for column, _ in options.filters), *filter(None, [request.time])):
            require(name, files, "")
        found = find_columns(files, own, request)
        ahead = {*(request.ahead or ())}
        has_forecasts = not wanted or request.ahead is None or any(ahead & {*f} for f in found)
        if options.issue_column is not None and has_forecasts:
            require(options.issue_column, files, "; data.issue_time names it")

        tables: dict[str, Table] = {}
        for file, columns in list(zip(files, found, strict=True)):
            if wanted and not columns:
                if any(found) and any(holds(file, name) for name in request.forecasts):
                    files.remove(file)  # The market, and so its hash, is the same without it.
                    continue
                if any(in_file(name, file.path) for name in request.unused):
                    continue
                raise InputError(
                    f"{file.path}: none of its columns is used; it has {listing(file.names)}, and "
                    f"the run reads {listing(wanted.values())}"
                )
            time = request.time if request.time and file.has(request.time) else None
            table = file.read(columns or None, time, request.timezone, request.ahead)
            seen = {plain(name): name for earlier in tables.values() for name in earlier.frame}
            if not wanted:
                table.frame.columns = [seen.get(plain(name), name) for name in table.frame]
                issues = {seen.get(plain(name), name): own for name, own in table.issues.items()}
                table = replace(table, issues=issues)
            described = f"{file.path.name}: {'; '.join(table.notes)}."
            tables[str(file.path)] = replace(table, notes=(described,) if table.notes else ())
        tables, notes = as_issued(tables, request)
        table = join(tables, request.outcomes, options.duplicates)
        table = replace(table, notes=(*table.notes, *notes), issues=all_issues(tables))
        for key, name in request.required.items():
            if table.frame[key].isna().all():
                raise InputError(f"{', '.join(tables)}: column {name!r} is all blank or NaN")
        if len(files) > 1:
            digest = hashlib.sha256("".join(file.sha256 for file in files).encode())
            pieces = tuple(tables.values())
            shown = {option for piece in pieces for option in piece.dialect.items()}
            dialect = {k: v for k, v in shown if sum(k == other for other, _ in shown) == 1}
            table = replace(table, sha256=digest.hexdigest(), pieces=pieces, dialect=dialect)
        doubts = (f"{Path(p).name}: {doubt}" for p, own in tables.items() for doubt in own.doubts)
        table = replace(table, doubts=tuple(doubts)).doubting(*doubts_between_files(table, wanted))
        names = dict.fromkeys([*wanted, *table.frame])
        kept = [k for k in names if k in table.frame and table.frame[k].notna().any()]
        return replace(table, frame=table.frame[kept])

    @property
    def timezone(self) -> str | None:
        """The named zone of its frames, which is the market's unless the user gives another."""
        frames = (frame for frame in self._parts().values() if frame is not None)
        return next(filter(None, map(frame_timezone, frames)), None)

    @property
    def is_empty(self) -> bool:
        """Whether it names nothing, as in the stored settings of a run on DataFrames."""
        return not any(each is not None for each in self._given)

    def paths(self) -> list[Path]:
        """The files that it names."""
        named = [each for each in self._given if isinstance(each, str | int | os.PathLike)]
        return [*Files(named)._parts()] if named else []

    @property
    def _given(self) -> list[Any]:
        return self.path if isinstance(self.path, list) else [self.path]

    def _parts(self) -> dict[Path, pd.DataFrame | None]:
        """Each file's path, and each frame under a name for messages."""
        given = self._given
        if not given or any(each is None for each in given):
            raise InputError("data=file needs data.path=FILE, or from Python a DataFrame")
        parts: dict[Path, pd.DataFrame | None] = {}
        for number, each in enumerate(given, 1):
            if isinstance(each, pd.DataFrame):
                parts[Path(f"DataFrame {number}" if len(given) > 1 else "The DataFrame")] = each
                continue
            path = Path(str(each)).expanduser()
            matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
            parts |= dict.fromkeys([Path(match) for match in matches] or [path])
        return parts


def _options_of(path: Path, options: Options, paths: Iterable[Path]) -> Options:
    """`cells` may name its file, as a column may."""
    if options.cells is None:
        return options
    return replace(options, cells=columns_of(path, {"": options.cells}, paths).get(""))


def _own_copy(given: Any) -> Any:
    if isinstance(given, pd.Series):
        return given.to_frame("price" if given.name is None else given.name)
    if isinstance(given, pd.DataFrame):
        return given.copy(deep=False)  # pandas copies the values only once either is written to.
    if isinstance(given, str | int | os.PathLike | None):
        return given
    raise InputError(f"the market must be a pandas DataFrame or a path, not {type(given).__name__}")
