"""What a battery's final charge is worth, learned from what perfect foresight made of it."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from dfl.days import Days, Known, Layout
from dfl.policies.price.encoding import DayScale
from dfl.problems.battery.day_ahead import Battery
from dfl.slots import onto_slots
from dfl.solvers.battery import dp
from dfl.solvers.storage import earnings, same_every_day

SLICES = 8
"""The allowed band of the state of charge is valued in so many equal slices."""

_PENALTY = 20.0
_LARGEST_INPUT = 4.0
_FEWEST_DAYS = 10
# A forecast makes less of a stored MWh than perfect foresight does. This is in widths of the day's
# prices, and was chosen on the validation days of six zones, for two to eight hours of storage.
_DISCOUNT = 0.1


class EndValue(nn.Module):
    """A ridge regression from a day's prices and features to the value of each slice at its end.

    Its target is what a further MWh would have earned over the following days with perfect
    foresight, less a discount. It learns a correction to a look-ahead, which takes those days to
    repeat this one or the recent ones. It is fitted on true prices and applied to a forecast of
    them, so it does not depend on the forecaster.
    """

    mean: Tensor
    deviation: Tensor
    weights: Tensor
    bias: Tensor

    def __init__(self, battery: Battery, layout: Layout) -> None:
        super().__init__()
        self._layout = layout
        self.adopt(battery)
        for name in ("mean", "deviation", "weights", "bias"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.float64))

    def adopt(self, battery: Battery) -> None:
        """Look ahead with this battery. The correction that was learned stays."""
        self._battery = replace(battery.on_course, present_soc=None)
        duration = battery.capacity_mwh / min(battery.charge_mw, battery.discharge_mw)
        self._days_ahead = min(max(math.ceil(duration / 4) + 1, 3), 14)

    def fit(self, days: Days, scale: DayScale) -> None:
        """Learn from those of `days` whose following days are among them too."""
        known, steps = days.known, np.arange(1, self._days_ahead + 1)
        later = np.minimum(np.arange(len(days))[:, None] + steps, len(days) - 1)
        rows = np.flatnonzero((days.dates[later] == days.dates[:, None] + steps).all(1))
        if len(rows) < _FEWEST_DAYS:
            return
        prices = days.outcomes["price"]
        inputs, guess = (each[rows] for each in self._inputs(known, prices, scale))
        following = (each[later[rows]].flatten(1) for each in (prices, known.hours))
        values = (self._marginal_values(*following) - scale.level[rows]) / scale.width[rows]
        targets = values.clamp(-_LARGEST_INPUT, _LARGEST_INPUT) - guess
        profiles = 3 * len(self._layout.profiles)  # Only these may come in any unit.
        deviation = torch.ones_like(inputs[0])
        if profiles:
            deviation[-profiles:] = 2 * inputs[:, -profiles:].std(0).clamp(min=1e-6)
        centred = ((inputs - inputs.mean(0)) / deviation).clamp(-_LARGEST_INPUT, _LARGEST_INPUT)
        gram = centred.T @ centred + _PENALTY * torch.eye(len(deviation))
        weights = torch.linalg.solve(gram, centred.T @ (targets - targets.mean(0)))
        bias = targets.mean(0) - _DISCOUNT
        fitted = (each.to(self.bias) for each in (inputs.mean(0), deviation, weights, bias))
        self.mean, self.deviation, self.weights, self.bias = fitted

    def forward(self, known: Known, prices: Tensor, scale: DayScale) -> Tensor:
        """The value per MWh, of shape (days, slices), falling from the bottom slice up."""
        inputs, scaled = self._inputs(known, prices, scale)
        if len(self.bias):
            centred = (inputs - self.mean.cpu()) / self.deviation.cpu()
            centred = centred.clamp(-_LARGEST_INPUT, _LARGEST_INPUT)
            scaled = scaled + self.bias.cpu() + centred @ self.weights.cpu()
        return (scale.level + scale.width * scaled).sort(descending=True).values

    def _inputs(self, known: Known, prices: Tensor, scale: DayScale) -> tuple[Tensor, Tensor]:
        """The regression's inputs, and the look-ahead's values on the day's scale."""
        layout = self._layout

        def hourly(values: Tensor) -> Tensor:
            return onto_slots(values, known, layout.slots).unflatten(1, (24, -1)).mean(2)

        def scaled(values: Tensor) -> Tensor:
            return ((values - scale.level) / scale.width).clamp(-_LARGEST_INPUT, _LARGEST_INPUT)

        recent = known.stack(layout.prices or ("price_yesterday",)).mean(-1)
        inputs, guesses = [known.stack(layout.daily)[:, 0]], []
        for day in map(hourly, (prices, recent)):
            repeated = day.repeat(1, self._days_ahead)
            guesses.append(scaled(self._marginal_values(repeated, torch.ones_like(repeated))))
            inputs += [scaled(day).unflatten(1, (8, 3)).mean(2), scaled(day[:, -2:]), guesses[-1]]
        profiles = hourly(known.stack(layout.profiles))
        inputs += [profiles[:, -1], profiles[:, -1] - profiles[:, -4], profiles.mean(1)]
        return torch.cat(inputs, 1), (guesses[0] + guesses[1]) / 2

    def _marginal_values(self, prices: Tensor, hours: Tensor) -> Tensor:
        """What each slice adds to the best profit at these prices, per MWh: (rows, slices)."""
        storage = self._battery.storage
        cap = storage.max_discharged_mwh * self._days_ahead
        storage = storage._replace(min_end_mwh=storage.min_mwh, max_discharged_mwh=cap)
        price, hour = (np.ascontiguousarray(each.numpy()) for each in (prices, hours))
        levels, states = (
            np.linspace(storage.min_mwh, storage.max_mwh, SLICES + 1),
            same_every_day(storage, price.shape),
        )
        profits = []
        for level in levels:
            states.start_mwh[:] = level
            sold = dp.solve_days(storage, price, hour, states=states)[0] * hour
            profits.append(earnings(storage, price, sold).sum(1))
        slopes = np.diff(profits, axis=0).T / (levels[1] - levels[0])
        return torch.from_numpy(slopes).sort(descending=True).values
