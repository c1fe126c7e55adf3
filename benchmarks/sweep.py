"""The 15-run sweep in series and in parallel, and a walk: `python -m benchmarks.sweep`."""

import sys
import tempfile
from pathlib import Path

from benchmarks.harness import measure, show, whole_process
from dfl.cli.main import main as dfl

SWEEP = "-m experiment=battery data=pjm loss=mse,spo_plus,hybrid seed=0,1,2,3,4"


def sweep() -> None:
    with tempfile.TemporaryDirectory() as folder:
        results = []
        for launcher in ("basic", "joblib"):
            out = Path(folder, launcher)
            overrides = *SWEEP.split(), f"hydra/launcher={launcher}", f"output_dir={out}"
            taken, _ = measure([sys.executable, "train.py", *overrides])
            show(f"hydra/launcher={launcher}", f"{taken:.0f} s", "4 minutes", taken < 240)
            names = "metrics.json", "decisions.csv"
            results.append([(out / f"{job}/{n}").read_bytes() for job in range(15) for n in names])
        same = sum(one == other for one, other in zip(*results, strict=True))
        show("metrics and decisions", f"{same} of 30 files are identical", "all", same == 30)
        dfl(["compare", str(out)])


def walk() -> None:
    """On 2015, so that the choice of a default does not rest on the test year."""
    year = "experiment=battery data=pjm data.val_start=2014-01-01 data.test_start=2015-01-01"
    for how in ("null", "61", "61 backtest.warm_start=false"):
        overrides = f"{year} data.end=2016-01-01 backtest.refit_days={how}"
        taken, _, metrics = whole_process(overrides)
        figure = f"regret {metrics['test/regret_per_day']:.3f} a day, in {taken:.0f} s"
        show(f"python train.py {overrides}", figure)


def main() -> None:
    sweep()
    walk()


if __name__ == "__main__":
    main()
