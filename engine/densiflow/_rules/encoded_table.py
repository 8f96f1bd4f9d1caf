"""The rows in which rules are sought, or against which a declared one is measured."""

import math
from functools import cache, cached_property

import numpy as np

from densiflow._data.rounding import ExactStep, exact_step
from densiflow._schema.category import Category
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices, Mask

CHANCE_NATS = 12.0
"""A rule needs this much evidence, beyond the logarithm of the number of rules that were tried."""
LEAST_HOLDING = 0.6  # of the rows: a relation that holds in fewer is left to the networks

_MISTAKES = 0.04  # of the rows: the most, if the rule could never hold by chance
_ANY_TABLE = 2  # mistakes, even if the table is short
_ROWS_PER_MISTAKE = 20  # that would break the rule by chance, for each of those


def are_few(exceptions: float, rows: float, chance: float) -> bool:
    """Whether they are taken for mistakes. `chance` is how often the rule would hold among
    unrelated columns: the less a rule says, the likelier its exceptions are to be real."""
    allowed = _MISTAKES * (1 - chance) ** 1.5 * rows
    in_any_table = min(_ANY_TABLE, (1 - chance) * rows / _ROWS_PER_MISTAKE)
    return bool(exceptions <= max(allowed, in_any_table))


def evidence(holding: float, rows: float, chance: float) -> float:
    """The nats against a rule holding in so many rows by chance."""
    if not holding > chance * rows:
        return 0.0
    nats = holding * math.log(holding / (rows * chance))
    if holding < rows:
        nats += (rows - holding) * math.log((rows - holding) / (rows * (1 - chance)))
    return nats


class EncodedTable:
    """Its rows are in a random order, so that any first ones are a sample."""

    def __init__(self, values: Array, schema: Schema) -> None:
        self.values, self.schema, self.names = np.ascontiguousarray(values), schema, schema.modelled
        self.is_blank: Mask = np.isnan(values)
        self.index = {name: j for j, name in enumerate(self.names)}
        self.distinct = cache(self._distinct)
        self.lattice = cache(self._lattice)

    def __len__(self) -> int:
        return len(self.values)

    def _distinct(self, j: int) -> tuple[Array, Indices]:
        """The column's values, and their counts."""
        return np.unique(self.values[~self.is_blank[:, j], j], return_counts=True)

    def _lattice(self, j: int) -> ExactStep:
        values, counts = self.distinct(j)
        if self.label_count(j) or not len(values):
            return ExactStep(0.0, 0.0, -1)
        return exact_step(values, counts.astype(float), self.schema.supports[j].unit)

    def label_count(self, j: int) -> int:
        return self.schema.supports[j].labels

    def commonest_share(self, j: int) -> float:
        counts = self.distinct(j)[1]
        return float(counts.max() / counts.sum())

    def label_numbers(self, j: int) -> Array | None:
        """Of a category whose labels are all numbers, or true and false."""
        kind = self.schema.type_at(j)
        assert isinstance(kind, Category)
        if kind.form == "boolean":
            return np.array([label == "true" for label in kind.labels], float)
        return np.array(kind.numbers, float) if kind.numbers and None not in kind.numbers else None

    @cached_property
    def varying(self) -> list[int]:
        return [j for j in range(len(self.names)) if len(self.distinct(j)[0]) > 1]

    @cached_property
    def categories(self) -> list[int]:
        return [j for j in self.varying if self.label_count(j)]

    @cached_property
    def lines(self) -> list[int]:
        """The columns of numbers that have an order."""
        supports = self.schema.supports
        return [j for j in self.varying if not (supports[j].labels or supports[j].wraps)]

    def shuffled(self, j: int) -> Array:
        """The rows, with column j's known cells moved among themselves."""
        values, rows = self.values.copy(), np.flatnonzero(~self.is_blank[:, j])
        values[rows, j] = np.roll(values[rows, j], len(rows) // 2)
        return values

    def head(self, rows: int) -> "EncodedTable":
        """Its steps are still those of all the rows."""
        table = EncodedTable(self.values[:rows], self.schema)
        table.lattice = self.lattice
        return table
