"""The user's files and DataFrames, joined on time."""

import glob
import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from datamodules.joining import join
from datamodules.reading.cells import plain
from datamodules.reading.frames import frame_timezone
from datamodules.reading.options import Options
from datamodules.reading.reader import MarketFile
from datamodules.reading.time_columns import WIDE_VALUE
from datamodules.table import Request, Table
from dfl.errors import InputError, listing, suggest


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
        own = {path: _columns_of(path, wanted, parts) for path in parts}
        files = [
            MarketFile(path, options, own[path].values(), self.first_hour, frame)
            for path, frame in parts.items()
        ]
        for name in (*(column for column, _ in options.filters), *filter(None, [request.time])):
            _require(name, files, "")
        found = [{key: name for key, name in own[f.path].items() if f.has(name)} for f in files]
        _name_wide_series(files, found, request.required)
        _take_roles_by_name(files, found, wanted)
        lacking = [key for key in request.required if not any(key in each for each in found)]
        roles = [f"data.columns.{key}=NAME" for key in lacking if key in request.roles]
        for key in lacking:
            advice = f"; name yours with {' '.join(roles)}" if roles else ""
            _require_in_its_file(request.required[key], files, advice)

        tables: dict[str, Table] = {}
        for file, columns in zip(files, found, strict=True):
            if wanted and not columns:
                if any(_in_file(name, file.path) for name in request.unused):
                    continue
                raise InputError(
                    f"{file.path}: none of its columns is used; it has {listing(file.names)}, and "
                    f"the run reads {listing(wanted.values())}"
                )
            time = request.time if request.time and file.has(request.time) else None
            table = file.read(columns or None, time, request.timezone)
            seen = {plain(name): name for earlier in tables.values() for name in earlier.frame}
            if not wanted:
                table.frame.columns = [seen.get(plain(name), name) for name in table.frame]
            described = f"{file.path.name}: {'; '.join(table.notes)}."
            tables[str(file.path)] = replace(table, notes=(described,) if table.notes else ())
        table = join(tables, request.outcomes, options.duplicates)
        for key, name in request.required.items():
            if table.frame[key].isna().all():
                raise InputError(f"{', '.join(tables)}: column {name!r} is all blank or NaN")
        if len(files) > 1:
            digest = hashlib.sha256("".join(file.sha256 for file in files).encode())
            pieces = tuple(tables.values())
            shown = {option for piece in pieces for option in piece.dialect.items()}
            dialect = {k: v for k, v in shown if sum(k == other for other, _ in shown) == 1}
            table = replace(table, sha256=digest.hexdigest(), pieces=pieces, dialect=dialect)
        kept = [
            k for k in wanted or table.frame if k in table.frame and table.frame[k].notna().any()
        ]
        return replace(table, frame=table.frame[kept])

    @property
    def timezone(self) -> str | None:
        """The named zone of its frames, which is the market's unless the user gives another."""
        frames = (frame for frame in self._parts().values() if frame is not None)
        return next(filter(None, map(frame_timezone, frames)), None)

    def paths(self) -> list[Path]:
        """The files that it names."""
        return [path for path, frame in self._parts().items() if frame is None]

    def _parts(self) -> dict[Path, pd.DataFrame | None]:
        """Each file's path, and each frame under a name for messages."""
        given = self.path if isinstance(self.path, list) else [self.path]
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


def _own_copy(given: Any) -> Any:
    if isinstance(given, pd.Series):
        return given.to_frame("price" if given.name is None else given.name)
    if isinstance(given, pd.DataFrame):
        return given.copy(deep=False)  # pandas copies the values only once either is written to.
    if isinstance(given, str | int | os.PathLike | None):
        return given
    raise InputError(f"the market must be a pandas DataFrame or a path, not {type(given).__name__}")


def _in_file(name: str, path: Path) -> str | None:
    """The column, if `name` is FILE:COLUMN and FILE matches this file's name, stem or path."""
    spellings = [each.casefold() for each in (path.name, path.name.partition(".")[0], str(path))]
    for colon in (at for at, letter in enumerate(name) if letter == ":"):
        file = name[:colon].casefold()
        if any(file == each or fnmatchcase(each, file) for each in spellings):
            return name[colon + 1 :]
    return None


def _columns_of(path: Path, wanted: Mapping[str, str], paths: Iterable[Path]) -> dict[str, str]:
    """Those of the wanted columns that this file may hold, by their names in it."""
    unbound = {k: n for k, n in wanted.items() if not any(_in_file(n, each) for each in paths)}
    return {k: column for k, name in wanted.items() if (column := _in_file(name, path))} | unbound


def _take_roles_by_name(
    files: list[MarketFile], found: list[dict[str, str]], wanted: Mapping[str, str]
) -> None:
    """Where a role names a file that is not given, a column with the role's own name serves."""
    for key, name in wanted.items():
        is_given = any(_in_file(name, file.path) for file in files)
        if ":" in name and not is_given and not any(key in columns for columns in found):
            for file, columns in zip(files, found, strict=True):
                if file.has(key):
                    columns[key] = key


def _require_in_its_file(name: str, files: list[MarketFile], advice: str) -> None:
    for file in files:
        if column := _in_file(name, file.path):
            _require(column, [file], advice)
    if ":" in name and any(file.has(name.rpartition(":")[2]) for file in files):
        names = listing(file.path.name for file in files)
        raise InputError(f"{name!r} names none of the files, which are {names}{advice}")
    _require(name, files, advice)


def _require(name: str, files: list[MarketFile], advice: str) -> None:
    if not any(file.has(name) for file in files):
        names = dict.fromkeys(name for file in files for name in file.names)
        paths = ", ".join(str(file.path) for file in files)
        raise InputError(f"{paths}: no column {name!r}; {suggest(name, names)}{advice}")


def _name_wide_series(
    files: list[MarketFile], found: list[dict[str, str]], required: Mapping[str, str]
) -> None:
    """A file with a column an hour has one unnamed series.

    It goes by the file's name, or else stands for the one column that no other file has.
    """
    wide = [(file, columns) for file, columns in zip(files, found, strict=True) if file.is_wide]
    for file, columns in wide:
        columns |= {
            k: WIDE_VALUE for k, name in required.items() if plain(name) == plain(file.path.stem)
        }
    lacking = [key for key in required if not any(key in columns for columns in found)]
    for _, columns in wide:
        if len(lacking) == 1 and WIDE_VALUE not in map(plain, columns.values()):
            columns[lacking[0]] = WIDE_VALUE
