"""Every column's conditionals, with the encoders and the rules that they share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from densiflow._conditionals.base import ColumnConditional, LawRequest, LawWriter
from densiflow._conditionals.cell_laws import CellLaws
from densiflow._conditionals.laws import Laws
from densiflow._conditionals.mixtures import WEIGHTS, law_size
from densiflow._conditionals.offers import with_offers
from densiflow._marginals.asked import CELL, Asked
from densiflow._marginals.encoders import ColumnEncoder, EncoderRecord, Encoders
from densiflow._marginals.inputs import Inputs, inputs_of, put
from densiflow._numerics.compile import lean_kernel
from densiflow._numerics.packed import Packed
from densiflow._numerics.threads import in_parallel
from densiflow._numerics.watching import checkpoint
from densiflow._part import Part
from densiflow._rules.base import Rule
from densiflow._rules.rule_set import RuleSet
from densiflow._types import Array, Indices, Mask

R = TypeVar("R")

_FLOAT_ERROR = 1e-9
_BLOCK_ROWS = 16, 4096  # the least and the most
_BLOCK_VALUES = 400_000  # of its laws: fewer would leave Python a large share of the time
_NOTHING_HIDDEN = np.empty(0, np.int64)


class Cells(NamedTuple):
    """Some cells of some rows. Those of one column should follow one another, for speed."""

    rows: Indices
    columns: Indices
    hidden: Indices = _NOTHING_HIDDEN  # for each, another column that it may not depend on, or -1

    @classmethod
    def of_column(cls, j: int, count: int) -> "Cells":
        return cls(np.arange(count), np.full(count, j))

    @classmethod
    def where(cls, chosen: Mask) -> "Cells":
        columns, rows = chosen.T.nonzero()
        return cls(rows.copy(), columns.copy())

    @property
    def at(self) -> tuple[Indices, Indices]:
        """Their index in (rows, columns)."""
        return self.rows, self.columns


class Folds(NamedTuple):
    """Whose fits answer for each row. Its law is the mean over the groups."""

    numbers: Indices  # (groups, rows). If there are several groups, group k is fold k in every row
    is_held_out: bool = False

    @classmethod
    def held_out(cls, own_folds: Indices) -> "Folds":
        """For fitted rows: each by the fit that did not see it."""
        return cls(np.array(own_folds[None], np.int64), True)

    def take(self, rows: Indices | slice) -> "Folds":
        return Folds(self.numbers[:, rows].copy(), self.is_held_out)


@lean_kernel
def _lay_out(encoders: Packed[EncoderRecord], wanted: Cells, cells: np.ndarray) -> tuple[int, int]:
    """Returns the room that their laws need, and their labels."""
    law_at, barred_at = 0, 0
    for i in range(len(cells)):
        cell, encoder = cells[i], encoders[wanted.columns[i]]
        cell.row, cell.column = wanted.rows[i], wanted.columns[i]
        cell.hidden = wanted.hidden[i] if len(wanted.hidden) else -1
        cell.law_at, cell.barred_at = law_at, barred_at
        cell.is_ruled = False
        cell.low, cell.high = -math.inf, math.inf
        cell.exact, cell.slack = math.nan, 0.0
        cell.exception_share, cell.offer_count, cell.offered_share = 0.0, 0, 0.0
        law_at += law_size(encoder)
        barred_at += len(encoder.slot_of)
    return law_at, barred_at


@dataclass(frozen=True, eq=False)
class Conditionals(Part):
    kind = "conditionals"
    stored_names = (("encoders", "axes"),)
    encoders: tuple[ColumnEncoder, ...]
    rules: tuple[Rule, ...]
    masked: tuple[ColumnConditional, ...]  # each reads any of the other columns
    chained: tuple[ColumnConditional, ...]  # in the joint law's order; each reads those before it

    def check(self) -> None:
        kinds = (
            (self.encoders, ColumnEncoder),
            (self.rules, Rule),
            (self.masked, ColumnConditional),
            (self.chained, ColumnConditional),
        )
        for parts, kind in kinds:
            valid = isinstance(parts, tuple) and all(isinstance(part, kind) for part in parts)
            self.require(valid, "a part is of the wrong kind")
        self.require(len(self._fold_counts) <= 1, "its folds differ")
        for part in self.rules:
            part.check_against(self.encoders)
        for conditional in (*self.masked, *self.chained):
            conditional.check_against(self.encoders)
        self.require(len(set(self.order)) == len(self.order), "its order is invalid")

    @property
    def dimension(self) -> int:
        return len(self.encoders)

    @property
    def _fold_counts(self) -> set[int]:
        return {c.fold_count for c in (*self.masked, *self.chained) if c.fold_count is not None}

    @cached_property
    def folds(self) -> int:
        return max(self._fold_counts, default=1)

    @cached_property
    def order(self) -> list[int]:
        return [conditional.target for conditional in self.chained]

    @cached_property
    def chain_ranks(self) -> Indices:
        """Each column's place in the order; -1 for one that is only given."""
        ranks = np.full(self.dimension, -1)
        ranks[self.order] = np.arange(len(self.order))
        return ranks

    @cached_property
    def _equal_ranks(self) -> Indices:
        return np.zeros(self.dimension, np.int64)

    @cached_property
    def packed(self) -> Encoders:
        return Encoders(self.encoders)

    def _writers(self, conditionals: tuple[ColumnConditional, ...]) -> list[LawWriter]:
        kinds: dict[type[ColumnConditional], None] = dict.fromkeys(map(type, conditionals))
        return [
            kind.writer([c for c in conditionals if type(c) is kind], self.packed) for kind in kinds
        ]

    @cached_property
    def _masked_writers(self) -> list[LawWriter]:
        return self._writers(self.masked)

    @cached_property
    def _chained_writers(self) -> list[LawWriter]:
        return self._writers(self.chained)

    @cached_property
    def rule_set(self) -> RuleSet:
        return RuleSet(self.rules, self.encoders)

    @cached_property
    def is_ruled(self) -> Mask:
        """The columns that some rule names."""
        return np.isin(np.arange(self.dimension), [j for rule in self.rules for j in rule.indices])

    def inputs(self, values: Array) -> Inputs:
        return inputs_of(self.packed, values)

    def put(self, inputs: Inputs, j: int, values: Array) -> None:
        self.put_cells(inputs, Cells.of_column(j, len(values)), values)

    def put_cells(self, inputs: Inputs, cells: Cells, values: Array) -> None:
        put(self.packed, inputs, cells.rows, cells.columns, values)

    def every_fold(self, rows: int) -> Folds:
        return Folds(np.arange(self.folds).repeat(rows).reshape(self.folds, rows))

    def any_fold(self, rows: int, rng: np.random.Generator) -> Folds:
        return Folds(rng.integers(self.folds, size=(1, rows)))

    def asked(
        self, inputs: Inputs, cells: Cells, ranks: Indices | None = None
    ) -> tuple[Asked, int]:
        """The cells, with what the rules leave to each; and the room that their laws need."""
        records, ranks = (
            np.empty(len(cells.rows), CELL),
            self._equal_ranks if ranks is None else ranks,
        )
        law_room, label_room = _lay_out(self.packed.packed, cells, records)
        barred, offers = (
            np.zeros(label_room, bool),
            np.zeros((len(records), self.rule_set.most_offers, 2)),
        )
        asked = Asked(records, ranks, barred, inputs.values, inputs.known, offers)
        self.rule_set.restrict(asked)
        return asked, law_room

    def laws(
        self,
        inputs: Inputs,
        cells: Cells,
        folds: Folds | None = None,
        ranks: Indices | None = None,
        *,
        chained: bool = False,
    ) -> Laws:
        """Of each cell, given the other known cells of its row; by default as the mean over every
        fold. With `ranks`, a cell is given no column whose rank is higher than its own."""
        checkpoint()
        asked, law_room = self.asked(inputs, cells, ranks)
        folds = folds or self.every_fold(len(inputs.values))
        groups = len(folds.numbers)
        request = LawRequest(asked, inputs, folds.numbers, folds.is_held_out, chained)
        parameters = np.empty((groups, law_room))
        for write in self._chained_writers if chained else self._masked_writers:
            write(request, parameters)
        totals = np.empty((groups, len(asked.cells)))
        laws = Laws.settled(self.packed, CellLaws(asked.cells, asked.barred, parameters, totals))
        return with_offers(laws, asked.offers) if asked.offers.size else laws

    def masked_law(self, j: int, inputs: Inputs, folds: Folds | None = None) -> Laws:
        """Of column j in every row, given all the rest."""
        return self.laws(inputs, Cells.of_column(j, len(inputs.values)), folds)

    def chained_law(self, j: int, inputs: Inputs, folds: Folds | None = None) -> Laws:
        """Of column j in every row, given the columns before it."""
        cells = Cells.of_column(j, len(inputs.values))
        return self.laws(inputs, cells, folds, self.chain_ranks, chained=True)

    def fixed_value(self, row: Array, j: int) -> float:
        """The one that the rules leave to column j of this row, or NaN."""
        return float(self.masked_law(j, self.inputs(row[None])).arrays.cells["exact"][0])

    def broken(self, values: Array) -> Mask:
        return self.rule_set.broken(values)

    def negatives(self, values: Array) -> Mask:
        """The cells that a rule has pushed below zero, in columns that never are."""
        return np.asarray((values < -_FLOAT_ERROR) & self._is_ruled_and_positive)

    @cached_property
    def _is_ruled_and_positive(self) -> Mask:
        return np.asarray(self.is_ruled & (self.packed.usual_ranges[0] >= 0))

    @cached_property
    def _law_sizes(self) -> Indices:
        weights = np.array([len(encoder.marginal) for encoder in self.packed.packed])
        return np.asarray(self.folds * (WEIGHTS + weights) + self.packed.label_counts)

    @cached_property
    def _blocks(self) -> dict[bool, int]:
        of_one = max(int(self._law_sizes.max()) // self.folds, self.dimension)
        sizes = {True: int(self._law_sizes.sum()), False: of_one}
        return {key: int(np.clip(_BLOCK_VALUES // sizes[key], *_BLOCK_ROWS)) for key in sizes}

    def in_blocks(
        self, function: Callable[[slice], R], count: int, *, whole_rows: bool = False
    ) -> list[R]:
        """Blocks are the same for any number of threads. They are short enough for the laws of
        one column, or with `whole_rows` for those of all."""
        size = self._blocks[whole_rows]

        def run(start: int) -> R:
            with np.errstate(all="ignore"):
                return function(slice(start, min(start + size, count)))

        return in_parallel(run, range(0, count, size))
