"""An equation or an inequality of any form, solved for whichever of its cells is asked for.

It says that a residual, its left side less its right, lies between two bounds once one of a few
offsets is taken off. The bounds allow for rounding, and the offsets are a remainder's values.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from densiflow._marginals.asked import Asked, AskedCell, shown_value
from densiflow._marginals.encoders import ColumnEncoder, NumberEncoder
from densiflow._marginals.intervals import ON_STEP
from densiflow._numerics.compile import lean_kernel, subroutine
from densiflow._numerics.packed import Packed
from densiflow._rules import cell_tests
from densiflow._rules.arithmetic import STACK_SIZE, Interval, Program, ProgramRecord, run
from densiflow._rules.base import (
    MOST_OFFERS,
    ColumnRules,
    WrittenRule,
    fix,
    label_count,
    narrow,
    offer,
    tolerate,
)
from densiflow._rules.cell_tests import OPEN, CellTest, TestRecord, all_pass
from densiflow._types import Array, Indices, Mask

_AS_GOOD_AS_EXACT = 1e-5  # the relative width of an interval that leaves no choice
_TIE = 1e-6  # of a step: so near to half way, a value may have been rounded to either side


class _Solution(NamedTuple):
    program: ProgramRecord
    origin: float  # of its column's lattice
    step: float
    is_whole: bool  # whether the column can have no value between its steps
    numbers: Array  # of a category's labels
    priors: Array  # of the offsets
    share: float  # the least of its law that the offers get


class _Record(NamedTuple):
    columns: Indices
    conditions: Packed[TestRecord]
    residual: ProgramRecord
    solutions: Packed[_Solution]
    low: float
    high: float
    offsets: Array
    is_rounded: bool
    ties: float
    offers: bool
    exception_share: float


@subroutine
def _sole_value(
    rule: _Record, solution: _Solution, ends: Interval, is_being_judged: bool
) -> tuple[float, float]:
    """The one value that the cell can have between these ends, and its slack. NaN if there are
    several, and with a slack of NaN too if there is none."""
    (low, high), origin, step = ends, solution.origin, solution.step
    middle, is_subject = (low + high) / 2, solution.program.column == rule.residual.column
    is_narrow = high - low <= _AS_GOOD_AS_EXACT * abs(middle) + 1e-9 * (step or 1)
    if not step:
        return (middle if is_narrow and math.isfinite(middle) else math.nan), (high - low) / 2
    steps = (middle - origin) / step
    if is_subject and rule.is_rounded:
        is_tie = abs(steps - np.floor(steps) - 0.5) < _TIE
        nearest = np.rint(steps + 2 * _TIE * rule.ties * (1 if middle >= 0 else -1))
        return origin + step * nearest, step * (0.5 + ON_STEP if is_tie else ON_STEP)
    count = np.floor((high - origin) / step + _TIE) - np.ceil((low - origin) / step - _TIE) + 1
    if count == 1 or (count < 1 and is_subject and solution.is_whole):
        return origin + step * np.rint(steps), step * ON_STEP
    if count >= 1:
        return math.nan, 0.0
    if is_subject or not (solution.is_whole or is_being_judged):
        return middle, (high - low) / 2
    return math.nan, math.nan  # the mistake is in another cell


@subroutine
def _keep_labels(asked: Asked, cell: AskedCell, solution: _Solution, ends: Interval) -> None:
    for label in range(len(solution.numbers)):
        asked.barred[cell.barred_at + label] |= not ends[0] <= solution.numbers[label] <= ends[1]


@subroutine
def _solve(
    asked: Asked, i: int, rule: _Record, solution: _Solution, row: Array, stack: Array
) -> None:
    cell, is_label = asked.cells[i], len(solution.numbers) > 0
    if rule.offers and (cell.offer_count or is_label):
        return
    for k in range(len(rule.offsets)):
        offset = rule.offsets[k]
        ends = run(solution.program, row, (rule.low + offset, rule.high + offset), stack)
        value, slack = _sole_value(rule, solution, ends, asked.known[cell.row, cell.column])
        if math.isnan(ends[0]) or (math.isnan(slack) and not is_label):
            continue
        if is_label:
            _keep_labels(asked, cell, solution, ends)
        elif rule.offers and math.isnan(value):
            cell.offer_count = 0
            return
        elif rule.offers:
            offer(asked, i, value, solution.priors[k], solution.share)
            cell.slack = slack if math.isnan(cell.exact) else cell.slack
        elif math.isnan(value):
            narrow(cell, ends[0], ends[1])
        else:
            fix(cell, value, slack)
        tolerate(cell, rule.exception_share)


@lean_kernel
def _restrict(
    rules: Packed[_Record], by_column: Packed[ColumnRules], asked: Asked, row: Array, stack: Array
) -> None:
    for i in range(len(asked.cells)):
        cell = asked.cells[i]
        for member in by_column[cell.column].members:
            rule = rules[member]
            for j in rule.columns:
                row[j] = shown_value(asked, cell, j)
            for k in range(len(rule.solutions) if all_pass(rule.conditions, row) else 0):
                if rule.solutions[k].program.column == cell.column:
                    _solve(asked, i, rule, rule.solutions[k], row, stack)


@lean_kernel
def _mark_broken(rules: Packed[_Record], values: Array, is_broken: Mask, stack: Array) -> None:
    for i in range(len(values)):
        for k in range(len(rules)):
            rule = rules[k]
            low, high = run(rule.residual, values[i], (0.0, 0.0), stack)
            misses = all_pass(rule.conditions, values[i])
            for offset in rule.offsets:
                misses &= high < rule.low + offset or low > rule.high + offset
            is_broken[i] |= misses


@dataclass(frozen=True, eq=False)
class Formula(WrittenRule):
    kind = "formula"
    conditions: tuple[CellTest, ...]
    residual: Program  # its column is the subject: the one that follows from the others
    solutions: tuple[Program, ...]  # of a category, their `numbers` start with its labels'
    bounds: Array
    offsets: Array
    shares: Array  # of the offsets, among the rows
    priors: Array  # times the subject's learned law, they give each offset its share
    is_rounded: bool  # whether the subject is the formula's value, rounded to its step
    ties: int  # half way between steps it goes away from zero (1), toward it (-1), or to the even
    share_cut: float = 0.0  # from its offers to the subject, whose network learned where it holds

    def check(self) -> None:
        cell_tests.require_tests(self, self.conditions, self.indices)
        self.require_shapes(bounds="2", offsets="k", shares="k", priors="k")
        self.require(isinstance(self.solutions, tuple), "its solutions are invalid")
        for program in (self.residual, *self.solutions):
            is_valid = isinstance(program, Program) and program.column in self.indices
            self.require(is_valid and np.isin(program.reads, self.columns).all(), "a bad program")
        is_valid = type(self.is_rounded) is bool and self.ties in (-1, 0, 1)
        is_valid = is_valid and min(self.shares.min(), self.priors.min()) > 0
        is_valid = is_valid and type(self.share_cut) is float and 0 <= self.share_cut <= 1
        self.require(is_valid and len(self.offsets) <= MOST_OFFERS, "a field is invalid")

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        super().check_against(encoders)
        counts = ((label_count(encoders[s.column]), len(s.numbers)) for s in self.solutions)
        self.require(all(labels <= numbers for labels, numbers in counts), "a label has no number")

    @property
    def subject(self) -> int:
        return self.residual.column

    @property
    def is_equation(self) -> bool:
        return bool(np.abs(self.bounds).max() < OPEN)

    @property
    def shown_kind(self) -> str:
        return "condition" if self.conditions else "formula" if self.is_equation else "ordering"

    @property
    def precedences(self) -> list[tuple[int, int]]:
        return [(j, self.subject) for j in self.indices if j != self.subject]

    @property
    def most_offers(self) -> int:
        is_a_choice = len(self.offsets) > 1 or not self.is_strict
        return len(self.offsets) if is_a_choice and self.is_equation else 0

    def _solution(self, program: Program, encoder: ColumnEncoder) -> _Solution:
        priors, share = self.shares, 1.0 if self.is_strict else 1 - self.exception_share
        if program.column == self.subject:
            priors, share = self.priors, share - self.share_cut
        numbers = program.numbers[: label_count(encoder)].copy()
        if not isinstance(encoder, NumberEncoder):
            return _Solution(program.record, 0.0, 0.0, False, numbers, priors, share)
        lattice = encoder.lattice
        is_whole = lattice.unit > 0
        return _Solution(
            program.record, lattice.origin, lattice.step, is_whole, numbers, priors, share
        )

    def record(self, encoders: Sequence[ColumnEncoder]) -> _Record:
        low, high = np.where(np.abs(self.bounds) < OPEN, self.bounds, [-np.inf, np.inf])
        return _Record(
            columns=self.columns.astype(np.int64),
            conditions=cell_tests.packed(self.conditions, encoders),
            residual=self.residual.record,
            solutions=Packed(
                _Solution, (self._solution(s, encoders[s.column]) for s in self.solutions)
            ),
            low=low,
            high=high,
            offsets=self.offsets,
            is_rounded=self.is_rounded,
            ties=float(self.ties),
            offers=self.most_offers > 0,
            exception_share=self.exception_share if self.is_strict else 0.0,
        )

    @staticmethod
    def restrict(rules: Packed[Any], by_column: Packed[ColumnRules], asked: Asked) -> None:
        _restrict(rules, by_column, asked, np.empty(len(by_column)), np.empty(STACK_SIZE))

    @staticmethod
    def mark_broken(rules: Packed[Any], values: Array, is_broken: Mask) -> None:
        _mark_broken(rules, values, is_broken, np.empty(STACK_SIZE))
