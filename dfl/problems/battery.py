"""A battery that trades in a day-ahead market, as a price taker."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dfl.errors import InputError, InputWarning, check_choice, check_number
from dfl.problems.base import PriceProblem, as_arrays, check_price, check_storage
from dfl.problems.battery_inputs import costs_per_mwh, day_states
from dfl.solvers import battery_dp
from dfl.solvers.arrays import Floats
from dfl.solvers.battery_recovery import back_into_band
from dfl.solvers.storage import DayStates, Storage


@dataclass(frozen=True, kw_only=True)
class Battery(PriceProblem):
    """A battery scheduled a day at a time. The defaults are the battery of Sang et al. (2022).

    The decision is the net discharge P at the grid, so it never charges and discharges at once.
    In a period of Δ hours at price λ it earns (λP − wear · P⁺)Δ, and its level changes by
    (η_ch · P⁻ − P⁺ / η_dis)Δ.

    Paper: https://arxiv.org/abs/2305.00362

    Args:
        capacity_mwh, charge_mw, discharge_mw: The battery's size, and its limits on power at the
            grid.
        charge_efficiency, discharge_efficiency: The shares of energy that each direction keeps.
        min_soc, max_soc, initial_soc: shares of `capacity_mwh`. Each day starts at `initial_soc`.
        terminal: `"initial"` ends the day at or above its start. `"free"` ends it anywhere, which
            gives the battery its starting charge for nothing every day.
        wear_cost_per_mwh: paid on each MWh discharged to the grid.
        max_cycles_per_day: a cap on the MWh discharged to the grid, as a multiple of the capacity.
        solver: `"dp"` is an exact dynamic program, `"milp"` the reference on HiGHS.
        present_soc: where the day starts if not at `initial_soc`, which it still returns to.
            From outside `min_soc` to `max_soc`, it first goes back into that band at full power.

    Example:
        >>> battery = Battery(charge_efficiency=1, discharge_efficiency=1, max_soc=1)
        >>> prices = torch.tensor([[20.0, 50.0, 50.0]])
        >>> schedule = battery.solve(prices)
        >>> schedule
        tensor([[-0.5000,  0.0000,  0.5000]])
        >>> battery.settle(schedule, prices).sum()
        tensor(15.)
    """

    capacity_mwh: float = 1.0
    charge_mw: float = 0.5
    discharge_mw: float = 0.5
    charge_efficiency: float = 0.9
    discharge_efficiency: float = 0.92
    min_soc: float = 0.2
    max_soc: float = 0.95
    initial_soc: float = 0.5
    terminal: Literal["initial", "free"] = "initial"
    wear_cost_per_mwh: float = 0.0
    max_cycles_per_day: float | None = None
    solver: Literal["dp", "milp"] = "dp"
    present_soc: float | None = None

    def __post_init__(self) -> None:
        check_storage(self)
        for name in ("min_soc", "max_soc"):
            check_number(
                f"{name}, a share of capacity,", getattr(self, name), at_least=0, at_most=1
            )
        if self.min_soc >= self.max_soc:
            raise InputError(f"min_soc ({self.min_soc}) must be below max_soc ({self.max_soc})")
        if not self.min_soc <= self.initial_soc <= self.max_soc:
            raise InputError(
                f"initial_soc ({self.initial_soc}) must lie between min_soc ({self.min_soc}) "
                f"and max_soc ({self.max_soc})"
            )
        check_choice("terminal", self.terminal, ("initial", "free"))
        check_price("wear_cost_per_mwh", self.wear_cost_per_mwh)
        if self.max_cycles_per_day is not None:
            check_number("max_cycles_per_day", self.max_cycles_per_day, above=0)
        check_choice("solver", self.solver, ("dp", "milp"))
        if self.present_soc is not None:
            check_number("present_soc", self.present_soc, at_least=0, at_most=1)

    def solve(
        self,
        prices: Tensor,
        hours: Tensor | float = 1.0,
        *,
        start_mwh: Tensor | float | None = None,
        end_value: Tensor | float | None = None,
        charge_limit_mw: Tensor | float | None = None,
        discharge_limit_mw: Tensor | float | None = None,
    ) -> Tensor:
        """Find the most profitable schedule for each day.

        Of equally good schedules it takes the one that cycles least. Large batches use as many
        threads as `torch.get_num_threads()`.

        Args:
            prices: Prices per MWh, of shape (..., periods). They may be negative.
            hours: The length of each period. A length of 0 marks padding.
            start_mwh: Each day's state of charge at its start, of shape (...). By default it is
                `initial_soc`. A day that cannot get back to `initial_soc` gets as near as it can.
            end_value: What a stored MWh is worth at the day's end. It is one number, or has shape
                (..., slices), for equal slices of the allowed band from the bottom up. The values
                must not rise. Use it with `terminal="free"`.
            charge_limit_mw: A lower limit on charging for each period, as in an outage.
            discharge_limit_mw: The same for discharging.

        Returns:
            The net discharge in MW, with the shape, dtype and device of `prices`. It has no
            gradient.

        Raises:
            InputError: If a price is not finite, or an argument does not fit the battery.
        """
        price, hour = as_arrays(prices, hours)
        storage, shift = self.solver_inputs
        if shift:
            price = price + shift
        given = start_mwh, end_value, charge_limit_mw, discharge_limit_mw
        if any(each is not None for each in given):
            names = "start_mwh", "end_value", "charge_limit_mw", "discharge_limit_mw"
            states = day_states(storage, prices.shape, hour, **dict(zip(names, given, strict=True)))
            power = self._solve(storage, price, hour, states)
        elif storage.min_mwh <= storage.start_mwh <= storage.max_mwh:
            power = self._solve(storage, price, hour)
        else:
            power = back_into_band(self._solve, storage, price, hour)
        dtype = prices.dtype if prices.is_floating_point() else torch.get_default_dtype()
        return torch.from_numpy(power.reshape(prices.shape)).to(prices.device, dtype)

    def settle(
        self, net_discharge_mw: Tensor, prices: Tensor, hours: Tensor | float = 1.0
    ) -> Tensor:
        """The profit in each period, net of wear.

        A subclass may add a cost on each MWh charged or discharged here, and nowhere else. The
        solver, the losses and the forests all read their costs from this method.
        """
        is_hourly = isinstance(hours, float) and hours == 1
        sold_mwh = net_discharge_mw if is_hourly else net_discharge_mw * hours
        profit = prices * sold_mwh
        if self.wear_cost_per_mwh:
            profit = profit - self.wear_cost_per_mwh * sold_mwh.clamp(min=0)
        return profit

    def lead(self, one: Tensor, other: Tensor, prices: Tensor, hours: Tensor | float) -> Tensor:
        if self.has_costs:
            return super().lead(one, other, prices, hours)
        return self.settle(one - other, prices, hours).sum(-1)  # Profit is then linear.

    def relaxation(self, hours: NDArray[np.float64]) -> tuple[Any, Any, list[Any]]:
        from dfl.solvers import battery_milp

        storage, shift = self.solver_inputs
        sold_mw, cost, limits = battery_milp.relaxation(storage, hours)
        return sold_mw, cost - shift * hours @ sold_mw if shift else cost, limits

    @property
    def has_costs(self) -> bool:
        """Whether the profit may be anything but price times energy."""
        return bool(self.wear_cost_per_mwh) or type(self).settle is not Battery.settle

    @cached_property
    def solver_inputs(self) -> tuple[Storage, float]:
        """The battery as the solver takes it, and an amount to add to every price.

        The solver knows only a cost on discharging. A cost on charging is the same as a price that
        is higher by that much, together with a cost on discharging that takes the rise back.
        """
        if type(self).settle is Battery.settle or type(self).solve is not Battery.solve:
            return self._storage, 0.0
        costs = costs_per_mwh(self.settle, self.charge_mw, self.discharge_mw)
        if costs is None:
            raise InputError(
                f"{type(self).__name__}.settle has a cost that the battery's solver cannot take, "
                "which is a fixed cost on each MWh charged or discharged; override solve too, or "
                "write the asset as a CvxpyProblem"
            )
        return self._storage._replace(wear_cost_per_mwh=max(sum(costs), 0.0)), costs[0]

    def columns(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, Tensor]:
        charge, discharge = (-decision).clamp(min=0), decision.clamp(min=0)
        stored = (charge * self.charge_efficiency - discharge / self.discharge_efficiency) * hours
        level = self._storage.start_mwh + stored.cumsum(-1)
        return {"charge_mw": charge, "discharge_mw": discharge, "soc_mwh": level}

    def metrics(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, float]:
        cycles = (decision.clamp(min=0) * hours).sum(-1) / self.capacity_mwh
        found = {"cycles": cycles.sum().item(), "cycles_per_day": cycles.mean().item()}
        return found | self._midnight_reset(decision, outcome, hours)

    def assumptions(self, figures: Mapping[str, float], currency: str) -> list[str]:
        def money(key: str) -> str:
            return f"{figures[key]:z,.2f} {currency}".strip()

        def days(key: str) -> str:
            return "1 day" if figures[key] == 1 else f"{figures[key]:,.0f} days"

        found = super().assumptions(figures, currency)
        if not self.has_costs:
            found.append("The battery does not wear (problem.wear_cost_per_mwh).")
        if figures.get("free_charge_mwh"):
            found.append(
                "The battery is refilled for nothing at midnight (problem.terminal=free). The "
                f"policy got {figures['free_charge_mwh']:,.2f} MWh that way, on "
                f"{days('free_charge_days')}. At each day's mean price, that is "
                f"{money('free_charge_value')} of its profit."
            )
        if figures.get("discarded_charge_mwh"):
            found.append(
                "Charge above the starting level vanishes at midnight. The policy was rid of "
                f"{figures['discarded_charge_mwh']:,.2f} MWh that way, on "
                f"{days('discarded_charge_days')}. Taking it accounts for "
                f"{money('discarded_charge_value')} of its profit."
            )
        return found

    def starting_at(self, soc_mwh: float) -> Self:
        check_number("--soc-mwh", soc_mwh, at_least=0, at_most=self.capacity_mwh)
        low, high = (round(self.capacity_mwh * soc, 12) for soc in (self.min_soc, self.max_soc))
        share = soc_mwh / self.capacity_mwh
        if low <= soc_mwh <= high:
            return replace(self, present_soc=min(max(share, self.min_soc), self.max_soc))
        warnings.warn(
            f"the state of charge of {soc_mwh:g} MWh is outside the allowed {low:g} to {high:g} "
            "MWh, so the schedule first brings it back at full power",
            InputWarning,
            stacklevel=2,
        )
        return replace(self, present_soc=share)

    def _solve(
        self, storage: Storage, prices: Floats, hours: Floats, states: DayStates | None = None
    ) -> Floats:
        if self.solver == "dp":
            threads = torch.get_num_threads()
            power, done = battery_dp.solve_days(storage, prices, hours, threads, states)
        else:
            power, done = np.empty_like(prices), np.zeros(len(prices), dtype=bool)
        if not done.all():
            from dfl.solvers import battery_milp  # CVXPY takes a second to import

            left = None if states is None else states.of_days(~done)
            power[~done] = battery_milp.solve_days(storage, prices[~done], hours[~done], left)
        return power

    def _midnight_reset(self, decision: Tensor, prices: Tensor, hours: Tensor) -> dict[str, float]:
        """The energy that appears and vanishes because every day starts at the same charge."""
        columns = self.columns(decision, prices, hours)
        change = columns["soc_mwh"][..., -1] - self.initial_soc * self.capacity_mwh
        change = change * (change.abs() > 1e-9 * self.capacity_mwh)
        free, discarded = (-change).clamp(min=0), change.clamp(min=0)
        mean_price = (prices * hours).sum(-1) / hours.sum(-1)
        # The discarded charge is taken to be that which was bought last.
        bought = columns["charge_mw"] * hours
        bought_later = bought.sum(-1, keepdim=True) - bought.cumsum(-1)
        wasted = (discarded[..., None] / self.charge_efficiency - bought_later).clamp(min=0)
        totals = {
            "free_charge_mwh": free,
            "free_charge_days": free > 0,
            "free_charge_value": free * self.discharge_efficiency * mean_price,
            "discarded_charge_mwh": discarded,
            "discarded_charge_days": discarded > 0,
            "discarded_charge_value": -prices * wasted.minimum(bought),
        }
        return {name: values.sum().item() + 0 for name, values in totals.items()}

    @cached_property
    def _storage(self) -> Storage:
        capacity = float(self.capacity_mwh)
        lowest_end = self.initial_soc if self.terminal == "initial" else self.min_soc
        start = self.initial_soc if self.present_soc is None else self.present_soc
        # A slow battery gets as far as it can on the shortest day.
        lowest_end = min(
            lowest_end, start + 23 * self.charge_mw * self.charge_efficiency / capacity
        )
        return Storage(
            charge_mw=float(self.charge_mw),
            discharge_mw=float(self.discharge_mw),
            charge_efficiency=float(self.charge_efficiency),
            discharge_efficiency=float(self.discharge_efficiency),
            min_mwh=capacity * float(self.min_soc),
            max_mwh=capacity * float(self.max_soc),
            start_mwh=capacity * float(start),
            min_end_mwh=capacity * float(lowest_end),
            wear_cost_per_mwh=float(self.wear_cost_per_mwh),
            max_discharged_mwh=capacity * float(self.max_cycles_per_day or math.inf),
        )
