"""How prices and features are scaled for a price model, and its outputs turned back into prices."""

from typing import Literal, NamedTuple

import torch
from torch import Tensor, nn

from dfl.days import Days, Known, Layout
from dfl.errors import check_choice
from dfl.models.base import Examples, Inputs, Shape
from dfl.slots import Times, onto_periods, onto_slots, slot_spans

Scaling = Literal["asinh", "log"]

_LARGEST_INPUT = 6.0  # standard deviations: a faulty value must not throw a linear model
_LARGEST_OUTPUT = 12.0  # keeps sinh and exp finite


class DayScale(NamedTuple):
    """The scale of each day's prices. Tensors are (..., 1).

    asinh: (price − level) / width, linear near the recent level and logarithmic in spikes of either
    sign. log: the logarithm of price / level, with prices below `width` raised to it.
    """

    kind: Scaling
    level: Tensor
    width: Tensor

    def encode(self, prices: Tensor) -> Tensor:
        if self.kind == "log":
            return (prices.maximum(self.width) / self.level).log()
        return ((prices - self.level) / self.width).asinh()

    def decode(self, scaled: Tensor) -> Tensor:
        scaled = scaled.clamp(-_LARGEST_OUTPUT, _LARGEST_OUTPUT)
        if self.kind == "log":
            return self.level * scaled.exp()
        return self.level.addcmul(self.width, scaled.sinh())


class Encoded(NamedTuple):
    """Days as a price model sees them."""

    inputs: Inputs
    anchor: Tensor
    """(days, periods): the scaled price that a model's output is added to."""
    spans: Tensor
    scale: DayScale

    def prices(self, outputs: Tensor) -> Tensor:
        """A model's (..., slots) outputs as (..., periods) prices."""
        return self.scale.decode(self.anchor + onto_periods(outputs, self.spans))


class PriceEncoder(nn.Module):
    """Scales features by statistics of the training days, and prices by each day's recent past.

    Where the problem has several prices, a day gives a row for each, as in `Known.by_series`. So
    one model forecasts them all, and is told which it has before it.

    Args:
        correct_forecast: where the data has a `price_forecast`, the model's output is a correction
            to it, so that a model with nothing to add gives that forecast.
    """

    typical: Tensor
    mean: Tensor
    deviation: Tensor

    def __init__(self, layout: Layout, scaling: Scaling, correct_forecast: bool) -> None:
        super().__init__()
        check_choice("scaling", scaling, ("asinh", "log"))
        check_choice("correct_forecast", correct_forecast, (True, False))
        self.layout, self.scaling = layout, scaling
        self.corrects = correct_forecast and "price_forecast" in layout.references
        channels = len(layout.prices) + len(layout.profiles)
        daily = len(layout.daily) + (2 if scaling == "asinh" else 0) + len(layout.series)
        self.shape = Shape(layout.slots, 2 * channels, 25 * channels + daily)
        # The typical price, spread, and ratio of the two.
        self.register_buffer("typical", torch.ones(3, dtype=torch.float64))
        self.register_buffer("mean", torch.zeros(len(layout.profiles), dtype=torch.float64))
        self.register_buffer("deviation", torch.ones_like(self.mean))

    def fit(self, train: Days) -> None:
        known = train.known.by_series(self.layout.series)
        real = known.hours > 0
        price = train.prices_by_series(self.layout.series)[real].abs()
        level = price.median().maximum(price.mean() / 10).clamp(min=1e-6)
        spread = known.features["price_spread"].median().maximum(level / 100)
        self.typical.copy_(torch.stack([level, spread, level]))
        scale = self._scale(known)
        self.typical[2] = (scale.level / scale.width).asinh().mean()
        if self.layout.profiles:
            profiles = known.stack(self.layout.profiles)[real]
            deviation = profiles.std(0)
            self.mean.copy_(profiles.mean(0))
            self.deviation.copy_(deviation.where(deviation > 1e-9 * self.mean.cpu().abs(), 1.0))

    def encode(self, known: Known) -> Encoded:
        known = known.by_series(self.layout.series)
        layout, slots, scale = self.layout, self.shape.slots, self._scale(known)
        prices = scale.encode(known.stack(layout.prices).movedim(-1, 0)).movedim(0, -1)
        profiles = (known.stack(layout.profiles) - self.mean.cpu()) / self.deviation.cpu()
        profiles = profiles.clamp(-_LARGEST_INPUT, _LARGEST_INPUT)
        anchor = torch.zeros_like(known.hours)
        place = torch.arange(len(anchor))[:, None] % (1 + len(layout.series))
        if self.corrects:
            anchor = scale.encode(known.features["price_forecast"])
        elif layout.series:  # Reserve prices are hard to forecast better than by their last days.
            anchor = scale.encode(known.features["price_smoothed"])

        def shape_and_level(*channels: Tensor) -> tuple[Tensor, Tensor]:
            values = onto_slots(torch.cat(channels, dim=-1), known, slots).float()
            level = values.mean(1, keepdim=True)
            return values - level, level

        # Shape and level get weights of their own: they persist differently from day to day.
        shape, level = shape_and_level(prices - anchor[..., None], profiles)
        by_slot = torch.cat([shape, level.expand_as(shape)], dim=-1)
        shape, level = shape_and_level(prices, profiles)
        hourly = shape.unflatten(1, (24, -1)).mean(2)
        daily = [known.features[name][:, :1] for name in layout.daily]
        if self.scaling == "asinh":
            _, spread, ratio = self.typical.tolist()
            daily += [
                (scale.width / (2 * spread)).log(),
                (scale.level / scale.width).asinh() - ratio,
            ]
        daily += [2.0 * (place == number + 1) for number in range(len(layout.series))]
        by_day = torch.cat([hourly.flatten(1), level[:, 0], *(d.float() / 2 for d in daily)], dim=1)
        return Encoded(Inputs(by_slot, by_day), anchor, slot_spans(known, slots), scale)

    def examples(self, days: Days) -> Examples:
        encoded = self.encode(days.known)
        series, known = self.layout.series, days.known
        targets = encoded.scale.encode(days.prices_by_series(series)) - encoded.anchor
        times = Times(
            *(each.repeat_interleave(1 + len(series), 0) for each in (known.hours, known.clock))
        )
        return Examples(encoded.inputs, onto_slots(targets, times, self.shape.slots).float())

    def _scale(self, known: Known) -> DayScale:
        typical_level, typical_spread, _ = self.typical.tolist()
        level, spread = known.features["price_level"], known.features["price_spread"]
        if self.scaling == "log":
            level = torch.full_like(level, typical_level)
            return DayScale("log", level, level / 100)
        # The floor keeps a week of flat prices from blowing up the next day's.
        return DayScale("asinh", level, 2 * (spread + typical_spread / 10))
