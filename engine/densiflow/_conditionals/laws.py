"""The laws of many cells, of any columns, and the questions that they answer together."""

import math

import numpy as np

from densiflow._conditionals import label_law, number_law
from densiflow._conditionals.cell_laws import CellLaws
from densiflow._conditionals.mixtures import BLANK
from densiflow._conditionals.number_law import FAR
from densiflow._marginals.encoders import COMPONENTS, EncoderRecord, Encoders
from densiflow._marginals.intervals import interval_of, log_scale_of
from densiflow._numerics.choosing import choose
from densiflow._numerics.compile import lean_kernel
from densiflow._numerics.packed import Packed
from densiflow._schema.base import Interval
from densiflow._types import Array, Indices

_LISTED_LABELS = 5  # the most that are named as expected

Records = Packed[EncoderRecord]


@lean_kernel
def _settle(encoders: Records, laws: CellLaws) -> None:
    first = 0
    for i in range(len(laws.cells)):
        encoder = encoders[laws.cells[i].column]
        if not encoder.is_number:
            label_law.settle(encoder, laws, i)
            first = i + 1
        elif i + 1 == len(laws.cells) or laws.cells[i + 1].column != laws.cells[i].column:
            number_law.settle(encoder, laws, first, i + 1)
            first = i + 1


@lean_kernel
def _log_terms(
    encoders: Records, laws: CellLaws, values: Array, chances: Array, terms: Array
) -> None:
    groups = len(laws.totals)
    for i in range(len(values)):
        encoder, value, log_scale = encoders[laws.cells[i].column], values[i], 0.0
        if math.isnan(value):
            terms[i] = 0.0
            continue
        if encoder.is_number:
            interval = interval_of(encoder, value)
            number_law.chances(encoder, laws, i, value, interval, chances[i])
            if not encoder.limit_low <= value <= encoder.limit_high:
                log_scale = -math.inf
            elif not number_law.is_exact(laws, i, value):
                log_scale = log_scale_of(encoder, value, interval[0], interval[1])
        total = 0.0
        for group in range(groups):
            if not encoder.is_number:
                chances[i, group] = label_law.chance(encoder, laws, i, group, value)
            total += chances[i, group]
        terms[i] = math.log(total / groups) + log_scale


@lean_kernel
def _between(encoders: Records, laws: CellLaws, ends: Array, masses: Array) -> None:
    for i in range(len(masses)):
        encoder = encoders[laws.cells[i].column]
        if encoder.is_number:
            masses[i] = number_law.between(encoder, laws, i, ends[0, i], ends[1, i])
        else:
            masses[i] = label_law.between(encoder, laws, i, ends[0, i], ends[1, i])


@lean_kernel
def _quantiles(encoders: Records, laws: CellLaws, levels: Array) -> None:
    """In place of their levels. One that is NaN stays so."""
    for i in range(len(levels)):
        encoder = encoders[laws.cells[i].column]
        for k in range(levels.shape[1]):
            if math.isnan(levels[i, k]):
                continue
            if encoder.is_number:
                levels[i, k] = number_law.quantile(encoder, laws, i, levels[i, k])
            else:
                levels[i, k] = label_law.quantile(encoder, laws, i, levels[i, k], -FAR, FAR)


@lean_kernel
def _means(encoders: Records, laws: CellLaws, rough: bool, means: Array) -> None:
    for i in range(len(means)):
        encoder = encoders[laws.cells[i].column]
        means[i] = number_law.mean(encoder, laws, i, rough) if encoder.is_number else math.nan


@lean_kernel
def _draw(
    encoders: Records, laws: CellLaws, ends: Array, uniforms: Array, room: Array, drawn: Array
) -> None:
    """In place of standard normal numbers."""
    for i in range(len(drawn)):
        encoder, low, high = encoders[laws.cells[i].column], ends[0, i], ends[1, i]
        if encoder.is_number:
            drawn[i] = number_law.try_draw(encoder, laws, i, (low, high), uniforms[i, 0], drawn[i])
            if math.isnan(drawn[i]):
                room[0], room[1] = uniforms[i, 1], uniforms[i, 2]
                drawn[i] = number_law.draw(encoder, laws, i, low, high, room)
        else:
            drawn[i] = label_law.quantile(encoder, laws, i, uniforms[i, 0], low, high)


@lean_kernel
def _tails(encoders: Records, laws: CellLaws, values: Array, tails: Array) -> None:
    for i in range(len(tails)):
        encoder = encoders[laws.cells[i].column]
        if encoder.is_number:
            tails[i] = number_law.tail(encoder, laws, i, values[i])
        else:
            tails[i] = label_law.tail(encoder, laws, i, values[i])


@lean_kernel
def _probabilities(encoders: Records, laws: CellLaws, probabilities: Array) -> None:
    for i in range(len(probabilities)):
        encoder = encoders[laws.cells[i].column]
        for label in range(len(encoder.slot_of)):
            probabilities[i, label] = label_law.tolerant_probability(encoder, laws, i, label)


class Laws:
    """Each answer has an entry for each cell. A label's code is its value."""

    def __init__(self, encoders: Encoders, laws: CellLaws) -> None:
        self.encoders, self.arrays, self._count = encoders, laws, len(laws.cells)

    @staticmethod
    def settled(encoders: Encoders, laws: CellLaws) -> "Laws":
        """From parameters that have just been written."""
        _settle(encoders.packed, laws)
        return Laws(encoders, laws)

    def take(self, cells: Indices) -> "Laws":
        arrays = self.arrays
        totals = np.ascontiguousarray(arrays.totals[:, cells])
        return Laws(self.encoders, arrays._replace(cells=arrays.cells[cells], totals=totals))

    @property
    def columns(self) -> Indices:
        return np.asarray(self.arrays.cells["column"])

    @property
    def blank_chances(self) -> Array:
        """The first group's."""
        return np.asarray(self.arrays.parameters[0, self.arrays.cells["law_at"] + BLANK])

    def _own(self, values: Array | float) -> Array:
        """Kernels are compiled for one kind of array: contiguous, and writable."""
        own = np.empty(self._count)
        own[:] = values
        return own

    def _ends(self, low: Array | float, high: Array | float) -> Array:
        ends = np.empty((2, self._count))
        ends[0], ends[1] = low, high
        return ends

    def _scored(self, values: Array) -> tuple[Array, Array]:
        chances, terms = np.ones((self._count, len(self.arrays.totals))), np.empty(self._count)
        _log_terms(self.encoders.packed, self.arrays, self._own(values), chances, terms)
        return chances, terms

    def chances(self, values: Array) -> Array:
        """(cells, groups): the probability of the interval that each value stands for; 1 where it
        is unknown."""
        return self._scored(values)[0]

    def log_terms(self, values: Array) -> Array:
        """Each value's log-density or log-probability; 0 where it is unknown."""
        return self._scored(values)[1]

    def log_widths(self, values: Array) -> Array:
        """What turns each of those terms into the log of its `chances`."""
        chances, terms = self._scored(values)
        with np.errstate(divide="ignore", invalid="ignore"):  # outside the support
            return np.asarray(np.log(chances.mean(axis=1)) - terms)

    def between(self, low: Array | float, high: Array | float) -> Array:
        masses = np.empty(self._count)
        _between(self.encoders.packed, self.arrays, self._ends(low, high), masses)
        return masses

    def mass(self, region: list[Interval]) -> Array:
        return np.asarray(np.sum([self.between(low, high) for low, high in region], axis=0))

    def below(self, values: Array, *, inclusive: bool) -> Array:
        return self.between(-FAR, values) if inclusive else 1 - self.between(values, FAR)

    def quantiles(self, levels: Array) -> Array:
        """(cells, levels), from the same or from levels that all the cells share."""
        quantiles = np.empty((self._count, levels.shape[-1]))
        quantiles[:] = levels
        _quantiles(self.encoders.packed, self.arrays, quantiles)
        return quantiles

    def means(self, *, rough: bool = False) -> Array:
        """NaN for a label."""
        means = np.empty(self._count)
        _means(self.encoders.packed, self.arrays, rough, means)
        return means

    def probabilities(self) -> Array:
        """(cells, labels), with zeros beyond a column's last label."""
        most = self.encoders.label_counts[self.columns].max(initial=1)
        probabilities = np.zeros((self._count, most))
        _probabilities(self.encoders.packed, self.arrays, probabilities)
        return probabilities

    def _quantiles_of_numbers(self, levels: list[float]) -> Array:
        return self.quantiles(np.where(self.encoders.is_number[self.columns, None], levels, np.nan))

    def best(self) -> Array:
        """The median, or the likeliest label."""
        medians = self._quantiles_of_numbers([0.5])[:, 0]
        return np.where(np.isnan(medians), self.probabilities().argmax(axis=1), medians)

    def expected(self, coverage: float) -> list[list[float]]:
        """The ends of a central interval, or the likeliest labels."""
        levels = [(1 - coverage) / 2, (1 + coverage) / 2]
        ends = list(self._quantiles_of_numbers(levels).tolist())
        if len(of_labels := np.flatnonzero(~self.encoders.is_number[self.columns])):
            chances = -self.probabilities()[of_labels]
            order = chances.argsort(axis=1, kind="stable")[:, :_LISTED_LABELS]
            covered = -chances[np.arange(len(order))[:, None], order].cumsum(axis=1)
            counts = 1 + (covered < coverage).sum(axis=1)
            for i, labels, count in zip(of_labels, order.tolist(), counts.tolist(), strict=True):
                ends[i] = labels[:count]
        return ends

    def draw(self, rng: np.random.Generator, region: list[Interval] | None = None) -> Array:
        """It takes laws of one group."""
        ends, drawn = self._ends(-FAR, FAR), rng.standard_normal(self._count)
        if region is not None:
            masses = np.array([self.between(*piece) for piece in region]).T
            ends = self._ends(*np.array(region)[choose(masses, rng.random(self._count))].T)
        uniforms, room = rng.random((self._count, 3)), np.empty(2 + COMPONENTS)
        _draw(self.encoders.packed, self.arrays, ends, uniforms, room, drawn)
        return drawn

    def tails(self, values: Array) -> Array:
        """The chance of a value that is at least as extreme."""
        tails = np.empty(self._count)
        _tails(self.encoders.packed, self.arrays, self._own(values), tails)
        return tails
