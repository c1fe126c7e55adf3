"""Which days train, which validate and which test."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dfl.errors import InputError, check_choice, check_number

Rows = NDArray[np.intp]

_FEWEST_DAYS = {"training": 10, "validation": 3, "test": 1}


@dataclass(frozen=True)
class Split:
    """By default the last fifth of the span tests, and the last quarter before that validates."""

    kind: Literal["chronological", "random"]
    val_start: str | None
    test_start: str | None
    seed: int

    def __post_init__(self) -> None:
        check_choice("data.split", self.kind, ("chronological", "random"))
        check_number("data.split_seed", self.seed, at_least=0, whole=True)
        val, test = self._dates
        if val is not None and test is not None and val >= test:
            raise InputError(f"data.val_start ({val}) must come before data.test_start ({test})")

    def rows(
        self, dates: NDArray[np.datetime64], usable: NDArray[np.bool_]
    ) -> tuple[Rows, Rows, Rows]:
        """The usable rows of each part."""
        rows = np.flatnonzero(usable)
        if self.kind == "random":
            # The shares of Sang et al. (2022): a fifth tests, and a fifth of the rest validates.
            drawn = np.random.default_rng(self.seed).permutation(rows)
            cuts = [round(0.64 * len(rows)), round(0.8 * len(rows))]
            train, val, test = (np.sort(part) for part in np.split(drawn, cuts))
        else:
            day = dates[rows]
            span = day if len(day) else dates
            val_start, test_start = self._starts(span[0], span[-1] + 1)
            train, test = rows[day < val_start], rows[day >= test_start]
            val = rows[(day >= val_start) & (day < test_start)]
        for (part, fewest), chosen in zip(_FEWEST_DAYS.items(), (train, val, test), strict=True):
            if len(chosen) < fewest:
                raise InputError(
                    f"too little history: {len(chosen)} usable {part} days, and at least {fewest} "
                    f"are needed; the data runs from {dates[0]} to {dates[-1]} and has "
                    f"{len(rows)} days with their outcomes and enough past; give more data"
                    + (" or move data.val_start and data.test_start" if self._is_dated else "")
                )
        return train, val, test

    @property
    def _dates(self) -> tuple[np.datetime64 | None, np.datetime64 | None]:
        return as_date("data.val_start", self.val_start), as_date(
            "data.test_start", self.test_start
        )

    @property
    def _is_dated(self) -> bool:
        return self.kind == "chronological" and bool(self.val_start or self.test_start)

    def _starts(
        self, first: np.datetime64, end: np.datetime64
    ) -> tuple[np.datetime64, np.datetime64]:
        val, test = self._dates
        if test is None:
            test = end - ((end - first) // 5 if val is None else (end - val) // 2)
        return test - (test - first) // 4 if val is None else val, test


def as_date(name: str, value: Any) -> np.datetime64 | None:
    """A setting as a date."""
    if value is None:
        return None
    try:
        stamp = pd.to_datetime(str(value), format="ISO8601")
    except ValueError:
        stamp = pd.NaT
    if stamp is pd.NaT or stamp != stamp.normalize():
        raise InputError(f"{name} must be a date written as YYYY-MM-DD, not {value!r}")
    return np.datetime64(stamp.date(), "D")
