"""Numbers that differ within a row, as ranks do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densiflow._marginals.asked import Asked, shown_value
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._numerics.compile import lean_kernel
from densiflow._numerics.packed import Packed
from densiflow._rules.base import MOST_OFFERS, ColumnRules, WrittenRule, offer, tolerate
from densiflow._types import Array, Indices, Mask


class _Record(NamedTuple):
    columns: Indices
    values: Array
    share: float  # of the rows in which a cell takes a value that is left
    exception_share: float


@lean_kernel
def _restrict(rules: Packed[_Record], by_column: Packed[ColumnRules], asked: Asked) -> None:
    for i in range(len(asked.cells)):
        cell = asked.cells[i]
        for k in by_column[cell.column].members:
            rule = rules[k]
            if cell.offer_count:
                continue
            for value in rule.values:
                is_taken = False
                for j in rule.columns:
                    is_taken |= shown_value(asked, cell, j) == value
                if not is_taken:
                    offer(asked, i, value, 1.0, rule.share)
            if cell.offer_count == len(rule.values):  # none is taken
                cell.offer_count = 0
            else:
                tolerate(cell, rule.exception_share)


@lean_kernel
def _mark_broken(rules: Packed[_Record], values: Array, is_broken: Mask) -> None:
    for i in range(len(values)):
        for k in range(len(rules)):
            for a in rules[k].columns:
                for b in rules[k].columns:
                    is_broken[i] |= a < b and values[i, a] == values[i, b]


@dataclass(frozen=True, eq=False)
class Distinct(WrittenRule):
    kind = "distinct"
    values: Array  # all that they take, if those are few. Otherwise a row with a tie is redrawn

    def check(self) -> None:
        self.require(self.values.ndim == 1 and len(self.values) <= MOST_OFFERS, "invalid values")

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        super().check_against(encoders)
        self.require_numbers(encoders)

    @property
    def most_offers(self) -> int:
        return len(self.values)

    def record(self, encoders: Sequence[ColumnEncoder]) -> _Record:
        columns = self.columns.astype(np.int64)
        if self.is_strict:
            return _Record(columns, self.values, 1.0, self.exception_share)
        share = (1 - self.exception_share) ** (1 / max(len(columns) - 1, 1))
        return _Record(columns, self.values, share, 0.0)

    restrict = staticmethod(_restrict)
    mark_broken = staticmethod(_mark_broken)
