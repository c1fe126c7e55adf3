"""What a site's battery adds to the farm by itself, and where that comes from."""

import torch
from torch import Tensor

from dfl.days import Days
from dfl.problems.farm import FarmOffers
from dfl.problems.site.problem import Site, extreme_periods
from dfl.solvers.storage import selling_price

ADDED = "battery_adds"
SOURCES = ("clipping", "shifting", "imbalance")


def battery_gains(site: Site, days: Days, decision: Tensor) -> dict[str, float]:
    """Against the baseline `farm_alone`, on the same days. The `SOURCES` add up to the whole.

    Clipping is the energy above the export limit that was stored, at what the battery got for a
    MWh on average. Imbalance is the change in what the imbalance loses against the day-ahead price.
    Shifting is the rest: energy that is moved to dearer periods, less losses, wear and fees.
    """
    outcome, hours, storage = site.outcome(days.outcomes), days.known.hours, site.storage
    offers = FarmOffers(days.known, days.known.features["production, forecast"])
    alone = site.clear(offers, outcome, hours).decision
    own, other = (site.profit_by_kind(each, outcome, hours) for each in (decision, alone))
    gain = torch.stack([own[kind] - other[kind] for kind in own]).sum(0)
    rescued = (decision[..., 1] - site.export_limit).clamp(min=0) * hours
    sold = decision[..., 2].clamp(min=0) * hours
    sale = selling_price(storage, (outcome.price * sold).sum() / sold.sum().clamp(min=1e-9))
    worth = sale * storage.charge_efficiency * storage.discharge_efficiency
    clipping = (rescued * (worth + site.premium_at(outcome.price))).sum().item()
    total, imbalance = gain.sum().item(), (own["imbalance"] - other["imbalance"]).sum().item()
    parts = zip(SOURCES, (clipping, total - clipping - imbalance, imbalance), strict=True)
    extremes = gain[extreme_periods(outcome, hours)].sum().item()
    return {ADDED: total, f"{ADDED}/at_extremes": extremes} | {f"{ADDED}/{n}": v for n, v in parts}
