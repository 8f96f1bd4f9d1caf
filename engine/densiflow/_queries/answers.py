"""What a model's questions return."""

from dataclasses import dataclass

import numpy as np

from densiflow._errors import Notice
from densiflow._types import Array, Indices


@dataclass(frozen=True, eq=False)
class Answer:
    """Values that may have been estimated. An estimate repeats exactly."""

    values: Array
    standard_error: Array
    """One for each value; zeros where `method` is "exact"."""
    method: str
    """"exact", "quadrature" or "importance-sampling"."""
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class Grid:
    columns: tuple[str, ...]
    axes: tuple[Array, ...]
    density: Answer
    """`density.values[i, j]` is the density at `(axes[0][i], axes[1][j])`."""


@dataclass(frozen=True, eq=False)
class Classification:
    classes: tuple[str, ...]
    probabilities: Array
    """One row for each point, and one column for each class."""
    labels: list[str]
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class Score:
    """A mean log-density, in nats for each row."""

    log_likelihood: float
    standard_error: float
    rows: int
    warnings: tuple[Notice, ...] = ()


def mean_and_error(values: Array, weights: Array, groups: Indices) -> tuple[float, float]:
    """A weighted mean, and its standard error if each group is one observation."""
    if not np.isfinite(values).all():
        return -np.inf, np.inf
    weights = weights / weights.sum()
    mean = float(weights @ values)
    residuals = np.bincount(np.unique(groups, return_inverse=True)[1], weights * (values - mean))
    correction = len(residuals) / max(len(residuals) - 1, 1)
    return mean, float(np.sqrt(correction * residuals @ residuals))
