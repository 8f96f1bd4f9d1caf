"""A scikit-learn estimator. This module needs scikit-learn; the rest of the package does not."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from densiflow._fitting.fit import fit
from densiflow._rows.rows import least_rows
from densiflow._types import Array

__all__ = ["DensityEstimator"]


def _seed(random_state: Any) -> int:
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31))


class DensityEstimator(DensityMixin, BaseEstimator):  # type: ignore[misc]
    """`densiflow.fit` on all the columns of X. The fitted `densiflow.Model` is `model_`.

    Args:
        method: A name, or a dictionary of `"name"` and options.
        bounds: `[low, high]` for some columns, by position or by a data frame's name.
        time_budget_seconds: Then settle for the best model so far.
        random_state: A seed, a `RandomState`, or None for numpy's global one.
    """

    def __init__(
        self,
        method: str | Mapping[str, Any] = "auto",
        *,
        bounds: Mapping[int | str, Sequence[float | None]] | None = None,
        time_budget_seconds: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.method = method
        self.bounds = bounds
        self.time_budget_seconds = time_budget_seconds
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        rows = validate_data(self, X, dtype=np.float64, ensure_min_samples=least_rows(1))
        names = list(getattr(self, "feature_names_in_", [f"x{j}" for j in range(rows.shape[1])]))
        self.model_ = fit(
            rows,
            self.method,
            names=names,
            columns=names,
            weights=None if sample_weight is None else _check_sample_weight(sample_weight, rows),
            bounds={
                k if isinstance(k, str) else names[k]: pair
                for k, pair in (self.bounds or {}).items()
            },
            seed=_seed(self.random_state),
            time_budget_seconds=self.time_budget_seconds,
        )
        return self

    def score_samples(self, X: Any) -> Array:
        """The log-density at each row."""
        check_is_fitted(self)
        return self.model_.log_density(validate_data(self, X, dtype=np.float64, reset=False))

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log-density, as `GaussianMixture` gives; `KernelDensity` gives the sum."""
        return float(self.score_samples(X).mean())

    def sample(self, n_samples: int = 1, random_state: Any = None) -> Array:
        check_is_fitted(self)
        return self.model_.sample(n_samples, _seed(random_state))
