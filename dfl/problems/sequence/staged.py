"""A battery's settings for a sequence of markets, and the problem that each stage poses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import torch
from torch import Tensor

from dfl.days import Days, Known
from dfl.errors import InputError, check_number, suggest
from dfl.markets.reserves import Reserve, as_reserves
from dfl.markets.stages import (
    AUCTIONS,
    DAY_AHEAD,
    INTRADAY,
    REAL_TIME,
    RESERVES,
    STAGES,
    Stage,
    check_stage_settings,
    checked_markets,
    price_column,
    stage_named,
    volume_column,
)
from dfl.problems.battery.asset import BatteryAsset, TwoHourBattery
from dfl.problems.battery.day_ahead import Battery
from dfl.problems.battery.real_time import RealTimeBattery
from dfl.problems.sequence.auction import Auction
from dfl.problems.sequence.reserves import ReserveStage
from dfl.problems.sequence.views import Grid
from dfl.publication import Published, input_feature, staged
from dfl.solvers.battery.reserve_program import ACTIVATION, CALLED

_PROHIBITIVE_FEE = 1e6


@dataclass(frozen=True, kw_only=True)
class StagedBattery(TwoHourBattery):
    """What is traded, and when. `MarketSequence` settles it, and describes each setting."""

    markets: Any = AUCTIONS
    stages: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    max_volume_share: float | None = 0.1
    reserves: Any = "nordic"
    activation: Mapping[str, float | str] = field(default_factory=dict)
    lot_mw: float | None = None
    reserve_lot_mw: float | None = None
    bid_lead_minutes: int = 0
    bid_minutes: int | None = None
    terminal: Literal["initial", "free", "carry"] = "carry"
    discharged_mwh: float | None = None
    recent_soc: tuple[tuple[float, float], ...] = ()
    rules_day: str | None = field(default=None, repr=False)

    feature_recipe: ClassVar = "stages"
    slow_foresight: ClassVar = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "markets", checked_markets(self.markets))
        check_stage_settings(self.stages, self.markets)
        if not isinstance(self.reserves, str):
            object.__setattr__(self, "reserves", as_reserves(self.reserves))
        if self.max_volume_share is not None:
            check_number("max_volume_share", self.max_volume_share, above=0, at_most=1)
        if taken := {each.name for each in self.products} & {*STAGES, "activated"}:
            raise InputError(f"a reserve cannot be called {taken.pop()!r}; give it another name")
        if not isinstance(self.activation, Mapping):
            raise InputError("give activation by product, as in +problem.activation.reg_up=0.1")
        if self.activation and not (self.products and self.trades_all_day):
            raise InputError(
                "activation is of reserves, and must be bought back, so problem.markets needs "
                "reserves and an energy market for the whole day, such as day_ahead"
            )
        for name in self.markets:
            self.of(name)  # Each stage's own problem checks its settings.

    # What it trades.

    @cached_property
    def energy(self) -> tuple[str, ...]:
        return tuple(name for name in self.markets if name != RESERVES)

    @cached_property
    def auctions(self) -> tuple[str, ...]:
        return tuple(name for name in self.markets if name in AUCTIONS)

    @cached_property
    def products(self) -> tuple[Reserve, ...]:
        return as_reserves(self.reserves) if RESERVES in self.markets else ()

    @property
    def traded(self) -> tuple[str, ...]:
        """The energy stages, and then the reserve products."""
        return *self.energy, *(each.name for each in self.products)

    @property
    def roles(self) -> tuple[str, ...]:  # type: ignore[override]
        """A sequence that starts with no price for the whole day needs the day-ahead price too."""
        lacks_one = not self.energy or self.energy[0] == INTRADAY[-1]
        energy = map(price_column, (DAY_AHEAD,) * lacks_one + self.energy)
        return *energy, *(each.column for each in self.products)

    @property
    def price_role(self) -> str:  # type: ignore[override]
        return self.roles[0]

    @property
    def published(self) -> Mapping[str, Published]:  # type: ignore[override]
        columns = (*map(price_column, AUCTIONS), *map(volume_column, AUCTIONS), *self.roles)
        late = {price_column(REAL_TIME): Published.AFTERWARDS}
        return dict.fromkeys(columns, Published.AT_CLEARING) | late

    @property
    def optional_roles(self) -> tuple[str, ...]:
        """The prices of earlier auctions, which inform it even if it does not trade there."""
        earlier = (name for name in STAGES[: STAGES.index(self.markets[-1])] if name in AUCTIONS)
        return *map(price_column, earlier), *map(volume_column, self.auctions)

    @property
    def pacing_roles(self) -> tuple[str, ...]:
        """The last market has the shortest periods, and they count where files have other steps."""
        return (price_column(self.energy[-1]),) if self.energy else self.roles

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple({each: 0 for each in self.activation.values() if isinstance(each, str)})

    @property
    def venues(self) -> tuple[str, ...]:  # type: ignore[override]
        return *self.markets, *["intraday"] * bool({*INTRADAY} & {*self.markets})

    # Its stages.

    def stage(self, name: str) -> Stage:
        return stage_named(name, self.stages.get(name, {}), self.market_rules, self.rules_day)

    def of(self, name: str) -> Any:
        """The problem that a stage's own policy decides for."""
        if name not in self._built:
            self._built[name] = self._stage_problem(name)
        return self._built[name]

    def follows_rule(self, rule: str) -> bool:
        """Whether a market's rule of that name shapes one of its stages."""
        venue, _, key = rule.rpartition(".")
        return any(
            key in ("gate", "published", "first_period", "period_minutes", *self.stage(name).orders)
            and key not in self.stages.get(name, {})
            and ("blocks" not in key or self.battery_in(name).bids_groups)
            for name in self.markets
            if venue == name or (venue == "intraday" and name in INTRADAY)
        )

    def battery_in(self, name: str) -> Any:
        """The battery that trades one stage's market alone, under its rules for orders."""
        return self.of(name).battery if name in AUCTIONS else self.of(name)

    def alone_in(self, name: str) -> Any:
        """The same battery, which also pays that stage's fee."""
        return self.of(name).alone if name in AUCTIONS else self.of(name)

    def reserve_stage(self, midnight_mwh: float) -> ReserveStage:
        """That of the reserves, for days that end with this state of charge."""
        share = min(max(midnight_mwh / self.capacity_mwh, self.min_soc), self.top_soc)
        return replace(self.of(RESERVES), initial_soc=share, ends_exactly=self.plans_blind)

    @property
    def trades_all_day(self) -> bool:
        """Whether some energy market lets it move its charge in every period."""
        return any(not self.stage(name).first_hour for name in self.energy)

    def step_minutes(self, name: str) -> int:
        """The shortest period that a stage has on any day."""
        if name == RESERVES:
            return math.gcd(60, *(round(60 * each.block_hours) for each in self.products))
        latest = stage_named(name, self.stages.get(name, {}), self.market_rules, None)
        return 1 if name == REAL_TIME else latest.period_minutes or latest.shortest_minutes

    def grid(self, name: str, known: Known) -> Grid:
        """An auction's periods are as long as its latest prices show, unless the user has said."""
        if name not in AUCTIONS or self.stage(name).period_minutes:
            return Grid(known, self.step_minutes(name))
        ruled = self.stage(name).shortest_minutes
        return Grid(known, known.features[staged(name, "minutes")].clamp(min=ruled))

    def first_periods(self, name: str, days: Days) -> Any:
        """Marks the periods with which one of a stage's own starts, under each day's rules."""
        grids = (self.on(each.dates[0]).grid(name, each.known) for each in self.by_rules(days))
        return torch.cat([grid.is_first for grid in grids]).numpy()

    def known_at(self, name: str, known: Known) -> Known:
        """What is known at a stage's gate, but for the position."""
        others: dict[str, Tensor] = {}
        if name == RESERVES and self.activation:
            shares = self.activation_of(known).unbind(-1)
            for place, each in enumerate(shares):
                others |= {f"{ACTIVATION}{place}": each, f"{CALLED}{place}": each.abs()}
        return self.grid(name, known).known(name, others)

    def price_of(self, name: str) -> str:
        """A column that has values once the stage has cleared."""
        return self.products[0].column if name == RESERVES else price_column(name)

    def roles_at(self, name: str) -> dict[str, str]:
        """The data's column for each role of a stage's own problem."""
        if name == RESERVES:
            return {"price": self.price_role} | {each.column: each.column for each in self.products}
        return {self.of(name).roles[0]: price_column(name)}

    def activation_of(self, known: Known) -> Tensor:
        """The MW that one MW of each product discharges, as (days, periods, products)."""
        shares = known.hours.new_zeros(*known.hours.shape, len(self.products))
        for place, product in enumerate(self.products):
            share: Any = self.activation.get(product.name, 0.0)
            if isinstance(share, str):
                share = known.features[input_feature(column := share)]
                if not -product.is_symmetric <= share.min() <= share.max() <= 1:
                    raise InputError(
                        f"the activation in {column!r} runs from {share.min():g} to "
                        f"{share.max():g}; give it as a share of the MW held, such as 0.1"
                    )
                hourly = Grid(known, 60)
                share = hourly.spread(hourly.joined(share))
            shares[..., place] = share if product.up >= product.down else -share
        return shares

    @property
    def plans_blind(self) -> bool:
        """Whether midnight's charge is open at the gates, since real time may still change it."""
        return REAL_TIME in self.markets

    def keeps_midnight(self, name: str, known: Known) -> bool:
        """Whether an auction clears after the next day's first gate, which counts on its end."""
        return self._is_late(name, known) and self.carries_over and not self.plans_blind

    def check_budget(self, known: Known) -> None:
        """Without real time, a day's first gate must know what the day before uses."""
        late = [name for name in self.auctions if self._is_late(name, known)]
        if late and not self.plans_blind:
            raise InputError(
                f"{late[0]} clears after the next day's gate of {self.markets[0]}, which so cannot "
                f"know what is left of problem.max_cycles_per_year; take {late[0]} out of "
                "problem.markets, or use problem.max_cycles_per_day"
            )

    def _is_late(self, name: str, known: Known) -> bool:
        return _hour(known, name, "published") - 24 > _hour(known, self.markets[0], "gate")

    def knows_reserves(self, name: str, known: Known) -> bool:
        """Whether the reserves' results are out at that stage's gate."""
        published = _hour(known, RESERVES, "published")
        return name == REAL_TIME or published <= _hour(known, name, "gate")

    def on(self, day: Any) -> Self:
        changes = self.market_rules.changes if self.market_rules else []
        since = max((each for each in changes if each <= str(day)[:10]), default="0")
        if changes:
            return replace(super().on(day), rules_day=since)
        return super().on(day) if self.ages else self

    @cached_property
    def _built(self) -> dict[str, Any]:
        return {}

    def _stage_problem(self, name: str) -> Any:
        stage = self.stage(name)
        own: dict[str, Any] = {each.name: getattr(self, each.name) for each in fields(BatteryAsset)}
        own |= {"market_rules": None, "lot_mw": self.lot_mw, **stage.orders}
        if self.market_rules and name in (DAY_AHEAD, REAL_TIME):  # Formats of orders need them.
            own["market_rules"] = self.market_rules.overriding(self.stages.get(name, {}))
        if name == REAL_TIME:
            for key in ("bid_lead_minutes", "bid_minutes", "discharged_mwh", "recent_soc"):
                own[key] = getattr(self, key)
            own["fee_per_mwh"] += stage.fee_per_mwh
            return RealTimeBattery(**own)
        own |= {"terminal": "initial", "present_soc": None, "initial_soc": self.first_soc}
        if self.plans_blind and self.saved_cycles is not None:
            # The day before is still using cycles, so only real time follows the count.
            own["saved_cycles"] = None
            own["wear_cost_per_mwh"] += self.cycle_toll_per_mwh or 0.0
            if name == RESERVES:
                own["max_cycles_per_day"] = min(
                    self.share_of(self.today), self.max_cycles_per_day or math.inf
                )
        if name != RESERVES:
            return Auction(Battery(**own), stage.fee_per_mwh)
        fee = self.stage(self.energy[0]).fee_per_mwh if self.trades_all_day else _PROHIBITIVE_FEE
        own["fee_per_mwh"] += fee
        own |= {"reserves": self.reserves, "reserve_lot_mw": self.reserve_lot_mw or self.lot_mw}
        if self.activation or not self.trades_all_day:  # The search for lots knows of neither.
            own["lot_mw"] = None
        return ReserveStage(**own, holding_fee=stage.fee_per_mwh)

    def check_activation(self) -> None:
        """It waits for the data, since `market=` names the products only after a first build."""
        products = {each.name: each for each in self.products}
        for name, share in self.activation.items():
            if name not in products:
                raise InputError(
                    f"problem.activation.{name} is no reserve; {suggest(name, products)}"
                )
            if not isinstance(share, str):
                lowest = -products[name].is_symmetric
                check_number(f"activation.{name}, a share,", share, at_least=lowest, at_most=1)
            if products[name].block_hours < 1:
                raise InputError(
                    f"activation.{name} needs a product with blocks of an hour or more"
                )


def _hour(known: Known, stage: str, what: str) -> float:
    """A stage's gate or publication, in hours from the start of the day before delivery."""
    return float(known.features[staged(stage, what)].max())
