"""One battery that trades reserves, auctions and real time in turn, as a price taker."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days
from dfl.errors import Idle, InputError
from dfl.markets.stages import (
    REAL_TIME,
    RESERVES,
)
from dfl.problems.base import Cleared
from dfl.problems.battery.life import within_budget
from dfl.problems.sequence import accounts, foresight
from dfl.problems.sequence.clearing import ACTIVATED, CALLED, Clearing, StageBids
from dfl.problems.sequence.staged import StagedBattery
from dfl.publication import staged
from dfl.solvers.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class MarketSequence(StagedBattery):
    """Trades each delivery day in several markets, one after the other.

    With s_k the net MW sold at stage k and p_k its price, a period earns Σ p_k s_k, less each
    stage's fee on |s_k|, and less wear and fees on the physical flow. After every auction, the
    position is a schedule that the battery could run beside its reserves. The size, efficiencies
    and costs are those of `Battery`, with the same names.

    A decision is (days, periods, entries). The entries are the MW of each of `traded`, the MW that
    activation calls in either direction, the net MW that it discharges, and a 1 where the reserves
    could not be kept. An outcome is (days, periods, 3, traded): the price, a 1 if the market
    cleared, and its volume in MW.

    Args:
        markets: Any of `reserves`, `day_ahead`, `ida1`, `ida2`, `ida3` and `real_time`, in that
            order.
        stages: Settings by stage, such as `{"ida1": {"gate": "14:00", "fee_per_mwh": 0.1}}`.
        max_volume_share: Where the data has an auction's volume, no trade exceeds this share of its
            median at that time of day over the last week. With None, there is no such cap.
        reserves, reserve_lot_mw: As for `ReserveBattery`.
        activation: By product, the share of the MW held that is expected to be called: a number, or
            the name of a column that is known ahead. For a product that works both ways, it is the
            net share, and positive if the battery discharges.
        lot_mw: Trades of energy are multiples of this.
        bid_lead_minutes, bid_minutes, discharged_mwh, recent_soc: As for `RealTimeBattery`.
        rules_day: The day whose rules are in force, which `on` sets.

    Example:
        >>> battery = MarketSequence(markets=["day_ahead", "ida1"], stages={"ida1": {"gate": 14}})
        >>> battery.roles
        ('price', 'ida1_price')
    """

    def outcome(self, columns: Mapping[str, Tensor]) -> Tensor:
        stages = (*self.energy, *[RESERVES] * len(self.products))
        prices = [columns[role] for role in self.roles[-len(stages) :]]
        others = (
            [columns.get(staged(name, key), 0 * prices[0] + usual) for name in stages]
            for key, usual in (("cleared", 1), ("volume", 0))
        )
        return torch.stack([torch.stack(each, -1) for each in (prices, *others)], -2)

    def with_stand_ins(self, true: Mapping[str, Floats]) -> dict[str, Floats]:
        """Where a market has no price, that of the nearest stage. A reserve that has none pays 0.

        Nothing is traded at them. They settle activation, and keep the day for the other markets.
        """
        found, energy = dict(true), self.roles[: len(true) - len(self.products)]
        for one, other in (*pairwise(energy), *pairwise(energy[::-1])):
            found[other] = np.where(np.isnan(found[other]), found[one], found[other])
        return found | {each.column: np.nan_to_num(true[each.column]) for each in self.products}

    def target(self, outcome: Tensor) -> Tensor:
        return outcome[..., 0, :]

    def solve(self, outcome: Tensor, /, hours: Tensor | float = 1.0) -> Tensor:
        raise InputError("a sequence's best decision depends on its gates; call perfect_foresight")

    def perfect_foresight(self, days: Days) -> Tensor:
        """It knows every stage's prices at the first gate, and is not held to lots."""
        return within_budget(foresight.best_sequence)(self, days)

    def found_from(self, past: Days, test: Days) -> dict[str, Any]:
        if self.has_budget:
            self.check_budget(test.known)
        return super().found_from(past, test)

    def other_foresights(self, days: Days) -> dict[str, float]:
        return {self.energy[0]: foresight.first_market_alone(self, days)} if self.energy else {}

    def clear(self, submission: StageBids | Tensor, outcome: Tensor, hours: Tensor) -> Cleared:
        """Step through the gates, or take a plain schedule as the first market's trade."""
        if isinstance(submission, StageBids):
            if self.has_budget:
                self.check_budget(submission.known)
            return Clearing(self, submission, outcome).cleared()
        if isinstance(submission, Tensor) and submission.shape == hours.shape:
            submission = torch.nn.functional.pad(
                submission[..., None], (0, len(self.traded) - CALLED - 1)
            )
        return Cleared(submission)

    def net_mw(self, decision: Tensor) -> Tensor:
        """The physical net discharge."""
        net = decision[..., : len(self.energy)].sum(-1) + decision[..., ACTIVATED]
        return net.where(net.abs() > 1e-11 * self.discharge_mw, 0.0)

    def settle(self, decision: Tensor, outcome: Tensor, hours: Tensor | float = 1.0) -> Tensor:
        kinds = accounts.by_kind(self, decision, outcome, torch.as_tensor(hours))
        return torch.stack([*kinds.values()]).sum(0)

    def profit_by_kind(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, Tensor]:
        return accounts.by_kind(self, decision, outcome, hours)

    def columns(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, Tensor]:
        found = super().columns(self.net_mw(decision), outcome, hours)
        found |= {f"{name}_mw": decision[..., place] for place, name in enumerate(self.traded)}
        return found | ({"activated_mw": decision[..., ACTIVATED]} if self.activation else {})

    def metrics(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, float]:
        found = super().metrics(self.net_mw(decision), 0 * hours, hours)
        found.pop("captured_spread", None)  # The energy has no single price.
        return found | accounts.figures(self, decision, outcome, hours)

    def assumptions(self, figures: Mapping[str, float], currency: str) -> list[str]:
        return [*accounts.assumptions(self, figures, currency)]

    def idle_settings(self) -> Iterator[Idle]:
        yield from super().idle_settings()
        of_stage = {
            RESERVES: ("reserves", "reserve_lot_mw"),
            REAL_TIME: ("bid_lead_minutes", "bid_minutes"),
        }
        for name, keys in of_stage.items():
            for key in keys if name not in self.markets else ():
                reason = f"problem.markets has no {name}"
                yield Idle(f"problem.{key}", getattr(MarketSequence, key), reason)
        for name, own in self.stages.items():
            for key in {"max_blocks", "linked_blocks"} & {*own}:
                if not self.of(name).battery.bids_groups:
                    reason = "that stage's orders are not exclusive_group"
                    yield Idle(f"problem.stages.{name}.{key}", None, reason)

    def for_ranking(self) -> Self:
        """Groups and lots take far longer than plain schedules, and rest on the same forecasts."""
        plain = {
            name: {k: v for k, v in self.stages.get(name, {}).items() if "blocks" not in k}
            | {"orders": "schedule"}
            for name in self.auctions
        }
        lots: dict[str, Any] = dict.fromkeys(("lot_mw", "reserve_lot_mw"))
        rules = self.market_rules and self.market_rules.overriding([*lots])
        return replace(self, stages={**self.stages, **plain}, market_rules=rules, **lots)

    def after(self, decision: Tensor, hours: Tensor) -> Self:
        if REAL_TIME not in self.markets:
            return super().after(self.net_mw(decision), hours)
        later = self.of(REAL_TIME).after(self.net_mw(decision), hours)
        return replace(
            self, present_soc=later.present_soc, recent_soc=later.recent_soc, discharged_mwh=None
        )

    @property
    def _has_own_solver(self) -> bool:
        return True
