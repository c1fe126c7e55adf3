"""Which days can be used, and an account of those that cannot."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from datamodules.axis import Floats
from datamodules.gate import Gate


class Coverage:
    """A day is usable if it has all its outcomes and all its features.

    A day's periods are decided together, so one missing outcome leaves out the whole day.
    """

    def __init__(
        self,
        gate: Gate,
        chosen: NDArray[np.bool_],
        outcomes: Mapping[str, Floats],
        features: Mapping[str, Floats],
    ) -> None:
        self._gate = gate
        self._missing = {role: np.isnan(true) & chosen[:, None] for role, true in outcomes.items()}
        self._unsettled = np.any(list(self._missing.values()), axis=0)
        settled = chosen & ~self._unsettled.any(1)
        self._lacking = {name: np.isnan(v).any(1) & settled for name, v in features.items()}
        self._undescribed = np.any(list(self._lacking.values()), axis=0)
        self.usable = settled & ~self._undescribed
        self._left_out = chosen & ~self.usable

    def counts(self) -> dict[str, int]:
        return {
            "inputs_filled": sum(self._gate.filled.values()),
            "outcomes_missing": int(self._unsettled.sum()),
            "days_left_out": int(self._left_out.sum()),
            "periods_left_out": int((self._gate.axis.hours[self._left_out] > 0).sum()),
        }

    def left_out(self) -> list[str]:
        dates = self._gate.axis.dates
        reasons = [
            f"{role} is missing (NaN) in {_count(missing, 'period')}, first on "
            f"{dates[missing.any(1).argmax()]}: {_count(missing.any(1), 'day')} left out"
            for role, missing in self._missing.items()
            if missing.any()
        ]
        if self._undescribed.any():
            first = self._undescribed.argmax()
            name = next(name for name, lacking in self._lacking.items() if lacking[first])
            reasons.append(
                f"inputs are missing beyond data.fill_limit_hours, first {name!r} on "
                f"{dates[first]}: {_count(self._undescribed, 'day')} left out"
            )
        return reasons

    def notes(self) -> list[str]:
        notes = [f"{reason} of loss and score." for reason in self.left_out()]
        if filled := [f"{count} of {name}" for name, count in self._gate.filled.items() if count]:
            notes.append(
                f"Missing values filled from the past, as inputs only: {', '.join(filled)}."
            )
        return notes


def _count(marks: NDArray[np.bool_] | np.bool_, noun: str) -> str:
    return f"{marks.sum():,} {noun}{'' if marks.sum() == 1 else 's'}"
