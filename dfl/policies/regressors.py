"""Any scikit-learn regressor as a policy or a baseline."""

from typing import Any

from dfl.days import Layout
from dfl.errors import InputError
from dfl.policies.base import Policy
from dfl.problems import (
    Farm,
    HydrogenPlant,
    PriceProblem,
    Problem,
    RealTimeBattery,
    Site,
    StorageOffers,
    WindOffer,
    WindStorage,
)


def from_regressor(problem: Problem[Any], layout: Layout, regressor: Any) -> Policy:
    """Forecast with any scikit-learn regressor, then optimize on the forecast.

    The regressor gets a row for each period, with the inputs that our own networks get. On a price
    problem it forecasts the price. On the others it takes the place of least squares in the
    problem's `two_stage` baseline, with a clone for each quantity that is forecast.

    Args:
        problem: Any of the built-in problems, or any `PriceProblem`.
        layout: The names of the data's features, as in `MarketDataModule.layout`.
        regressor: An unfitted estimator, such as LightGBM's `LGBMRegressor()` or a pipeline. If
            its `random_state` is None, the run's seed sets it.

    Returns:
        A policy. Its checkpoint holds the training rows, and fits the regressor again when loaded.

    Example:
        A ridge regression earns more than a regressor that ignores its inputs.

        >>> import dfl
        >>> from sklearn.dummy import DummyRegressor
        >>> from sklearn.linear_model import Ridge
        >>> from datamodules import MarketDataModule
        >>> from datamodules.sources.simulator import Simulator
        >>> from dfl.problems import Battery
        >>> data = MarketDataModule(Simulator(days=60).market(), Battery())
        >>> def profit(regressor):
        ...     policy = from_regressor(Battery(), data.layout, regressor)
        ...     return dfl.train(data, policy=policy, baselines=None).metrics["test/profit"]
        >>> profit(Ridge()) > profit(DummyRegressor())
        True
    """
    from dfl.policies.farm.baselines import TwoStageFarm
    from dfl.policies.hydrogen.baselines import TwoStagePlant
    from dfl.policies.offer_stacks.planned import TwoStageStacks
    from dfl.policies.price.regression import RegressorPrices
    from dfl.policies.real_time.baselines import Replanning
    from dfl.policies.site.planning import SitePlanner
    from dfl.policies.wind.forecasts import TwoStage
    from dfl.policies.wind_storage.baselines import TwoStageStorage

    policies: dict[type, Any] = {
        PriceProblem: RegressorPrices,
        RealTimeBattery: Replanning,
        Site: SitePlanner,
        Farm: TwoStageFarm,
        WindOffer: TwoStage,
        HydrogenPlant: TwoStagePlant,
        WindStorage: TwoStageStorage,
        StorageOffers: TwoStageStacks,
    }
    for kind, policy in policies.items():
        if isinstance(problem, kind):
            return policy(problem, layout, regressor=regressor)
    raise InputError(f"no regressor can decide for a {type(problem).__name__}; write a Policy")
