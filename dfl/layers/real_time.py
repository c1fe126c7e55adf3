"""The profit of a battery's real-time bids, with an exact gradient in the values behind them.

The allowed band of the state of charge is cut into equal slices. The battery sells a slice if the
price, less its costs, exceeds the slice's value, and buys one if the reverse holds. With logistic
noise on the price, each of those comparisons is a sigmoid, and the state is the probability F_k
that slice k is full. If a period can discharge d slices and charge c, then

    out_k = σ((sell − v_k) / τ) · (F_k − F_{k+d}),    in_k = σ((v_k − buy) / τ) · (F_{k−c} − F_k),

and F_k changes by in_k − out_k. F is 1 below the band, 0 above it, and linear between slices. One
pass forward gives F and the profit. One pass back gives what each slice goes on to earn under these
very bids, and with it the gradient. Autograd would take a node for each operation of each period.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfl.errors import InputError, NotFinite
from dfl.problems.base import as_rows
from dfl.problems.battery.asset import BatteryAsset
from dfl.solvers.arrays import Floats
from dfl.solvers.battery.soft_dispatch import NOT_FINITE, OUT_OF_RANGE, both_passes
from dfl.solvers.storage import reach, stored_prices


class RealTimeProfit(torch.autograd.Function):
    """The compiled passes, in units of slices. `real_time_profit` prepares their inputs.

    `RealTimeProfit.apply(values, terms, filled, end_value)` takes:

    - `values`, of shape (rows, periods, slices). Only they get a gradient.
    - `terms`, of shape (rows, 5, periods): the cost of storing a MWh, the revenue from releasing
      one, the slices that the period can charge and discharge, and the softness.
    - `filled` and `end_value`, of shape (rows, slices): the probability that each slice is full at
      the start, and what a MWh in it is worth at the end.

    It returns each row's expected profit, for slices of one MWh.

    Example:
        >>> terms = torch.tensor([90.0, 80.0, 1.0, 1.0, 0.1]).view(1, 5, 1)
        >>> values, filled = torch.full((1, 1, 1), 50.0), torch.ones(1, 1)
        >>> RealTimeProfit.apply(values, terms, filled, torch.zeros(1, 1))
        tensor([80.])
    """

    @staticmethod
    def forward(
        context: Any, values: Tensor, terms: Tensor, filled: Tensor, end_value: Tensor
    ) -> Tensor:
        shapes = [tuple(each.shape) for each in (values, terms, filled, end_value)]
        if values.ndim != 3 or shapes[1:] != [
            (len(values), 5, shapes[0][1]),
            *[shapes[0][::2]] * 2,
        ]:
            raise InputError(
                "RealTimeProfit needs the shapes (rows, periods, slices), (rows, 5, periods) and "
                f"twice (rows, slices), not {shapes}"
            )
        arrays = [
            each.detach().to("cpu", torch.float64).contiguous().numpy()
            for each in (values, terms, filled, end_value)
        ]
        profit, gradient, status = both_passes(*arrays, context.needs_input_grad[0])
        if status == NOT_FINITE:
            raise NotFinite("values, prices and the other inputs of the profit must be finite")
        if status == OUT_OF_RANGE:
            raise InputError("hours and limits must not be negative, and softness must be above 0")
        context.save_for_backward(torch.from_numpy(gradient).to(values))
        return torch.from_numpy(profit).to(values)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, outer: Tensor) -> tuple[Tensor, None, None, None]:
        return outer[:, None, None] * context.saved_tensors[0], None, None, None


def real_time_profit(
    battery: BatteryAsset,
    values: Tensor,
    prices: Tensor,
    hours: Tensor | float = 1.0,
    *,
    softness: Tensor | float = 1.0,
    filled: Tensor | float | None = None,
    end_value: Tensor | float = 0.0,
    charge_limit_mw: Tensor | float = math.inf,
    discharge_limit_mw: Tensor | float = math.inf,
) -> Tensor:
    """The expected profit of bidding by `values`, for each stretch of real-time prices.

    Args:
        battery: The asset.
        values: What a stored MWh is worth at each period's end, of shape (..., periods, slices).
            The slices divide the allowed band equally, from the bottom up. Values should not rise
            along them.
        prices: The real-time prices, of shape (..., periods).
        hours: The length of each period. A length of 0 marks a period that is not traded.
        softness: The scale of the noise in each comparison of a price with a value. A larger one
            spreads the gradient over more periods, and a smaller one is nearer the true profit.
        filled: The probability that each slice is full at the start, of shape (..., slices). By
            default, the battery starts from its own state of charge.
        end_value: What a MWh in each slice is worth after the last period.
        charge_limit_mw: A lower limit on charging for each period.
        discharge_limit_mw: The same for discharging.

    Returns:
        The profit, with the value of the final charge, of shape (...). It is differentiable in
        `values` alone, and has their dtype and device.

    Raises:
        InputError: If an input is not finite, or the shapes do not fit.

    Example:
        With a stored MWh valued at 40, the battery buys 0.25 MWh at 20 and sells it at 100. It
        pays 4 for the wear of each MWh that it sells.

        >>> from dfl.problems import RealTimeBattery
        >>> battery = RealTimeBattery(charge_efficiency=1, discharge_efficiency=1)
        >>> values, prices = torch.full((2, 8), 40.0), torch.tensor([20.0, 100.0])
        >>> round(real_time_profit(battery, values, prices, hours=0.25).item(), 2)
        19.0
    """
    if values.ndim < 2 or values.shape[:-1] != prices.shape or not values.numel():
        raise InputError(
            f"values has shape {tuple(values.shape)}, and needs that of prices, "
            f"{tuple(prices.shape)}, followed by the number of slices"
        )
    storage, (*rows, periods, slices) = battery.storage, values.shape
    width = (storage.max_mwh - storage.min_mwh) / slices
    if filled is None:
        filled = ((storage.start_mwh - storage.min_mwh) / width - torch.arange(slices)).clamp(0, 1)

    def spread(name: str, given: Tensor | float, size: int = periods) -> Floats:
        return as_rows(name, given, (*rows, size), finite=False)

    price, length = spread("prices", prices), spread("hours", hours) / width
    charge = np.minimum(spread("charge_limit_mw", charge_limit_mw), storage.charge_mw)
    discharge = np.minimum(spread("discharge_limit_mw", discharge_limit_mw), storage.discharge_mw)
    terms = [
        *stored_prices(storage, price),
        *reach(storage, charge, discharge, length),
        spread("softness", softness),
    ]
    edges = spread("filled", filled, slices), spread("end_value", end_value, slices)
    others = map(torch.from_numpy, (np.stack(terms, 1), *edges))
    profit = RealTimeProfit.apply(values.reshape(-1, periods, slices), *others)
    return width * profit.reshape(rows)
