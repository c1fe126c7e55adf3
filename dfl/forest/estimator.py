"""The forest, in scikit-learn's style."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from dfl.errors import InputError, check_choice, check_number
from dfl.forest.builder import grow, joined, neighbours
from dfl.forest.criterion import is_compiled
from dfl.forest.splitter import EXHAUSTIVE, QUANTILE, RANDOM, Splitting
from dfl.forest.tasks import Task
from dfl.solvers.arrays import Floats

_SPLITTERS = {"random": RANDOM, "quantile": QUANTILE, "exhaustive": EXHAUSTIVE}
_QUERIES_AT_ONCE = 256


class PrescriptiveForest(BaseEstimator):  # type: ignore[misc]
    """Finds the past samples that call for the same decision as a new one, and decides for them.

    Algorithms 1 and 2 of Stratigakos, Camal, Michiorri and Kariniotakis, "Prescriptive Trees for
    Integrated Forecasting and Optimization Applied in Trading of Renewable Energy" (2022).

    Paper: https://doi.org/10.1109/TPWRS.2022.3152667

    Args:
        n_estimators, min_samples_leaf, max_depth: As in scikit-learn's forests.
        task: the decision problem.
        max_features: K, the features tried at a node. By default three quarters of them.
        splitter: for each such feature, one `"random"` threshold, `n_quantiles` at `"quantile"`s,
            or all, which is `"exhaustive"` and takes time in the square of the samples.
        random_state: the same seed gives the same forest on any number of threads.
        n_jobs: threads. By default, one for each core.

    Example:
        >>> from dfl.forest import OfferTask
        >>> forecast = np.linspace(0, 1, 200)[:, None]
        >>> outcomes = np.column_stack([forecast > 0.5, np.ones(200), np.ones(200)])
        >>> PrescriptiveForest(OfferTask()).fit(forecast, outcomes).predict([[0.1], [0.9]])
        array([0., 1.])
    """

    def __init__(
        self,
        task: Task,
        n_estimators: int = 50,
        max_features: int | None = None,
        min_samples_leaf: int = 10,
        max_depth: int | None = None,
        splitter: Literal["random", "quantile", "exhaustive"] = "random",
        n_quantiles: int = 10,
        random_state: int | None = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.task = task
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.splitter = splitter
        self.n_quantiles = n_quantiles
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any) -> Self:
        """`X` is (samples, features), and `y` has an outcome for each, as the task takes it."""
        self.check_settings()
        features, outcomes = _checked(X, "X"), _checked(y, "y")
        if features.ndim != 2 or len(features) != len(outcomes) or not features.size:
            raise InputError(
                f"X has shape {features.shape} and y {outcomes.shape}: each needs a row a sample"
            )
        self.order_ = self.task.order(outcomes)
        self.outcomes_, self.n_features_in_ = outcomes[self.order_], features.shape[1]
        columns, criterion = features[self.order_].T.copy(), self.task.criterion(self.outcomes_)
        tried = self.max_features or max(3 * self.n_features_in_ // 4, 1)
        splitting = Splitting(
            _SPLITTERS[self.splitter], tried, self.min_samples_leaf, self.n_quantiles
        )
        deepest = self.max_depth or len(outcomes)
        streams = np.random.default_rng(self.random_state).spawn(self.n_estimators)
        trees = self._each(
            lambda random: grow(criterion, columns, splitting, deepest, random),
            streams,
            is_compiled(criterion),
        )
        self.trees_ = joined(trees)
        return self

    def predict(self, X: Any) -> Floats:
        """A decision for each row."""
        return self.with_weights(X, lambda weights, _: self.task.prescribe(self.outcomes_, weights))

    def score(self, X: Any, y: Any) -> float:
        """Minus the mean cost, so that scikit-learn's searches and permutation importance work."""
        return -float(self.task.cost(self.predict(X), _checked(y, "y")).mean())

    def weights(self, X: Any) -> sparse.csr_array:
        """Eq. 9, as a sparse matrix of (rows, training samples)."""
        found = self._weights(self._queries(X))
        as_given = found.data, self.order_[found.indices], found.indptr
        return sparse.csr_array(as_given, found.shape).sorted_indices()

    @property
    def feature_importances_(self) -> Floats:
        """Each feature's share of the cost that the splits save."""
        split = self.trees_.feature >= 0
        saved = np.bincount(
            self.trees_.feature[split], self.trees_.saving[split], self.n_features_in_
        )
        return saved / (saved.sum() or 1)

    def with_weights(self, X: Any, use: Callable[[sparse.csr_array, slice], Floats]) -> Floats:
        """Call `use` on the weights over `outcomes_` of a few rows at a time."""
        queries = self._queries(X)
        spans = [
            slice(at, at + _QUERIES_AT_ONCE) for at in range(0, len(queries), _QUERIES_AT_ONCE)
        ]
        in_threads = is_compiled(self.task.criterion(self.outcomes_))
        return np.concatenate(
            self._each(lambda at: use(self._weights(queries[at]), at), spans, in_threads)
        )

    def check_settings(self) -> None:
        check_choice("splitter", self.splitter, _SPLITTERS)
        for name in (
            "n_estimators",
            "min_samples_leaf",
            "n_quantiles",
            "max_features",
            "max_depth",
        ):
            if (value := getattr(self, name)) is not None or not name.startswith("max"):
                most = 100_000 if name in ("n_estimators", "n_quantiles") else 10**9
                check_number(name, value, at_least=1, at_most=most, whole=True)

    def _weights(self, queries: Floats) -> sparse.csr_array:
        return sparse.csr_array(
            neighbours(self.trees_, queries), (len(queries), len(self.outcomes_))
        )

    def _queries(self, X: Any) -> Floats:
        check_is_fitted(self)
        queries = _checked(X, "X")
        if queries.shape[1:] != (self.n_features_in_,):
            raise InputError(
                f"X has shape {queries.shape}, and the forest {self.n_features_in_} features"
            )
        return queries

    def _each(self, work: Callable[[Any], Any], items: list[Any], in_threads: bool) -> list[Any]:
        """CVXPY is not safe in threads."""
        threads = self.n_jobs if self.n_jobs and self.n_jobs > 0 else os.cpu_count()
        with ThreadPoolExecutor(threads if in_threads else 1) as pool:
            return list(pool.map(work, items))


def _checked(values: Any, name: str) -> Floats:
    array = np.array(values, dtype=np.float64, order="C")
    if not np.isfinite(array).all():
        raise InputError(
            f"{name} has NaN or infinity, first in row {np.argwhere(~np.isfinite(array))[0, 0]}"
        )
    return array
