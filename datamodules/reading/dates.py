"""Calendar dates as people write them, with day and month told apart from the whole column."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from datamodules.reading.options import DIALECT_NOTES, Unclear, setting
from dfl.errors import InputError

# Beginnings of the months' names in English, German, French, Spanish, Italian, Dutch and Danish.
_MONTHS = (
    *("jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr"),
    *("may|mai|mag|mei|maj", "jun|juin|giu", "jul|juil|lug", "aug|aoû|ago"),
    *("sep|set", "oct|okt|ott", "nov", "dec|dez|déc|dic"),
)
_NAME = rf"(?:{'|'.join(_MONTHS)})[a-zäéû]*\.?"
_YEAR, _TWO = r"(?:\d{4}|\d{2})", r"\d{1,2}(?:st|nd|rd|th)?"
WEEKDAY = r"(?:[^\d\s.,]{2,10}[.,]* )??"
DATE = "|".join(
    (
        rf"\d{{4}}[-/. ](?:\d{{1,2}}|{_NAME})[-/. ]\d{{1,2}}",
        rf"\d{{1,2}}(?:[-/]|\. ?)\d{{1,2}}(?:[-/]|\. ?){_YEAR}",
        r"\d{1,2}(?: \d{1,2} | [-/.] \d{1,2} [-/.] )(?:19|20)\d\d",
        r"\d{4}(?:\. \d{1,2}\. \d{1,2}\.?| [-/] \d{1,2} [-/] \d{1,2})",
        rf"{_TWO}\.?[-/ ]?{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME}[-/ ]{_TWO}[-/, ]+{_YEAR}",
        r"(?:19|20)\d\d[01]\d[0-3]\d",
    )
)
_NO_SMALL_NUMBER = r"(?!-?\d{1,7}(?:\.\d+)?$)"  # Most cells are one, and this settles them at once.
_STARTS = re.compile(
    rf"{_NO_SMALL_NUMBER}'?{WEEKDAY}(?:{DATE})(?:$|[\sT_:]|, |\d\d(?:\d\d)?$)", re.IGNORECASE
)
DAY_OF_YEAR = re.compile(
    rf"(?:[^\d\s.,]{{1,12}}[.,]*\s+)??(?P<day>\d\d?(?:[-/]|\. ?)\d\d?\.?|{_TWO}\.?[-/ ]?{_NAME}"
    rf"|{_NAME}[-/ ]{_TWO})(?:,?\s+\(?[^\d\s]{{1,12}})?",
    re.IGNORECASE,
)


def day_of_year(text: str, day_first: bool) -> tuple[int, int]:
    """The month and the day of a text that matches `DAY_OF_YEAR`."""
    found = DAY_OF_YEAR.fullmatch(text)
    assert found is not None
    _, first, second, is_sure = _parts(f"{found['day']} 2000")
    return (second, first) if day_first and not is_sure else (first, second)


def without_dates(text: str) -> str:
    """What stays the same in a caption from day to day, and from month to month."""
    return re.sub(rf"(?i){DATE}|\b(?:{_NAME}|\d{{4}}|\w+day)\b", "", text)


@lru_cache(maxsize=4096)  # Finding a layout asks many times of the same sample of cells.
def starts_with_date(text: str) -> bool:
    return _STARTS.match(text) is not None


def read_dates(
    texts: Sequence[str], order: str | None, cite: Callable[[int], str]
) -> tuple[NDArray[np.int64], str | None]:
    """Days since 1970 for different `texts` in order of appearance, and a note on their order.

    `cite(i)` points to where `texts[i]` stands.
    """
    if "" in texts:
        raise InputError(f"{cite(texts.index(''))} is no date")
    parts = [_parts(text) for text in texts]
    unordered = [at for at, (*_, is_sure) in enumerate(parts) if not is_sure]
    note, is_told = None, order is not None
    if unordered:
        order = order or _order({at: parts[at] for at in unordered}, texts, cite)
        note = DIALECT_NOTES["date_order", order]
    dates = []
    for at, (year, first, second, is_sure) in enumerate(parts):
        month, day = (second, first) if not is_sure and order == "day_first" else (first, second)
        try:
            dates.append(dt.date(year, month, day))
        except ValueError:
            raise InputError(f"{cite(at)} is no date{f' if {note}' if note else ''}") from None
    if not is_told:
        _refuse_half_swapped(dates, cite)
    if unordered:
        _refuse_year_first([texts[at] for at in unordered], [dates[at] for at in unordered], cite)
    return np.array(dates, dtype="M8[D]").astype(np.int64), note


def _parts(text: str) -> tuple[int, int, int, bool]:
    """The year, then the month and day if it is sure which is which, else both as written."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1:
        return int(text[:4]), int(text[4:6]), int(text[6:]), True
    year_first = len(numbers[0]) == 4
    year = int(numbers.pop(0 if year_first else -1))
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    if len(numbers) == 1:
        month = next(n for n, name in enumerate(_MONTHS, 1) if re.search(name, text, re.IGNORECASE))
        return year, month, int(numbers[0]), True
    return year, int(numbers[0]), int(numbers[1]), year_first


def _order(
    parts: dict[int, tuple[int, int, int, bool]], texts: Sequence[str], cite: Callable[[int], str]
) -> str:
    day_first = next((at for at, part in parts.items() if part[1] > 12), None)
    month_first = next((at for at, part in parts.items() if part[2] > 12), None)
    if day_first is not None and month_first is not None:
        raise InputError(f"{cite(day_first)} has the day first, but {cite(month_first)} the month")
    if month_first is not None:
        return "month_first"
    unclear = [at for at, part in parts.items() if part[1] != part[2]]
    # Nobody writes the month first with dots.
    if day_first is not None or all("." in texts[at] for at in unclear):
        return "day_first"
    raise Unclear(
        f"{cite(unclear[0])} may have the day or the month first, and no date in the column "
        f"tells; set {setting('date_order', 'day_first')} or month_first",
        "date_order",
    )


def _refuse_half_swapped(dates: Sequence[dt.date], cite: Callable[[int], str]) -> None:
    """A spreadsheet in another locale swaps day and month where it can, and leaves the rest."""
    swapped = [d.replace(month=d.day, day=d.month) if d.day <= 12 else d for d in dates]

    def consecutive(days: Sequence[dt.date]) -> float:
        return sum(abs((b - a).days) == 1 for a, b in pairwise(days)) / max(len(days) - 1, 1)

    better = consecutive(swapped) > max(0.9, consecutive(dates) + 0.1)
    if better and len(dates) > 2:
        at = next(at for at, date in enumerate(dates) if date != swapped[at])
        raise InputError(
            f"{cite(at)} is out of order unless its day and month are swapped, as a "
            "spreadsheet does to dates up to the 12th; export the file again, or if the "
            f"dates are right, set {setting('date_order', 'day_first')} or month_first"
        )


def _refuse_year_first(
    texts: Sequence[str], dates: Sequence[dt.date], cite: Callable[[int], str]
) -> None:
    """24-01-05 reads as a date either way, but the wrong way puts every day in another year."""
    if not any(re.search(r"\d{4}", text) for text in texts):
        leading = {re.findall(r"\d+", text)[0] for text in texts}
        if len({date.year for date in dates}) > len(leading):
            raise InputError(f"{cite(0)} seems to start with a two-digit year; write it in full")
