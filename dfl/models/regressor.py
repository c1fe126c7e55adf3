"""Any scikit-learn regressor as a part of a policy."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dfl.errors import InputError
from dfl.models.classic import Regression


def regression(features: int, regressor: Any) -> "Regression | StoredRegressor":
    """Least squares, unless the user has given a `regressor`."""
    return Regression(features) if regressor is None else StoredRegressor(regressor)


class StoredRegressor(nn.Module):
    """Fits and predicts as `Regression` does, with a clone of the regressor for each target.

    A fitted estimator could only be saved as a pickle, which runs code when it is loaded. So its
    state is the training rows and a seed, and it is fitted again after loading.
    """

    rows: Tensor
    targets: Tensor
    seed: Tensor

    def __init__(self, regressor: Any) -> None:
        from sklearn.base import clone

        super().__init__()
        if not is_regressor(regressor):
            raise InputError(f"{regressor!r} is not a scikit-learn regressor such as Ridge()")
        self.blank = clone(regressor)
        self._fitted: list[Any] = []
        self._fitted_on: list[Tensor] = []
        for name in ("rows", "targets", "seed"):
            self.register_buffer(name, torch.zeros(0))

    def fit(self, features: Tensor, targets: Tensor, real: Tensor) -> None:
        self.rows, self.targets = features[real].float(), targets[real].float()
        self.seed = torch.randint(2**31, ())

    def forward(self, features: Tensor) -> Tensor:
        rows = features.flatten(0, -2).float().double().numpy()
        with warnings.catch_warnings():
            # LightGBM names the columns itself, and scikit-learn then misses those names.
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            columns = [estimator.predict(rows) for estimator in self._estimators()]
        predicted = torch.from_numpy(np.column_stack(columns).astype(float))
        return predicted.view(*features.shape[:-1], *self.targets.shape[1:])

    def _estimators(self) -> list[Any]:
        state = [values.cpu() for values in (self.rows, self.targets, self.seed)]
        if not self._fitted or not all(map(torch.equal, state, self._fitted_on)):
            rows, targets = (values.double().numpy() for values in state[:2])
            self._fitted = [self._fit(rows, each) for each in targets.reshape(len(rows), -1).T]
            self._fitted_on = [values.clone() for values in state]
        return self._fitted

    def _fit(self, rows: Any, target: Any) -> Any:
        from sklearn.base import clone

        estimator = clone(self.blank)
        unseeded = [
            key
            for key, value in estimator.get_params().items()
            if key.endswith("random_state") and value is None
        ]
        estimator.set_params(**dict.fromkeys(unseeded, int(self.seed)))
        try:
            return estimator.fit(rows, target)
        except ValueError as error:
            raise InputError(f"{type(estimator).__name__} could not be fitted: {error}") from error


def is_regressor(given: Any) -> bool:
    """Whether `given` is an estimator in scikit-learn's style that predicts numbers."""
    methods = ("fit", "predict", "get_params")
    if isinstance(given, type) or not all(hasattr(given, name) for name in methods):
        return False
    from sklearn.base import is_classifier

    return not (hasattr(given, "__sklearn_tags__") and is_classifier(given))
