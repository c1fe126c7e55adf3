"""What `scripts/store_release.py` has stored of each release, from format 2 on."""

import io
import shutil
from pathlib import Path

import pandas as pd

RELEASED = Path(__file__).parent
FIRST_DAY, OPEN_DAY, NEXT_DAY = "2021-01-24", "2021-01-26", "2021-01-27"
"""The day after the backtests, the one that the ledgers have not settled, and the one after it."""


def stored(pattern):
    """The paths that match in any format's folder, such as `format_2/runs/farm`."""
    found = (path.relative_to(RELEASED) for path in RELEASED.glob(f"format_*/{pattern}"))
    paths = sorted(path.as_posix() for path in found if path.parts[0] != "format_1")
    assert paths, f"no release has stored {pattern}"
    return paths


def work_on_a_copy(path, tmp_path, monkeypatch):
    """Go into a copy of the folder of that path's format, and give the path from there."""
    release, _, rest = path.partition("/")
    monkeypatch.chdir(shutil.copytree(RELEASED / release, tmp_path / release))
    return Path(rest)


def assert_as_released(table, file):
    """`table` has what the release wrote to `file`. It may have gained columns since."""
    expected = pd.read_csv(file)
    assert len(expected)
    found = pd.read_csv(io.StringIO(table.to_csv(index=False)))[expected.columns]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-4, atol=1e-3)
