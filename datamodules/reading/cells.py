"""A file's cells under their column names, each row knowing where it stood."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from datamodules.reading.options import setting
from dfl.errors import InputError

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]

SHEET = "sheet"


def plain(name: str) -> str:
    """A name without the differences of case and spacing that people do not see."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> set[str]:
    """The words of a name, however they are joined: `HourUTC` and `hour_utc` have the same."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return set(re.findall(r"[^\W\d_]+", spaced.casefold()))


def distinct(texts: pa.Array) -> tuple[list[str], Rows]:
    """The different texts in order of appearance, and which of them each row has."""
    encoded = texts.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.intp)


def as_mask(marks: pa.Array) -> Mask:
    return marks.to_numpy(zero_copy_only=False)


def as_text(values: Sequence[str]) -> pa.Array:
    return pa.array(values, pa.large_string())


def written(value: Any) -> str:
    """A typed cell as text that has only one reading."""
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # An exponent tells the number 1.234 from the text "1.234", which may mean 1234.
        return text if "e" in (text := repr(value)) or "n" in text else f"{text}e0"
    if isinstance(value, dt.datetime):
        return value.isoformat(timespec="milliseconds" if value.microsecond else "seconds")
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value)


def joined(parts: Sequence[Any]) -> pa.Array:
    """Columns end to end. If some hold numbers and some text, all become text."""
    if len({part.type for part in parts}) > 1:
        parts = [as_text([*map(written, part.to_pylist())]) for part in parts]
    return pa.concat_arrays(parts)


def side_by_side(columns: Iterable[pa.Array], separator: str) -> pa.Array:
    """Each row's texts as one."""
    return pc.binary_join_element_wise(*columns, as_text([separator])[0])


def repeated_rows(counts: NDArray[np.int64]) -> tuple[Rows, Rows]:
    """Each row's number as often as its count says, and which of its copies each one is."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (counts.cumsum() - counts)[rows]


@dataclass(frozen=True)
class Cells:
    names: tuple[str, ...]
    columns: tuple[Any, ...]
    """Arrow arrays: text, or floats where the file has typed numbers."""
    lines: NDArray[np.int64]
    separator: str | None = None
    in_sheets: bool = False
    """Whether the last column names each row's sheet."""
    notes: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    """What stands between a column's name and its data."""
    titles: tuple[str, ...] = ()
    """What stands above the data, beside the header. A tab parts the cells of a line."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Further names that a column answers to."""
    keys: tuple[str, ...] = ()
    """The columns that are known to tell several series apart."""
    date_order: str | None = None
    """That of the portal which made the file, if it is known."""
    is_wide: bool = False
    """Whether it had one unnamed series across its columns, which is now the second column."""
    area: str = ""
    """Its range of cells, if its sheet has other tables."""
    caption: str = ""
    """The line that tells it from those."""

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def width(self) -> int:
        """The number of the file's own columns, without the one that names the sheet."""
        return len(self.names) - self.in_sheets

    def heading(self, column: int) -> str:
        return f"{self.names[column]} {self.units.get(self.names[column], '')}"

    def text(self, column: int) -> pa.Array:
        texts = pc.fill_null(self.columns[column].cast(pa.large_string()), "")
        return pc.utf8_trim_whitespace(texts)

    @cached_property
    def sampled_rows(self) -> Rows:
        return np.linspace(0, len(self) - 1, min(len(self), 300)).astype(np.intp)

    def sample(self, column: int) -> list[str]:
        """The filled cells among some hundreds, spread over the file."""
        if column not in self._samples:
            cells = self.columns[column].take(self.sampled_rows).cast(pa.large_string()).to_pylist()
            self._samples[column] = [text for cell in cells if cell and (text := cell.strip())]
        return self._samples[column].copy()

    @cached_property
    def _samples(self) -> dict[int, list[str]]:
        return {}

    def find(self, name: str) -> int | None:
        """The column of that name: exactly if there is one, else in any case and spacing."""
        for same in (str, plain):
            found = [at for at, own in enumerate(self.names) if same(own) == same(name)]
            if len(found) > 1:
                raise InputError(f"has {len(found)} columns named {name!r}; rename all but one")
            if found:
                return found[0]
        meant = self.aliases.get(name)
        return self.names.index(meant) if meant in self.names else None

    def with_column(self, at: int, values: Any) -> Self:
        return replace(self, columns=(*self.columns[:at], values, *self.columns[at + 1 :]))

    def appending(self, name: str, values: Any) -> Self:
        return replace(self, names=(*self.names, name), columns=(*self.columns, values))

    def without(self, at: int) -> Self:
        names, columns = ((*each[:at], *each[at + 1 :]) for each in (self.names, self.columns))
        return replace(self, names=names, columns=columns)

    def take(self, rows: Rows) -> Self:
        columns = tuple(column.take(rows) for column in self.columns)
        return replace(self, columns=columns, lines=self.lines[rows])

    def keep(self, mask: Mask) -> Self:
        return self if mask.all() else self.take(np.flatnonzero(mask))

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def place(self, row: int | np.integer[Any]) -> str:
        if self.in_sheets:
            return f"sheet {self.columns[-1][int(row)].as_py()!r} row {self.lines[row]}"
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    @property
    def remedy(self) -> str:
        """What to do about a cell that does not fit its column."""
        if not (self.in_sheets or self.separator):
            return "mend it"
        return f"mend it, or leave it out with a range as in {setting('cells', 'A1:C25')}"

    def cite(self, row: int | np.integer[Any], column: int) -> str:
        """A cell and its place, for an error."""
        text = str(self.columns[column][int(row)].as_py()).strip()
        return f"{text[:60]!r} ({self.place(row)}, column {self.names[column]!r})"
