"""The battery with reserves in ERCOT and Sweden: profit, and SPO+ against PyEPO.

Set DFL_DATA_DIR to a folder whose `markets/` has `ercot_reserves.parquet` and
`se3_reserves.parquet`. With `--validation`, the last months of 2024 take the place of 2025.
"""

import argparse
import time
from typing import Any

import pandas as pd
import torch

from benchmarks.day_ahead import path_of
from benchmarks.harness import cores, score_all, seconds, show
from dfl.losses import SPOPlus
from dfl.problems import ReserveBattery

MARKETS = {
    "ercot_reserves": "market=ercot data.known_ahead=[load_forecast]",
    "se3_reserves": "market=sweden",
}
TEST = "data.val_start=2024-09-01 data.test_start=2025-01-01 data.end=2026-01-01"
VALIDATION = "data.val_start=2024-07-01 data.test_start=2024-09-01 data.end=2025-01-01"


def profit(span: str) -> None:
    for name, own in MARKETS.items():
        market = f"experiment=battery_reserves data=file data.path={path_of(name)} {own} {span}"
        (run,) = score_all([market])
        print(f"{name}: perfect foresight earns {run['test/hindsight_profit']:,.0f}")
        for key in (key for key in run if key.endswith("/share_of_hindsight")):
            label, profit = key.split("/")[-2], run[key] * run["test/hindsight_profit"]
            show(f"  {label.replace('test', 'policy'):15}", f"{run[key]:.4f}, {profit:,.0f}")


def spo_plus() -> None:
    """Forward and backward on 128 days, each forecast by the day before."""
    from pyepo.func import SPOPlus as PeerSPOPlus

    battery = ReserveBattery(reserves="ercot")
    frame = pd.read_parquet(path_of("ercot_reserves"))[list(battery.series)].dropna()
    days = torch.tensor(frame.to_numpy()[: 129 * 24]).view(129, 24, -1).float()
    prices, predicted = days[1:], days[:-1].clone().requires_grad_()
    optimal = battery.solve(prices)
    best = battery.settle(optimal, prices).sum(-1, keepdim=True)

    def flat(values: torch.Tensor, last: torch.Tensor | float) -> torch.Tensor:
        """PyEPO has no costs beside the prices, so wear is one more entry."""
        return torch.cat([values.flatten(1), last + torch.zeros(len(values), 1)], dim=1)

    sold, wear = optimal[..., 0].relu().sum(1, keepdim=True), -battery.wear_cost_per_mwh
    own, peer = SPOPlus(battery), PeerSPOPlus(_gurobi(battery), processes=1)
    calls = (
        lambda: own(predicted, prices, optimal=optimal),
        lambda: peer(flat(predicted, wear), flat(prices, wear), flat(optimal, sold), best),
    )
    show("SPO+ here and in PyEPO", " and ".join(f"{call().item():.3f}" for call in calls))
    for threads in sorted({1, cores()}):
        torch.set_num_threads(threads)
        ours, theirs = seconds(
            lambda: calls[0]().backward(), lambda: calls[1]().backward(), clock=time.perf_counter
        )
        figure = f"{1e3 * ours / len(prices):.2f} ms a day, {theirs / ours:.1f} times PyEPO's speed"
        show(f"  On {threads} threads", figure, "2 times", theirs >= 2 * ours)


def _gurobi(battery: ReserveBattery) -> Any:
    """The same LP as a PyEPO model, for hourly blocks."""
    import gurobipy as gp
    from pyepo.model.grb import optGrbModel

    class Model(optGrbModel):  # type: ignore[misc]
        def _getModel(self) -> tuple[Any, Any]:
            model: Any = gp.Model(env=gp.Env(params={"OutputFlag": 0}))
            model.modelSense, width = gp.GRB.MAXIMIZE, len(battery.series)
            x = model.addVars(24 * width + 1)
            level: Any = battery.start_mwh
            discharges = []
            for t in range(24):
                net, held = (
                    x[t * width],
                    [(x[t * width + k + 1], p) for k, p in enumerate(battery.products)],
                )
                charge, discharge = (
                    model.addVar(ub=battery.charge_mw),
                    model.addVar(ub=battery.discharge_mw),
                )
                net.lb, before, level = (
                    -gp.GRB.INFINITY,
                    level,
                    model.addVar(ub=battery.capacity_mwh),
                )
                stored = (
                    charge * battery.charge_efficiency - discharge / battery.discharge_efficiency
                )
                model.addConstr(level == before + stored)
                model.addConstr(net == discharge - charge)
                model.addConstr(net + sum(p.up * r for r, p in held) <= battery.discharge_mw)
                model.addConstr(sum(p.down * r for r, p in held) - net <= battery.charge_mw)
                stock = (
                    sum(p.up * p.energy_hours * r for r, p in held) / battery.discharge_efficiency
                )
                room = sum(p.down * p.energy_hours * r for r, p in held) * battery.charge_efficiency
                for end in (before, level):
                    model.addConstr(stock <= end)
                    model.addConstr(room + end <= battery.capacity_mwh)
                discharges.append(discharge)
            model.addConstr(level >= battery.start_mwh)
            model.addConstr(x[24 * width] == sum(discharges))
            return model, x

    return Model()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validation", action="store_true")
    profit(VALIDATION if parser.parse_args().validation else TEST)
    spo_plus()
