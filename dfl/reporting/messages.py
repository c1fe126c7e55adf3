"""Lines for the terminal that hold a user's text."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dfl.errors import InputWarning


def printable(text: str) -> str:
    """A file's text must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def warn(text: str) -> None:
    print("warning:", printable(text), file=sys.stderr, flush=True)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each `InputWarning` as one line, without the place in the code."""
    with warnings.catch_warnings(action="always", category=InputWarning):
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any, **options: Any) -> None:
            if issubclass(category, InputWarning):
                warn(str(message))
            else:
                usual(message, category, *place, **options)

        warnings.showwarning = show
        yield
