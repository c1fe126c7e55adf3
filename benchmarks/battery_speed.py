"""The battery's solver and SPO+ against their peers: `python -m benchmarks.battery_speed`."""

import time
from functools import partial
from statistics import median

import torch
from lightning.pytorch import Callback
from torch import Tensor

from benchmarks.harness import seconds, settings, show
from benchmarks.peer import gurobi_battery
from dfl.losses import SPOPlus
from dfl.problems import Battery
from dfl.runner.assembly import assemble
from dfl.runner.training.environment import quiet_libraries
from dfl.runner.training.trainers import Trainers

PJM = "experiment=battery data=pjm"
BATCH_DAYS = 256


def solver(prices: Tensor, what: str) -> None:
    fast, milp = Battery(), Battery(solver="milp")
    gap = (fast.settle(fast.solve(prices) - milp.solve(prices), prices)).sum(-1).abs().max()
    (ours,) = seconds(partial(fast.solve, prices), repeats=51)
    (theirs,) = seconds(partial(milp.solve, prices), repeats=1)
    per_day = f"{1e6 * ours / len(prices):.2f} µs a day against {1e3 * theirs / len(prices):.1f} ms"
    figure = f"{theirs / ours:,.0f} times HiGHS ({per_day}; optima differ by {gap:.0e})"
    show(f"solver, {what}", figure, "1,000", theirs / ours >= 1000)


def spo_plus(prices: Tensor, forecast: Tensor) -> None:
    from pyepo.func import SPOPlus as PeerSPOPlus

    battery, predicted = Battery(), forecast.clone().requires_grad_()
    optimal = battery.solve(prices)
    best = battery.settle(optimal, prices).sum(-1, keepdim=True)
    loss, peer = SPOPlus(battery), PeerSPOPlus(gurobi_battery(battery, prices.shape[1]))
    calls = (
        lambda: loss(predicted, prices, optimal=optimal),
        lambda: peer(predicted, prices, optimal, best),
    )
    values = " and ".join(f"{call().item():.4f}" for call in calls)
    (ours,) = seconds(lambda: calls[0]().backward(), repeats=201)
    (theirs,) = seconds(lambda: calls[1]().backward(), repeats=5)
    per_day = f"{1e6 * ours / len(prices):.2f} µs a day against {1e3 * theirs / len(prices):.2f} ms"
    figure = f"{theirs / ours:,.0f} times PyEPO on Gurobi ({per_day}; losses {values})"
    show(f"SPO+ forward and backward, {len(prices)} days", figure, "500", theirs / ours >= 500)


class Stopwatch(Callback):
    def __init__(self) -> None:
        self.starts: list[float] = []

    def on_train_epoch_start(self, *_: object) -> None:
        self.starts.append(time.process_time())


def epoch_seconds(loss: str) -> list[float]:
    config = settings(
        f"{PJM} loss={loss} trainer.max_epochs=6 policy.patience=99 policy.refit=false"
    )
    data, policy, _ = assemble(config)
    watch = Stopwatch()
    policy.fit(data.history, Trainers(config["trainer"]).logging_to(None, False, [watch]))
    return torch.tensor(watch.starts, dtype=torch.float64).diff().tolist()


def epochs() -> None:
    times: dict[str, list[float]] = {"mse": [], "spo_plus": [], "hybrid": []}
    with quiet_libraries():
        for _ in range(12):
            for loss, taken in times.items():
                taken += epoch_seconds(loss)
    mse, spo, hybrid = (median(taken) for taken in times.values())
    figure = f"{spo / mse:.2f} MSE epochs of {1e3 * mse:.0f} ms (hybrid: {hybrid / mse:.2f})"
    show("an SPO+ epoch", figure, "at most 1.3", spo / mse <= 1.3)


def main() -> None:
    days = assemble(settings(PJM))[0].test
    prices, yesterday = days.outcomes["price"], days.known.features["price_yesterday"]
    solver(prices, "pjm 2016")
    solver(prices - prices.median(), "the same less its median, so half the hours are negative")
    for size in (64, BATCH_DAYS):
        spo_plus(prices[:size].float(), yesterday[:size].float())
    epochs()


if __name__ == "__main__":
    main()
