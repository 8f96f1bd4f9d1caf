"""Columns that are blank, zero or equal to another whenever some cell has certain values."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from densiflow._rules.encoded_table import CHANCE_NATS, EncodedTable, are_few
from densiflow._rules.language.syntax import (
    Among,
    Blank,
    BlankTogether,
    Claim,
    Comparison,
    Name,
    Number,
    Statement,
)
from densiflow._rules.literals import literals
from densiflow._types import Array, Mask

_CELLS, _LEAST_ROWS = 400_000, 2000  # of the rows in which candidates are screened
_LEAST_CASES = 3  # rows with an effect, and rows without it
_MOST_VALUES = 30  # of a column, the commonest, that are screened as its causes
_COMMON_SHARE = 0.02  # of the rows, that such a value of a number has
_MOST_CAUSES, _TRIED_COLUMNS = 2, 3  # of one effect
_MISTAKES = 0.03  # of the rows that would break the rule by chance
_MAIN_CAUSE = 0.8  # of the rows that have an effect
_FIRMNESS = 100  # rows that would break it by chance, for each exception of a lesser cause
_MISS_COST = 40  # rows that a threshold must gain, to pass over an exception
_PAIR_ROWS, _MOST_PAIRED = 400, 150  # rows and columns that are compared for equality


class _Effect(NamedTuple):
    claim: Claim
    opposite: Claim | None
    columns: tuple[int, ...]
    holds: Mask
    is_known: Mask


class _Cause(NamedTuple):
    claim: Claim
    opposite: Claim
    holds: Mask
    is_known: Mask
    is_natural: bool = True  # as a label is, or a number's zero. Any other must be the only cause


def _association(first: Mask, second: Mask) -> float:
    """The nats against two events being unrelated, as in the G-test."""
    counts = np.bincount(2 * first + second, minlength=4).reshape(2, 2)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(len(first), 1)
    return float(special.rel_entr(counts, expected).sum())


def _follows(effect: Mask, cause: Mask) -> bool:
    """In all but a few rows."""
    exceptions, by_chance = int((cause & ~effect).sum()), cause.sum() * (1 - effect.mean())
    is_rare = exceptions <= _MISTAKES * by_chance and are_few(exceptions, int(cause.sum()), 0.0)
    return bool(cause.any() and is_rare)


def blank_groups(table: EncodedTable) -> list[list[int]]:
    """Every column that has several blanks, with those that are blank together."""
    counts = table.is_blank.sum(axis=0)
    left = np.flatnonzero((counts >= _LEAST_CASES) & (counts <= len(table) - _LEAST_CASES)).tolist()
    needed, groups = CHANCE_NATS + 2 * math.log(len(left) + 1), []
    blanks = table.is_blank[: max(_CELLS // len(table.names), _LEAST_ROWS)]
    while left:
        first = left.pop(0)
        differing = (blanks[:, left] != blanks[:, [first]]).sum(axis=0)
        is_alike = differing <= _MISTAKES * min(blanks[:, first].sum(), (~blanks[:, first]).sum())
        alike = itertools.compress(left, is_alike)
        others = [j for j in alike if _association(*table.is_blank[:, [first, j]].T) > needed]
        groups.append([first, *others])
        left = [j for j in left if j not in others]
    return groups


def _names(table: EncodedTable, columns: list[int]) -> tuple[Name, ...]:
    return tuple(Name(table.names[j]) for j in columns)


def _zeros(table: EncodedTable, derived: set[int]) -> Iterator[_Effect]:
    for j in table.lines:
        is_zero, is_known = table.values[:, j] == 0, ~table.is_blank[:, j]
        if (
            j not in derived
            and table.schema.type_at(j).is_linear
            and is_zero.mean() > _COMMON_SHARE
        ):
            claims = (Comparison(Name(table.names[j]), sign, Number(0)) for sign in ("=", "!="))
            yield _Effect(next(claims), next(claims), (j,), is_zero, is_known)


def _comparable(table: EncodedTable) -> tuple[list[int], Array]:
    """Columns, and their cells with a label's text as a number that no other column has."""
    columns = [j for j in table.varying if len(table.distinct(j)[0]) > 4][:_MOST_PAIRED]
    cells, texts = table.values[:, columns].copy(), dict[str, float]()
    for k, j in enumerate(columns):
        if labels := table.schema.type_at(j).classes:
            numbers = [texts.setdefault(label, -math.pi * (len(texts) + 1)) for label in labels]
            cells[:, k] = np.append(numbers, np.nan)[np.fmin(cells[:, k], len(labels)).astype(int)]
    return columns, np.where(cells == 0, np.nan, cells)


def _equalities(table: EncodedTable, derived: set[int]) -> Iterator[_Effect]:
    columns, cells = _comparable(table)
    probe = cells[:_PAIR_ROWS]
    for k in range(1, len(columns)):
        equal = (probe[:, :k] == probe[:, [k]]).sum(axis=0)
        by_chance = (probe[:, :k] == np.roll(probe[:, [k]], 1)).sum(axis=0)
        for other in np.flatnonzero(equal >= 2 * by_chance + 2 * _LEAST_CASES).tolist():
            a, b = columns[other], columns[k]
            if b not in derived:
                is_known = ~(table.is_blank[:, a] | table.is_blank[:, b])
                holds = cells[:, other] == cells[:, k]
                is_known &= ~(np.isnan(cells[:, other]) & np.isnan(cells[:, k]))  # two zeros
                claim = Comparison(Name(table.names[b]), "=", Name(table.names[a]))
                yield _Effect(claim, None, (a, b), holds, is_known)


class _Causes:
    """Screens every column for every effect at once, and then states the best ones."""

    def __init__(self, table: EncodedTable, effects: list[_Effect]) -> None:
        self._table, rows = table, max(_CELLS // len(table.names), _LEAST_ROWS)
        holds = np.array([effect.holds[:rows] for effect in effects], np.float32)
        fails = np.array([effect.is_known[:rows] for effect in effects], np.float32) - holds
        self.coverage = np.zeros((len(effects), len(table.names)))
        """Roughly, the rows in which each column gives each effect."""
        self._common: dict[int, Array] = {}
        for j in table.varying:
            cells, (values, counts) = table.values[:rows, j], table.distinct(j)
            least = 1 if table.label_count(j) else max(_COMMON_SHARE * len(table), _LEAST_CASES)
            common = np.argsort(-counts, kind="stable")[:_MOST_VALUES]
            self._common[j] = np.sort(values[common[counts[common] >= least]])
            indicators = (cells[:, None] == self._common[j]).astype(np.float32)
            gains = holds @ indicators - _MISS_COST * (fails @ indicators)
            self.coverage[:, j] = (gains * (gains >= _LEAST_CASES)).sum(axis=1)
            if j in table.lines:
                order = cells.argsort()[: np.count_nonzero(~np.isnan(cells))]
                for gains in self._running_gains(
                    (holds - _MISS_COST * fails)[:, order], cells[order]
                ):
                    self.coverage[:, j] = np.maximum(
                        self.coverage[:, j], gains.max(axis=1, initial=0)
                    )

    @staticmethod
    def _running_gains(gains: np.ndarray, cells: Array) -> tuple[Array, Array]:
        """Of the rising cells up to each distinct value, and from each."""
        starts = np.flatnonzero(np.diff(cells, prepend=-np.inf))
        totals = np.add.reduceat(gains, starts, axis=-1) if len(starts) else gains
        return totals.cumsum(axis=-1), totals[..., ::-1].cumsum(axis=-1)[..., ::-1]

    def _by_values(self, j: int, effect: _Effect) -> _Cause | None:
        table, cells, name = self._table, self._table.values[:, j], Name(self._table.names[j])
        is_value = (cells == self._common[j][:, None]) & effect.is_known
        hits, rows = (is_value & effect.holds).sum(axis=1), is_value.sum(axis=1)
        base = effect.holds[effect.is_known].mean()
        is_pure = rows - hits <= _MISTAKES * rows * (1 - base)
        is_chosen = is_pure & (hits * -math.log(base) > CHANCE_NATS / 2)
        if hits[is_pure].sum() >= (1 - _MISTAKES) * (effect.holds & ~table.is_blank[:, j]).sum():
            is_chosen = is_pure & (hits > 0)  # they are its only causes
        if not is_chosen.any():
            return None
        values = literals(table.schema.type_at(j), self._common[j][is_chosen])
        claims: tuple[Claim, Claim] = Among(name, values), Among(name, values, is_negated=True)
        if len(values) == 1:
            claims = Comparison(name, "=", values[0]), Comparison(name, "!=", values[0])
        others = np.setdiff1d(table.distinct(j)[0], self._common[j][is_chosen])
        if len(others) == 1:
            claims = claims[0], Comparison(name, "=", *literals(table.schema.type_at(j), others))
        is_least = np.array_equal(self._common[j][is_chosen], table.distinct(j)[0][:1])
        is_natural = len(values) == 1 and (table.label_count(j) > 0 or is_least)
        holds = np.isin(cells, self._common[j][is_chosen])
        return _Cause(*claims, holds, ~table.is_blank[:, j], is_natural)

    def _by_threshold(self, j: int, effect: _Effect) -> _Cause | None:
        table, is_known = self._table, ~self._table.is_blank[:, j]
        cells, rows = table.values[:, j], np.flatnonzero(is_known & effect.is_known)
        rows = rows[cells[rows].argsort()]
        gains = np.array(
            self._running_gains(np.where(effect.holds[rows], 1.0, -_MISS_COST), cells[rows])
        )
        if not gains.size or gains.max() < _LEAST_CASES:
            return None
        is_upward, place = np.unravel_index(gains.argmax(), gains.shape)
        bound, name = np.unique(cells[rows])[[place]], Name(table.names[j])
        [value], signs = (
            literals(table.schema.type_at(j), bound),
            (">=", "<") if is_upward else ("<=", ">"),
        )
        claims = (Comparison(name, sign, value) for sign in signs)
        return _Cause(
            next(claims),
            next(claims),
            cells >= bound if is_upward else cells <= bound,
            is_known,
            is_natural=False,
        )

    def of_column(self, j: int, effect: _Effect) -> Iterator[_Cause]:
        if cause := self._by_values(j, effect):
            yield cause
        if j in self._table.lines and (cause := self._by_threshold(j, effect)):
            yield cause


def _nats(effect: _Effect, cause: _Cause, is_left: Mask) -> float:
    """For the rule in the rows that are left; 0 if it is more likely a mere tendency."""
    rows = is_left & effect.is_known & cause.is_known
    holds, applies = effect.holds[rows], cause.holds[rows]
    if not _follows(holds, applies):
        return 0.0
    is_main_cause = applies[holds].mean() >= _MAIN_CAUSE
    by_chance = applies.sum() * (1 - holds.mean())
    is_firm = cause.is_natural and (applies & ~holds).sum() * _FIRMNESS <= by_chance
    return _association(applies, holds) if is_main_cause or is_firm else 0.0


def _statements(effect: _Effect, causes: list[_Cause], needed: float) -> Iterator[Statement]:
    """Each cause in turn is the one that explains most of what is left."""
    is_left = np.ones(len(effect.holds), bool)
    for _ in range(_MOST_CAUSES):
        nats = [_nats(effect, cause, is_left) for cause in causes]
        if max(nats, default=0) < needed:
            return
        cause = causes[int(np.argmax(nats))]
        yield Statement(effect.claim, (cause.claim,))
        known = effect.is_known & cause.is_known
        if effect.opposite and _follows(~effect.holds[known], ~cause.holds[known]):
            yield Statement(effect.opposite, (cause.opposite,))
            return
        is_left &= ~cause.holds


def _joined(statements: list[Statement]) -> Iterator[Statement]:
    """Blanks that have the same cause go in one statement."""
    blanks = defaultdict[tuple[tuple[Claim, ...], bool], list[Name]](list)
    for statement in statements:
        if isinstance(statement.claim, Blank):
            blanks[statement.conditions, statement.claim.is_negated] += statement.claim.names
        else:
            yield statement
    for (conditions, is_negated), names in blanks.items():
        yield Statement(Blank(tuple(names), is_negated), conditions)


def find_conditions(table: EncodedTable, derived: set[int]) -> Iterator[Statement]:
    """`derived` are the columns that other rules already give."""
    groups, everywhere = blank_groups(table), np.ones(len(table), bool)
    yield from (Statement(BlankTogether(_names(table, group))) for group in groups if group[1:])
    blanks = [
        _Effect(
            Blank(names := _names(table, group)),
            Blank(names, True),
            tuple(group),
            table.is_blank[:, group[0]],
            everywhere,
        )
        for group in groups
    ]
    effects = [*blanks, *_zeros(table, derived), *_equalities(table, derived)]
    effects = [e for e in effects if (e.is_known & ~e.holds).sum() >= _LEAST_CASES]
    if not effects:
        return
    screen, statements = _Causes(table, effects), list[Statement]()
    needed = CHANCE_NATS + math.log(len(effects) * len(table.names) * _MOST_VALUES)
    for effect, coverage in zip(effects, screen.coverage, strict=True):
        coverage[list(effect.columns)] = 0
        columns = [
            j for j in np.argsort(-coverage, kind="stable")[:_TRIED_COLUMNS].tolist() if coverage[j]
        ]
        causes = [cause for j in columns for cause in screen.of_column(j, effect)]
        found = list(_statements(effect, causes, needed))
        if isinstance(effect.claim, Blank) and not any(s.claim == effect.opposite for s in found):
            found += _statements(
                effect._replace(opposite=None), list(_earlier_skips(table, effect, blanks)), needed
            )
        statements += found
    yield from _joined(statements)


def _earlier_skips(table: EncodedTable, effect: _Effect, blanks: list[_Effect]) -> Iterator[_Cause]:
    """The one or two columns whose blanks cover most of the effect's, and hardly any other row."""
    firsts = [other.columns[0] for other in blanks if other.columns != effect.columns]
    cells, holds = table.is_blank[:_LEAST_ROWS, firsts], effect.holds[:_LEAST_ROWS]
    gains = np.where(holds, 1.0, -_MISS_COST) @ cells
    for k in np.argsort(-gains, kind="stable")[:_MOST_CAUSES].tolist():
        name, is_blank = _names(table, [firsts[k]]), table.is_blank[:, firsts[k]]
        if gains[k] > 0 and is_blank.sum() < effect.holds.sum():
            yield _Cause(Blank(name), Blank(name, True), is_blank, effect.is_known)
