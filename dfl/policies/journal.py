"""Notes on work in progress, from which an interrupted run goes on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self


@dataclass(frozen=True)
class Journal:
    """Whoever writes `entries` calls `save` only where the work could start again from them."""

    entries: dict[str, Any]
    is_due: Callable[[], bool]
    """Whether `save` would write now. Between two writes, a costly entry may be skipped."""
    save: Callable[[], None]

    def section(self, name: str) -> Self:
        return replace(self, entries=self.entries.setdefault(name, {}))
