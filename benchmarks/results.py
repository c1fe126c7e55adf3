"""The papers' methods near a trader's conditions: `python -m benchmarks.results`."""

from statistics import mean, stdev

from benchmarks.harness import score_all, show

LATE = "data.imbalance_delay_hours=2"
SEEDS = 3
# For each row, the metric that it is judged by.
ROWS = {
    "experiment=battery data=pjm": "share_of_hindsight",
    "experiment=battery data=pjm loss=mse": "share_of_hindsight",
    "experiment=battery data=de": "share_of_hindsight",
    "experiment=battery data=de loss=mse": "share_of_hindsight",
    f"experiment=wind_neural data=dk1 {LATE} problem.horizon=day": "cost_saved",
    f"experiment=wind_neural data=dk1 {LATE}": "cost_saved",
    "experiment=storage_offers_learned data=dk2 convention=null": "share_of_hindsight",
}


def main() -> None:
    results = iter(score_all(f"{row} seed={seed}" for row in ROWS for seed in range(SEEDS)))
    for row, metric in ROWS.items():
        runs = [next(results) for _ in range(SEEDS)]
        own = [run[f"test/{metric}"] for run in runs]
        keys = [key for key in runs[0] if key.startswith("baseline/") and key.endswith(metric)]
        others = (f"{key.split('/')[1]} {mean(run[key] for run in runs):.2%}" for key in keys)
        figure = f"{metric} {mean(own):.2%} ± {100 * stdev(own):.2f} ({'; '.join(others)})"
        show(f"python train.py {row}", figure)


if __name__ == "__main__":
    main()
