"""Sums, products and their mixtures, found in spite of rounding and exceptions.

A few dozen random rows seldom hold an exception. So in many such sets, each column is regressed on
the few terms that explain it best, and is a candidate if only rounding is left. A relation with
many exceptions shows instead in the regression on all the rows. Each candidate is fitted again
robustly, stated with round numbers, and accepted by how rarely it would hold by chance.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from densiflow._rules.encoded_table import CHANCE_NATS, LEAST_HOLDING, EncodedTable, evidence
from densiflow._rules.finding.regressions import plain_sum, pursued, robust_fit
from densiflow._rules.finding.stating import LEAST_ROUNDED, Equation, equations
from densiflow._rules.finding.terms import Term, Terms
from densiflow._rules.measuring import Measured, step_of
from densiflow._types import Array, Indices, Mask

_SETS, _SET_ROWS = 10, 40
_WIDE = 200  # terms, from which fewer sets are tried
_MOST_FACTORS = 6
_ROUNDS = 4  # a formula can hide another that shares its columns
_ROUNDING = 3.0  # times the noise that rounding gives: what an exact regression may leave
_FLOAT_NOISE = 1e-5  # of a column's deviation
_ROUGHLY = 0.6  # of its deviation: what the regression on all the rows may leave
_MOST_NOISE = 0.15  # of its deviation, that may be put down to rounding
_SPARE_ROWS = 8  # distinct ones, beyond those that any equation could be made to fit
_REPEATED_ROWS = 48  # or else so many that differ from the commonest
_SPARSE = 0.5  # of the rows have one value, in a column that a regression could overlook
_NOISY_SHARE = 0.15  # of the exceptions to a relation among measurements, the most near misses
_PEAK = 5.0  # times as many rows on a formula as just beside it, if many are not on it
_SIMPLE = 4.0  # the greatest cost of a formula that has many exceptions
_CLOSED = 0.9  # of other rows' inputs, for which an exact formula gives a value that is recordable
_MADE_ROWS = 200

Support = tuple[int, tuple[int, ...]]
"""A target and its terms, by their places."""


def _whole_block(is_known: Mask, order: Indices, least: int) -> tuple[Indices, Indices]:
    """Rows and columns without a blank. Columns join in this order, while enough rows are left."""
    is_whole = np.asarray(is_known.all(axis=0))
    rows, columns = np.ones(len(is_known), bool), is_whole.copy()
    for k in order[~is_whole[order]].tolist():
        if np.count_nonzero(both := rows & is_known[:, k]) >= least:
            rows, columns[k] = both, True
    return np.flatnonzero(rows), np.flatnonzero(columns)


def _entropy(residuals: Array, step: float) -> float:
    counts = np.unique(np.rint(np.nan_to_num(residuals, nan=1e18) / step), return_counts=True)[1]
    return float(-counts @ np.log(counts / len(residuals)))


class _Space:
    """One list of terms, in which equations are linear."""

    def __init__(self, table: EncodedTable, terms: list[Term], *, is_product: bool = False) -> None:
        cells = [np.where(np.abs(term.values) < 1e100, term.values, np.nan) for term in terms]
        varies = [np.fmin.reduce(own) < np.fmax.reduce(own) for own in cells]
        self.terms = [term for term, is_kept in zip(terms, varies, strict=True) if is_kept]
        self._cells = np.array(
            [own for own, is_kept in zip(cells, varies, strict=True) if is_kept]
        ).T
        self._table, self._is_product = table, is_product
        self._rng, self._tried = np.random.default_rng(0), set[Support]()
        self._uses = np.zeros((len(self.terms), len(table.names)), np.float32)
        for k, term in enumerate(self.terms):
            self._uses[k, list(term.columns)] = 1
        self._noises = np.array([term.noise for term in self.terms])
        supports = table.schema.supports
        self._is_measure = np.array([not supports[term.columns[0]].unit for term in self.terms])

    def _noise(self, target: int, chosen: Sequence[int], deviations: Array) -> float:
        """The share of the target's deviation that rounding could leave."""
        shares = self._noises / np.maximum(deviations, 1e-300)
        of_inputs = max((shares[k] for k in chosen if self._is_measure[k]), default=0.0)
        return min(_ROUNDING * (shares[target] + of_inputs), _MOST_NOISE) + _FLOAT_NOISE

    def _supports(self, targets: Indices, is_allowed: Mask) -> Iterator[Support]:
        is_known, uses = ~np.isnan(self._cells), np.zeros(len(self.terms))
        sets = _SETS if len(targets) < _WIDE else _SETS // 2
        for turn in range(sets + 1):
            order = np.argsort(uses + self._rng.random(len(uses)))
            least = min(_SET_ROWS, len(is_known) // 2) if turn else len(is_known) // 2
            rows, columns = _whole_block(is_known, order, least)
            rows = self._rng.permutation(rows)[:_SET_ROWS] if turn else rows
            uses[columns] += 1
            cells = self._cells[rows][:, columns]
            if not turn and len(rows):  # so that a few wild rows do not decide
                low, high = np.quantile(cells, [0.01, 0.99], axis=0)
                cells = cells.clip(2 * low - high, 2 * high - low)
            deviations = np.zeros(len(self.terms))
            deviations[columns] = cells.std(axis=0) if len(rows) else 0
            is_here = deviations[targets] > 0
            if not is_here.any() or len(columns) < 2 or len(rows) < _SPARE_ROWS:
                continue
            places = columns.searchsorted(targets[is_here])
            chosen, left = pursued(cells, places, is_allowed[is_here][:, columns], self._rng)
            for k in np.flatnonzero(left < (_MOST_NOISE if turn else _ROUGHLY)).tolist():
                target, terms = int(columns[places[k]]), columns[chosen[k][chosen[k] >= 0]].tolist()
                if self._is_product and len(terms) > _MOST_FACTORS:
                    continue
                if terms and (not turn or left[k] <= self._noise(target, terms, deviations)):
                    yield target, tuple(sorted(terms))

    def _distinct_rows(self, places: list[int]) -> Indices:
        """Whole ones, so that no common row is the core by itself; unless they are few."""
        keys = (self._cells[:, places] * np.sqrt(np.arange(2, len(places) + 2) + math.pi)).sum(
            axis=1
        )
        rows = np.unique(keys, return_index=True)[1]
        rows = rows[~np.isnan(keys[rows])]
        return rows if len(rows) >= _SET_ROWS else np.flatnonzero(~np.isnan(keys))[: 5 * _SET_ROWS]

    def _overlooked(
        self, target: int, terms: list[int], slopes: Array, is_allowed: Mask
    ) -> tuple[int, float] | None:
        """A column that is mostly zero, and that accounts for a sum's exceptions; with its sign."""
        residuals = self._cells[:, target] - self._cells[:, terms] @ slopes
        step = step_of(self._table, self.terms[target].columns[0]) or _FLOAT_NOISE * np.nanstd(
            self._cells[:, target]
        )
        is_sparse = is_allowed & ((self._cells == 0).mean(axis=0) > _SPARSE)
        options = [(k, sign) for k in np.flatnonzero(is_sparse).tolist() for sign in (1.0, -1.0)]
        options = [
            (k, sign) for k, sign in options if k not in terms and len(self.terms[k].columns) == 1
        ]
        entropies = [_entropy(residuals - sign * self._cells[:, k], step) for k, sign in options]
        is_better = options and min(entropies) < _entropy(residuals, step) - CHANCE_NATS / 2
        return options[int(np.argmin(entropies))] if is_better else None

    def _stated(self, support: Support, is_allowed: Mask) -> Iterator[Equation]:
        target, terms = support[0], list(support[1])
        rows = self._distinct_rows([target, *terms])
        if len(rows) < len(terms) + 6:
            return
        cells, deviations = self._cells[rows], np.zeros(len(self.terms))
        deviations[[target, *terms]] = cells[:, [target, *terms]].std(axis=0)
        most = self._noise(target, terms, deviations) * deviations[target] / _ROUNDING
        fit = robust_fit(cells[:, terms], cells[:, target], most, self._rng)
        if not (fit or self._is_product):
            fit = plain_sum(cells[:, terms], cells[:, target])
        if fit is None or fit.deviation > _ROUNDING * most:
            return
        terms = [terms[k] for k in fit.terms]
        while (
            not self._is_product
            and not fit.inliers.all()
            and (more := self._overlooked(target, terms, fit.slopes, is_allowed))
        ):
            terms = [*terms, more[0]]
            fit = fit._replace(slopes=np.r_[fit.slopes, more[1]], errors=np.r_[fit.errors, 0.0])
            fit.inliers[np.isnan(cells[:, more[0]])] = False
        relation = -1, tuple(sorted([target, *terms]))
        if relation not in self._tried and fit.inliers.any():
            self._tried.add(relation)
            members = [self.terms[k] for k in terms]
            yield from equations(
                self._table, self.terms[target], members, fit, rows, is_product=self._is_product
            )

    def equations(self, columns: set[int], follows: Mask) -> Iterator[Equation]:
        """For these columns. `follows[a, b]` says that b is a, or is derived from it."""
        is_target = [term.is_subject and term.columns[0] in columns for term in self.terms]
        if not len(targets := np.flatnonzero(is_target)):
            return
        is_allowed = follows[[self.terms[k].columns[0] for k in targets]] @ self._uses.T == 0
        for support in dict.fromkeys(self._supports(targets, is_allowed)):
            whole = -1, tuple(sorted([support[0], *support[1]]))
            if support not in self._tried and whole not in self._tried:
                self._tried.add(support)
                yield from self._stated(support, is_allowed[targets.searchsorted(support[0])])


def _is_borne_out(equation: Equation) -> bool:
    found, table = equation.measured, equation.measured.table
    holding, j = found.rows - found.exceptions, found.subject
    if not holding or holding < LEAST_HOLDING * found.rows:
        return False
    tried = len(found.columns) * math.log(len(table.names)) + equation.cost * math.log(10)
    if evidence(holding, found.rows, found.chance) < CHANCE_NATS + tried:
        return False
    values, counts = table.distinct(j)
    if found.tolerance.name != "exact" and len(values) < LEAST_ROUNDED:
        return False
    is_telling = ~np.isnan(found.ends[0]) & (table.values[:, j] != values[counts.argmax()])
    if not is_telling.any() or found.holds[is_telling].mean() < LEAST_HOLDING:
        return False
    distinct = len(np.unique(table.values[found.holds][:200, found.columns], axis=0))
    if distinct < len(found.columns) + _SPARE_ROWS and is_telling.sum() < _REPEATED_ROWS:
        return False
    width = max(found.tolerance.high - found.tolerance.low, step_of(table, j))
    width += np.nanmedian(np.ptp(found.ends, axis=0))
    near = found.near_misses(width)
    if found.is_strict and found.tolerance.name == "loose":  # noise crowds just outside it
        return found.near_misses(2 * width) <= max(2, _NOISY_SHARE * found.exceptions)
    if found.is_strict:
        return near <= max(2, found.exceptions / 2)
    is_plain = found.tolerance.name != "loose" and equation.cost <= _SIMPLE + len(found.offsets)
    return is_plain and holding >= _PEAK * near * len(found.offsets)


def _made_rows(found: Measured) -> Array | None:
    """Rows whose inputs come from different real rows, and whose subject is what the formula gives,
    unrounded. None if it cannot be solved for its subject."""
    solution = found.tolerance.compiler.solution(found.residual, found.subject)
    if not solution:
        return None
    rows, offset = found.table.values[:_MADE_ROWS].copy(), found.offsets[0]
    for k, j in enumerate(found.columns):
        rows[:, j] = np.roll(rows[:, j], k)
    rows[:, found.subject] = solution.intervals(rows, (offset, offset)).mean(axis=0)
    return rows


def _is_closed(equation: Equation) -> bool:
    """Whether its subject could take what the formula gives, whatever the other cells are. A total
    can be any price times any quantity, but not every total over a quantity is a price."""
    found, table = equation.measured, equation.measured.table
    origin, step, _ = table.lattice(found.subject)
    if not step or found.tolerance.name != "exact" or (rows := _made_rows(found)) is None:
        return True
    steps = (rows[:, found.subject] - origin) / step
    return bool(np.mean(~(np.abs(steps - np.rint(steps)) > 1e-3)) >= _CLOSED)


def _implies(found: Measured, other: Measured) -> bool:
    """Whether rows that are made by one rounded formula keep another. If a rate is a rounded count
    over a total, then the count is the rounded product; but the converse is false."""
    if (rows := _made_rows(found)) is None:
        return False
    origin, step, _ = found.table.lattice(j := found.subject)
    rows[:, j] = origin + step * np.rint((rows[:, j] - origin) / step)
    return other.share_kept(rows) >= _CLOSED


def _is_weaker(way: Equation, ways: list[Equation]) -> bool:
    """Than another way to state the same relation, whose subject is no whole number. A count is
    seldom derived from a rate, and dividing by a drawn rate would give wild counts."""
    found, supports = way.measured, way.measured.table.schema.supports
    others = (own.measured for own in ways if own is not way)
    return found.tolerance.name == "rounded" and any(
        _implies(other, found) and not _implies(found, other)
        for other in others
        if other.tolerance.name == "rounded" and not supports[other.subject].unit
    )


def _preference(equation: Equation) -> tuple[object, ...]:
    """Among the ways to state one relation, the least is taken."""
    found, table = equation.measured, equation.measured.table
    j, is_exact = found.subject, found.tolerance.name == "exact"
    resolution = 0 if is_exact else round(math.log2(found.chance) / 2)
    has_a_mass = table.commonest_share(j) > 0.05 and len(table.distinct(j)[0]) > 50
    blanks = round(20 * table.is_blank[:, j].mean())
    return not is_exact, resolution, not equation.is_total, -blanks, has_a_mass, -j


def _quality(equation: Equation) -> tuple[bool, bool]:
    return not equation.measured.is_strict, equation.measured.tolerance.name == "loose"


def _best_ways(ways: list[Equation]) -> list[Equation]:
    """Of stating one relation: those that are as good as any, the preferred first."""
    ways = [way for way in ways if _quality(way) == min(map(_quality, ways))]
    fewest = min(way.measured.exceptions for way in ways)
    ways = [way for way in ways if way.measured.exceptions <= 1.2 * fewest + 1]
    ways = sorted(ways, key=lambda way: (_is_weaker(way, ways), *_preference(way), way.cost))
    return [way for way in ways if _preference(way)[:2] == _preference(ways[0])[:2]]


def _relations(found: Iterable[Equation]) -> list[list[Equation]]:
    by_columns = defaultdict[frozenset[int], list[Equation]](list)
    for equation in filter(_is_closed, filter(_is_borne_out, found)):
        by_columns[frozenset(equation.measured.columns)].append(equation)
    return list(map(_best_ways, by_columns.values()))


def _urgency(ways: list[Equation]) -> tuple[object, ...]:
    """Relations that have one subject left go first, then the simplest, and then the leftmost."""
    found, has_a_choice = ways[0].measured, len({way.measured.subject for way in ways}) > 1
    is_exact = found.tolerance.name == "exact"
    return *_quality(ways[0]), not is_exact, has_a_choice, round(ways[0].cost), max(found.columns)


class Derivations:
    """Which columns follow from which."""

    def __init__(self, count: int) -> None:
        self.subjects = set[int]()
        self.follows = np.eye(count, dtype=bool)
        """`follows[a, b]` says that b is a, or is derived from it."""

    def allow(self, columns: Sequence[int]) -> bool:
        """Whether the last can be derived from the others, without a circle."""
        *inputs, subject = columns
        return subject not in self.subjects and not self.follows[subject, inputs].any()

    def add(self, columns: Sequence[int]) -> None:
        *inputs, subject = columns
        self.subjects.add(subject)
        self.follows[self.follows[:, inputs].any(axis=1)] |= self.follows[subject]


def _chosen(relations: list[list[Equation]], derivations: Derivations) -> Iterator[Equation]:
    while True:
        allowed = (
            [way for way in ways if derivations.allow(way.measured.columns)] for ways in relations
        )
        if not (relations := sorted(filter(None, allowed), key=_urgency)):
            return
        [equation, *_] = relations.pop(0)
        derivations.add(equation.measured.columns)
        yield equation


def find_formulas(table: EncodedTable, derivations: Derivations) -> Iterator[Equation]:
    """At most one for each column. Each is added to the derivations."""
    if len(table.lines) < 2:
        return
    terms, sought, follows = Terms(table), set(table.lines), derivations.follows
    sums, products = (
        _Space(table, terms.for_sums()),
        _Space(table, terms.for_products(), is_product=True),
    )
    mixtures = _Space(table, terms.for_mixed_sums())
    for _ in range(_ROUNDS):
        if not (sought := sought - derivations.subjects):
            return
        relations = _relations(
            [*sums.equations(sought, follows), *products.equations(sought, follows)]
        )
        strict = [ways[0].measured for ways in relations if ways[0].measured.is_strict]
        unexplained = sought - {j for found in strict for j in found.columns}
        relations += _relations(mixtures.equations(unexplained, follows))
        chosen = list(_chosen(relations, derivations))
        sought = {j for equation in chosen for j in equation.measured.columns}
        yield from chosen
