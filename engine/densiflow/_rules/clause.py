"""If some cells pass their tests, so does another: `if payment = 'cash' then tip = 0`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from densiflow._marginals.asked import Asked, shown_value
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._numerics.compile import lean_kernel, subroutine
from densiflow._numerics.packed import Packed
from densiflow._rules import cell_tests
from densiflow._rules.base import ColumnRules, WrittenRule, tolerate
from densiflow._rules.cell_tests import CellTest, TestRecord, all_pass, keep_to, passes, sole_doubt
from densiflow._types import Array, Mask


class _Record(NamedTuple):
    conditions: Packed[TestRecord]
    claim: TestRecord
    exception_share: float


@subroutine
def _fails(test: TestRecord, value: float) -> bool:
    return not (math.isnan(value) or passes(test, value))


@lean_kernel
def _restrict(rules: Packed[_Record], by_column: Packed[ColumnRules], asked: Asked) -> None:
    for cell in asked.cells:
        for k in by_column[cell.column].members:
            rule = rules[k]
            doubt = sole_doubt(asked, cell, rule.conditions)
            if doubt == len(rule.conditions):
                keep_to(asked, cell, rule.claim, True)
            elif doubt >= 0 and _fails(rule.claim, shown_value(asked, cell, rule.claim.column)):
                keep_to(asked, cell, rule.conditions[doubt], False)
            else:
                continue
            tolerate(cell, rule.exception_share)


@lean_kernel
def _mark_broken(rules: Packed[_Record], values: Array, is_broken: Mask) -> None:
    for i in range(len(values)):
        for k in range(len(rules)):
            rule = rules[k]
            if _fails(rule.claim, values[i, rule.claim.column]):
                is_broken[i] |= all_pass(rule.conditions, values[i])


@dataclass(frozen=True, eq=False)
class Clause(WrittenRule):
    kind = "clause"
    conditions: tuple[CellTest, ...]
    claim: CellTest

    def check(self) -> None:
        cell_tests.require_tests(self, self.conditions, self.indices)
        cell_tests.require_tests(self, (self.claim,), self.indices)
        tested = {test.column for test in (*self.conditions, self.claim)}
        self.require(tested == set(self.indices), "it has a column that it does not test")

    @property
    def shown_kind(self) -> str:
        return "condition" if self.conditions else "values"

    @property
    def precedences(self) -> list[tuple[int, int]]:
        return [(j, self.claim.column) for j in self.indices if j != self.claim.column]

    def record(self, encoders: Sequence[ColumnEncoder]) -> _Record:
        conditions = cell_tests.packed(self.conditions, encoders)
        return _Record(conditions, self.claim.record(encoders), self.exception_share)

    restrict = staticmethod(_restrict)
    mark_broken = staticmethod(_mark_broken)
