"""The reader against pandas, at 1 and 10 million cells: `python -m benchmarks.reading`."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import measure, seconds, show
from datamodules.sources.files import Files
from datamodules.table import Request

ZONE = "Europe/Berlin"
INSPECT = (str(Path(sys.executable).with_name("dfl")), "inspect", "--timezone", ZONE)


def write(folder: Path, cells: int) -> tuple[Path, Path]:
    """Five-minute rows of nine numbers: once tidy, and once as a German portal writes them."""
    times = pd.date_range("2010-01-01", periods=cells // 10, freq="5min", tz=ZONE, name="time")
    values = np.random.default_rng(0).normal(60, 40, (len(times), 9)).round(2)
    frame = pd.DataFrame(values, times).add_prefix("price ")
    tidy, portal = folder / f"tidy{cells}.csv", folder / f"portal{cells}.csv"
    frame.set_axis(times.tz_convert("UTC").tz_localize(None)).rename_axis("time UTC").to_csv(tidy)
    frame.tz_localize(None).to_csv(portal, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    return tidy, portal


def read(path: Path) -> None:
    Files(path).read(Request({}, timezone=ZONE))


def read_with_pandas(path: Path) -> None:
    pd.to_datetime(pd.read_csv(path)["time UTC"], format="ISO8601", utc=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        idle = measure([*INSPECT, str(write(Path(folder), 87_600)[0])])
        show("dfl inspect, 8,760 rows", f"{idle[0]:.2f} s and {idle[1]:.2f} GB")
        for cells in (1_000_000, 10_000_000):
            tidy, portal = write(Path(folder), cells)
            calls = partial(read, tidy), partial(read_with_pandas, tidy), partial(read, portal)
            ours, theirs, messy = seconds(*calls, repeats=3)
            memory = measure([*INSPECT, str(tidy)])[1] - idle[1]
            figure = (
                f"{ours / theirs:.2f} times pandas' time ({ours:.2f} s against {theirs:.2f} s), "
                f"{1e3 * memory:.0f} MB more; as a portal writes it, {messy:.2f} s"
            )
            show(f"{cells:,} cells", figure, "at most 3", ours <= 3 * theirs)


if __name__ == "__main__":
    main()
