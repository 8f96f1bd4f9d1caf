"""scikit-learn estimators. This module needs scikit-learn; the rest of the package does not."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import (
    BaseEstimator,
    DensityMixin,
    OneToOneFeatureMixin,
    OutlierMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from densiflow._data.rows import least_rows
from densiflow._data.ties import row_hashes
from densiflow._errors import DataWarning, Notice, OptionError, warn
from densiflow._fitting.fit import fit
from densiflow._model import rows
from densiflow._model.model import parts_of
from densiflow._tables.filling import filled_array
from densiflow._tables.frames import from_memory, is_frame
from densiflow._tables.table import Table, renamed, take_rows
from densiflow._types import Array
from densiflow._writing.form import fills_as_written
from densiflow._writing.frames import filled_frame

__all__ = ["DensityEstimator", "Imputer", "OutlierDetector"]

_USUAL_ALARMS = 0.01  # the share of ordinary rows that `contamination="auto"` flags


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


class _TableEstimator(BaseEstimator):  # type: ignore[misc]
    """A typed model of all the columns of X, which may hold text, dates and blanks."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _table(self, X: Any, *, reset: bool = False) -> Table:
        """A data frame keeps the type of each column, which one array could not."""
        if not reset:
            check_is_fitted(self)
        if hasattr(X, "columns"):
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            if isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U":
                X = np.array(X, object)  # or numbers beside text would become text
            least = least_rows(1) if reset else 1
            checks = {"dtype": None, "ensure_all_finite": False, "ensure_min_samples": least}
            X = validate_data(self, X, reset=reset, **checks)
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)])
        return renamed(from_memory(X), list(names))

    def _fit(self, X: Any) -> Table:
        table, types = self._table(X, reset=True), self.types
        if isinstance(types, Mapping):
            types = {k if isinstance(k, str) else table.columns[k]: t for k, t in types.items()}
        self.model_ = fit(
            table,
            {"name": "auto", "effort": self.effort},
            types=types,
            seed=_seed(self.random_state),
            time_budget_seconds=self.time_budget_seconds,
        )
        return table


def _threshold(scores: Array, share: float) -> float:
    """Below it lie `share` of the scores, or as near to that as ties allow."""
    quantile = float(np.quantile(scores, share))
    if np.count_nonzero(scores == quantile) < 2:
        return quantile
    values, counts = np.unique(scores, return_counts=True)
    flagged = counts.cumsum() / len(scores)
    last = np.abs(flagged - share).argmin()
    if flagged[last] > 0.5:  # the majority is never odd
        last -= 1
    reached = flagged[last] if last >= 0 else 0.0
    if abs(reached - share) > 1 / len(scores):
        message = (
            f"Rows with equal scores are flagged together, so {reached:.1%} of the rows are "
            f"flagged where `contamination` asks for {share:.1%}."
        )
        warn([Notice("tied-scores", message)], DataWarning)
    return float(values[last : last + 2].mean() if last >= 0 else values[0])


class OutlierDetector(OutlierMixin, _TableEstimator):  # type: ignore[misc]
    """Finds odd rows. `model_.outliers(X, explain=True)` gives the reasons.

    A row that it was fitted to is judged by a fit that did not see it. So the same detector audits
    its own table and screens new rows.

    Args:
        contamination: The share of the fitted rows to flag. With "auto", a row is flagged if fewer
            than 1% of ordinary rows are as odd. Rows that tie are flagged together.
        types: "auto", or some columns' types by name or position, with the rest inferred.
        effort: "fast", "normal" or "best".
        time_budget_seconds: Then settle for the best model so far.
        random_state: A seed, a `RandomState`, or None for numpy's global one.
    """

    def __init__(
        self,
        *,
        contamination: float | Literal["auto"] = "auto",
        types: str | Mapping[int | str, Any] = "auto",
        effort: str = "normal",
        time_budget_seconds: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.contamination = contamination
        self.types = types
        self.effort = effort
        self.time_budget_seconds = time_budget_seconds
        self.random_state = random_state

    def _keys(self, table: Table) -> np.ndarray:
        return row_hashes(
            np.nan_to_num(rows.encoded(parts_of(self.model_).schema, table), nan=-1e300)
        )

    def fit(self, X: Any, y: Any = None) -> Self:
        share = self.contamination
        if share != "auto" and not (isinstance(share, float | np.floating) and 0 < share <= 0.5):
            raise OptionError(f'`contamination` must be "auto" or in (0, 0.5], not {share!r}.')
        table = self._fit(X)
        unseen = -self.model_.outliers(table, explain=False, fitted=True).score
        self._fitted_keys, first, copies = np.unique(
            self._keys(table), return_index=True, return_inverse=True
        )
        self._unseen_scores = unseen[first]
        self.offset_ = float(
            np.log(_USUAL_ALARMS)
            if share == "auto"
            else _threshold(self._unseen_scores[copies], share)
        )
        return self

    def score_samples(self, X: Any) -> Array:
        """The log of the share of ordinary rows that are odder. Lower is odder."""
        table = self._table(X)
        keys = self._keys(table)
        places = self._fitted_keys[:-1].searchsorted(keys)
        scores: Array = self._unseen_scores[places]
        if len(new := np.flatnonzero(self._fitted_keys[places] != keys)):
            scores[new] = -self.model_.outliers(take_rows(table, new), explain=False).score
        return scores

    def decision_function(self, X: Any) -> Array:
        """Below zero for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> np.ndarray:
        """-1 for an outlier, and 1 for an ordinary row."""
        return np.where(self.decision_function(X) < 0, -1, 1)


class Imputer(OneToOneFeatureMixin, TransformerMixin, _TableEstimator):  # type: ignore[misc]
    """Fills each blank from the rest of its row. A pandas data frame stays one, with its types.

    Blanks stay in a column of ids, and in one that was wholly blank in the fit.

    Args:
        draw: Draw each row's blanks together, rather than give medians and likeliest labels.
        types: "auto", or some columns' types by name or position, with the rest inferred.
        effort: "fast", "normal" or "best".
        time_budget_seconds: Then settle for the best model so far.
        random_state: A seed, a `RandomState`, or None for numpy's global one.
    """

    def __init__(
        self,
        *,
        draw: bool = False,
        types: str | Mapping[int | str, Any] = "auto",
        effort: str = "normal",
        time_budget_seconds: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.draw = draw
        self.types = types
        self.effort = effort
        self.time_budget_seconds = time_budget_seconds
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        self._fit(X)
        return self

    def transform(self, X: Any) -> Any:
        table = self._table(X)
        rng = np.random.default_rng(_seed(self.random_state)) if self.draw else None
        parts = parts_of(self.model_)
        sent = rows.table_to_fill(parts.schema, table, None)
        filled = rows.impute(parts, sent, rng)
        if is_frame(X):
            return filled_frame(X, sent, *fills_as_written(parts.schema, sent, filled))
        return filled_array(filled)
