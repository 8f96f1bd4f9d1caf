"""What linear equations leave to one of their columns, when only some of the others are known."""

import math
from typing import NamedTuple

import numpy as np

from densiflow._marginals.asked import Asked, AskedCell, shown_value
from densiflow._numerics.compile import lean_kernel, subroutine
from densiflow._numerics.packed import Packed
from densiflow._rules.base import ColumnRules, fix, narrow, tolerate
from densiflow._types import Array, Indices, Mask

_NOTHING_LEFT = 1e-18  # of a vector's squared length, once others are projected out of it


class Equations(NamedTuple):
    """Each says that the sum of slope times value, and its constant, add up to 0."""

    columns: Indices
    slopes: Array  # for each column, in each equation
    constants: Array
    slacks: Array
    lows: Array  # each column's usual range
    highs: Array
    exception_share: float


@subroutine
def _project_out(rule: Equations, place: int, basis: Array, rank: int) -> float:
    """Makes `basis[rank]` what the earlier vectors leave of this column's slopes, of length 1.
    Returns the length that it had, or 0 if nothing is left."""
    count, before = len(rule.constants), 0.0
    for k in range(count):
        basis[rank, k] = rule.slopes[place * count + k]
        before += basis[rank, k] * basis[rank, k]
    for _ in range(2):  # Gram-Schmidt needs a second pass to be accurate
        for earlier in range(rank):
            shared = 0.0
            for k in range(count):
                shared += basis[earlier, k] * basis[rank, k]
            for k in range(count):
                basis[rank, k] -= shared * basis[earlier, k]
    after = 0.0
    for k in range(count):
        after += basis[rank, k] * basis[rank, k]
    if not after > _NOTHING_LEFT * before:
        return 0.0
    for k in range(count):
        basis[rank, k] /= math.sqrt(after)
    return math.sqrt(after)


@subroutine
def _leave_room(rule: Equations, k: int, own: int, row: Array, cell: AskedCell) -> float:
    """Keeps the cell where equation k's unknown columns can still lie in their usual ranges.
    Returns the sum of its known terms."""
    count, total, least, most, has_unknowns = (
        len(rule.constants),
        rule.constants[k],
        0.0,
        0.0,
        False,
    )
    for place in range(len(rule.columns)):
        slope = rule.slopes[place * count + k]
        if place == own or not slope:
            continue
        if math.isnan(row[place]):
            has_unknowns = True
            least += slope * (rule.lows[place] if slope > 0 else rule.highs[place])
            most += slope * (rule.highs[place] if slope > 0 else rule.lows[place])
        else:
            total += slope * row[place]
    slope = rule.slopes[own * count + k]
    if has_unknowns and slope:
        one, other = -(total + least) / slope, -(total + most) / slope
        narrow(cell, other if slope > 0 else one, one if slope > 0 else other)
    return float(total)


@lean_kernel
def _restrict(
    rules: Packed[Equations], by_column: Packed[ColumnRules], asked: Asked, row: Array, basis: Array
) -> None:
    """The cell is fixed if some mix of the equations has its column and no unknown one."""
    solved_rule, solved_place, rank, length = -1, -1, 0, 0.0
    for cell in asked.cells:
        for member in by_column[cell.column].members:
            rule, own, is_solved = rules[member], 0, member == solved_rule
            for place in range(len(rule.columns)):
                value = shown_value(asked, cell, rule.columns[place])
                is_solved &= math.isnan(value) == math.isnan(row[place])
                row[place] = value
                own = place if rule.columns[place] == cell.column else own
            if not (is_solved and own == solved_place):  # or the cell before had the same unknowns
                solved_rule, solved_place, rank = member, own, 0
                for place in range(len(rule.columns)):
                    if place != own and math.isnan(row[place]) and rank < len(rule.constants):
                        rank += _project_out(rule, place, basis, rank) > 0
                length = _project_out(rule, own, basis, rank)
            exact, slack = 0.0, 0.0
            for k in range(len(rule.constants)):
                exact -= basis[rank, k] * _leave_room(rule, k, own, row, cell)
                slack += abs(basis[rank, k]) * rule.slacks[k]
            if length:
                fix(cell, exact / length, slack / length)
                tolerate(cell, rule.exception_share)


def restrict(rules: Packed[Equations], by_column: Packed[ColumnRules], asked: Asked) -> None:
    count = max(len(rule.constants) for rule in rules)
    row = np.zeros(max(len(rule.columns) for rule in rules))
    _restrict(rules, by_column, asked, row, np.empty((count + 1, count)))


@lean_kernel
def mark_broken(rules: Packed[Equations], values: Array, is_broken: Mask) -> None:
    for member in range(len(rules)):
        rule = rules[member]
        count = len(rule.constants)
        for i in range(len(values)):
            for k in range(count):
                miss = rule.constants[k]  # NaN if any of its terms is unknown
                for place in range(len(rule.columns)):
                    slope = rule.slopes[place * count + k]
                    if slope:
                        miss += slope * values[i, rule.columns[place]]
                is_broken[i] |= abs(miss) > 2 * rule.slacks[k]
