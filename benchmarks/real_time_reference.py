"""`real_time_profit` in plain torch: the peer for its speed, and the reference in its tests."""

import torch
from torch import Tensor

from dfl.problems import RealTimeBattery


def plain_profit(
    battery: RealTimeBattery,
    values: Tensor,
    prices: Tensor,
    hours: Tensor,
    *,
    softness: Tensor,
    filled: Tensor,
    end_value: Tensor,
    charge_limit_mw: Tensor,
    discharge_limit_mw: Tensor,
) -> Tensor:
    """Values are (rows, periods, slices). All rows and slices take each step together."""
    slices = values.shape[-1]
    width = battery.capacity_mwh * (battery.max_soc - battery.min_soc) / slices
    buy = (prices + battery.fee_per_mwh + battery.import_fee_per_mwh) / battery.charge_efficiency
    sell = (prices - battery.fee_per_mwh - battery.wear_cost_per_mwh) * battery.discharge_efficiency
    up = charge_limit_mw.clamp(max=battery.charge_mw) * hours * battery.charge_efficiency
    down = discharge_limit_mw.clamp(max=battery.discharge_mw) * hours / battery.discharge_efficiency
    buys = ((values - buy[..., None]) / softness[..., None]).sigmoid()
    sells = ((sell.minimum(buy)[..., None] - values) / softness[..., None]).sigmoid()

    def places(distance: Tensor) -> list[tuple[Tensor, ...]]:
        """For each period, where each slice looks in the band with a place added at either end."""
        place = (torch.arange(1, slices + 1) + distance[..., None] / width).clamp(0, slices + 1)
        low = place.floor().clamp(max=slices)
        parts = low.long(), low.long() + 1, place - low
        return list(zip(*(each.unbind(1) for each in parts), strict=True))

    ones, zeros = torch.ones_like(filled[:, :1]), torch.zeros_like(filled[:, :1])
    bought, sold = [], []
    steps = zip(buys.unbind(1), sells.unbind(1), places(-up), places(down), strict=True)
    for buying, selling, *looks in steps:
        band = torch.cat([ones, filled, zeros], 1)
        below, above = (band.gather(1, a).lerp(band.gather(1, b), part) for a, b, part in looks)
        bought.append(buying * (below - filled))
        sold.append(selling * (filled - above))
        filled = filled + bought[-1] - sold[-1]
    cash = sell * torch.stack(sold, 1).sum(-1) - buy * torch.stack(bought, 1).sum(-1)
    return width * (cash.sum(1) + (end_value * filled).sum(1))
