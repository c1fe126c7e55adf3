"""The error for a user's mistake, and the checks that settings share."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, NamedTuple

__all__ = ["GateClosedWarning", "InputError", "InputWarning", "UntrainedWarning"]

_NOT_TEXT = ("null", "true", "false", "nan", "inf")
_commands: list[None] = []  # One for each that is running. All threads must see it.
_MOST_CHOICES = 200  # Only a file's columns are ever more.


class InputError(ValueError):
    """Something that the user can put right, with its cause and its remedy in the message.

    The command line shows it as one line, and exits with status 2.

    Example:
        >>> from dfl.problems import Battery
        >>> Battery(min_soc=0.99)
        Traceback (most recent call last):
        dfl.errors.InputError: min_soc (0.99) must be below max_soc (0.95)
    """


class NotFinite(InputError):
    """A solver was given a price that is NaN or infinite."""


class SinglePrice(InputError):
    """The data has one imbalance price, and the problem is set to two."""


class InputWarning(UserWarning):
    """Something that the user should know, which does not stop the work.

    Under `warnings.simplefilter("error", InputWarning)`, a doubtful value in tomorrow's data stops
    the decision.
    """


class GateClosedWarning(InputWarning):
    """The decision is for a time whose bids have closed, by this computer's clock.

    To replay past days and still see every other doubt, use `warnings.simplefilter("ignore",
    GateClosedWarning)`.
    """


class UntrainedWarning(InputWarning):
    """The model decides with its starting weights, since training did not improve on them."""


class Idle(NamedTuple):
    """A setting that would be ignored, and so is refused unless it has its `neutral` value."""

    key: str
    neutral: Any
    reason: str
    only_if_typed: bool = False
    """Whether a configuration file may hold it, because other runs share that file."""


@contextmanager
def on_command_line() -> Iterator[None]:
    """Let messages name the command's flags, in place of Python's keywords."""
    _commands.append(None)
    try:
        yield
    finally:
        _commands.pop()


def is_command() -> bool:
    return bool(_commands)


def either(command: str, python: str) -> str:
    """The wording that suits the way in which dfl was called."""
    return command if is_command() else python


def option(name: str, value: object = None) -> str:
    """An argument as the user writes it: `--soc-mwh 1` in a command, and `soc_mwh=1` in Python."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return either(flag, name)
    return either(flag if value is True else f"{flag} {value}", f"{name}={value}")


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    below: float | None = None,
    whole: bool = False,
) -> None:
    """Refuse a `value` that is not a finite number within the given limits."""
    number: Any = value
    fits = (
        isinstance(value, Integral if whole else Real)
        and not isinstance(value, bool)
        and -math.inf < number < math.inf
        and abs(int(number)) < 10**300  # A larger integer would not convert to a float.
        and (above is None or number > above)
        and (at_least is None or number >= at_least)
        and (at_most is None or number <= at_most)
        and (below is None or number < below)
    )
    if not fits:
        limits = {"above": above, "at least": at_least, "at most": at_most, "below": below}
        wanted = " and ".join(f"{word} {at:.12g}" for word, at in limits.items() if at is not None)
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {kind}{', ' if wanted else ''}{wanted}, not {value!r}")


def check_days(name: str, value: Any, at_least: int = 1) -> None:
    """Refuse a `value` that is not a whole number of days, or is more than any history has."""
    check_number(name, value, at_least=at_least, at_most=1_000_000, whole=True)


def check_choice(name: str, value: Any, choices: Iterable[Any]) -> None:
    """Refuse a `value` that is not among `choices`."""
    options = list(choices)
    if value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(str, options))}, not {value!r}")


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of an error about an unknown `name`: its likeliest meaning, or else the choices."""
    options = list(known)
    if not options:
        return "there are none to choose from"
    close = get_close_matches(name, options, n=1, cutoff=0.75)
    return (
        f"did you mean {close[0]!r}?" if close else f"choose from {listing(options, _MOST_CHOICES)}"
    )


def listing(names: Iterable[object], most: int = 20) -> str:
    """Names joined with commas, cut short when there are many."""
    texts = [repr(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def quoted(text: str) -> str:
    """`text` as a value in an override, for advice that can be pasted."""
    if re.fullmatch(r"[A-Za-z/][\w/.-]*", text, re.ASCII) and text.lower() not in _NOT_TEXT:
        return text
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + (m[2] and "\\'"), text) + "'"
