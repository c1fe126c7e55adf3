"""A battery as an asset: its size, its costs and its state of charge, in whichever market."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

from torch import Tensor

from dfl.errors import Idle, InputError, InputWarning, check_choice, check_number, option
from dfl.markets import MarketRules
from dfl.problems.base import FailedDay, check_price, check_storage, take_market_rules
from dfl.problems.battery.costs import Costs, Tariff
from dfl.problems.battery.life import BatteryLife
from dfl.solvers.storage import Storage


@dataclass(frozen=True, kw_only=True)
class BatteryAsset(BatteryLife):
    """What the batteries of all markets share. `Battery` describes each setting."""

    capacity_mwh: float = 1.0
    charge_mw: float = 0.5
    discharge_mw: float = 0.5
    charge_efficiency: float = 0.9
    discharge_efficiency: float = 0.92
    min_soc: float = 0.2
    max_soc: float = 0.95
    initial_soc: float = 0.5
    wear_cost_per_mwh: float = 0.0
    present_soc: float | None = None
    round_trip_efficiency: float | None = None
    fee_per_mwh: float = 0.0
    import_fee_per_mwh: float = 0.0
    terminal: Literal["initial", "free", "carry"] = "initial"
    max_cycles_per_day: float | None = None
    market_rules: MarketRules | None = field(default=None, repr=False)

    is_battery: ClassVar = True
    adjustable: ClassVar = (
        *("capacity_mwh", "charge_mw", "discharge_mw", "min_soc", "max_soc", "initial_soc"),
        *("charge_efficiency", "discharge_efficiency", "round_trip_efficiency"),
        *("wear_cost_per_mwh", "fee_per_mwh", "import_fee_per_mwh", "max_cycles_per_day"),
        *("fade_per_year", "commissioned", "max_cycles_per_year", "cycle_toll_per_mwh"),
        *("min_price", "max_price", "price_tick", "lot_mw", "reserve_lot_mw"),
        *("max_blocks", "linked_blocks", "max_bid_steps"),
    )

    def __post_init__(self) -> None:
        if self.round_trip_efficiency is not None:
            check_number(
                "round_trip_efficiency", self.round_trip_efficiency, at_least=1e-6, at_most=1
            )
            for name in ("charge_efficiency", "discharge_efficiency"):
                object.__setattr__(self, name, math.sqrt(self.round_trip_efficiency))
        check_storage(self)
        take_market_rules(self)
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
        for name in ("wear_cost_per_mwh", "fee_per_mwh", "import_fee_per_mwh"):
            check_price(name, getattr(self, name))
        if self.present_soc is not None:
            check_number("present_soc", self.present_soc, at_least=0, at_most=1)
        check_choice("terminal", self.terminal, ("initial", "free", "carry"))
        if self.max_cycles_per_day is not None:
            check_number("max_cycles_per_day", self.max_cycles_per_day, above=0)
        self.check_life()

    @property
    def caps_days(self) -> bool:
        """Whether a day's discharge may have a cap, of its own or from the budget."""
        return self.max_cycles_per_day is not None or self.has_budget

    @property
    def carries_over(self) -> bool:  # type: ignore[override]
        return self.terminal == "carry"

    def idle_settings(self) -> Iterator[Idle]:
        yield from super().idle_settings()
        for key in ("charge_efficiency", "discharge_efficiency"):
            if self.round_trip_efficiency is not None:
                reason = "problem.round_trip_efficiency is set"
                yield Idle(f"problem.{key}", getattr(self, key), reason, only_if_typed=True)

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
        for tariff in self._tariffs:
            profit = profit - tariff.cost(sold_mwh)
        return profit

    @property
    def _tariffs(self) -> list[Tariff]:
        """The battery's own costs. The settlement, the report and the solver all read them here."""
        tariffs = (
            Tariff("wear", self.wear_cost_per_mwh, on_sold=True, on_bought=False),
            Tariff.on_trades(self.fee_per_mwh),
            Tariff("fees", self.import_fee_per_mwh, on_sold=False, on_bought=True),
        )
        return [each for each in tariffs if each.per_mwh]

    def costs_by_kind(self, sold_mwh: Tensor) -> dict[str, Tensor]:
        """The wear and the fees on a net discharge, as negative amounts."""
        kinds = dict.fromkeys(("wear", "fees"), 0 * sold_mwh)
        for tariff in self._tariffs:
            kinds[tariff.kind] = kinds[tariff.kind] - tariff.cost(sold_mwh)
        return kinds

    @cached_property
    def unit_fees(self) -> Costs:
        """The fees alone, on a MWh in each direction."""
        return Costs.of([each for each in self._tariffs if each.kind == "fees"])

    @property
    def has_fees(self) -> bool:
        return any(self.unit_fees)

    @property
    def has_costs(self) -> bool:
        """Whether the profit may be anything but price times energy."""
        return bool(self._tariffs) or type(self).settle is not BatteryAsset.settle

    @cached_property
    def storage(self) -> Storage:
        """The battery as the solvers take it, with its costs and with a budget's toll."""
        return self.untolled._replace(wear_cost_per_mwh=self.untolled.wear_cost_per_mwh + self.toll)

    @cached_property
    def untolled(self) -> Storage:
        """The same with only the costs that are paid."""
        costs: Costs | None = Costs.of(self._tariffs)
        if type(self).settle is not BatteryAsset.settle and not self._has_own_solver:
            costs = Costs.found_in(self.settle, self.charge_mw, self.discharge_mw)
        if costs is None:
            raise InputError(
                f"{type(self).__name__}.settle has a cost that the battery's solver cannot take, "
                "which is a fixed cost on each MWh charged or discharged; override solve too, or "
                "write the asset as a CvxpyProblem"
            )
        charging, discharging = (round(each, 10) for each in costs)
        both = max(charging + discharging, 0.0)
        return self._storage._replace(wear_cost_per_mwh=both, charge_cost=charging)

    def stored_mwh(self, net_discharge_mw: Any, hours: Any) -> Any:
        """The change in the state of charge in each period. It takes tensors or arrays."""
        return self._storage.gained(net_discharge_mw, hours)

    def columns(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, Tensor]:
        stored = self.stored_mwh(decision, hours)
        if self.carries_over:  # Over many days, the noise of the last digits adds up.
            level = (self._storage.start_mwh + stored.flatten().cumsum(0)).round(decimals=9)
        else:
            level = self._storage.start_mwh + stored.cumsum(-1)
        charge, discharge = (-decision).clamp(min=0), decision.clamp(min=0)
        return {"charge_mw": charge, "discharge_mw": discharge, "soc_mwh": level.view_as(stored)}

    def metrics(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, float]:
        cycles = (decision.clamp(min=0) * hours).sum(-1) / self.capacity_mwh
        found = {"cycles": cycles.sum().item(), "cycles_per_day": cycles.mean().item()}
        prices = outcome[..., 0] if outcome.ndim > decision.ndim else outcome
        sold, bought = decision.relu() * hours, (-decision).relu() * hours
        if sold.any() and bought.any():
            mean_prices = [(prices * mwh).sum().item() / mwh.sum().item() for mwh in (sold, bought)]
            found["captured_spread"] = mean_prices[0] - mean_prices[1]
        return found

    def profit_by_kind(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, Tensor]:
        sold = decision * hours
        kinds = {"energy sold": outcome * sold.relu(), "energy bought": -outcome * (-sold).relu()}
        return kinds | self.costs_by_kind(sold)

    def after(self, decision: Tensor, hours: Tensor) -> Self:
        if not self.carries_over:
            return self
        level = self._storage.start_mwh + self.stored_mwh(decision, hours).sum().item()
        return replace(self, present_soc=min(max(level / self.capacity_mwh, 0.0), 1.0))

    def starting_at(self, soc_mwh: float) -> Self:
        battery = self.at_level(soc_mwh)
        if not battery.is_in_band:
            low, high = self._storage.min_mwh, self._storage.max_mwh
            form = ", as one block that trades at any price" * self.bids_groups
            warnings.warn(
                f"the state of charge of {soc_mwh:g} MWh is outside the allowed {low:g} to "
                f"{high:g} MWh, so the schedule first brings it back at full power{form}",
                InputWarning,
                stacklevel=2,
            )
        return battery

    def at_level(self, soc_mwh: float) -> Self:
        check_number(option("soc_mwh"), soc_mwh, at_least=0, at_most=self.capacity_mwh)
        low, high = (round(self.capacity_mwh * soc, 12) for soc in (self.min_soc, self.max_soc))
        share = soc_mwh / self.capacity_mwh
        if low <= soc_mwh <= high:
            share = min(max(share, self.min_soc), self.max_soc)
        return replace(self, present_soc=share)

    @property
    def is_in_band(self) -> bool:
        """Whether it starts from an allowed state of charge."""
        return (
            self.present_soc is None
            or self.min_soc - 1e-9 <= self.present_soc <= self.top_soc + 1e-9
        )

    def _check_carried(self, schedule: Tensor, hours: Tensor) -> None:
        """Refuse a fixed schedule that the battery cannot run from one day into the next."""
        level, storage = self.columns(schedule, schedule, hours)["soc_mwh"], self._storage
        lowest, highest = sorted([storage.min_mwh, storage.max_mwh, storage.start_mwh])[::2]
        beyond = (level - level.clamp(lowest, highest)).abs().amax(-1) > 1e-6 * highest
        if beyond.any():
            raise FailedDay(
                "the schedule leaves the battery's allowed state of charge; under "
                "terminal=carry, each day starts where the last one ended",
                int(beyond.nonzero()[0]),
            )

    @property
    def _has_own_solver(self) -> bool:
        """Whether a subclass has written a `solve` that knows of its costs."""
        return False

    @cached_property
    def _storage(self) -> Storage:
        capacity = float(self.capacity_mwh)
        start = self.first_soc if self.present_soc is None else self.present_soc
        return Storage(
            charge_mw=float(self.charge_mw),
            discharge_mw=float(self.discharge_mw),
            charge_efficiency=float(self.charge_efficiency),
            discharge_efficiency=float(self.discharge_efficiency),
            min_mwh=capacity * float(self.min_soc),
            max_mwh=capacity * float(self.top_soc),
            start_mwh=capacity * float(start),
            min_end_mwh=self._lowest_end_mwh(capacity * float(start)),
            wear_cost_per_mwh=float(self.wear_cost_per_mwh),
            max_discharged_mwh=capacity * self.most_cycles,
        )

    def _lowest_end_mwh(self, start_mwh: float) -> float:
        """The least that a day may end with."""
        lowest_end = self.first_soc if self.terminal == "initial" else self.min_soc
        return float(self.capacity_mwh * lowest_end)


@dataclass(frozen=True, kw_only=True)
class TwoHourBattery(BatteryAsset):
    """The default asset in today's markets, in place of the paper's smaller battery."""

    capacity_mwh: float = 2.0
    charge_mw: float = 1.0
    discharge_mw: float = 1.0
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95
    min_soc: float = 0.0
    max_soc: float = 1.0
    wear_cost_per_mwh: float = 4.0
