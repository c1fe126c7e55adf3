"""The time and memory of each trading experiment as a whole command, and how they grow.

Name experiments to run only those, as in `python -m benchmarks.experiments farm_day_ahead`.
"""

import sys
from statistics import median

from benchmarks.harness import measure, show, whole_process

PEER = "battery"
TRADING = (
    *("battery_day_ahead", "battery_real_time", "battery_reserves", "battery_markets"),
    *("farm_day_ahead", "farm_with_battery"),
)
SIZES = {
    "200 days": "data.source.days=200",
    "1,000 days": "data.source.days=1000",
    "200 days of quarter hours": "data.source.days=200 data.source.step_minutes=15",
}


def growth(experiment: str) -> None:
    whole_process(f"experiment={experiment} data.source.days=40")  # It compiles the kernels.
    for size, overrides in SIZES.items():
        taken, gigabytes, _ = whole_process(f"experiment={experiment} {overrides}")
        show(f"experiment={experiment}, {size}", f"{taken:.0f} s, {gigabytes:.1f} GB")


def main() -> None:
    taken = median(measure([sys.executable, "-m", "dfl", "--help"])[0] for _ in range(5))
    show("dfl --help", f"{taken:.2f} s", "0.3 s", taken < 0.3)
    for experiment in sys.argv[1:] or (PEER, *TRADING):
        growth(experiment)


if __name__ == "__main__":
    main()
