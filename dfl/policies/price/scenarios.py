"""Price scenarios and quantiles, from the errors that a forecast has made before."""

import numpy as np
import torch
from torch import Tensor, nn

from dfl.days import Known
from dfl.policies.price.encoding import DayScale
from dfl.slots import onto_periods, slot_spans
from dfl.solvers.arrays import Floats

QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)

_MOST_DAYS = 730
_MOST_SCENARIOS = 2 * _MOST_DAYS


class PastErrors(nn.Module):
    """Whole days of forecast errors, each on the scale of its own day's prices.

    A scenario is the forecast plus one of them, so it keeps the way in which errors run through a
    day. Each error also serves with its sign turned. If there are few days, they serve shifted by
    an hour too.
    """

    errors: Tensor
    """(days, slots), the latest first."""

    def __init__(self, slots: int) -> None:
        super().__init__()
        self.register_buffer("errors", torch.zeros(0, slots))

    def keep(self, train: Tensor, val: Tensor, with_val: bool = True) -> None:
        """Store the errors of a model that has learned from `train` alone.

        It has seen those days, so their errors are too small. They are widened to the size of those
        on `val`. Without `with_val`, the scenarios can be judged on the validation days.
        """
        seen, unseen = ((each - each.mean(1, keepdim=True)).abs().mean() for each in (train, val))
        widened = train * (unseen / seen.clamp(min=1e-9)).clamp(1, 10)
        errors = torch.cat([widened, val]) if with_val else widened
        self.errors = errors[-_MOST_DAYS:].flip(0).to(self.errors)

    def variations(self) -> Floats:
        """What is added to the scaled forecast, as (scenarios, slots). The first row is zero."""
        errors = self.errors.cpu().double().numpy()
        slots = np.arange(errors.shape[1])
        hour = len(slots) // 24
        shifted = [errors[:, (slots + by).clip(0, slots[-1])] for by in (0, hour, -hour)]
        signed = np.concatenate([sign * each for each in shifted for sign in (1, -1)])
        return np.concatenate([np.zeros((1, len(slots))), signed[:_MOST_SCENARIOS]])

    def quantiles(self, known: Known, prices: Tensor, scale: DayScale) -> dict[float, Tensor]:
        if not len(self.errors):
            return {}
        errors = self.errors.cpu().double().quantile(torch.tensor(QUANTILES).double(), dim=0)
        spans = slot_spans(known, errors.shape[1])
        return {
            level: scale.decode(
                scale.encode(prices) + onto_periods(row.expand(len(prices), -1), spans)
            )
            for level, row in zip(QUANTILES, errors, strict=True)
        }
