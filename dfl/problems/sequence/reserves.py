"""The reserves of a sequence. They are planned together with the energy that would keep them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from torch import Tensor

from dfl.days import Known
from dfl.problems.battery.reserves import ReserveBattery
from dfl.problems.programs.programmed import Kind
from dfl.solvers.arrays import Floats
from dfl.solvers.battery.reserve_program import ACTIVATION, ReserveProgram

if TYPE_CHECKING:
    from dfl.solvers.programs.price_program import Day


@dataclass(frozen=True, kw_only=True)
class ReserveStage(ReserveBattery):
    """A `ReserveBattery` that counts on the activation among its features.

    Args:
        ends_exactly: Whether a day must end at `initial_soc`, and not above it.
        holding_fee: Paid for each MW that is held for an hour.
    """

    ends_exactly: bool = False
    holding_fee: float = 0.0

    def inputs_of(self, known: Known) -> dict[str, Tensor]:
        shares = {
            name: each for name, each in known.features.items() if name.startswith(ACTIVATION)
        }
        return super().inputs_of(known) | shares

    def revenues(self, decision: Tensor, prices: Tensor, hours: Tensor | float = 1.0) -> Tensor:
        return super().revenues(decision, prices - decision.new_tensor(self._holding_fees), hours)

    def _tradable(self, kind: Kind, day: "Day", decision: Floats) -> Floats:
        after_fees = day._replace(prices=day.prices - self._holding_fees)
        return super()._tradable(kind, after_fees, decision)

    @property
    def _holding_fees(self) -> list[float]:
        """What comes off the price of energy, and off that of each reserve."""
        return [0.0, *[self.holding_fee] * len(self.products)]

    @cached_property
    def _programs(self) -> tuple[ReserveProgram, ReserveProgram]:
        storage = self.storage._replace(start_mwh=0.0)
        lp = ReserveProgram(storage, self.products, False, self.ends_exactly, self.holding_fee)
        return lp, replace(lp, is_exact=True)
