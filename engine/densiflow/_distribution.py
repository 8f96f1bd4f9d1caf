"""What a model must offer for questions about each row. Rows are encoded, and NaN is unknown."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from densiflow._types import Array

EXPECTED_COVERAGE = 0.9
MOST_REASONS = 3


class EncodedReason(NamedTuple):
    column: int
    tail_probability: float
    expected: list[float]  # an interval, or labels


@dataclass(frozen=True, eq=False)
class EncodedPrediction:
    log_density: Array  # NaN where the row has no value to score
    method: str
    mean: Array | None = None
    quantiles: Array | None = None
    probabilities: Array | None = None


@dataclass(frozen=True, eq=False)
class OutlierScores:
    score: Array
    tail_probability: Array
    suspects: list[list[EncodedReason]] | None


class RowLaws(Protocol):
    def forecast(self, column: int, values: Array, levels: Array) -> EncodedPrediction: ...

    def fill(self, values: Array, rng: np.random.Generator | None) -> Array:
        """With best guesses; or given `rng`, with joint draws."""

    def oddness(self, values: Array, fitted_from: int | None, *, explain: bool) -> OutlierScores:
        """`fitted_from`, if these are rows of the fitted table, is the place of the first."""

    def scores_at(self, tail_probabilities: Array) -> Array:
        """The outlier scores of rows that are so rare."""
