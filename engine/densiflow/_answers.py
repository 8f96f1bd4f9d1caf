"""What a model's questions return."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from densiflow._errors import Notice
from densiflow._types import Array


@dataclass(frozen=True, eq=False)
class Answer:
    """Values that may have been estimated. An estimate repeats exactly."""

    values: Array
    standard_error: Array
    """One for each value; zeros where `method` is "exact"."""
    method: str
    """"exact", "quadrature", "importance-sampling", "learned-conditional" or "binned".

    For "binned", `standard_error` is a bound.
    """
    warnings: tuple[Notice, ...]
    lower: Array | None = None
    """If a `band` was asked for, its lower end at each value."""
    upper: Array | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    columns: tuple[str, ...]
    axes: tuple[Array, ...]
    density: Answer
    """`density.values[i, j]` is the density at `(axes[0][i], axes[1][j])`."""
    levels: Array | None = None
    """For each probability that was asked for, the density above which it lies."""
    intervals: list[list[tuple[float, float]]] | None = None
    """Of one column: for each of those, the intervals that make up its region."""


@dataclass(frozen=True, eq=False)
class Mode:
    point: Array
    log_density: float
    probability: float
    """The mass of its basin."""


@dataclass(frozen=True, eq=False)
class DensitySummary:
    """Estimated from draws. A moment that is infinite, or has no meaning, is NaN."""

    columns: tuple[str, ...]
    mean: Array
    covariance: Array
    entropy: float
    modes: list[Mode] | None
    """The heaviest first; None for a typed model."""
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class Classification:
    classes: tuple[str, ...]
    probabilities: Array
    """One row for each point, and one column for each class."""
    labels: list[str]
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class Prediction:
    """A number's law for each row. A datetime's values are ISO 8601 text."""

    mean: np.ndarray
    quantiles: np.ndarray
    """One row for each point, and one column for each probability."""
    log_density: Array | None
    """Of the rows' own values, NaN where blank; None if they lack the column."""
    method: str
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class Reason:
    """A cell to check."""

    column: str
    value: Any
    expected: list[Any]
    """Given the rest of the row: an interval that holds 90%, or the likeliest labels."""
    tail_probability: float
    surprising: bool = True
    """False if the cell is ordinary by itself, so that the row is at most unusual as a whole."""


@dataclass(frozen=True)
class Finding:
    """A cell that is probably wrong."""

    row: int
    """Counted from 0."""
    column: str
    value: str | None
    """As it is written; None for a blank."""
    suggestion: str | None
    """Spelled like its column."""
    probability: float
    kind: str
    """"rule", "spelling", "format", "blank" or "unlikely"."""
    reason: str


@dataclass(frozen=True, eq=False)
class Check:
    verdict: str
    findings: list[Finding]
    """The likeliest first."""
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class Repair:
    points: Any
    """In the form in which `impute` gives them."""
    changes: list[Finding]
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class DriftHistogram:
    """The shares of the reference and of the batch, side by side."""

    of: str
    """"values", or "fit", which is how well the cells go with their rows."""
    bins: list[str]
    reference: list[float]
    batch: list[float]


@dataclass(frozen=True)
class DriftingColumn:
    column: str
    kind: str
    """"values", "relation", "blanks", "new-labels" or "rule"."""
    p_value: float
    size: float
    text: str
    histogram: DriftHistogram


@dataclass(frozen=True)
class Drift:
    drifted: bool
    p_value: float
    """It allows for all the tests that were made."""
    size: float
    """The share of the rows that changed, at least."""
    verdict: str
    columns: list[DriftingColumn]
    """The likeliest cause first, and none that merely follows it."""
    rows: int
    windows: "list[Drift] | None" = None
    """With `by`. Each has its `label`, or its `start` and `end`."""
    label: str | None = None
    start: str | None = None
    end: str | None = None
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True, eq=False)
class Outliers:
    tail_probability: Array
    """The share of ordinary rows that score higher."""
    score: Array
    """Finite, and higher is odder."""
    reasons: list[list[Reason]] | None
    """For each row, strongest first."""
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class Score:
    """A mean log-density, in nats for each row."""

    log_likelihood: float
    standard_error: float
    rows: int
    warnings: tuple[Notice, ...] = ()
    difference: float | None = None
    """With `against`: this model's mean less that one's. None if either density is zero at a
    row."""
    difference_standard_error: float | None = None
