"""A site's best delivery at known prices and production, as a linear program.

At very negative prices it may charge and discharge in parts of one period, so it is an upper bound.
"""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from dfl.problems.papers.wind_offer import WindOutcome
from dfl.solvers.storage import reach, unit_costs

if TYPE_CHECKING:
    from dfl.problems.site.problem import Site


def best_delivery(site: "Site", outcome: WindOutcome, hours: Tensor) -> Tensor:
    """A decision whose offer is its delivery. The days follow each other, and may end anywhere."""
    from dfl.solvers.programs.sparse_program import SparseProgram

    storage, fees, real, program = site.storage, site.battery.unit_fees, hours > 0, SparseProgram()
    price, production, length = (
        each[real].double().numpy() for each in (outcome.price, outcome.production, hours)
    )
    count, start = len(price), storage.in_band(storage.start_mwh)
    # Without `curtail`, the farm gives way only where the export limit would clip it.
    least = 0 if site.curtail else np.minimum(production, site.export_limit)
    limits = storage.charge_mw, storage.discharge_mw, site.import_limit_mw, site.export_limit
    charge, discharge, bought, sold = (program.variables(count, 0, limit) for limit in limits)
    used, after = (
        program.variables(count, least, production),
        program.variables(count, storage.min_mwh, storage.max_mwh),
    )
    before, (rise, fall) = (
        np.append(program.variables(1, start, start), after[:-1]),
        reach(storage, 1.0, 1.0, length),
    )
    program.equal(0, (1, after), (-1, before), (-rise, charge), (fall, discharge))
    program.equal(0, (1, sold), (-1, bought), (-1, used), (1, charge), (-1, discharge))
    program.at_most(1, (1 / storage.charge_mw, charge), (1 / storage.discharge_mw, discharge))
    program.add_cost((fees.discharging - price) * length, sold)
    program.add_cost((fees.charging + price) * length, bought)
    program.add_cost(-site.premium_at(price) * length, used)
    for cost, flow in zip(unit_costs(storage), (charge, discharge), strict=True):
        program.add_cost(cost * length, flow)
    found, decision = program.solve()[0], outcome.price.new_zeros(*hours.shape, 3)
    net = found[discharge] - found[charge]
    decision[real] = torch.from_numpy(np.column_stack([found[used] + net, found[used], net])).to(
        decision
    )
    return decision
