"""Labels that name the bands of a number, as a grade does of a score."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from densiflow._rules.encoded_table import CHANCE_NATS, EncodedTable, are_few, evidence
from densiflow._rules.language.syntax import Comparison, Name, Statement
from densiflow._rules.literals import literals
from densiflow._types import Array, Indices

_MOST_BANDS = 12
_PROBE_ROWS = 400  # on which most pairs are ruled out at once
_PROBE_CHANGES = 0.1  # of the changes of label that chance would give, along the rising number
_LEAST_ROWS = 3  # of a band
_MOST_AT_ONE_VALUE = 0.2  # of the rows. Where a number is mostly zero, a label is its cause
_EDGE_ROWS = 5  # times the exceptions: the rows next to an edge, in which overlap would show


def _promising(table: EncodedTable, labelled: list[int]) -> Iterator[tuple[int, int]]:
    """Numbers, each with a category that seldom changes as it rises."""
    codes = table.values[:_PROBE_ROWS, labelled]
    by_chance = (np.abs(np.diff(codes, axis=0)) > 0).sum(axis=0)
    allowed = np.array(list(map(table.label_count, labelled))) + _PROBE_CHANGES * by_chance
    for j in table.lines:
        cells = table.values[:_PROBE_ROWS, j]
        rising = cells.argsort()[: np.count_nonzero(~np.isnan(cells))]
        changes = (np.abs(np.diff(codes[rising], axis=0)) > 0).sum(axis=0)
        yield from ((j, labelled[k]) for k in np.flatnonzero(changes <= allowed))


def _edge(values: Array, is_lower: Array, is_upper: Array) -> int:
    """The place in the rising values that best parts the rows of two labels."""
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf))
    gains = np.r_[0, np.cumsum(is_lower - is_upper)]
    return int(starts[gains[starts].argmax()])


def _overlap(wrong: Indices, edges: list[int]) -> bool:
    """Whether the exceptions lie next to the edges, as they do between two kinds of thing."""
    distances = np.abs(wrong[:, None] - np.array(edges)).min(axis=1)
    return bool(len(wrong) and np.median(distances) <= _EDGE_ROWS * len(wrong))


def _roundest(below: float, most: float) -> float:
    """The number with the fewest digits that is above the one, and no more than the other."""
    coarsest = -math.ceil(math.log10(max(abs(below), abs(most))))
    for decimals in range(coarsest, coarsest + 16):
        if below < (cut := round((below + most) / 2, decimals)) <= most:
            return cut
    return most


def _bands(table: EncodedTable, number: int, label: int, needed: float) -> Iterator[Statement]:
    pairs = table.values[~table.is_blank[:, [number, label]].any(axis=1)][:, [number, label]]
    values, codes = pairs[pairs[:, 0].argsort(kind="stable")].T
    present, counts = np.unique(codes, return_counts=True)
    order = sorted(
        present[counts >= _LEAST_ROWS], key=lambda code: np.median(values[codes == code])
    )
    edges = [
        _edge(values, 1.0 * (codes == lower), 1.0 * (codes == upper))
        for lower, upper in itertools.pairwise(order)
    ]
    sizes = np.diff([0, *edges, len(values)])
    if not edges or sizes.min() < _LEAST_ROWS:
        return
    wrong = np.flatnonzero(codes != np.repeat(order, sizes))
    chance = float(np.sum((counts / len(codes)) ** 2))
    is_rule = evidence(len(codes) - len(wrong), len(codes), chance) > needed
    if not is_rule or not are_few(len(wrong), len(codes), chance) or _overlap(wrong, edges):
        return
    source, kind = Name(table.names[number]), table.schema.type_at(number)
    names = literals(table.schema.type_at(label), np.array(order))
    cuts = [_roundest(values[k - 1], values[k]) if kind.is_linear else values[k] for k in edges]
    starts = literals(kind, np.array(cuts))
    for k, name in enumerate(names):
        ends = [Comparison(source, ">=", starts[k - 1])] if k else []
        ends += [Comparison(source, "<", starts[k])] if k < len(edges) else []
        yield Statement(Comparison(Name(table.names[label]), "=", name), tuple(ends))


def find_bands(table: EncodedTable, derived: set[int]) -> Iterator[Statement]:
    """`derived` are the columns that other rules already give."""
    labelled = [j for j in table.categories if table.label_count(j) <= _MOST_BANDS]
    labelled, done = [j for j in labelled if j not in derived], set[int]()
    if not (labelled and table.lines):
        return
    needed = CHANCE_NATS + math.log(len(labelled) * len(table.lines) * len(table))
    for number, label in _promising(table, labelled):
        has_more_values = len(table.distinct(number)[0]) > 2 * table.label_count(label)
        is_spread = has_more_values and table.commonest_share(number) < _MOST_AT_ONE_VALUE
        if (
            label not in done
            and is_spread
            and (found := list(_bands(table, number, label, needed)))
        ):
            done.add(label)
            yield from found
