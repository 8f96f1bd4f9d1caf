"""Pairs of labels that never go together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densiflow._marginals.asked import Asked, shown_value
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._numerics.compile import lean_kernel
from densiflow._numerics.packed import Packed
from densiflow._rules.base import ColumnRules, Relation, Rule, label_count, tolerate
from densiflow._rules.language.syntax import Name, NeverPaired
from densiflow._rules.literals import literals
from densiflow._schema.schema import Schema
from densiflow._types import Array, Mask

MOST_PAIRS = 1_000_000  # of labels, in the two columns
_LISTED_PAIRS = 50


class _Exclusions(NamedTuple):
    first: int
    second: int
    first_labels: int  # no later label is in any pair
    second_labels: int
    is_excluded: Mask  # for each label of the first, for each of the second
    exception_share: float


@lean_kernel
def _bar_excluded(rules: Packed[_Exclusions], by_column: Packed[ColumnRules], asked: Asked) -> None:
    for cell in asked.cells:
        for k in by_column[cell.column].members:
            rule = rules[k]
            is_second = cell.column == rule.second
            other = shown_value(asked, cell, rule.first if is_second else rule.second)
            if not other < (rule.first_labels if is_second else rule.second_labels):
                continue
            tolerate(cell, rule.exception_share)
            for label in range(rule.second_labels if is_second else rule.first_labels):
                a, b = (int(other), label) if is_second else (label, int(other))
                asked.barred[cell.barred_at + label] |= rule.is_excluded[a * rule.second_labels + b]


@lean_kernel
def _mark_excluded(rules: Packed[_Exclusions], values: Array, is_broken: Mask) -> None:
    for i in range(len(values)):
        for k in range(len(rules)):
            rule = rules[k]
            a, b = values[i, rule.first], values[i, rule.second]
            if 0 <= a < rule.first_labels and 0 <= b < rule.second_labels:
                is_broken[i] |= rule.is_excluded[int(a) * rule.second_labels + int(b)]


@dataclass(frozen=True, eq=False)
class Excludes(Rule):
    kind = "excludes"
    pairs: Array

    def check(self) -> None:
        self.require_shapes(columns="2", pairs="k2")
        self.require(
            self.pairs.min() >= 0 and (self.pairs.max(axis=0) + 1).prod() <= MOST_PAIRS,
            "invalid pairs",
        )

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        super().check_against(encoders)
        for labels, j in zip(self.pairs.T, self.indices, strict=True):
            self.require_whole(labels, 0, label_count(encoders[j]) - 1, "labels")

    def record(self, encoders: Sequence[ColumnEncoder]) -> _Exclusions:
        is_excluded = np.zeros(self.pairs.max(axis=0).astype(int) + 1, bool)
        is_excluded[tuple(self.pairs.astype(int).T)] = True
        (first, second), (first_labels, second_labels) = self.indices, is_excluded.shape
        table = first_labels, second_labels, is_excluded.ravel()
        return _Exclusions(first, second, *table, self.exception_share)

    restrict = staticmethod(_bar_excluded)
    mark_broken = staticmethod(_mark_excluded)

    def relations(self, schema: Schema) -> list[Relation]:
        (a, b), shown = (schema.modelled[j] for j in self.indices), self.pairs[:_LISTED_PAIRS].T
        sides = (
            schema.type_at(j).decode(labels).cells()
            for j, labels in zip(self.indices, shown, strict=True)
        )
        pairs = list(map(list, zip(*sides, strict=True)))
        more = f", and {len(self.pairs) - 1:,} more such pairs" if len(self.pairs) > 1 else ""
        text = f"{a} {pairs[0][0]} never goes with {b} {pairs[0][1]}{more}"
        all_sides = map(literals, map(schema.type_at, self.indices), self.pairs.T)
        claim = NeverPaired((Name(a), Name(b)), tuple(zip(*all_sides, strict=True)))
        return [Relation(self.kind, self.indices, str(claim), text, {"pairs": pairs})]
