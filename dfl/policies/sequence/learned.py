"""A network for each stage, trained on what that stage's trades earn."""

from collections.abc import Collection
from copy import deepcopy
from functools import partial
from typing import Any, ClassVar

from dfl.days import Layout
from dfl.losses import MSE, ExpectedProfit
from dfl.losses.function import LossLike
from dfl.models.adapter import ModelLike
from dfl.models.period_network import PeriodNetwork
from dfl.policies.price.learned import LearnedPrices
from dfl.policies.real_time.learned import LearnedValues
from dfl.policies.sequence.stages import StagePolicies
from dfl.policies.training import TrainingSettings
from dfl.problems.sequence.problem import MarketSequence

# Each member solves an LP for each day of each epoch, so there are few of both.
_FOR_RESERVES = {"batch_days": 16, "averaging": 0.98, "patience": 3}
_OF_REAL_TIME = ("refit", "optimizer", "scheduler")


class LearnedStages(StagePolicies):
    """`LearnedPrices` for the reserves and each auction, and `LearnedValues` for real time.

    `experiment=battery_markets` runs it; see `docs/sequence.md`.

    Args:
        problem: The battery and its markets.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        model: A price model. Each auction gets its own, and the reserves one with a single member.
        loss: A loss on prices. Real time trains on `ExpectedProfit`, unless this is `MSE`.
        only: The stages that it trades, by default all.
        **training: The other arguments of `LearnedPrices`, for the auctions. The reserves and real
            time keep the batches, averaging and patience that suit them.
    """

    training_defaults: ClassVar = TrainingSettings(batch_days=16, patience=8)

    def __init__(
        self,
        problem: MarketSequence,
        layout: Layout,
        model: ModelLike,
        loss: LossLike,
        only: Collection[str] | None = None,
        **training: Any,
    ) -> None:
        usual = {key: getattr(self.training_defaults, key) for key in ("batch_days", "patience")}
        training = usual | training

        def auction(**given: Any) -> LearnedPrices:
            return LearnedPrices(**{"model": deepcopy(model), "loss": loss, **training, **given})

        single = (
            {"model": partial(model, members=1)}
            if "members" in getattr(model, "keywords", ())
            else {}
        )
        is_mse = getattr(loss, "func", loss) is MSE
        real_time = partial(
            LearnedValues,
            model=PeriodNetwork,
            loss=MSE if is_mse else ExpectedProfit,
            **{key: training[key] for key in _OF_REAL_TIME if key in training},
        )
        reserves = partial(auction, **single, **_FOR_RESERVES)
        super().__init__(problem, layout, auction, reserves, real_time, only)
