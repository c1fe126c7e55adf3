"""A store of energy, as the solvers see it."""

from typing import NamedTuple


class Storage(NamedTuple):
    """Limits in MW and MWh. The values are taken as checked: `dfl.problems.Battery` does that."""

    charge_mw: float
    discharge_mw: float
    charge_efficiency: float
    discharge_efficiency: float
    min_mwh: float
    max_mwh: float
    start_mwh: float
    min_end_mwh: float
    wear_cost_per_mwh: float
    max_discharged_mwh: float
