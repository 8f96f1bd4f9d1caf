"""Constants, misspelt labels, and labels or ranks that never meet."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from densiflow._rules.base import MOST_OFFERS
from densiflow._rules.constant import Constant
from densiflow._rules.encoded_table import CHANCE_NATS, EncodedTable, are_few, evidence
from densiflow._rules.excludes import MOST_PAIRS, Excludes
from densiflow._rules.language.syntax import AllDiffer, Among, Name, Statement
from densiflow._rules.literals import literals
from densiflow._rules.near_spellings import misspellings
from densiflow._types import Indices

_PROBE_ROWS = 500  # on which most pairs are ruled out at once
_FEW_LABELS = 8  # columns with no more are ruled out all at once
_LEAST_CONSTANT = 10, 0.5  # rows that have it, or their share
_SURELY_MISSPELT = 0.9
_EXPECTED_PER_MISTAKE = 150  # rows that would have a pair of labels, for each that may have it


def find_constants(table: EncodedTable) -> Iterator[Constant]:
    least = min(_LEAST_CONSTANT[0], _LEAST_CONSTANT[1] * len(table))
    for j in range(len(table.names)):
        values, counts = table.distinct(j)
        if len(values) == 1 and counts[0] >= least:
            yield Constant(np.array([j]), values)


def find_misspellings(table: EncodedTable) -> Iterator[Statement]:
    for j in table.categories:
        kind, (codes, counts) = table.schema.type_at(j), table.distinct(j)
        labels = [kind.classes[int(code)] for code in codes]
        slips = misspellings(labels, counts)
        wrong = [k for k, slip in slips.items() if slip.probability > _SURELY_MISSPELT]
        if wrong and are_few(counts[wrong].sum(), counts.sum(), 0.0):
            values = literals(kind, codes[wrong])
            yield Statement(Among(Name(table.names[j]), values, is_negated=True))


def _every_pair_is_met(codes: dict[int, Indices], sizes: dict[int, int]) -> set[tuple[int, int]]:
    """The columns of few labels that the first rows already show twice in every combination."""
    few = [j for j, size in sizes.items() if size <= _FEW_LABELS]
    if not few:
        return set()
    indicators = [codes[j][:_PROBE_ROWS, None] == np.arange(sizes[j]) for j in few]
    stacked = np.hstack(indicators, dtype=np.float32)
    is_met, starts = stacked.T @ stacked > 1, np.cumsum([0, *(sizes[j] for j in few[:-1])])
    for axis in (0, 1):
        is_met = np.logical_and.reduceat(is_met, starts, axis)
    return {(few[a], few[b]) for a, b in np.argwhere(np.triu(is_met)).tolist()}


def find_exclusions(table: EncodedTable, determined: set[frozenset[int]]) -> Iterator[Excludes]:
    """But for the pairs of columns of which one is `determined` by the other."""
    sizes = {j: table.label_count(j) for j in table.categories}
    codes = {j: np.fmin(table.values[:, j], size).astype(np.int64) for j, size in sizes.items()}
    searched = [
        (a, b) for a, b in itertools.combinations(sizes, 2) if sizes[a] * sizes[b] <= MOST_PAIRS
    ]
    needed = CHANCE_NATS / 2 + math.log(sum(sizes[a] * sizes[b] for a, b in searched) + 1)
    for a, b in sorted(set(searched) - _every_pair_is_met(codes, sizes)):
        shape = sizes[a] + 1, sizes[b] + 1
        cells = np.bincount(codes[a] * shape[1] + codes[b], minlength=math.prod(shape))
        counts = cells.reshape(shape)[:-1, :-1]
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
        # None would have it with a chance of exp(-expected).
        never = (counts * _EXPECTED_PER_MISTAKE < expected) & (expected > needed)
        if never.any() and frozenset((a, b)) not in determined:
            share = float(counts[never].sum() / counts.sum())
            yield Excludes(
                np.array([a, b]), np.argwhere(never).astype(float), exception_share=share
            )


def _seldom_tie(table: EncodedTable, a: int, b: int, tried: int) -> bool:
    first, second = table.values[~(table.is_blank[:, a] | table.is_blank[:, b])][:, [a, b]].T
    shared, own, other = np.intersect1d(table.distinct(a)[0], table.distinct(b)[0], True, True)
    shares = [table.distinct(j)[1] / table.distinct(j)[1].sum() for j in (a, b)]
    chance, ties = 1 - shares[0][own] @ shares[1][other], int(np.count_nonzero(first == second))
    if len(shared) < 3 or not are_few(ties, len(first) * (1 - chance), 0.0):
        return False
    if min((first < second).sum(), (first > second).sum()) <= ties:  # that is an ordering
        return False
    return evidence(len(first) - ties, len(first), chance) > CHANCE_NATS / 2 + math.log(tried)


def find_ranks(table: EncodedTable) -> Iterator[Statement]:
    left = [j for j in table.lines if 3 <= len(table.distinct(j)[0]) <= MOST_OFFERS]
    tried, probe = len(left) ** 2, table.values[:_PROBE_ROWS]
    while left:
        group = [left.pop(0)]
        ties = (probe[:, left] == probe[:, group]).mean(axis=0)
        for j in [j for j, share in zip(left, ties, strict=True) if share < 0.02]:
            if all(_seldom_tie(table, j, member, tried) for member in group):
                group.append(j)
                left.remove(j)
        if len(group) > 1:
            yield Statement(AllDiffer(tuple(Name(table.names[j]) for j in group)))
