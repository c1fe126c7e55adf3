"""A site's plan at the gate, and its operation afterwards. Both are differentiable.

Tensors are (..., periods), and one value for a whole day is (..., 1).
"""

from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from dfl.problems.site.keeping import Segments, dispatched_levels, kept_levels
from dfl.solvers.storage import stored_prices

if TYPE_CHECKING:
    from dfl.problems.site.problem import Site

_LAST_RESORT = -1e5  # What curtailing earns, if the farm may do so only to keep the export limit.


class Steering(NamedTuple):
    """How the battery is run once the auction has cleared. All of it is set at the gate.

    The battery values its energy as if the rest of the day brought `production_mw`. The fields that
    follow correct that for what such a plan cannot see.
    """

    production_mw: Tensor
    error_mw: Tensor
    """The usual size of that forecast's error."""
    midnight_mwh: float
    """The state of charge that the next day's offers count on."""
    softness: Tensor
    """(..., 1): prices that are closer than this count as nearly equal."""
    shift: Tensor | float = 0.0
    """What is added to the value of a stored MWh."""
    shift_by_error: Tensor | float = 0.0
    """What is taken from that value for each `error_mw` by which the meter exceeds the forecast."""


class _Choices(NamedTuple):
    """A period's options, by the battery's net discharge."""

    segments: Segments
    curtailing_from: Tensor
    """The net discharge in MW above which the farm gives way."""

    def used_mw(self, production_mw: Tensor, net_mw: Tensor) -> Tensor:
        return production_mw - (net_mw - self.curtailing_from).clamp(min=0).minimum(production_mw)


def planned_mw(
    site: "Site",
    price: Tensor,
    production_mw: Tensor,
    hours: Tensor,
    midnight_mwh: float,
    softness: Tensor,
    spare_mwh: tuple[Tensor | float, Tensor | float] = (0.0, 0.0),
) -> Tensor:
    """The battery's net discharge that earns most if the forecasts come true.

    The day starts and ends at `midnight_mwh`. The plan leaves `spare_mwh` unused at the bottom and
    at the top of the band, for the forecast's errors.
    """
    storage, zero = site.storage, 0 * softness
    low, high = zero + storage.min_mwh + spare_mwh[0], zero + storage.max_mwh - spare_mwh[1]
    start = (zero + midnight_mwh).maximum(low).minimum(high)
    own = _choices(site, price, 0 * price, production_mw, hours, 0.0).segments
    band, end = (high - low)[..., None], ((start - low) / (high - low))[..., None]
    kept = kept_levels(own.slopes, own.lengths > 0, end, own, band, softness[..., None])
    return _net_mw(site, dispatched_levels(start[..., 0], low[..., None] + band * kept, own), hours)


def operated(
    site: "Site",
    steering: Steering,
    price: Tensor,
    offer_mw: Tensor,
    production_mw: Tensor,
    hours: Tensor,
    start_mwh: Tensor | None = None,
    running: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    """The farm's output that is used, and the battery's net discharge, both in MW.

    A period's two depend on the day's prices and offers, and on no later production.

    Args:
        start_mwh: Each day's state of charge at its start. With None, the days are (days, periods),
            and the battery goes on from its present charge through one after the other.
        running: The hours for which the battery runs in each period, if it rests in some.
    """
    storage, penalty = site.storage, site.imbalance_penalty_per_mwh
    now = _choices(
        site, price, offer_mw, production_mw, hours if running is None else running, penalty
    )
    later = _choices(site, price, offer_mw, steering.production_mw, hours, penalty).segments
    error = ((production_mw - steering.production_mw) / steering.error_mw).clamp(-4, 4)
    asked = now.segments.slopes - (steering.shift - steering.shift_by_error * error)[..., None]
    softness = steering.softness[..., None]
    band = torch.full_like(softness, storage.max_mwh - storage.min_mwh)
    share = (steering.midnight_mwh - storage.min_mwh) / band
    # What is missing at midnight makes a shortfall on the next day, and what is left a surplus.
    missing, left = (each[..., None] - asked for each in midnight_values(site, price, hours))
    end = share * (missing / softness + 0.5).clamp(0, 1)
    end = end + (1 - share) * (left / softness + 0.5).clamp(0, 1)
    is_needed = now.segments.lengths > 0
    kept = kept_levels(asked, is_needed, end, later, band, softness)
    kept = storage.min_mwh + band * kept
    if start_mwh is None:
        whole = Segments(*(each.flatten(0, 1) for each in now.segments))
        path = dispatched_levels(price.new_tensor(storage.start_mwh), kept.flatten(0, 1), whole)
        net = _net_mw(site, path, hours.flatten()).view_as(hours)
    else:
        net = _net_mw(site, dispatched_levels(start_mwh, kept, now.segments), hours)
    return now.used_mw(production_mw, net), net


def used_mw(
    site: "Site", price: Tensor, offer_mw: Tensor, production_mw: Tensor, net_mw: Tensor
) -> Tensor:
    """The farm's output that is best used beside a given net discharge of the battery."""
    penalty = site.imbalance_penalty_per_mwh
    return _choices(site, price, offer_mw, production_mw, 0 * price, penalty).used_mw(
        production_mw, net_mw
    )


def midnight_values(site: "Site", price: Tensor, hours: Tensor) -> tuple[Tensor, Tensor]:
    """What a stored MWh is worth at midnight: below the planned state of charge, and above it."""
    storage, penalty = site.storage, site.imbalance_penalty_per_mwh
    mean = (price * hours).sum(-1, keepdim=True) / hours.sum(-1, keepdim=True).clamp(min=1e-9)
    bought = stored_prices(storage, mean + penalty)[0]
    sold = stored_prices(storage, mean - penalty)[1]
    return bought.clamp(min=0), sold.clamp(min=0)


def _choices(
    site: "Site",
    price: Tensor,
    offer_mw: Tensor,
    production_mw: Tensor,
    hours: Tensor,
    penalty: float,
) -> _Choices:
    """From the most that the battery can charge, each further MW of its discharge does one of two.

    It raises the delivery, which earns the price, with the penalty on either side of the offer and
    the fees on either side of zero. Or it displaces the farm, which loses the premium. It does
    whichever earns more first.
    """
    storage, fees, zero = site.storage, site.battery.unit_fees, torch.zeros_like(price)
    lowest, highest = zero - site.import_limit_mw, zero + site.export_limit
    corners = torch.stack([lowest, offer_mw.clamp(max=0), offer_mw.clamp(min=0), highest], -1)
    buying, selling = fees.charging, -fees.discharging
    between = (zero + penalty + selling).where(offer_mw > 0, buying - penalty)
    slopes = price[..., None] + torch.stack(
        [zero + penalty + buying, between, zero - penalty + selling], -1
    )
    giving_way = -site.premium_at(price) + (zero if site.curtail else _LAST_RESORT)
    comes_first, widths = slopes > giving_way[..., None], corners.diff(dim=-1)
    edge = lowest - production_mw + (widths * comes_first).sum(-1)
    firsts = torch.cat(
        [corners[..., :-1] - production_mw[..., None] * comes_first, edge[..., None]], -1
    )
    lasts = firsts + torch.cat([widths, production_mw[..., None]], -1)
    slopes, length = torch.cat([slopes, giving_way[..., None]], -1), hours[..., None]

    rise, fall = length * storage.charge_efficiency, length / storage.discharge_efficiency
    starts, ends = (
        torch.cat(
            [mw.clamp(-storage.charge_mw, 0) * rise, mw.clamp(0, storage.discharge_mw) * fall], -1
        )
        for mw in (firsts, lasts)
    )
    slopes = torch.cat(stored_prices(storage, slopes), -1)
    least = (lowest - production_mw).clamp(min=-storage.charge_mw) * rise[..., 0]
    return _Choices(Segments(slopes, ends - starts, starts, least), edge)


def _net_mw(site: "Site", levels: Tensor, hours: Tensor) -> Tensor:
    storage, released = site.storage, -levels.diff(dim=-1) / hours.clamp(min=1e-9)
    return (released * storage.discharge_efficiency).where(
        released > 0, released / storage.charge_efficiency
    )
