"""A test of one cell, such as `returned = 'no'` or `age < 18`: what conditions are made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densiflow._marginals.asked import Asked, AskedCell, shown_value
from densiflow._marginals.encoders import ColumnEncoder, NumberEncoder
from densiflow._marginals.intervals import position_in
from densiflow._numerics.compile import subroutine
from densiflow._numerics.packed import Packed
from densiflow._part import Part
from densiflow._rules.base import label_count, narrow
from densiflow._types import Array, Mask

OPEN = 1e300  # stands for no end, since the model file holds only finite numbers
_APART = 1e-9  # of its usual range: how far a column that has no step keeps from a value


class TestRecord(NamedTuple):
    column: int
    labels: int  # that the column has; 0 for a number
    is_of_blanks: bool
    is_negated: bool
    values: Array
    low: float
    high: float
    outside_low: float  # the ends of what lies outside, if that is all on one side; or else NaN
    outside_high: float


@dataclass(frozen=True, eq=False)
class CellTest(Part):
    """Whether the cell is one of `values`; or with none of those, between the `ends`; or with
    neither, blank."""

    kind = "cell-test"
    column: int
    values: Array
    ends: Array
    is_negated: bool

    def check(self) -> None:
        is_valid = type(self.column) is int and type(self.is_negated) is bool
        is_valid = is_valid and self.values.ndim == 1 and self.ends.shape in ((0,), (2,))
        self.require(is_valid and (np.diff(self.values) > 0).all(), "a field is invalid")

    @property
    def is_of_blanks(self) -> bool:
        return not (len(self.values) or len(self.ends))

    def holds(self, values: Array, is_blank: Mask) -> Mask:
        """False where the cell is unknown."""
        cells = values[:, self.column]
        if self.is_of_blanks:
            return ~np.isnan(cells) if self.is_negated else is_blank[:, self.column]
        if len(self.values):
            is_inside = np.isin(cells, self.values)
        else:
            is_inside = (self.ends[0] <= cells) & (cells <= self.ends[1])
        return np.asarray((is_inside != self.is_negated) & ~np.isnan(cells))

    def _outside(self, encoder: ColumnEncoder, low: float, high: float) -> tuple[float, float]:
        if not isinstance(encoder, NumberEncoder) or len(self.values) > 1:
            return math.nan, math.nan
        apart = encoder.step / 2 or _APART * np.ptp(encoder.usual)
        if low <= encoder.usual[0]:
            return high + apart, math.nan
        return math.nan, low - apart if high >= encoder.usual[1] else math.nan

    def record(self, encoders: Sequence[ColumnEncoder]) -> TestRecord:
        ends = self.values if len(self.values) else self.ends
        low, high = (ends[0], ends[-1]) if len(ends) else (math.nan, math.nan)
        encoder = encoders[self.column]
        flags = label_count(encoder), self.is_of_blanks, self.is_negated
        outside = self._outside(encoder, low, high)
        return TestRecord(self.column, *flags, self.values, low, high, *outside)


def require_tests(rule: Part, tests: object, columns: Sequence[int]) -> None:
    are_tests = isinstance(tests, tuple) and all(
        isinstance(test, CellTest) and test.column in columns for test in tests
    )
    rule.require(are_tests, "its conditions are invalid")


def packed(tests: Sequence[CellTest], encoders: Sequence[ColumnEncoder]) -> Packed[TestRecord]:
    return Packed(TestRecord, (test.record(encoders) for test in tests))


def all_hold(tests: Sequence[CellTest], values: Array, is_blank: Mask) -> Mask:
    holds = np.ones(len(values), bool)
    for test in tests:
        holds &= test.holds(values, is_blank)
    return holds


@subroutine
def passes(test: TestRecord, value: float) -> bool:
    """False if the value is unknown."""
    if math.isnan(value) or test.is_of_blanks:
        return test.is_negated and not math.isnan(value)
    if len(test.values):
        return (position_in(test.values, value) >= 0) != test.is_negated
    return (test.low <= value <= test.high) != test.is_negated


@subroutine
def all_pass(tests: Packed[TestRecord], row: Array) -> bool:
    passed = True
    for k in range(len(tests)):
        passed &= passes(tests[k], row[tests[k].column])
    return passed


@subroutine
def keep_to(asked: Asked, cell: AskedCell, test: TestRecord, outcome: bool) -> None:
    """Leave to the cell, as nearly as can be, the values for which the test has this outcome."""
    if test.is_of_blanks:
        return
    cell.is_ruled = True
    for label in range(test.labels):
        asked.barred[cell.barred_at + label] |= passes(test, float(label)) != outcome
    if test.labels:
        return
    if outcome != test.is_negated:
        narrow(cell, test.low, test.high)
    else:
        narrow(cell, test.outside_low, test.outside_high)


@subroutine
def sole_doubt(asked: Asked, cell: AskedCell, tests: Packed[TestRecord]) -> int:
    """If the shown cells pass every test but one, which is of this cell: that one. If they pass
    all, their number. Otherwise -1."""
    doubt = len(tests)
    for k in range(len(tests)):
        if tests[k].column == cell.column and doubt == len(tests):
            doubt = k
        elif not passes(tests[k], shown_value(asked, cell, tests[k].column)):
            return -1
    return doubt
