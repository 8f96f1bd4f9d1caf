"""A mean with its standard error."""

import numpy as np

from densiflow._types import Array, Indices


def mean_and_error(values: Array, weights: Array, groups: Indices) -> tuple[float, float]:
    """A weighted mean, and its standard error if each group is one observation."""
    if not np.isfinite(values).all():
        return -np.inf, np.inf
    weights = weights / weights.sum()
    mean = float(weights @ values)
    residuals = np.bincount(np.unique(groups, return_inverse=True)[1], weights * (values - mean))
    correction = len(residuals) / max(len(residuals) - 1, 1)
    return mean, float(np.sqrt(correction * residuals @ residuals))
