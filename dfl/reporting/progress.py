"""`progress.ckpt`: the journal of an unfinished run, on disk."""

import io
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch

from dfl.errors import InputError
from dfl.evaluation.backtest import Record
from dfl.evaluation.course import Course
from dfl.policies.base import Bars, Fit, Frontier
from dfl.policies.journal import Journal
from dfl.problems.bids import Bids
from dfl.reporting.atomic import write_atomically
from dfl.reporting.integrity import is_whole_archive
from dfl.reporting.messages import warn

# Work that a kill may cost, and the share of a run's time that saving may take.
SECONDS_BETWEEN_WRITES, _SHARE_OF_TIME = 1.0, 0.02
_TYPES = [Bars, Bids, Course, Fit, Frontier, Record]


class Progress:
    """The file only saves time. Without it, a run starts over and comes to the same result."""

    def __init__(self, path: Path) -> None:
        self._path, self._due, self._failed = path, 0.0, False
        self.journal = Journal(self._read(), self._is_due, self._save_if_due)

    def save(self) -> None:
        start, buffer = time.monotonic(), io.BytesIO()
        torch.save(self.journal.entries, buffer)
        try:
            write_atomically(self._path, buffer.getvalue())
        except InputError as error:
            if not self._failed:
                warn(f"{error}; the run goes on, but resume=true would repeat its work")
            self._failed = True
        now = time.monotonic()
        self._due = now + SECONDS_BETWEEN_WRITES * max(1, (now - start) / _SHARE_OF_TIME)

    def _is_due(self) -> bool:
        return time.monotonic() >= self._due

    def _save_if_due(self) -> None:
        if self._is_due():
            self.save()

    def _read(self) -> dict[str, Any]:
        if not self._path.exists():
            return {}
        # torch raises many kinds, depending on where the file goes wrong.
        with suppress(Exception), torch.serialization.safe_globals(list(_TYPES)):
            if is_whole_archive(stored := self._path.read_bytes()):
                return dict(torch.load(io.BytesIO(stored), map_location="cpu", weights_only=True))
        warn(f"{self._path} is damaged or cannot be read, so the run starts over")
        return {}
