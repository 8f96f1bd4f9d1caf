"""From a regression to an equation as a person would state it, for each column that it could be
for: with round numbers, and with any remainder's values."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from densiflow._rules.compiling import SINGLE, Compiler, solved
from densiflow._rules.encoded_table import EncodedTable
from densiflow._rules.finding.regressions import Fit
from densiflow._rules.finding.terms import Term, is_a_clock
from densiflow._rules.language.building import product_of_powers, weighted_sum
from densiflow._rules.language.syntax import (
    Among,
    Call,
    Claim,
    Comparison,
    Expression,
    Name,
    Number,
    call,
)
from densiflow._rules.measuring import Measured, measured, step_of
from densiflow._types import Array, Indices, Mask

LEAST_ROUNDED = 12  # distinct values, for a column to be taken for a rounded formula

_OWN_NOISE = 5.0  # times a subject's rounding: the most by which its inputs' rounding may move it
_FLOAT_NOISE = 1e-4  # of a deviation
_MOST_DIGITS = 3  # of a power
_ERRORS = 4.0  # standard errors, within which a simpler number is taken
_LARGEST_DIVISOR = 60
_MOST_OFFSETS = 12
_LEAST_OFFSET, _SECOND_OFFSET = (3, 0.003), (5, 0.01)  # rows that have one, and their share
_EDGE_OFFSET = 8, 0.02  # the same at each end of an unbroken run, which is otherwise noise


class Equation(NamedTuple):
    claim: Claim
    measured: Measured
    slopes: dict[int, float] | None  # if it is a plain sum of columns
    constant: float
    cost: float  # roughly, the symbols that it takes
    is_total: bool  # whether its terms are all added


def _digits(value: float) -> int:
    return len(f"{abs(value):.11e}".partition("e")[0].replace(".", "").strip("0"))


def simplest(value: float, error: float) -> tuple[float, float]:
    """The number of fewest digits that is as good, and their count. It may be a quotient."""
    error = max(error, 1e-12 * abs(value))
    if abs(value) <= error:
        return 0.0, 0
    if abs(abs(value) - 1) <= error:
        return math.copysign(1, value), 0
    for digits in range(1, 13):
        options = [float(f"{value:.{digits}g}"), 1 / float(f"{1 / value:.{digits}g}")]
        if digits == 3:
            options += [round(value * d) / d for d in range(3, _LARGEST_DIVISOR) if abs(value) < 10]
        for k, option in enumerate(options):
            if abs(option - value) <= error / (1 if k < 2 else 10):
                return option, digits + 0.5 * (k > 0)
    return value, 13


def _enough(counts: Indices, least: tuple[int, float], rows: int) -> Mask:
    return np.asarray(counts >= max(least[0], least[1] * rows))


def _offsets(residuals: Array, step: float) -> Array | None:
    """The few values of a remainder, if it has several."""
    ticks, counts = np.unique(np.rint(residuals / step), return_counts=True)
    is_common = _enough(counts, _LEAST_OFFSET, len(residuals))
    is_common &= counts >= np.sort(counts)[-_MOST_OFFSETS:][0] + (len(counts) > _MOST_OFFSETS)
    ticks, counts = ticks[is_common], counts[is_common]
    if _enough(counts, _SECOND_OFFSET, len(residuals)).sum() < 2:
        return None
    is_a_run = np.ptp(ticks) < 3 * len(ticks)
    if is_a_run and not _enough(counts[[0, -1]], _EDGE_OFFSET, len(residuals)).all():
        return None
    return np.array([float(f"{tick * step:.12g}") for tick in ticks.tolist()])


def _day_of(table: EncodedTable, terms: Sequence[tuple[float, Expression]]) -> float:
    """By how much their sum changes when a time of day among them passes midnight; or else 0."""
    columns = ((slope, term.column) for slope, term in terms if isinstance(term, Name))
    return next((abs(slope) for slope, name in columns if is_a_clock(table, table.index[name])), 0)


def _as_log10(slope: float, error: float, term: Expression) -> tuple[float, float, Expression]:
    """The slope, its digits and its term, with the logarithm to whichever base is simpler."""
    options = [(*simplest(slope, error), term)]
    if isinstance(term, Call) and term.operator == "log":
        ten = math.log(10)
        options.append((*simplest(slope * ten, error * ten), Call("log10", term.operands)))
    return min(options, key=lambda option: option[1])


def _with_remainder(
    compiler: Compiler,
    remainder: Expression,
    j: int,
    offsets: list[float],
    cost: float,
    is_total: bool,
) -> Equation:
    found = measured(compiler, remainder, j, (), offsets, is_alone=False)
    claim = Among(remainder, tuple(map(Number, offsets)))
    return Equation(claim, found, None, 0.0, cost + len(offsets), is_total)


def _sum_for(
    table: EncodedTable,
    subject: Term,
    others: Sequence[Term],
    slopes: Array,
    errors: Array,
    inliers: Indices,
) -> Iterator[Equation]:
    compiler, j = Compiler(table), subject.columns[0]
    parts = list(map(_as_log10, slopes, errors, (term.expression for term in others)))
    terms = [(slope, term) for slope, _, term in parts if slope]
    if not terms:
        return
    cost = sum(1 + digits for _, digits, _ in parts) + sum(len(term.columns) - 1 for term in others)
    members = [(1.0, subject.expression), *((-slope, term) for slope, term in terms)]
    remainder = weighted_sum(members)
    residuals = compiler.values(remainder, table.values)
    day = _day_of(table, members)
    midnights = np.rint(residuals / day) if day else np.zeros(len(residuals))
    usual = (residuals - day * midnights)[inliers]
    error = (
        _ERRORS * usual.std() / math.sqrt(len(usual))
        + 1e-12 * np.abs(subject.values[inliers]).max()
    )
    constant, digits = simplest(float(usual.mean()), error)
    if np.abs(usual).max() < (step := step_of(table, j)):  # it is cut off, and not rounded
        constant, digits = (constant, digits) if np.ptp(usual) < step / 4 else (0.0, 0)
    formula = weighted_sum(terms, constant)
    found = measured(compiler, call("-", subject.expression, formula), j)
    is_plain = all(isinstance(term, Name) for _, term in terms)
    by_column = {table.index[term.column]: slope for slope, term in terms if isinstance(term, Name)}
    is_total = all(slope > 0 for slope, _ in terms)
    about = by_column if is_plain else None, constant, cost + digits, is_total
    yield Equation(Comparison(subject.expression, "=", formula), found, *about)
    if day and found.exceptions and not constant:
        whole_days = [day * k for k in (-1, 0, 1) if (midnights == k).any()]
        if len(whole_days) > 1:
            yield _with_remainder(compiler, remainder, j, whole_days, cost, is_total)
    is_a_plain_sum = all(abs(slope) == 1 for slope, _ in terms)
    if step and is_a_plain_sum and (found.exceptions or found.tolerance.name != "exact"):
        offsets = _offsets(residuals[~np.isnan(residuals)], step)
        if offsets is not None and len(table.distinct(j)[0]) >= 4 * len(offsets):
            yield _with_remainder(compiler, remainder, j, offsets.tolist(), cost, is_total)


def _product_for(
    table: EncodedTable,
    subject: Term,
    others: Sequence[Term],
    slopes: Array,
    errors: Array,
    inliers: Indices,
) -> Iterator[Equation]:
    halves = np.rint(2 * slopes) / 2
    is_half = np.abs(halves - slopes) <= np.maximum(2 * errors, 0.01)
    simple = [simplest(slope, error) for slope, error in zip(slopes, errors, strict=True)]
    powers = np.where(is_half, halves, [power for power, _ in simple])
    if not powers.any() or any(digits > _MOST_DIGITS for _, digits in compress(simple, ~is_half)):
        return
    logs = subject.values[inliers] - powers @ np.array([term.values[inliers] for term in others])
    factor = math.exp(np.clip(np.median(logs), -200, 200))
    error = max(_ERRORS * logs.std() / math.sqrt(len(logs)), min(3 * logs.std(), SINGLE))
    factor, digits = simplest(factor, factor * error)
    bases = [(float(power), term.expression) for power, term in zip(powers, others, strict=True)]
    j, name = subject.columns[0], table.names[subject.columns[0]]
    formula = solved(subject.expression, name, product_of_powers(bases, factor))
    assert formula is not None
    found = measured(Compiler(table), call("-", Name(name), formula), j)
    cost = (
        digits
        + sum(1 if half else 4 for half in is_half)
        + 0.5 * (subject.expression != Name(name))
    )
    yield Equation(
        Comparison(Name(name), "=", formula), found, None, 0.0, cost + 0.25, powers.min() > 0
    )


def equations(
    table: EncodedTable,
    target: Term,
    terms: Sequence[Term],
    fit: Fit,
    rows: Indices,
    *,
    is_product: bool,
) -> Iterator[Equation]:
    """`fit` is of the target on the terms, in these rows."""
    members = [target, *terms]
    slopes, errors = np.r_[-1, fit.slopes], _ERRORS * np.r_[0, fit.errors]
    columns = [j for member in members for j in member.columns]
    noises = np.abs(slopes) * [member.noise for member in members]
    for k, subject in enumerate(members):
        if not subject.is_subject or columns.count(subject.columns[0]) > 1:
            continue
        is_fine = len(table.distinct(subject.columns[0])[0]) >= LEAST_ROUNDED
        could_be_rounded = is_fine and fit.deviation <= _OWN_NOISE * noises[k]
        if not (could_be_rounded or fit.deviation <= _FLOAT_NOISE * np.nanstd(target.values)):
            continue
        own = np.delete(slopes / -slopes[k], k)
        own_errors = np.abs(own) * np.delete(
            np.abs(errors / slopes) + abs(errors[k] / slopes[k]), k
        )
        others = [*members[:k], *members[k + 1 :]]
        order = sorted(range(len(others)), key=lambda place: others[place].columns)
        arguments = (
            [others[place] for place in order],
            own[order],
            own_errors[order],
            rows[fit.inliers],
        )
        yield from (_product_for if is_product else _sum_for)(table, subject, *arguments)
