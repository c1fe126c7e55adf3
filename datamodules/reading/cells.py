"""A file's cells under their column names, each row knowing where it stood."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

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
    """The lines above the header."""

    def __len__(self) -> int:
        return len(self.lines)

    def heading(self, column: int) -> str:
        return f"{self.names[column]} {self.units.get(self.names[column], '')}"

    def text(self, column: int) -> pa.Array:
        texts = pc.fill_null(self.columns[column].cast(pa.large_string()), "")
        return pc.utf8_trim_whitespace(texts)

    def sample(self, column: int) -> list[str]:
        """The filled cells among some hundreds, spread over the file."""
        rows = np.unique(np.linspace(0, len(self) - 1, 300).astype(np.intp))
        cells = self.columns[column].take(rows).cast(pa.large_string()).to_pylist()
        return [text for cell in cells if cell and (text := cell.strip())]

    def find(self, name: str) -> int | None:
        """The column of that name: exactly if there is one, else in any case and spacing."""
        for same in (str, plain):
            found = [at for at, own in enumerate(self.names) if same(own) == same(name)]
            if len(found) > 1:
                raise InputError(f"has {len(found)} columns named {name!r}; rename all but one")
            if found:
                return found[0]
        return None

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

    def cite(self, row: int | np.integer[Any], column: int) -> str:
        """A cell and its place, for an error."""
        text = str(self.columns[column][int(row)].as_py()).strip()
        return f"{text[:60]!r} ({self.place(row)}, column {self.names[column]!r})"
