"""Chooses the order of the joint law, with the masked networks on held-out rows."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, product

import numpy as np

from densiflow._conditionals.columns import Cells, Conditionals, Folds
from densiflow._marginals.inputs import Inputs
from densiflow._numerics.threads import in_parallel
from densiflow._pace import Pace
from densiflow._types import Array, Indices

_MOST_COLUMNS = 150  # the search takes the square of their number
_MOST_EXACT = 16  # and the exact search, 2 to the power of it

_CELLS = 200_000  # rows times that square
_LEAST_ROWS, _MOST_ROWS = 400, 6000
_PAIRED = 9  # of a column's best single predictors, those that are also tried in pairs

Given = tuple[int, int]
"""A column, and the columns that it is given, as bits."""


def _bits(columns: Iterable[int]) -> int:
    return sum(1 << j for j in columns)


def best_order(scores: Mapping[Given, float], n: int) -> list[int]:
    """The order with the highest total, where each column takes its best scored subset of those
    before it. By dynamic programming over subsets, as in the learning of Bayesian networks."""
    within, subsets = np.full((n, 1 << n), -np.inf), np.arange(1 << n)
    for (j, given), score in scores.items():
        within[j, given] = score
    for j in range(n):
        halves = within.reshape(n, -1, 2, 1 << j)
        halves[:, :, 1] = halves.max(axis=2)
    totals, last, columns = np.zeros(1 << n), np.zeros(1 << n, int), np.arange(n)[:, None]
    for size in range(1, n + 1):
        of_size = subsets[np.bitwise_count(subsets) == size]
        before = of_size ^ 1 << columns
        options = np.where(before < of_size, totals[before] + within[columns, before], -np.inf)
        totals[of_size], last[of_size] = options.max(axis=0), options.argmax(axis=0)
    order = list[int]()
    while len(order) < n:
        order.insert(0, int(last[subsets[-1] ^ _bits(order)]))
    return order


class _Scores:
    """A column that tells nothing disturbs a masked network, but on a long table the chain's will
    learn to ignore it. With `ignoring`, a score is the best of any subset that has been tried."""

    def __init__(
        self, conditionals: Conditionals, rows: Inputs, folds: Folds, *, ignoring: bool
    ) -> None:
        self._conditionals, self._rows, self._folds = conditionals, rows, folds
        self._ignoring = ignoring
        self._tried: list[dict[int, float]] = [{} for _ in conditionals.encoders]
        self._relevant = [_bits(conditional.reads) for conditional in conditionals.masked]
        for rule in conditionals.rules:
            for j in rule.indices:
                self._relevant[j] |= _bits(rule.indices)

    def _own(self, job: Given) -> float:
        (j, given), rows = job, self._rows
        ranks = np.array([1 - (given >> k & 1) for k in range(self._conditionals.dimension)])
        ranks[j] = 0
        cells = Cells.of_column(j, len(rows.values))
        chances = self._conditionals.laws(rows, cells, self._folds, ranks).chances(
            rows.values[:, j]
        )
        return float(np.log(np.fmax(chances[rows.known[:, j]], 1e-300)).sum())

    def __call__(self, jobs: list[Given]) -> Array:
        jobs = [(j, given & self._relevant[j]) for j, given in jobs]
        new = [(j, given) for j, given in dict.fromkeys(jobs) if given not in self._tried[j]]
        for (j, given), score in zip(new, in_parallel(self._own, new), strict=True):
            self._tried[j][given] = score
        if not self._ignoring:
            return np.array([self._tried[j][given] for j, given in jobs])
        return np.array(
            [max(v for some, v in self._tried[j].items() if not some & ~given) for j, given in jobs]
        )

    def try_few_predictors(self, j: int) -> None:
        others = [k for k in range(len(self._tried)) if k != j]
        singles = self([(j, 0), *((j, 1 << k) for k in others)])[1:]
        best = [others[k] for k in np.argsort(-singles, kind="stable")[:_PAIRED]]
        self([(j, _bits(pair)) for pair in combinations(best, 2)])

    def best_order(self) -> list[int]:
        tried = {
            (j, given): v for j, scores in enumerate(self._tried) for given, v in scores.items()
        }
        return best_order(tried, len(self._tried))


def _inserted(j: int, rest: list[int], scores: _Scores) -> list[int]:
    befores = [_bits(rest[:place]) for place in range(len(rest) + 1)]
    without = list(zip(rest, befores, strict=False))
    jobs = [(j, before) for before in befores] + without + [(k, b | 1 << j) for k, b in without]
    inserted, apart, together = np.split(scores(jobs), [len(befores), len(befores) + len(rest)])
    place = int((inserted - np.r_[0, (together - apart).cumsum()]).argmax())
    return [*rest[:place], j, *rest[place:]]


def searched(
    conditionals: Conditionals,
    rows: Inputs,
    folds: Indices,
    pace: Pace,
    *,
    thorough: bool,
    effort: float,
) -> list[int]:
    """Insert each column where the score is best, and then take each out and do so again.

    That can stick with a chain of causes the wrong way round. So a thorough search starts from the
    best of all orders in which a column has at most two predictors. `effort` multiplies the rows.
    """
    n, sweeps, order = conditionals.dimension, 3 if thorough else 2, list[int]()
    if n > _MOST_COLUMNS:
        return list(range(n))
    count = np.clip(effort * _CELLS * sweeps / n**2, _LEAST_ROWS, effort * _MOST_ROWS)
    some = np.flatnonzero(folds < conditionals.folds)[: int(count)]
    scores = _Scores(conditionals, rows.take(some), Folds.held_out(folds[some]), ignoring=thorough)
    exact = thorough and n <= _MOST_EXACT
    for sweep, j in product(range(sweeps), range(n)):
        pace.report(0, "ordering the columns")
        if pace.out_of_time():
            return order + [k for k in range(n) if k not in order]
        if exact and not sweep:
            scores.try_few_predictors(j)
        else:
            order = _inserted(j, [k for k in order if k != j], scores)
        if exact and j == n - 1:
            order = scores.best_order()
    return order


def constrained(order: list[int], precedences: Sequence[tuple[int, int]]) -> list[int]:
    """Hold each column back until those that must precede it are placed. A circle is broken."""
    waiting, placed = list(order), list[int]()
    while waiting:
        held = {after for before, after in precedences if before in waiting}
        placed.append(next((j for j in waiting if j not in held), waiting[0]))
        waiting.remove(placed[-1])
    return placed
