"""How closely an equation holds in a table, and the rule that says so."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from densiflow._rules.arithmetic import Program
from densiflow._rules.cell_tests import CellTest, all_hold
from densiflow._rules.compiling import SINGLE, Compiler
from densiflow._rules.encoded_table import EncodedTable, are_few
from densiflow._rules.formula import Formula
from densiflow._rules.language.syntax import Expression, names_in
from densiflow._rules.literals import unit_of
from densiflow._types import Array, Mask

_LOOSE_GAIN = 2, 0.003  # rows, and their share, that a looser reading must explain beyond a tight
_NO_OTHER = 0.005  # of the rows: with fewer exceptions, no other way of rounding is tried
_NEARLY = 1 - 1e-6
_LEAST_TIES = 5  # that show which way they are rounded
_SOLVED_SHARE = 0.99  # of the rows that keep a rule, in which a solution must give their own cell


class Tolerance(NamedTuple):
    name: str  # exact, rounded or loose
    compiler: Compiler
    low: float = 0.0  # of the residual
    high: float = 0.0
    ties: int = 0


@dataclass(frozen=True)
class Measured:
    """`residual`, less one of the offsets, is zero within the tolerance."""

    residual: Expression
    subject: int
    tolerance: Tolerance
    conditions: tuple[CellTest, ...] = ()
    offsets: tuple[float, ...] = (0.0,)

    @property
    def table(self) -> EncodedTable:
        return self.tolerance.compiler.table

    @cached_property
    def _program(self) -> Program:
        return self.tolerance.compiler.program(self.residual, self.subject)

    @cached_property
    def ends(self) -> Array:
        """Of each row's residual; NaN where the rule says nothing."""
        return self._ends(self.table.values)

    def _ends(self, values: Array) -> Array:
        applies = all_hold(self.conditions, values, self.table.is_blank)
        return np.where(applies, self._program.intervals(values), np.nan)

    def _by_offset(self, ends: Array, margin: float = 0.0) -> Mask:
        offsets, (low, high) = np.array(self.offsets)[:, None], self.tolerance[2:4]
        return np.asarray(
            (ends[1] >= offsets + low - margin) & (ends[0] <= offsets + high + margin)
        )

    @cached_property
    def holds(self) -> Mask:
        return np.asarray(self._by_offset(self.ends).any(axis=0))

    @cached_property
    def rows(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.ends[0])))

    @cached_property
    def exceptions(self) -> int:
        return self.rows - int(np.count_nonzero(self.holds))

    def share_kept(self, values: Array) -> float:
        """Of those among some other rows of which it says anything."""
        ends = self._ends(values)
        judged = int(np.count_nonzero(~np.isnan(ends[0])))
        return int(np.count_nonzero(self._by_offset(ends).any(axis=0))) / max(judged, 1)

    def near_misses(self, margin: float) -> int:
        return int(np.count_nonzero(self._by_offset(self.ends, margin).any(axis=0) & ~self.holds))

    @cached_property
    def chance(self) -> float:
        """That it holds when the subject is another row's."""
        holding = self._by_offset(self._ends(self.table.shuffled(self.subject))).any(axis=0)
        return min((np.count_nonzero(holding) + 0.5) / (self.rows + 1), 1.0)

    @property
    def is_strict(self) -> bool:
        return are_few(self.exceptions, self.rows, self.chance)

    @property
    def columns(self) -> list[int]:
        """The subject is last."""
        named = [self.table.index[name] for name in names_in(self.residual)]
        others = dict.fromkeys([*(test.column for test in self.conditions), *named])
        return [*(j for j in others if j != self.subject), self.subject]

    def _is_sound(self, solution: Program) -> bool:
        """A root may have the wrong sign."""
        values, (low, high) = self.table.values[self.holds], self.tolerance[2:4]
        ends = solution.intervals(values, (min(self.offsets) + low, max(self.offsets) + high))
        cells = values[:, solution.column]
        if self.table.label_count(solution.column):
            cells = solution.numbers[cells.astype(int)]
        slack = SINGLE * np.abs(cells) + 1e-9
        is_wrong = (cells < ends[0] - slack) | (cells > ends[1] + slack)
        return bool(is_wrong.sum() <= (1 - _SOLVED_SHARE) * len(values))

    def rule(self, expression: str) -> Formula:
        compiler, counts = self.tolerance.compiler, self._by_offset(self.ends).sum(axis=1) + 0.5
        solutions = filter(None, (compiler.solution(self.residual, j) for j in self.columns))
        return Formula(
            np.array(self.columns),
            expression,
            conditions=self.conditions,
            residual=self._program,
            solutions=tuple(filter(self._is_sound, solutions)),
            bounds=np.array(self.tolerance[2:4]),
            offsets=np.array(self.offsets),
            shares=counts / counts.sum(),
            priors=counts / counts.sum(),
            is_rounded=self.tolerance.name == "rounded",
            ties=self.tolerance.ties,
            exception_share=self.exceptions / (self.rows + 1),
            is_strict=self.is_strict,
        )


def step_of(table: EncodedTable, j: int) -> float:
    """In a formula's units."""
    return table.lattice(j).step / unit_of(table.schema.type_at(j))


def _tight_tolerances(compiler: Compiler, subject: int, *, is_alone: bool) -> Iterator[Tolerance]:
    yield Tolerance("exact", compiler)
    step = step_of(compiler.table, subject)
    if step and is_alone:
        yield Tolerance("rounded", compiler, -step / 2, step / 2)
        yield Tolerance("rounded", compiler, -_NEARLY * step, 0.0, ties=1)  # cut off
        yield Tolerance("rounded", compiler, 0.0, _NEARLY * step, ties=-1)


def _with_ties(measured: Measured) -> Measured:
    """A spreadsheet rounds a half away from zero, and most programs to the even."""
    tolerance, residuals = measured.tolerance, measured.ends.mean(axis=0)
    if tolerance.name != "rounded" or tolerance.ties:
        return measured
    is_tie = np.abs(np.abs(residuals) / tolerance.high - 1) < 1e-5
    away = residuals[is_tie] * measured.table.values[is_tie, measured.subject] > 0
    is_away = len(away) >= _LEAST_TIES and away.all()
    return replace(measured, tolerance=tolerance._replace(ties=1)) if is_away else measured


def measured(
    compiler: Compiler,
    residual: Expression,
    subject: int,
    conditions: tuple[CellTest, ...] = (),
    offsets: Sequence[float] = (0.0,),
    *,
    is_alone: bool = True,
) -> Measured:
    """With the tightest tolerance that suits the rows. If the subject `is_alone`, the residual is
    the subject less a formula."""

    def within(tolerance: Tolerance) -> Measured:
        return Measured(residual, subject, tolerance, conditions, tuple(offsets))

    best = None
    for tolerance in _tight_tolerances(compiler, subject, is_alone=is_alone):
        trial = within(tolerance)
        best = trial if best is None or trial.exceptions < best.exceptions else best
        if not best.exceptions:
            return _with_ties(best)
        if trial.tolerance.name == "rounded" and best.exceptions < _NO_OTHER * best.rows:
            break
    assert best
    table = compiler.table
    measures = frozenset(j for j in best.columns if not table.schema.supports[j].unit)
    step = step_of(table, subject) if is_alone else 0.0
    single = replace(compiler, relative_error=SINGLE)
    unrounded = replace(single, rounded_columns=measures - {subject} if is_alone else measures)
    looser = [Tolerance("exact", single), Tolerance("loose", unrounded, -step / 2, step / 2)]
    if step and subject in measures:  # a sum of parts that were each rounded
        looser.insert(1, Tolerance("loose", single, -step, step))
    for trial in map(within, looser):
        if best.exceptions - trial.exceptions > max(_LOOSE_GAIN[0], _LOOSE_GAIN[1] * best.rows):
            best = trial
    return _with_ties(best)
