"""Walking forward: fitting again as the test goes on, on what is settled by then."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from dfl.days import Days, History
from dfl.errors import InputError, check_choice, check_days

_FEWEST_DAYS = 14


@dataclass(frozen=True, kw_only=True)
class Walk:
    """The `backtest` section of the configuration.

    Args:
        refit_days: fit again after so many test days; by default never.
        window_days: learn from the last so many days; by default from all.
        warm_start: let a policy go on from its last fit, where it can.
    """

    refit_days: int | None = None
    window_days: int | None = None
    warm_start: bool = True

    def __post_init__(self) -> None:
        for name, least in (("refit_days", 1), ("window_days", _FEWEST_DAYS)):
            if getattr(self, name) is not None:
                check_days(name, getattr(self, name), at_least=least)
        check_choice("warm_start", self.warm_start, (True, False))

    def first(self, history: History, test: Days) -> History:
        """What the first fit learns from."""
        if (self.refit_days or self.window_days) and history.both.dates[-1] >= test.dates[0]:
            raise InputError("backtest.refit_days and window_days need data.split=chronological")
        return self._recent(history.both, test, history) if self.window_days else history

    def spans(self, test: Days) -> list[Days]:
        """The test's days, cut wherever a new fit is due."""
        if self.refit_days is None:
            return [test]
        numbers = (test.dates - test.dates[0]).astype(int) // self.refit_days
        return [test[np.flatnonzero(numbers == number)] for number in np.unique(numbers)]

    def before(self, span: Days, history: History, test: Days, whole_days: bool) -> History:
        """What the fit for a later span learns from."""
        past = history.both.followed_by(test[np.flatnonzero(test.dates < span.dates[0])])
        return self._recent(_settled(past, span, whole_days), span, history)

    def notes(self) -> list[str]:
        window = f"the last {self.window_days} days" if self.window_days else "all the past"
        every = "day" if self.refit_days == 1 else f"{self.refit_days} days"
        note = f"The policy and its baselines are fitted again every {every}"
        return [f"{note}, on {window}."] if self.refit_days else []

    def _recent(self, past: Days, span: Days, shares: History) -> History:
        """The window of `past` before `span`, split in the same shares as at the start."""
        age = (span.dates[0] - past.dates).astype(int)
        rows = np.flatnonzero(age <= (self.window_days or np.inf))
        if len(rows) < _FEWEST_DAYS // 2:
            raise InputError(
                f"only {len(rows)} usable days precede {span.dates[0]}; raise backtest.window_days"
            )
        val = int(np.clip(len(rows) * len(shares.val) // len(shares.both), 1, len(rows) // 2))
        return History(past[rows[:-val]], past[rows[-val:]], past[rows], shares.others)


def _settled(past: Days, span: Days, whole_days: bool) -> Days:
    """`past` without the periods whose outcomes are not out at the first gate of `span`."""
    gate = span.flat(span.known.features["settled before"])[0]
    pending = torch.from_numpy(past.starts.astype(np.int64) >= gate) & (past.known.hours > 0)
    kept = ~(pending.any(1, keepdim=True) if whole_days else pending)
    known = replace(past.known, hours=past.known.hours * kept)
    past = replace(past, known=known, outcomes={k: v * kept for k, v in past.outcomes.items()})
    return past[np.flatnonzero(known.hours.any(1).numpy())]
