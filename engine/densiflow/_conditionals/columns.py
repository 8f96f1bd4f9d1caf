"""Every column's conditionals, with the encoders and the rules that they share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from densiflow._conditionals.base import ColumnConditional, LawRequest, PartialRows
from densiflow._conditionals.laws import Law
from densiflow._marginals.encoders import ColumnEncoder, LabelEncoder
from densiflow._numerics.threads import in_parallel, single_threaded_blas
from densiflow._numerics.watching import checkpoint
from densiflow._part import Part
from densiflow._rules.base import Allowed, Rule
from densiflow._types import Array, Indices, Mask

R = TypeVar("R")

_BLOCK_ROWS, _BLOCK_VALUES = 2048, 2_000_000  # so that a block's laws stay in the cache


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
        self.require(
            sorted(self.order) in ([], list(range(len(self.encoders)))), "its order is invalid"
        )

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
    def _bound(self) -> dict[tuple[int, bool], Callable[[LawRequest], Law]]:
        return {
            (conditional.target, is_chained): conditional.bound_to(self.encoders)
            for is_chained, conditionals in ((False, self.masked), (True, self.chained))
            for conditional in conditionals
        }

    @cached_property
    def _rules(self) -> list[list[Rule]]:
        return [
            [rule for rule in self.rules if j in rule.indices] for j in range(len(self.encoders))
        ]

    def every_fold(self, rows: int) -> Indices:
        return np.arange(self.folds).repeat(rows).reshape(self.folds, rows)

    def law(
        self,
        j: int,
        rows: PartialRows,
        folds: Indices | None = None,
        shown: Mask | None = None,
        *,
        chained: bool = False,
    ) -> Law:
        """Of column j, given the other known cells, or only those of them that are `shown`.

        `folds` is (groups, rows); by default each fold is a group.
        """
        checkpoint()
        known = rows.inputs.known & (True if shown is None else shown)
        known[:, j] = False
        allowed = None
        if self._rules[j]:
            allowed, values = Allowed(len(rows)), np.where(known, rows.values, np.nan)
            for rule in self._rules[j]:
                rule.restrict(j, values, self.encoders, allowed)
        folds = self.every_fold(len(rows)) if folds is None else folds
        return self._bound[j, chained](LawRequest(rows, known, folds, allowed, chained))

    def broken(self, values: Array) -> Mask:
        is_broken = np.zeros(len(values), bool)
        for rule in self.rules:
            is_broken |= rule.broken(values)
        return is_broken

    @cached_property
    def _block(self) -> int:
        widest = max(
            len(a.probabilities) if isinstance(a, LabelEncoder) else 1 for a in self.encoders
        )
        return max(min(_BLOCK_ROWS, _BLOCK_VALUES // (widest * self.folds)), 16)

    def in_blocks(self, function: Callable[[slice], R], count: int) -> list[R]:
        """Blocks are the same for any number of threads."""
        blocks = [slice(k, min(k + self._block, count)) for k in range(0, count, self._block)]

        def run(block: slice) -> R:
            with np.errstate(all="ignore"):
                return function(block)

        with single_threaded_blas():
            return in_parallel(run, blocks)
