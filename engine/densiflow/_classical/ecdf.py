"""The empirical distribution function, with a confidence band."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from densiflow._data.validation import checked_weights
from densiflow._data.weights import effective_rows
from densiflow._errors import DataError, OptionError
from densiflow._types import Array


@dataclass(frozen=True, eq=False)
class Ecdf:
    values: Array
    probability: Array
    """The share of the rows that are at most each value."""
    lower: Array
    upper: Array
    rows: int


def ecdf(
    column: Any, at: Any = None, *, confidence: float = 0.95, size: int = 200, weights: Any = None
) -> Ecdf:
    """The empirical CDF of a column: `at` given values, or at up to `size` of its own.

    The band is Dvoretzky, Kiefer and Wolfowitz's. With probability `confidence` it holds the true
    CDF everywhere at once. With `weights`, it is that of their effective number of rows, and only
    approximate.

    >>> ecdf([1.0, 2.0, 2.0, 5.0]).probability.tolist()
    [0.25, 0.75, 1.0]
    """
    values = np.asarray(column, dtype=np.float64)
    if values.ndim != 1 or not np.isfinite(values).any():
        raise DataError("The empirical CDF needs one column with at least one finite number.")
    if not 0 < confidence < 1 or size < 2:
        raise OptionError("`confidence` must lie between 0 and 1, and `size` be 2 or more.")
    weights = checked_weights(np.ones(len(values)) if weights is None else weights, len(values))
    known = np.flatnonzero(np.isfinite(values * weights) & (weights > 0))
    if not len(known):
        raise DataError("The empirical CDF needs a row that has both a number and a weight.")
    order = known[np.argsort(values[known])]
    values, weights = values[order], weights[order] / weights[order].max()
    if at is None:
        at = np.unique(
            values[np.linspace(0, len(values) - 1, min(size, len(values))).round().astype(int)]
        )
    at = np.asarray(at, dtype=np.float64)
    totals = np.r_[0, weights.cumsum()]
    shares = totals[np.searchsorted(values, at, side="right")] / totals[-1]
    margin = math.sqrt(math.log(2 / (1 - confidence)) / (2 * effective_rows(weights)))
    return Ecdf(
        at, shares, np.maximum(shares - margin, 0), np.minimum(shares + margin, 1), len(values)
    )
