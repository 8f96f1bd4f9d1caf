"""The one interface between a model and what was fitted: a law of encoded rows.

An encoded row has one float for each modelled column, and NaN where a cell is unknown. Columns go
by their index. Names, spellings and types are the schema's business.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from densiflow._answers import Answer
from densiflow._errors import Notice
from densiflow._rules.base import Relation
from densiflow._schema.base import Interval
from densiflow._types import Array, Mask

EXPECTED_COVERAGE = 0.9
"""Of the interval that a reason gives as expected."""
MOST_REASONS = 3  # for one row; more than a person will check is noise

Regions = Mapping[int, list[Interval]]
"""For some columns, the intervals in which each lies. A label is an interval of one code."""


@dataclass(frozen=True)
class Given:
    """What is known of a row."""

    values: Mapping[int, float] = field(default_factory=dict)
    regions: Regions = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class EncodedPrediction:
    """One column's law for each row: a number's mean and quantiles, or labels' probabilities."""

    log_density: Array  # of the row's own value; NaN where it has none
    method: str
    mean: Array | None = None
    quantiles: Array | None = None  # (rows, levels)
    probabilities: Array | None = None  # (rows, labels)
    warnings: tuple[Notice, ...] = ()


class Conditioned(ABC):
    """The law of some columns given what is known of others, with the rest integrated out.

    Points have one entry for each of those columns, in the order in which they were asked for.
    """

    @property
    @abstractmethod
    def warnings(self) -> tuple[Notice, ...]:
        """About the condition: that it is far from the data, or hard to estimate."""

    @property
    @abstractmethod
    def integrates(self) -> bool:
        """Whether each density costs a numerical integral."""

    @abstractmethod
    def log_density(self, points: Array) -> Answer:
        """Of each point's known cells; minus infinity outside the support."""

    @abstractmethod
    def rough_log_density(self, points: Array) -> Array:
        """The same at whole points, where many are wanted: any integral takes fewer nodes."""

    def log_density_and_gradient(self, points: Array) -> tuple[Answer, Array] | None:
        """None unless the gradient is exact."""
        return None

    @abstractmethod
    def sample(
        self, count: int, rng: np.random.Generator, columns: Sequence[int], *, blanks: bool
    ) -> Array:
        """`columns` may include those that are given regions. With `blanks`, cells are NaN where
        the data's would be."""

    @abstractmethod
    def cdf(self, values: Array) -> Answer:
        """Of its only column."""

    @abstractmethod
    def quantile(self, probabilities: Array) -> Answer:
        """Of its only column."""

    @abstractmethod
    def probability(self, box: Regions) -> Answer: ...

    @abstractmethod
    def density_on_grid(self, axes: list[Array]) -> Answer:
        """`values[i, j]` is the density at `(axes[0][i], axes[1][j])`."""


class Distribution(ABC):
    """Immutable, and safe to share between threads."""

    dimension: int

    @abstractmethod
    def condition(self, given: Given, columns: Sequence[int]) -> Conditioned: ...

    @abstractmethod
    def predict(self, column: int, values: Array, levels: Array) -> EncodedPrediction:
        """The column's law given the rest of each row. `levels` are its quantiles'
        probabilities."""

    def predict_fitted(
        self, column: int, values: Array, levels: Array, first_row: int
    ) -> EncodedPrediction:
        """The same for rows of the fitted table, each by a fit that did not see it, if such fits
        are kept."""
        return self.predict(column, values, levels)

    def beyond_the_data(self, values: Array) -> Mask:
        """The cells from which `predict` has to extrapolate, if it knows them."""
        return np.zeros(values.shape, bool)

    @abstractmethod
    def impute(self, values: Array, rng: np.random.Generator | None) -> Array:
        """The rows with no unknown cell: by medians and likeliest labels, or by joint draws."""

    def inapplicable(self, filled: Array, was_blank: Mask) -> Mask:
        """The blanks that mean "does not apply", going by the rows once they are filled."""
        return np.zeros(filled.shape, bool)

    @abstractmethod
    def to_normal(self, values: Array) -> tuple[Array, Array]:
        """The rows carried to a standard normal, and the log-determinant at each."""

    @abstractmethod
    def from_normal(self, points: Array) -> Array: ...

    @property
    def steps(self) -> int | None:
        """The number of small maps in `to_normal`, if it is made of such."""
        return None

    def after(self, steps: int) -> "Distribution":
        """The law that the first so many of those maps define."""
        raise NotImplementedError

    def log_density(self, values: Array) -> Answer:
        return self.condition(Given(), range(self.dimension)).log_density(values)

    def log_widths(self, values: Array) -> Array:
        """(rows, columns): what turns a number's log-density into the log-probability of the
        interval that it stands for. It is 0 where `log_density` has a probability already: at a
        point mass, or a formula's value. Only a typed model's numbers stand for intervals."""
        raise NotImplementedError

    def sample(self, count: int, rng: np.random.Generator, *, blanks: bool = False) -> Array:
        columns = range(self.dimension)
        return self.condition(Given(), columns).sample(count, rng, columns, blanks=blanks)


class EncodedReason(NamedTuple):
    """A cell to check."""

    column: int
    tail_probability: float
    expected: list[float]  # an interval, or labels


@dataclass(frozen=True, eq=False)
class OutlierScores:
    score: Array
    tail_probability: Array
    reasons: list[list[EncodedReason]] | None
    later_dates: Mapping[int, int] = field(default_factory=dict)
    """By column, how many cells were excused for coming after the fitted rows."""


class EncodedSuspect(NamedTuple):
    """A cell that may be wrong."""

    row: int
    column: int
    probability: float
    row_probability: float  # that it, or one of its `rivals`, is wrong
    rivals: list[int]
    suggestion: float  # NaN if there is none
    expected: list[float]  # an interval, or labels
    relation: Relation | None = None  # that its row breaks, or that settles a blank
    is_by_mates: bool = False  # whether it is the other rows of its group that speak against it


class OutlierScorer(Protocol):
    def scores(self, values: Array, fitted_from: int | None, *, explain: bool) -> OutlierScores:
        """`fitted_from`, if these are rows of the fitted table, is the place of the first."""

    def suspects(
        self, values: Array, is_blank: Mask, folds_by: Array | None, first_row: int
    ) -> list[EncodedSuspect]:
        """`folds_by`, if these are rows of the fitted table, has them as they were fitted."""

    def scores_at(self, tail_probabilities: Array) -> Array:
        """The scores of rows that are so rare."""


def mesh(axes: list[Array]) -> Array:
    """Every point of a grid, with the last axis changing fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def density_on_mesh(log_density: Answer, axes: list[Array]) -> Answer:
    """From the log-density at the points of `mesh`."""
    largest_log = np.floor(np.log(np.finfo(float).max))
    density = np.exp(np.minimum(log_density.values, largest_log)).reshape(list(map(len, axes)))
    errors = density * log_density.standard_error.reshape(density.shape)
    return Answer(density, errors, log_density.method, log_density.warnings)


FAR_CONDITION = Notice(
    "far-condition", "The given values lie far from the data, so the answer is an extrapolation."
)


def few_draws(draws: float) -> Notice:
    message = f"The estimate is worth only {draws:.0f} draws; its error may be understated."
    return Notice("few-draws", message)
