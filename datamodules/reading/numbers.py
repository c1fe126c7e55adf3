"""Numbers, with the decimal mark decided from a whole column and never guessed."""

import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datamodules.reading.cells import Cells, Mask, as_mask, as_text
from datamodules.reading.options import DIALECT_NOTES, Options, Unclear, setting
from datamodules.reading.units import may_be_same
from datamodules.table import Floats
from dfl.errors import InputError, quoted

_MISSING = (
    *("", "-", "--", "---", "–", "—", ".", "..", "?", "*", "x", "\\n", "<na>", "#nv", "#n/a"),
    *("na", "n/a", "n.a.", "n/e", "n.v.", "k.a.", "nan", "-nan", "null", "nil", "none", "missing"),
    *("#value!", "#div/0!", "#ref!", "no data", "unavailable", "unknown"),
)
_CURRENCY = r"[€$£¥]|EUR|USD|GBP|DKK|NOK|SEK|CHF|kr\.?"
_EXPONENT = r"[-+]?(\d+[.,]?\d*|[.,]\d+)[eE][-+]?\d+"
_GROUPED = r"[1-9]\d{0,2}(MARK\d{3})+"
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_READS_WITH = {
    "point": rf"^([-+]?((\d+|{_GROUPED.replace('MARK', ',')})(\.\d*)?|\.\d+)|{_EXPONENT})$",
    "comma": rf"^([-+]?((\d+|{_GROUPED.replace('MARK', '[.]')})(,\d*)?|,\d+)|{_EXPONENT})$",
}


class NotANumber(InputError):
    """A cell holds other text."""


def read_numbers(
    cells: Cells, column: int, options: Options, times: Collection[int]
) -> tuple[Floats, str | None]:
    """The column's values, NaN where missing, and a note on how they were read.

    Other columns may settle the decimal mark, but not `times`: 13.00 is no number.
    """
    note = None
    if pa.types.is_floating(cells.columns[column].type):
        values = cells.columns[column].to_numpy(zero_copy_only=False)
    elif options.decimal == "comma" or (values := _plain(cells, column)) is None:
        values, note = _formatted(cells, column, options, times)
    if np.isinf(values).any():
        raise InputError(f"{cells.cite(np.isinf(values).argmax(), column)} is infinite")
    marks = [mark for mark in map(_as_float, options.missing) if mark is not None]
    return np.where(np.isin(values, marks), np.nan, values) if marks else values, note


def is_mostly_numbers(cells: Cells, column: int) -> bool:
    """Whether text in the column is a fault, and not what the column is for."""
    sample = [text for text in cells.sample(column) if text.lower() not in _MISSING]
    if 2 * len([*filter(_PLAIN_NUMBER.fullmatch, sample)]) > len(sample):
        return True
    reads = _reads(_bare(as_text(sample)))
    return bool(2 * (reads["point"] | reads["comma"]).sum() > len(sample))


def _plain(cells: Cells, column: int) -> Floats | None:
    """The fast way, for a column as programs write it and whose points are surely decimal."""
    texts = cells.columns[column]
    sample = cells.sample(column)
    # A cast that fails is slow, so a sample goes first.
    if not all(re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?|nan", text, re.IGNORECASE) for text in sample):
        return None
    if pc.min(pc.binary_length(texts)).as_py() == 0:
        texts = pc.if_else(pc.equal(texts, ""), None, texts)
    try:
        values = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    sure = "point" in _evidence(as_text(sample))
    return values if sure or not pc.any(pc.match_substring(texts, ".")).as_py() else None


def _formatted(
    cells: Cells, column: int, options: Options, times: Collection[int]
) -> tuple[Floats, str | None]:
    texts = cells.text(column)
    marks = as_text([*_MISSING, *(str(mark).lower() for mark in options.missing)])
    missing = as_mask(pc.is_in(pc.utf8_lower(texts), marks))
    written = pc.if_else(missing, "0", texts)
    texts = _bare(written)
    reads = _reads(texts)
    if (neither := ~(reads["point"] | reads["comma"])).any():
        text = quoted(cells.text(column)[int(neither.argmax())].as_py()[:60])
        raise NotANumber(
            f"{cells.cite(neither.argmax(), column)} is not a number; mend it, or if it marks a "
            f"missing value, list it in {setting('missing', f'[{text}]')}"
        )
    if texts is not written:
        _refuse_two_currencies(cells, column, written)
    mark = options.decimal or _decimal_mark(cells, column, texts, reads, times)
    note = DIALECT_NOTES["decimal", "comma"] if mark == "comma" else None
    if mark is None:
        mark = "point"
        unclear = as_mask(pc.match_substring_regex(texts, r"[.,]\d{3}$"))
        cited = cells.cite(unclear.argmax(), column)
        # Between commas, three decimals on every number are a format. Thousands come and go.
        if (
            cells.separator != ","
            or "," in texts[unclear.argmax()].as_py()
            or not unclear[~missing].all()
        ):
            raise Unclear(
                f"{cited} may have a decimal or a thousands mark, and no number in the file tells; "
                f"set {setting('decimal', 'point')} or comma",
                "decimal",
            )
        note = f"the point in {cited} is taken as a decimal one"
    if not reads[mark].all():
        raise InputError(
            f"{cells.cite((~reads[mark]).argmax(), column)} is no number with a decimal {mark}"
        )
    exact = pc.match_substring(texts, "e", ignore_case=True)
    ungrouped = pc.replace_substring(texts, "," if mark == "point" else ".", "")
    texts = pc.replace_substring(pc.if_else(exact, texts, ungrouped), ",", ".")
    return np.where(missing, np.nan, texts.cast(pa.float64()).to_numpy()), note


def _refuse_two_currencies(cells: Cells, column: int, texts: pa.Array) -> None:
    found = pc.struct_field(pc.extract_regex(texts, f"(?P<sign>{_CURRENCY})"), "sign")
    signs = [sign for sign in pc.unique(found).to_pylist() if sign and not sign.startswith("kr")]
    for sign in (sign for sign in signs if not may_be_same(sign, signs[0])):
        raise InputError(
            f"changes its currency from {signs[0]} at "
            f"{cells.cite(pc.index(found, sign).as_py(), column)}; convert the values to one"
        )


def _decimal_mark(
    cells: Cells, column: int, texts: pa.Array, reads: dict[str, Mask], times: Collection[int]
) -> str | None:
    point, comma = reads["point"] & ~reads["comma"], reads["comma"] & ~reads["point"]
    if point.any() and comma.any():
        raise InputError(
            f"mixes decimal points, as in {cells.cite(point.argmax(), column)}, and commas, as in "
            f"{cells.cite(comma.argmax(), column)}"
        )
    unclear = as_mask(pc.match_substring_regex(texts, r"[.,]\d{3}$"))
    if point.any() or comma.any() or not unclear.any():
        return "comma" if comma.any() else "point"
    written = [at for at, each in enumerate(cells.columns) if not pa.types.is_floating(each.type)]
    samples = (as_text(cells.sample(at)) for at in written if at not in times)
    others = set().union(*map(_evidence, samples))
    return others.pop() if len(others) == 1 else None


def _evidence(texts: pa.Array) -> set[str]:
    """The decimal marks that some of `texts` can only be read with."""
    reads = _reads(_bare(texts))
    return {mark for mark in reads if (reads[mark] & (reads["point"] != reads["comma"])).any()}


def _reads(texts: pa.Array) -> dict[str, Mask]:
    return {
        mark: as_mask(pc.match_substring_regex(texts, form)) for mark, form in _READS_WITH.items()
    }


def _bare(texts: pa.Array) -> pa.Array:
    """Without currency signs and grouping spaces, and with every minus in front."""
    if not pc.any(pc.match_substring_regex(texts, r"[^-\d.,e]|\d-")).as_py():
        return texts
    for pattern, replacement in (
        (r"^=?\"(.*)\"$|^'(.*)$", r"\1\2"),
        (rf"[\s\pZ]*({_CURRENCY})[\s\pZ]*", ""),
        (r"(\d)[\pZ'’](\d{3})", r"\1\2"),
        (r"(\d)[\pZ'’](\d{3})", r"\1\2"),
        (r"^[−–]\pZ?|^-\pZ", "-"),
        (r"^\((.*)\)$|^(.*\d)-$", r"-\1\2"),
    ):
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def _as_float(mark: object) -> float | None:
    try:
        return float(str(mark))
    except ValueError:
        return None
