"""How each cell sits with the rest of its row, by a fit that has not seen that row."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from densiflow._conditionals.columns import Cells, Conditionals, Folds
from densiflow._data.folds import HashedFolds
from densiflow._diagnostics.surprise import stray_chances
from densiflow._rules.base import Relation
from densiflow._rules.lookup import Determines
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices, Mask

FAR_OUT = 0.02  # on either side of a cell's law
_LEAST_CHANCE = 1e-290


class Fits(NamedTuple):
    """Each is (rows, columns), with NaN where it has no meaning."""

    gains: Array  # the log-probability given the rest of the row, less that in the column alone
    places: Array  # the distribution function given the rest of the row
    centres: Array  # of that law, at least for the cells that are `FAR_OUT`

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Fits":
        return cls(*np.full((3, *shape), np.nan))


class Context(Protocol):
    @property
    def reads(self) -> Mask:
        """`reads[k, j]` says that column j's law depends on column k."""

    @property
    def relations(self) -> list[Relation]:
        """The rules that are seldom broken."""

    def fits(self, values: Array, positions: Indices) -> Fits: ...

    def breaches(self, values: Array, is_blank: Mask) -> Iterator[Mask]:
        """For each of the `relations`, the rows that break it."""


class NetworkContext:
    """A typed model's. Each row is judged by one fold, as the held-out rows were. Dates are hidden
    from the networks, or the mere passing of time would change every column. Lookups are watched
    only as rules: their tables hold every fitted row, so those would fit better than later ones."""

    def __init__(self, model: Conditionals, schema: Schema, folds: HashedFolds) -> None:
        self._model, self._schema, self._folds = model, schema, folds
        self._is_time = np.array([support.is_time for support in schema.supports])
        self._rules = [rule for rule in model.rules if rule.is_strict]

    @cached_property
    def reads(self) -> Mask:
        reads = np.zeros((self._model.dimension,) * 2, bool)
        for conditional in self._model.masked:
            reads[list(conditional.reads), conditional.target] = True
        for rule in self._model.rules:
            reads[np.ix_(rule.indices, rule.indices)] = True
        reads[self._is_time] = False
        return reads

    @cached_property
    def _without_lookups(self) -> Conditionals:
        others = tuple(rule for rule in self._model.rules if not isinstance(rule, Determines))
        return (
            self._model
            if len(others) == len(self._model.rules)
            else replace(self._model, rules=others)
        )

    @cached_property
    def relations(self) -> list[Relation]:
        return [relation for rule in self._rules for relation in rule.relations(self._schema)]

    @cached_property
    def _label_shares(self) -> tuple[Indices, Array]:
        """Where each column's begin. After a category's own comes that of any new label."""
        shares = [
            np.r_[own.probabilities, own.least_probability] for own in self._model.packed.packed
        ]
        return np.cumsum([0, *map(len, shares)]), np.concatenate(shares)

    def _chances_alone(self, columns: Indices, values: Array) -> Array:
        """A number's allows for wild values, so that one that its column lacks gains little."""
        (starts, shares), is_number = self._label_shares, self._model.packed.is_number[columns]
        chances = shares[starts[columns] + np.where(is_number, 0, values).astype(np.int64)]
        chances[is_number] = stray_chances(self._model, columns[is_number], values[is_number])
        return chances

    def fits(self, values: Array, positions: Indices) -> Fits:
        model, fits = self._without_lookups, Fits.none(values.shape)
        folds = Folds.held_out(self._folds.of(values, positions))
        values = np.where(self._is_time, np.nan, values)

        def run(block: slice) -> None:
            cells = Cells.where(~np.isnan(values[block]))
            laws = model.laws(model.inputs(values[block]), cells, folds.take(block))
            own = values[block][cells.at]
            chances = laws.chances(own)[:, 0] + _LEAST_CHANCE
            alone = self._chances_alone(cells.columns, own)
            fits.gains[block][cells.at] = np.log(chances) - np.log(alone)

            numbers = np.flatnonzero(model.packed.is_number[cells.columns])
            places = laws.take(numbers).below(own[numbers], inclusive=True) - chances[numbers] / 2
            fits.places[block][cells.rows[numbers], cells.columns[numbers]] = places
            far = numbers[np.abs(places - 0.5) > 0.5 - FAR_OUT]
            fits.centres[block][cells.rows[far], cells.columns[far]] = laws.take(far).means(
                rough=True
            )

        model.in_blocks(run, len(values), whole_rows=True)
        return fits

    def breaches(self, values: Array, is_blank: Mask) -> Iterator[Mask]:
        for rule in self._rules:
            yield from rule.breaches(values, is_blank, self._model.encoders)
