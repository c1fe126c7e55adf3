"""Test regret of the battery on real prices: `python -m benchmarks.battery_regret`."""

from statistics import mean, stdev

from benchmarks.harness import score_all, show

SEEDS = range(5)
LEARNING_RATES = ("1e-4", "3e-4", "1e-3", "3e-3", "1e-2")
PJM = "experiment=battery data=pjm problem.initial_soc=0.5 problem.terminal=free"
DE = "experiment=battery data=de problem.initial_soc=0.2 problem.terminal=free"

Runs = list[dict[str, float]]


def over_seeds(overrides: str) -> Runs:
    return score_all(f"{overrides} seed={seed}" for seed in SEEDS)


def average(runs: Runs, key: str = "test/regret_per_day") -> float:
    return mean(run[key] for run in runs)


def report(what: str, overrides: str, runs: Runs, at_most: float | None = None) -> None:
    spread = stdev(run["test/regret_per_day"] for run in runs)
    baselines = [key for key in runs[0] if key.startswith("baseline/") and "regret" in key]
    others = "; ".join(f"{key.split('/')[1]} {average(runs, key):.3f}" for key in baselines)
    hindsight = average(runs, "test/hindsight_profit") / average(runs, "test/days")
    show(
        what,
        f"regret {average(runs):.3f} ± {spread:.3f} a day of {hindsight:.2f} ({others})",
        "" if at_most is None else f"at most {at_most:.3f}",
        at_most is None or average(runs) <= at_most,
        f"python train.py -m {overrides} seed={','.join(map(str, SEEDS))}",
    )


def tuned(overrides: str) -> tuple[str, Runs]:
    """The learning rate with the lowest validation regret."""
    grid = [f"{overrides} policy.learning_rate={rate}" for rate in LEARNING_RATES]
    tried = [(each, over_seeds(each)) for each in grid]
    return min(tried, key=lambda pair: average(pair[1], "val/regret_per_day"))


def main() -> None:
    report("pjm 2016, defaults", PJM, over_seeds(PJM), 0.50)
    report("pjm 2016, tuned MSE", *tuned(f"{PJM} loss=mse"))
    report("de 2017, defaults", DE, over_seeds(DE), 2.578)
    report("de 2017, tuned MSE", *tuned(f"{DE} loss=mse"))


if __name__ == "__main__":
    main()
