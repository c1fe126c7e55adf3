"""Telling a whole file of a run from one that is cut short or damaged."""

import io
import json
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from dfl.errors import InputError
from dfl.reporting.run import BID_STEPS
from dfl.runner.store.folder import BIDS, CHECKPOINT, CURVE, DECISIONS, METRICS, REPORT, ROW_COUNTS

_UNREADABLE = (ValueError, TypeError, LookupError)


def read(path: Path) -> bytes:
    """A missing file counts as an empty one. One that may not be read is not thereby damaged."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror})") from None


def is_whole_archive(content: bytes) -> bool:
    """Whether the checksums hold that `torch.save` writes. `torch.load` does not look at them."""
    try:
        return zipfile.ZipFile(io.BytesIO(content)).testzip() is None
    except Exception:  # zipfile raises many kinds, depending on where the file goes wrong
        return False


def damaged_results(folder: Path, periods: int, has_bids: bool) -> Iterator[str]:
    """The names of the results that are missing or not whole, for a test of so many `periods`."""

    def content(name: str) -> bytes:
        return read(folder / name)

    stored = content(METRICS)
    profit: float | None
    try:
        metrics = json.loads(stored)
        profit, bid_steps = float(metrics["test/profit"]), metrics.get(BID_STEPS)
    except _UNREADABLE:
        profit, bid_steps, metrics = None, None, {}
        yield METRICS
    if not is_whole_archive(content(CHECKPOINT)):
        yield CHECKPOINT
    if not _is_whole_text(content(REPORT).rstrip(), b"</html>"):
        yield REPORT
    decisions = _table(content(DECISIONS))
    if decisions is None or len(decisions) != periods or not _adds_up(decisions, profit):
        yield DECISIONS
    if has_bids or (folder / BIDS).exists():
        bids = _table(content(BIDS))
        if bids is None or bid_steps not in (None, len(bids)):
            yield BIDS
    for name, key in ROW_COUNTS.items():
        if key in metrics and (
            (table := _table(content(name), name != CURVE)) is None or len(table) != metrics[key]
        ):
            yield name


def _is_whole_text(content: bytes, end: bytes) -> bool:
    return content.endswith(end) and b"\0" not in content


def _table(content: bytes, has_times: bool = True) -> pd.DataFrame | None:
    if not _is_whole_text(content, b"\n"):
        return None
    try:
        table = pd.read_csv(io.BytesIO(content))
        return table.dropna(subset="time") if has_times else table
    except _UNREADABLE:
        return None


def _adds_up(decisions: pd.DataFrame, profit: float | None) -> bool:
    try:
        total = decisions["profit"].astype(float).sum(skipna=False)
    except _UNREADABLE:
        return False
    return profit is None or bool(np.isclose(total, profit, rtol=1e-7, atol=1e-4))
