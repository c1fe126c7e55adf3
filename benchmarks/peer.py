"""PyEPO on Gurobi, the peer of our losses."""

from typing import Any

from dfl.problems import Battery


def gurobi_battery(battery: Battery, periods: int) -> Any:
    """The same MILP as a PyEPO model."""
    import gurobipy as gp
    from pyepo.model.grb import optGrbModel

    class Model(optGrbModel):  # type: ignore[misc]
        def _getModel(self) -> tuple[Any, Any]:
            model: Any = gp.Model(env=gp.Env(params={"OutputFlag": 0}))
            model.modelSense = gp.GRB.MAXIMIZE
            net = model.addVars(periods, lb=-gp.GRB.INFINITY)
            limits = [battery.capacity_mwh * soc for soc in (battery.min_soc, battery.max_soc)]
            level: Any = battery.initial_soc * battery.capacity_mwh
            start = level
            for t in range(periods):
                charge, discharge, on = model.addVar(), model.addVar(), model.addVar(vtype="B")
                stored = charge * battery.charge_efficiency
                stored -= discharge / battery.discharge_efficiency
                before, level = level, model.addVar(*limits)
                model.addConstr(level == before + stored)
                model.addConstr(net[t] == discharge - charge)
                model.addConstr(charge <= battery.charge_mw * on)
                model.addConstr(discharge <= battery.discharge_mw * (1 - on))
            model.addConstr(level >= start)
            return model, net

    return Model()
