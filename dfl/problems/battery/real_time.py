"""A battery that bids a curve into a real-time market for each period, as a price taker."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from dfl.days import Days, Known
from dfl.errors import InputError, NotFinite, check_number
from dfl.problems.base import LARGEST_PRICE, Cleared, Reaction
from dfl.problems.battery.asset import TwoHourBattery
from dfl.problems.battery.assumptions import cost_assumptions, cycle_assumptions
from dfl.problems.battery.auction import best_in_life, best_over_span, both_limits
from dfl.problems.bids import Bids
from dfl.problems.order_rules import ExchangeRules
from dfl.problems.position import RELEASES, ROOM
from dfl.publication import Published
from dfl.solvers.battery.real_time_curves import CurveRules, Periods, followed, run_through

_DISPATCH = ("charge_mw", "discharge_mw", "soc_mwh")
_BEST_DAYS = 10
_LONGEST_LEAD_MINUTES = 360


class StoredValues(NamedTuple):
    """What a policy submits to a `RealTimeBattery`, which makes each period's curve from it.

    The battery discharges while the price, less its costs and losses, exceeds the value of the
    energy that it gives up. It charges while the reverse holds.

    Args:
        known: The days, as `decide` got them.
        values: What a stored MWh is worth at each period's end, of shape (days, periods, slices).
            The slices divide the allowed band of the state of charge equally, from the bottom up.
        margin: What a trade must gain beyond that for each stored MWh, as a number or for each
            period.

    Example:
        A stored MWh is worth 40 here. So the battery sells only above that price, and buys only
        below it.

        >>> from datamodules import MarketDataModule
        >>> from datamodules.sources.simulator import Simulator
        >>> battery = RealTimeBattery()
        >>> days = MarketDataModule(Simulator(days=40).market(), battery).dataset.test
        >>> hours, prices = days.known.hours, days.outcomes["real_time_price"]
        >>> values = StoredValues(days.known, torch.full_like(hours, 40.0)[..., None])
        >>> sold_mw = battery.clear(values, prices, hours).decision
        >>> bool(prices[sold_mw < 0].max() < 40 < prices[sold_mw > 0].min())
        True
    """

    known: Known
    values: Tensor
    margin: Tensor | float = 0.0


@dataclass(frozen=True, kw_only=True)
class RealTimeBattery(ExchangeRules, TwoHourBattery):
    """A battery that buys and sells by a rising bid curve. Its charge is never reset.

    The market clears each period's curve at the real-time price, within what the state of charge
    allows. A period with no price is not traded. The size, efficiencies, costs, lots and limits on
    prices are those of `Battery`, with the same names.

    Args:
        bid_lead_minutes: How long before a period starts its bids close. A curve uses only the
            prices and the state of charge of periods that have ended by then.
        bid_minutes: How long one curve stands, by default one period. With 60, all periods of an
            hour have the curve that closed `bid_lead_minutes` before that hour.
        max_cycles_per_day: As for `Battery`. A curve offers no more than the day has left when it
            closes, and the battery stops discharging at the cap.
        discharged_mwh: What it has discharged on its first day, before the first period.
        max_bid_steps: The most steps in a curve, counting that at which the battery rests.
        terminal: Always `"carry"`.
        recent_soc: Earlier states of charge, for the first curves under a lead. Each is a pair of
            the hours before the start and a share of the capacity, the earliest first.

    Example:
        >>> battery = RealTimeBattery(charge_efficiency=1, discharge_efficiency=1, max_soc=1)
        >>> battery.solve(torch.tensor([[-20.0, 900.0, 50.0]]), hours=0.25)
        tensor([[-1.,  1.,  1.]])
    """

    min_price: float = -1000.0
    max_price: float = 5000.0
    bid_lead_minutes: int = 0
    bid_minutes: int | None = None
    discharged_mwh: float | None = None
    max_bid_steps: int = 10
    terminal: Literal["carry"] = "carry"
    recent_soc: tuple[tuple[float, float], ...] = ()

    published: ClassVar = {"real_time_price": Published.AFTERWARDS}
    venues: ClassVar = ("real_time",)
    price_role: ClassVar = "real_time_price"
    forecast_role: ClassVar = "real_time_price"
    feature_recipe: ClassVar = "real_time"
    couples_periods: ClassVar = False
    reaction: ClassVar = Reaction("real_time_price", (), _DISPATCH, _DISPATCH)
    horizon = "hour"

    def __post_init__(self) -> None:
        super().__post_init__()
        lead, longest = self.bid_lead_minutes, _LONGEST_LEAD_MINUTES
        check_number("bid_lead_minutes", lead, at_least=0, at_most=longest, whole=True)
        check_number("max_bid_steps", self.max_bid_steps, at_least=3, at_most=100, whole=True)
        if self.bid_minutes is not None:
            check_number("bid_minutes", self.bid_minutes, at_least=1, at_most=60, whole=True)
            if 60 % self.bid_minutes:
                raise InputError(
                    f"bid_minutes must divide an hour, and {self.bid_minutes} does not"
                )
        check_number("discharged_mwh", self.discharged_mwh or 0, at_least=0)
        if self.terminal != "carry":
            raise InputError(
                f"terminal must be carry, not {self.terminal!r}, since the charge of a real-time "
                "battery is never reset"
            )

    def outcome(self, columns: Mapping[str, Tensor]) -> Tensor:
        return columns["real_time_price"]

    def target(self, outcome: Tensor) -> Tensor:
        return outcome

    def solve(self, prices: Tensor, hours: Tensor | float = 1.0) -> Tensor:
        """The best net discharge in MW for all the days at once, one after the other."""
        ratings = np.array([self.charge_mw, self.discharge_mw], dtype=float)
        return best_over_span(self, prices, hours, ratings.reshape(2, 1, 1))

    def perfect_foresight(self, days: Days) -> Tensor:
        return best_in_life(self, days)

    def clear(self, submission: StoredValues | Tensor, outcome: Tensor, hours: Tensor) -> Cleared:
        """Make and clear the curves of `StoredValues`, or take a fixed schedule as it is."""
        if isinstance(submission, Tensor) and submission.shape == hours.shape:
            self._check_carried(submission, hours)
        if not isinstance(submission, StoredValues):
            return Cleared(submission)
        storage, real = self.storage, hours > 0
        earlier = [share * self.capacity_mwh for _, share in self.recent_soc]
        levels = np.concatenate([earlier, [storage.start_mwh], np.empty(int(real.sum()))])
        periods, used = self._periods(submission, real), float(self.discharged_mwh or 0)
        rules = self._curve_rules(periods.values.shape[1])
        found = run_through(storage, rules, periods, outcome[real].numpy(), levels, used)
        power, price, quantity = (hours.new_zeros(*hours.shape, *each.shape[1:]) for each in found)
        for padded, rows in zip((power, price, quantity), found, strict=True):
            padded[real] = torch.from_numpy(rows)
        return Cleared(power, Bids(price, quantity))

    def resting(self, known: Known) -> StoredValues:
        """Values under which the battery trades only if it must."""
        return StoredValues(known, torch.zeros_like(known.hours)[..., None], LARGEST_PRICE)

    def dispatch(self, submitted: Bids, price: Tensor, hours: Tensor) -> dict[str, Tensor]:
        """Each curve is followed as far as the state of charge and the day's cap allow."""
        power, storage = submitted.clear(price) * (hours > 0), self.storage
        level, lot_mw = storage.start_mwh, self._dispatch_lot_mw
        left = storage.max_discharged_mwh - (self.discharged_mwh or 0)
        for t in hours[0].nonzero()[:, 0].tolist():
            net_mw, length = power[0, t].item(), hours[0, t].item()
            power[0, t], level = followed(storage, level, left, net_mw, length, lot_mw)
            left -= max(power[0, t].item(), 0.0) * length
        return self.columns(power, price, hours)

    def after(self, decision: Tensor, hours: Tensor) -> Self:
        """It is at the start of a day. `within_day` goes on in the last one."""
        later, real = replace(super().after(decision, hours), discharged_mwh=None), hours > 0
        if not self.bid_lead_minutes:
            return later
        ends = self.columns(decision, decision, hours)["soc_mwh"][real] / self.capacity_mwh
        starts = [self._storage.start_mwh / self.capacity_mwh, *ends[:-1].tolist()]
        ago = hours[real].flip(0).cumsum(0).flip(0).tolist()
        earlier = [(before + ago[0], share) for before, share in self.recent_soc]
        pairs = (*earlier, *zip(ago, starts, strict=True))
        reach = self.bid_lead_minutes / 60 + 1
        return replace(later, recent_soc=tuple(pair for pair in pairs if pair[0] <= reach))

    def within_day(self, decision: Tensor, hours: Tensor) -> Self:
        earlier = (self.discharged_mwh or 0) * (len(decision) == 1)
        used = earlier + (decision[-1].relu() @ hours[-1]).item()
        return replace(self.after(decision, hours), discharged_mwh=used)

    def metrics(self, decision: Tensor, outcome: Tensor, hours: Tensor) -> dict[str, float]:
        found = super().metrics(decision, outcome, hours)
        daily = self.settle(decision, outcome, hours).sum(-1)
        if len(daily) > _BEST_DAYS and daily.sum() > 0:
            found["best_ten_days_share"] = (
                daily.topk(_BEST_DAYS).values.sum() / daily.sum()
            ).item()
        return found

    def assumptions(self, figures: Mapping[str, float], currency: str) -> list[str]:
        taker = "The battery is a price taker: its whole curve is cleared at the settlement price"
        found = [*cost_assumptions(self, taker)]
        found.append(
            "Each price is known the moment that its period ends, and the battery follows its "
            "dispatch at once. A real market may dispatch on other prices than it settles on."
        )
        if not self.bid_lead_minutes:
            advice = (
                "" if self.market_rules else " Set problem.bid_lead_minutes to your market's lead."
            )
            when = "their period starts" if self.bid_minutes is None else "they come into force"
            found.append(f"Bids may change until {when}.{advice}")
        if self.bid_lead_minutes or self.bid_minutes:
            cap = ", or has reached its cap on cycles" * self.caps_days
            found.append(
                "A curve may offer more than the battery turns out to have. The battery then stops "
                f"without a penalty once it is full or empty{cap}."
            )
        return [*found, *cycle_assumptions(self, figures), *self.life_assumptions(figures)]

    def _periods(self, submission: StoredValues, real: Tensor) -> Periods:
        known, values, margin = submission
        if not isinstance(values, Tensor) or values.shape[:-1] != real.shape or not values.numel():
            found = tuple(getattr(values, "shape", ()))
            raise InputError(
                f"StoredValues.values has shape {found}, and needs (days, periods, slices), which "
                f"starts with {(*real.shape,)}"
            )
        margin = torch.as_tensor(margin, dtype=torch.float64).expand(real.shape)
        rows = [each.detach().cpu()[real].double().numpy() for each in (values, margin)]
        if not all(np.isfinite(each).all() for each in rows):
            raise NotFinite("the values of stored energy must be finite")
        starts, settled = (known.features[n][real].numpy() for n in ("minute", "settled before"))
        hours, limits = known.hours[real].numpy(), both_limits(self, known)[:, real.numpy()]
        standing, opens = hours, starts
        if self.bid_minutes is not None:  # Each period takes the values of its curve's first one.
            standing = np.maximum(hours, self.bid_minutes / 60)
            opens = starts - (60 * known.clock[real].numpy()).round() % self.bid_minutes
            rows = [each[opens.searchsorted(opens)] for each in rows]
        earlier = [starts[0] - round(60 * before) for before, _ in self.recent_soc]
        day = real.nonzero()[:, 0].numpy()
        places = (
            np.append(earlier, starts).searchsorted(settled),
            day.searchsorted(day) + len(earlier),
        )
        room = known.stack(ROOM + RELEASES)[real] if ROOM[0] in known.features else np.zeros((0, 1))
        parts = [*rows, hours, *limits, standing, (opens - settled) / 60, *places, room]
        return Periods._make(np.ascontiguousarray(each, dtype=float) for each in parts)

    def _curve_rules(self, slices: int) -> CurveRules:
        steps, (floor, cap) = min(self.max_bid_steps, 2 * slices + 1), map(float, self.price_range)
        lots = float(self.lot_mw or 0), self._dispatch_lot_mw
        return CurveRules(steps, floor, cap, 1 / self.price_tick, *lots)

    @property
    def _dispatch_lot_mw(self) -> float:
        """A named market dispatches in its lots."""
        return float(self.lot_mw or 0) if self.market_rules else 0.0
