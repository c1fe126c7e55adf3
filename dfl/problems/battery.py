"""A battery that trades in a day-ahead market, as a price taker."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dfl.days import Days
from dfl.errors import InputError, InputWarning, check_choice, check_number
from dfl.problems.base import (
    Cleared,
    FailedDay,
    PriceProblem,
    Reaction,
    as_arrays,
    check_price,
    check_storage,
)
from dfl.problems.battery_assumptions import battery_assumptions, midnight_reset
from dfl.problems.battery_auction import best_over_span, clear_in_turn, power_limits
from dfl.problems.battery_inputs import costs_per_mwh, day_states
from dfl.problems.order_rules import OrderRules
from dfl.solvers import battery_dp
from dfl.solvers.arrays import Floats
from dfl.solvers.battery_recovery import back_into_band
from dfl.solvers.storage import DayStates, Storage


@dataclass(frozen=True, kw_only=True)
class Battery(PriceProblem, OrderRules):
    """A battery scheduled a day at a time. The defaults are the battery of Sang et al. (2022).

    The decision is the net discharge P at the grid, so it never charges and discharges at once.
    In a period of Δ hours at price λ it earns (λP − wear · P⁺ − fee · |P| − import fee · P⁻)Δ,
    and its state of charge changes by (η_ch · P⁻ − P⁺ / η_dis)Δ.

    Paper: https://arxiv.org/abs/2305.00362

    Args:
        capacity_mwh, charge_mw, discharge_mw: The battery's size, and its limits on power at the
            grid.
        charge_efficiency, discharge_efficiency: The shares of energy that each direction keeps.
        round_trip_efficiency: If given, its square root takes the place of both of those.
        min_soc, max_soc, initial_soc: Shares of `capacity_mwh`.
        terminal: Under `"carry"`, the first day starts at `initial_soc`, and each later one where
            the last ended. Otherwise every day starts at `initial_soc`. `"initial"` ends it at or
            above that. `"free"` ends it anywhere, which gives the battery its starting charge for
            nothing every day.
        wear_cost_per_mwh: paid on each MWh discharged to the grid.
        fee_per_mwh: Paid on each MWh bought and on each MWh sold, as an exchange's fee is.
        import_fee_per_mwh: Paid on each MWh bought, on top of that, as a grid tariff is.
        max_cycles_per_day: a cap on the MWh discharged to the grid, as a multiple of the capacity.
        solver: `"dp"` is an exact dynamic program, `"milp"` the reference on HiGHS.
        present_soc: where the day starts if not at `initial_soc`, which it still returns to.
            From outside `min_soc` to `max_soc`, it first goes back into that band at full power.
        orders: What goes to the exchange, and into `orders.csv`. `"schedule"` is one block that
            trades at any price. `"exclusive_group"` is several with limit prices, of which the
            auction accepts the best. With None, there are orders only under `carry` or with lots.
        max_blocks: The most blocks in an exclusive group.
        linked_blocks: Set the limit prices for an exchange that takes a block's two sides as a
            parent and a child, so that it cannot accept one side alone.
        lot_mw: Orders are multiples of this. `solve` is not rounded.
        min_price, max_price, price_tick: The market's rules for limit prices.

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
    terminal: Literal["initial", "free", "carry"] = "initial"
    wear_cost_per_mwh: float = 0.0
    max_cycles_per_day: float | None = None
    solver: Literal["dp", "milp"] = "dp"
    present_soc: float | None = None
    round_trip_efficiency: float | None = None
    fee_per_mwh: float = 0.0
    import_fee_per_mwh: float = 0.0

    def __post_init__(self) -> None:
        if self.round_trip_efficiency is not None:
            check_number(
                "round_trip_efficiency", self.round_trip_efficiency, at_least=1e-6, at_most=1
            )
            for name in ("charge_efficiency", "discharge_efficiency"):
                object.__setattr__(self, name, math.sqrt(self.round_trip_efficiency))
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
        check_choice("terminal", self.terminal, ("initial", "free", "carry"))
        for name in ("wear_cost_per_mwh", "fee_per_mwh", "import_fee_per_mwh"):
            check_price(name, getattr(self, name))
        if self.max_cycles_per_day is not None:
            check_number("max_cycles_per_day", self.max_cycles_per_day, above=0)
        check_choice("solver", self.solver, ("dp", "milp"))
        if self.present_soc is not None:
            check_number("present_soc", self.present_soc, at_least=0, at_most=1)
        super().__post_init__()
        for name in ("charge_mw", "discharge_mw"):
            if (self.lot_mw or 0) > getattr(self, name):
                raise InputError(
                    f"lot_mw ({self.lot_mw:g}) exceeds {name} ({getattr(self, name):g}), so the "
                    "battery could trade in no period, from the first on; lower lot_mw, or set it "
                    "to null"
                )

    @property
    def carries_over(self) -> bool:  # type: ignore[override]
        return self.terminal == "carry"

    @property
    def submits_orders(self) -> bool:
        """Whether its decisions are made as orders for an exchange."""
        return self.orders is not None or self.carries_over or self.lot_mw is not None

    @property
    def reaction(self) -> Reaction | None:  # type: ignore[override]
        columns = ("charge_mw", "discharge_mw", "soc_mwh")
        return Reaction("price", (), columns) if self.bids_groups else None

    @property
    def feature_recipe(self) -> str:  # type: ignore[override]
        return "day_ahead" if self.submits_orders else "price"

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
                must not rise. Under `terminal="carry"`, a day with this value may end anywhere, and
                a day without it returns to `initial_soc`.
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
        if self.carries_over and end_value is not None:
            storage = storage._replace(min_end_mwh=storage.min_mwh)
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
        """The profit in each period, net of wear and fees.

        A subclass may add a cost on each MWh charged or discharged here, and nowhere else. The
        solver, the losses and the forests all read their costs from this method.
        """
        is_hourly = isinstance(hours, float) and hours == 1
        sold_mwh = net_discharge_mw if is_hourly else net_discharge_mw * hours
        profit = prices * sold_mwh
        if self.wear_cost_per_mwh:
            profit = profit - self.wear_cost_per_mwh * sold_mwh.clamp(min=0)
        if self.has_fees:
            bought_mwh = (-sold_mwh).clamp(min=0)
            profit = (
                profit - self.fee_per_mwh * sold_mwh.abs() - self.import_fee_per_mwh * bought_mwh
            )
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
    def has_fees(self) -> bool:
        return bool(self.fee_per_mwh or self.import_fee_per_mwh)

    @property
    def has_costs(self) -> bool:
        """Whether the profit may be anything but price times energy."""
        is_subclassed = type(self).settle is not Battery.settle
        return bool(self.wear_cost_per_mwh) or self.has_fees or is_subclassed

    @cached_property
    def solver_inputs(self) -> tuple[Storage, float]:
        """The battery as the solver takes it, and an amount to add to every price.

        The solver knows only a cost on discharging. A cost on charging is the same as a price that
        is higher by that much, together with a cost on discharging that takes the rise back.
        """
        is_own_cost = type(self).settle is not Battery.settle and type(self).solve is Battery.solve
        if not (is_own_cost or self.has_fees):
            return self._storage, 0.0
        settle = self.settle if is_own_cost else partial(Battery.settle, self)
        costs = costs_per_mwh(settle, self.charge_mw, self.discharge_mw)
        if costs is None:
            raise InputError(
                f"{type(self).__name__}.settle has a cost that the battery's solver cannot take, "
                "which is a fixed cost on each MWh charged or discharged; override solve too, or "
                "write the asset as a CvxpyProblem"
            )
        return self._storage._replace(wear_cost_per_mwh=max(sum(costs), 0.0)), costs[0]

    def stored_mwh(self, net_discharge_mw: Any, hours: Any) -> Any:
        """The change in the state of charge in each period. It takes tensors or arrays."""
        charge, discharge = (-net_discharge_mw).clip(min=0), net_discharge_mw.clip(min=0)
        return (charge * self.charge_efficiency - discharge / self.discharge_efficiency) * hours

    def columns(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, Tensor]:
        stored = self.stored_mwh(decision, hours)
        so_far = (
            stored.flatten().cumsum(0).view_as(stored) if self.carries_over else stored.cumsum(-1)
        )
        level = self._storage.start_mwh + so_far
        if self.submits_orders:  # Over many days, the noise of the last digits adds up.
            level = level.round(decimals=9)
        charge, discharge = (-decision).clamp(min=0), decision.clamp(min=0)
        return {"charge_mw": charge, "discharge_mw": discharge, "soc_mwh": level}

    def metrics(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, float]:
        cycles = (decision.clamp(min=0) * hours).sum(-1) / self.capacity_mwh
        found = {"cycles": cycles.sum().item(), "cycles_per_day": cycles.mean().item()}
        if self.submits_orders:
            beyond = (outcome < self.min_price) | (outcome > self.max_price)
            found["prices_beyond_limits"] = int((beyond & (hours > 0)).sum())
            found["idle_days"] = int((decision == 0).all(-1).sum())
        return (
            found if self.carries_over else found | midnight_reset(self, decision, outcome, hours)
        )

    def assumptions(self, figures: Mapping[str, float], currency: str) -> list[str]:
        return list(battery_assumptions(self, figures, currency))

    def clear(self, submission: Any, outcome: Tensor, hours: Tensor) -> Cleared:
        """Take a schedule as it is, or clear the orders of a `Bidder` from day to day."""
        if callable(submission):
            return clear_in_turn(self, submission, outcome, hours)
        if self.carries_over and isinstance(submission, Tensor) and submission.shape == hours.shape:
            level, storage = self.columns(submission, outcome, hours)["soc_mwh"], self._storage
            lowest, highest = sorted([storage.min_mwh, storage.max_mwh, storage.start_mwh])[::2]
            beyond = (level - level.clamp(lowest, highest)).abs().amax(-1) > 1e-6 * highest
            if beyond.any():
                raise FailedDay(
                    "the schedule leaves the battery's allowed state of charge; under "
                    "terminal=carry, each day starts where the last one ended",
                    int(beyond.nonzero()[0]),
                )
        return Cleared(submission)

    def perfect_foresight(self, days: Days) -> Tensor:
        """Under `carry`, it is solved over all the days at once. It is not rounded to lots."""
        prices, known = days.outcomes["price"], days.known
        if self.carries_over:
            return best_over_span(self, prices, known)
        return self.solve(prices, known.hours, **power_limits(known))

    def after(self, decision: Tensor, hours: Tensor) -> Self:
        if not self.carries_over:
            return self
        level = self._storage.start_mwh + self.stored_mwh(decision, hours).sum().item()
        return replace(self, present_soc=min(max(level / self.capacity_mwh, 0.0), 1.0))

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

    @cached_property
    def _storage(self) -> Storage:
        capacity = float(self.capacity_mwh)
        lowest_end = self.min_soc if self.terminal == "free" else self.initial_soc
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
