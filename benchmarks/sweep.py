"""A sweep of 15 runs, in series and in parallel: `python -m benchmarks.sweep`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import show
from dfl.cli.main import main as dfl

SWEEP = "-m experiment=battery data=pjm loss=mse,spo_plus,hybrid seed=0,1,2,3,4"


def sweep() -> None:
    with tempfile.TemporaryDirectory() as folder:
        results = []
        for launcher in ("basic", "joblib"):
            out = Path(folder, launcher)
            overrides = *SWEEP.split(), f"hydra/launcher={launcher}", f"output_dir={out}"
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "train.py", *overrides], check=True, capture_output=True
            )
            taken = time.perf_counter() - start
            show(f"hydra/launcher={launcher}", f"{taken:.0f} s", "4 minutes", taken < 240)
            names = "metrics.json", "decisions.csv"
            results.append([(out / f"{job}/{n}").read_bytes() for job in range(15) for n in names])
        same = sum(one == other for one, other in zip(*results, strict=True))
        show("metrics and decisions", f"{same} of 30 files are identical", "all", same == 30)
        dfl(["compare", str(out)])


if __name__ == "__main__":
    sweep()
