"""Columns that one or two others determine, in most rows.

Two rows that share a key agree on what it determines. So each key is tried on pairs of such rows,
for all targets at once, and only the promising ones get a table.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from densiflow._rules.arithmetic import CODES
from densiflow._rules.compiling import Compiler
from densiflow._rules.encoded_table import (
    CHANCE_NATS,
    LEAST_HOLDING,
    EncodedTable,
    are_few,
    evidence,
)
from densiflow._rules.language.syntax import Name, call
from densiflow._rules.lookup import Determines
from densiflow._schema.datetime import Datetime
from densiflow._types import Array, Indices, Mask

_PAIRS = 300  # of rows that share a key
_LEAST_PAIRS = 4
_PROBE_ROWS = 20_000  # among which those are sought
_PROMISING = 0.3  # of the pairs that would differ by chance, those that agree
_PROMISING_OF_TWO = 0.85  # a table of two keys is kept only if it is strict
_REPEATING = 0.7  # of the rows, for any key but a category. With fewer, it would memorise them
_SAME_MISTAKES = 3  # more, under a key that is a number, are two things that share it
_FEW_KEYS = 64  # a network learns so few by itself, exceptions and all
_MOST_KEY_PAIRS = 120  # that are all tried. Of more, only each target's best single keys are paired
_PAIRED_KEYS = 3
_MOST_DATES = 6  # whose parts are tried
_PARTS = "year", "quarter", "month", "weekday", "hour"


class Source(NamedTuple):
    column: int
    part: str | None = None

    def keys(self, table: EncodedTable) -> Array:
        if self.part is None:
            return table.values[:, self.column]
        part = call(self.part, Name(table.names[self.column]))
        return Compiler(table).values(part, table.values)


class Lookup(NamedTuple):
    rule: Determines
    applies: Mask  # the rows whose key has an entry and another row
    is_broken: Mask
    repeats: int  # the rows beyond each key's first, which alone can bear it out
    most_alike: int  # exceptions that have the same key and the same value
    chance: float  # that such a row would agree with its key's first


def joined_keys(columns: Sequence[Array]) -> Array:
    """One number for each combination, in their order; NaN where any is."""
    keys = columns[0]
    for column in columns[1:]:
        first, second = (np.unique(own, return_inverse=True)[1] for own in (keys, column))
        keys = np.where(np.isnan(keys + column), np.nan, first * (second.max() + 1.0) + second)
    return keys


def lookup_of(table: EncodedTable, sources: Sequence[Source], target: int) -> Lookup | None:
    """Each key has its commonest value. Only a category's labels have an entry for a single row,
    since any other such key would keep that row in the model."""
    by_source = [source.keys(table) for source in sources]
    joined, cells = joined_keys(by_source), table.values[:, target]
    rows = np.flatnonzero(~np.isnan(joined + cells))
    _, firsts, keys, sizes = np.unique(joined[rows], True, True, True)
    values, codes, totals = np.unique(cells[rows], return_inverse=True, return_counts=True)
    pairs, counts = np.unique(keys * len(values) + codes, return_counts=True)
    if len(sizes) == len(rows):
        return None
    pair_keys, pair_codes = np.divmod(pairs, len(values))
    order = np.lexsort((-totals[pair_codes], -counts, pair_keys))
    best = pair_codes[order[np.diff(pair_keys[order], prepend=-1) > 0]]
    is_one_category = len(sources) == 1 and table.label_count(sources[0].column)
    kept = np.flatnonzero(sizes > (0 if is_one_category or sources[0].part else 1))
    applies, is_broken = np.zeros((2, len(table)), bool)
    applies[rows], is_broken[rows] = sizes[keys] > 1, best[keys] != codes
    repeats, weights = len(rows) - len(sizes), 1 - 1 / sizes[keys]
    chance = math.exp(weights @ np.log(totals[codes] / len(rows)) / repeats)
    rule = Determines(
        np.array([*(source.column for source in sources), target]),
        by_source[0][rows[firsts[kept]]],
        values[best[kept]],
        by_source[1][rows[firsts[kept]]] if sources[1:] else np.empty(0),
        CODES[sources[0].part] if sources[0].part else 0,
    )
    most_alike = int(counts[best[pair_keys] != pair_codes].max(initial=0))
    return Lookup(
        rule, applies, is_broken, repeats, most_alike, max(chance, totals.max() / len(rows))
    )


def agreement(values: Array, keys: Array, collisions: Array) -> Array:
    """For each column: of the pairs that share a key and would differ by chance, those that do
    not."""
    order = keys[:_PROBE_ROWS].argsort(kind="stable")
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    if len(shared) < _LEAST_PAIRS:
        return np.zeros(len(collisions))
    shared = shared[:: len(shared) // _PAIRS + 1]
    gaps = values[order[shared]] - values[order[shared + 1]]
    known = (~np.isnan(gaps)).sum(axis=0)
    agreeing = (gaps == 0).sum(axis=0) / np.maximum(known, 1)
    return np.asarray((agreeing - collisions) / np.maximum(1 - collisions, 1e-9))


def _accepted(table: EncodedTable, sources: Sequence[Source], target: int) -> Determines | None:
    if (lookup := lookup_of(table, sources, target)) is None:
        return None
    exceptions = int(lookup.is_broken.sum())
    tried = (len(sources) + 1) * math.log(len(table.names))
    if evidence(lookup.repeats - exceptions, lookup.repeats, lookup.chance) < CHANCE_NATS + tried:
        return None
    is_category = len(sources) == 1 and table.label_count(sources[0].column)
    is_thin = lookup.repeats < _REPEATING * len(table)
    if not is_category and (is_thin or lookup.most_alike > _SAME_MISTAKES):
        return None
    if not is_category and len(lookup.rule.keys) > _FEW_KEYS and lookup.chance > 0.5:
        return None  # so many keys can follow a threshold, or whatever else splits the rows in two
    rule = replace(lookup.rule, exception_share=exceptions / (lookup.repeats + 1))
    if are_few(exceptions, lookup.repeats, lookup.chance):
        return rule
    is_beyond_a_network = is_category and len(rule.keys) > _FEW_KEYS and lookup.chance < 0.1
    holds_often = exceptions <= (1 - LEAST_HOLDING) * lookup.repeats
    return replace(rule, is_strict=False) if is_beyond_a_network and holds_often else None


def _sources(table: EncodedTable, derived: set[int]) -> list[Source]:
    def repeats(j: int) -> bool:
        counts = table.distinct(j)[1]
        return bool(table.label_count(j) or 2 * len(counts) <= counts.sum())

    sources = [Source(j) for j in table.varying if repeats(j) and j not in derived]
    dates = [j for j in table.lines if isinstance(table.schema.type_at(j), Datetime)]
    dates = [j for j in dates if getattr(table.schema.type_at(j), "step", "") != "month"]
    return sources + [Source(j, part) for j in dates[:_MOST_DATES] for part in _PARTS]


def _turn(table: EncodedTable, source: Source) -> int:
    """Dates go first. Or a weekday's name and number would fix each other, and neither would follow
    the date. Numbers go last, for the columns that nothing else determines."""
    return 0 if source.part else 1 if table.label_count(source.column) else 2


def _key_pairs(agreements: Array, targets: Indices) -> list[tuple[int, ...]]:
    if math.comb(len(agreements), 2) <= _MOST_KEY_PAIRS:
        return list(itertools.combinations(range(len(agreements)), 2))
    best = np.sort((-agreements[:, targets]).argsort(axis=0)[:_PAIRED_KEYS], axis=0).T.tolist()
    return sorted({pair for keys in best for pair in itertools.combinations(keys, 2)})


def find_dependencies(table: EncodedTable, derived: set[int]) -> Iterator[Determines]:
    """`derived` are the columns that a formula already gives."""
    sources, collisions = _sources(table, derived), np.ones(len(table.names))
    for j in set(table.varying) - derived:
        counts = table.distinct(j)[1]
        collisions[j] = counts @ counts / counts.sum() ** 2
    keys = [source.keys(table) for source in sources]
    agreements = np.array([agreement(table.values, own, collisions) for own in keys])
    is_open = collisions < 1
    soft: dict[int, Determines] = {}
    for source, own in zip(sources, agreements, strict=True):
        own[source.column] = 0
    for k in sorted(range(len(sources)), key=lambda k: _turn(table, sources[k])):
        is_category = table.label_count(sources[k].column) > 0
        for j in np.flatnonzero(agreements[k] > _PROMISING).tolist():
            if not (is_category or is_open[j]) or not (rule := _accepted(table, [sources[k]], j)):
                continue
            if rule.is_strict:
                is_open[j] = False
                yield rule
            elif j not in soft or rule.exception_share < soft[j].exception_share:
                soft[j] = rule
    plain = [k for k, source in enumerate(sources) if source.part is None]
    for pair in _key_pairs(agreements[plain], np.flatnonzero(is_open)) if plain else ():
        both = [sources[plain[k]] for k in pair]
        joined = joined_keys([keys[plain[k]][:_PROBE_ROWS] for k in pair])
        is_promising = is_open & (agreement(table.values, joined, collisions) > _PROMISING_OF_TWO)
        for j in set(np.flatnonzero(is_promising).tolist()) - {source.column for source in both}:
            if rule := _accepted(table, both, j):
                is_open[j] = False
                yield rule
    yield from (rule for j, rule in soft.items() if is_open[j])
