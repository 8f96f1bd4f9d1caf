"""Rules about blanks: a question that is skipped, and columns that are blank together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densiflow._marginals.asked import Asked, shown_value
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._numerics.compile import lean_kernel
from densiflow._numerics.packed import Packed
from densiflow._rules import cell_tests
from densiflow._rules.base import ColumnRules, WrittenRule, tolerate
from densiflow._rules.cell_tests import CellTest, TestRecord, all_pass, keep_to, sole_doubt
from densiflow._types import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class BlankRule(WrittenRule):
    is_about_blanks = True

    @property
    def shown_kind(self) -> str:
        return "blanks"

    @property
    def governed(self) -> list[int]:
        """The columns of which it says whether they are blank."""
        return self.indices

    def verdicts(self, values: Array, is_settled: Mask) -> tuple[Mask, Mask]:
        """The rows in which those must be blank, and the rows in which they must not."""
        raise NotImplementedError


class _Record(NamedTuple):
    conditions: Packed[TestRecord]
    skipped: Indices
    exception_share: float


@lean_kernel
def _restrict(rules: Packed[_Record], by_column: Packed[ColumnRules], asked: Asked) -> None:
    """An answer shows that its question was not skipped."""
    for cell in asked.cells:
        for k in by_column[cell.column].members:
            rule, is_answered = rules[k], False
            doubt = sole_doubt(asked, cell, rule.conditions)
            if not 0 <= doubt < len(rule.conditions):
                continue
            for j in rule.skipped:
                is_answered |= not math.isnan(shown_value(asked, cell, j))
            if is_answered:
                keep_to(asked, cell, rule.conditions[doubt], False)
                tolerate(cell, rule.exception_share)


@lean_kernel
def _mark_broken(rules: Packed[_Record], values: Array, is_broken: Mask) -> None:
    for i in range(len(values)):
        for k in range(len(rules)):
            if all_pass(rules[k].conditions, values[i]):
                for j in rules[k].skipped:
                    is_broken[i] |= not math.isnan(values[i, j])


@dataclass(frozen=True, eq=False)
class Skip(BlankRule):
    """Where the conditions hold, some columns are blank; or with `must_be_filled`, are not."""

    kind = "skip"
    conditions: tuple[CellTest, ...]
    targets: Array
    must_be_filled: bool

    def check(self) -> None:
        cell_tests.require_tests(self, self.conditions, self.indices)
        self.require_shapes(targets="k")
        is_valid = np.isin(self.targets, self.columns).all() and type(self.must_be_filled) is bool
        self.require(is_valid, "a field is invalid")

    @property
    def governed(self) -> list[int]:
        return [int(j) for j in self.targets]

    @property
    def precedences(self) -> list[tuple[int, int]]:
        return [(test.column, j) for test in self.conditions for j in self.governed]

    @property
    def restricts(self) -> bool:
        return self.is_strict and not self.must_be_filled

    def applies(self, values: Array, is_blank: Mask) -> Mask:
        return cell_tests.all_hold(self.conditions, values, is_blank)

    def verdicts(self, values: Array, is_settled: Mask) -> tuple[Mask, Mask]:
        applies = self.applies(values, np.isnan(values) & is_settled)
        return applies & (not self.must_be_filled), applies & self.must_be_filled

    def breaches(self, values: Array, is_blank: Mask, encoders: Sequence[ColumnEncoder]) -> Mask:
        is_wrong = is_blank if self.must_be_filled else ~np.isnan(values)
        return (self.applies(values, is_blank) & is_wrong[:, self.governed].any(axis=1))[None]

    def record(self, encoders: Sequence[ColumnEncoder]) -> _Record:
        conditions = cell_tests.packed(self.conditions, encoders)
        return _Record(conditions, self.targets.astype(np.int64), self.exception_share)

    restrict = staticmethod(_restrict)
    mark_broken = staticmethod(_mark_broken)


@dataclass(frozen=True, eq=False)
class Together(BlankRule):
    kind = "blank-together"

    def check(self) -> None:
        self.require_shapes(columns="k")

    @property
    def restricts(self) -> bool:
        return False

    def verdicts(self, values: Array, is_settled: Mask) -> tuple[Mask, Mask]:
        is_blank = np.isnan(values[:, self.indices][:, is_settled[self.indices]])
        return is_blank.sum(axis=1) > 0, (~is_blank).sum(axis=1) > 0

    def breaches(self, values: Array, is_blank: Mask, encoders: Sequence[ColumnEncoder]) -> Mask:
        has_a_value = ~np.isnan(values[:, self.indices]).all(axis=1)
        return np.asarray(is_blank[:, self.indices].any(axis=1) & has_a_value)[None]
