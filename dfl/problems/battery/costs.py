"""What a battery pays on the energy that it moves."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class Tariff(NamedTuple):
    """A cost on each MWh, with the name of its `kind` in the report."""

    kind: str
    per_mwh: float
    on_sold: bool
    on_bought: bool

    @classmethod
    def on_trades(cls, per_mwh: float) -> "Tariff":
        """A market's fee, which buying and selling pay alike."""
        return cls("fees", per_mwh, on_sold=True, on_bought=True)

    def cost(self, sold_mwh: Tensor) -> Tensor:
        if self.on_sold and self.on_bought:
            return self.per_mwh * sold_mwh.abs()
        return self.per_mwh * (sold_mwh if self.on_sold else -sold_mwh).clamp(min=0)


class Costs(NamedTuple):
    """All the costs of a MWh at the grid, in each direction."""

    charging: float
    discharging: float

    @classmethod
    def of(cls, tariffs: Sequence[Tariff]) -> "Costs":
        charging = sum((each.per_mwh for each in tariffs if each.on_bought), 0.0)
        discharging = sum((each.per_mwh for each in tariffs if each.on_sold), 0.0)
        return cls(charging, discharging)

    @classmethod
    def found_in(
        cls, settle: Callable[..., Tensor], charge_mw: float, discharge_mw: float
    ) -> "Costs | None":
        """Those of a subclass's own `settle`, or None if the exact solver cannot honour it.

        That is so if a cost depends on the price, the period or the power, or if the two add up to
        less than zero.
        """
        random = np.random.default_rng(0)
        power = torch.from_numpy(random.uniform(-charge_mw, discharge_mw, (8, 24)))
        power[0, :2] = torch.tensor([-charge_mw, discharge_mw])
        prices = torch.from_numpy(random.normal(50, 200, power.shape))
        hours = torch.from_numpy(random.choice([0.25, 1.0], power.shape))
        earned = settle(power, prices, hours) - settle(0 * power, prices, hours)
        found = (prices * power * hours - earned) / (power.abs() * hours)
        costs = cls(*found[0, :2].tolist())
        expected = torch.full_like(found, costs.charging).masked_fill(power > 0, costs.discharging)
        is_fixed = torch.allclose(found, expected, rtol=1e-6, atol=1e-6)
        return costs if is_fixed and sum(costs) > -1e-9 else None
