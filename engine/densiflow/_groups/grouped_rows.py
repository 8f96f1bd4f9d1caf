"""A fit's rows with their groups, once the ordinary model has been fitted to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densiflow._autoregressive.trainer import Trainer
from densiflow._conditionals.columns import Conditionals
from densiflow._data.membership import Membership, commonest_values
from densiflow._groups.calendar import month_offset
from densiflow._groups.finding import column_levels
from densiflow._groups.history import periods_of
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices

_MOST_ROWS, _MOST_CELLS = 50_000, 4_000_000  # that the networks of groups learn from
_LEAST_ROWS = 10  # fewer are repeated, so that every fold has some


def with_constants(values: Array, membership: Membership, levels: Indices) -> Array:
    """The rows, with each constant column's blanks and exceptions given their unit's value."""
    values = values.copy()
    for j in np.flatnonzero(levels < membership.levels):
        units = membership.units[levels[j]]
        values[:, j] = commonest_values(units, values[:, j])[units]
    return values


@dataclass(frozen=True)
class GroupedRows:
    schema: Schema
    table: Conditionals  # of a row alone
    values: Array
    weights: Array
    folds: Indices
    membership: Membership
    effort: float

    @property
    def is_series(self) -> bool:
        return not self.schema.groups

    @property
    def time(self) -> int:
        return self.schema.order_index

    @cached_property
    def levels(self) -> Indices:
        return column_levels(self.schema)

    @cached_property
    def nested_sequence(self) -> Indices:
        """In a series, without the rows that have no time."""
        order = self.membership.nested_sequence()
        return order[~self.membership.is_keyless[0, order]] if self.is_series else order

    @cached_property
    def with_constants(self) -> Array:
        return with_constants(self.values, self.membership, self.levels)

    @cached_property
    def month_offset(self) -> Array:
        is_date = self.time >= 0 and self.schema.supports[self.time].is_time
        return month_offset(self.membership.times) if is_date else np.empty(0)

    @cached_property
    def periods(self) -> Array:
        """A series' networks read its time only as phases, or they would learn the real one's
        course by heart, and have nothing to go by after it."""
        cycles = self.schema.supports[self.time].cycles if self.is_series else ()
        return periods_of(cycles, self.membership.times) if cycles else np.empty(0)

    def some_of(self, count: int, width: int, rng: np.random.Generator) -> Indices:
        """Of so many rows, those to learn from, in a random order."""
        chosen = rng.permutation(count)[: min(_MOST_ROWS, _MOST_CELLS // width)]
        return np.resize(chosen, max(len(chosen), _LEAST_ROWS))

    def trainer(
        self,
        encoders: Sequence[ColumnEncoder],
        rows: Array,
        whole: Array,
        sources: Indices,
        rng: np.random.Generator,
    ) -> Trainer:
        """It learns from `rows`, and takes its inputs and baselines from the `whole` ones.
        `sources` are the table's rows that they stand for."""
        count, folds = self.table.folds, self.folds[sources]
        if len(np.unique(folds)) < count:
            folds = np.arange(len(folds)) % count
        weights, rules = self.weights[sources], self.table.rules
        trainer = Trainer.of(encoders, whole, weights, folds, count, self.effort, rng, None, rules)
        return trainer.learning_from(rows)
