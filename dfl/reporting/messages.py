"""Lines for the terminal that hold a user's text."""

import re
import sys


def printable(text: str) -> str:
    """A file's text must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def warn(text: str) -> None:
    print("warning:", printable(text), file=sys.stderr, flush=True)
