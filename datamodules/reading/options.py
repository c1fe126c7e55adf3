"""What the user may tell the reader, and how far it will go."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from datamodules.zones import is_fixed_offset
from dfl.errors import InputError, check_choice, either
from dfl.markets.clock import check_timezone

MOST_BYTES = 2**31
MOST_CELLS = 200_000_000
MOST_WORKBOOK_CELLS = 30_000_000
MOST_COLUMNS = 5_000
MOST_DOCUMENT_BYTES = 2**27  # JSON, XML and HTML take ten times their size in memory
MOST_JSON_LEVELS = 32
MOST_PACKING = 200  # real workbooks and archives unpack to 5 to 30 times their size

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma"}
"""In order of trust, since a comma may also be a decimal mark."""

DIALECT_NOTES = {
    ("decimal", "comma"): "decimal commas",
    ("date_order", "day_first"): "dates are day first",
    ("date_order", "month_first"): "dates are month first",
}
"""The note on a file that is read with an option at this value. A run remembers those values."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each is detected, or an error, unless it is given. See `docs/files.md`."""

    where: Any = None
    file_timezone: str | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    stamps: Literal["start", "end"] | None = None
    duplicates: Literal["error", "first", "last", "drop"] = "error"
    missing: Sequence[object] = ()
    encoding: str | None = None
    separator: str | None = None
    cells: str | None = None
    issue_time: str | Literal[False] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.cells, str | None) or self.cells == "":
            raise InputError(
                f"cells must be a caption or a range such as A3:C27, not {self.cells!r}"
            )
        if shift := re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?):(\d\d)", str(self.file_timezone)):
            object.__setattr__(self, "file_timezone", f"UTC{shift[1]}{shift[2]:0>2}:{shift[3]}")
        if not is_fixed_offset(self.file_timezone):
            check_timezone(self.file_timezone)
        if self.separator not in (None, *SEPARATORS):
            check_choice("separator", self.separator, SEPARATORS.values())
        check_choice("duplicates", self.duplicates, ("error", "first", "last", "drop"))
        for name, choices in (
            ("date_order", ("day_first", "month_first")),
            ("decimal", ("point", "comma")),
            ("stamps", ("start", "end")),
        ):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if not isinstance(self.missing, list | tuple):
            raise InputError(f"missing must be a list such as [-999], not {self.missing!r}")
        if not isinstance(self.issue_time, str | None) and self.issue_time is not False:
            raise InputError(f"issue_time must be a column's name or none, not {self.issue_time!r}")

    @property
    def reads_issues(self) -> bool:
        return self.issue_time not in (False, "none", "None", "off")

    @property
    def issue_column(self) -> str | None:
        """The column of issue times, if the user has named one."""
        return (self.issue_time or None) if self.reads_issues else None

    @property
    def filters(self) -> list[tuple[str, str]]:
        """`where` as (column, value). It may be a mapping, `COLUMN=VALUE`, or a list of those."""
        if isinstance(self.where, Mapping):
            return [(str(column), str(value)) for column, value in self.where.items()]
        texts = self.where if isinstance(self.where, list | tuple) else [self.where]
        parts = [str(text).partition("=") for text in texts if text is not None]
        for column, equals, _ in parts:
            if not equals:
                raise InputError(f"where must be COLUMN=VALUE, not {column!r}")
        return [(column, value) for column, _, value in parts]


class Unclear(InputError):
    """The file has two readings, and the `option` would decide."""

    def __init__(self, message: str, option: str = "") -> None:
        super().__init__(message)
        self.option = option


def setting(name: str, value: str) -> str:
    """How to give a setting. On the command line, `dfl inspect` has a flag for it."""
    flag = name.removeprefix("columns.").replace("_", "-")
    return f"data.{name}={value}" + either(f" (--{flag} in dfl inspect)", "")


def check_limit(found: int, limit: int, what: str) -> None:
    if found > limit:
        raise InputError(
            f"has {found:,} {what}, over the limit of {limit:,}; export less or split it"
        )


def most_unpacked(packed: int) -> int:
    return max(MOST_PACKING * packed, 20_000_000)


def check_packing(packed: int, unpacked: int) -> None:
    if unpacked > most_unpacked(packed):
        raise InputError(
            f"unpacks to over {MOST_PACKING} times its size of {packed:,} bytes, which no market "
            "export does; unpack or save it as CSV if you trust it"
        )
    check_limit(unpacked, MOST_BYTES, "bytes when unpacked")
