"""Rules about labels: one fixes another column, or two never go together."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from densiflow._marginals.encoders import ColumnEncoder, LabelEncoder
from densiflow._rules.base import CHANCE_NATS, Allowed, Rule, described, varies
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices, Mask

_PROBE_ROWS = 500  # on which most pairs are ruled out at once
_MOST_PAIRS = 1_000_000  # of labels, in two columns that are searched for exclusions
_LISTED_PAIRS = 50


def _codes(values: Array, count: int) -> Indices:
    """With `count` for a blank or an unseen label."""
    return np.fmin(values, count).astype(np.int64)


def _label_count(encoder: ColumnEncoder) -> int:
    return len(encoder.probabilities) if isinstance(encoder, LabelEncoder) else 0


def _categories(values: Array, encoders: Sequence[ColumnEncoder]) -> list[int]:
    return [
        j for j, encoder in enumerate(encoders) if _label_count(encoder) and varies(values[:, j])
    ]


def _function(source: Array, target: Array, count: int) -> tuple[Array, float] | None:
    """Each label's one value, or NaN, and the nats against that happening by chance."""
    known = ~np.isnan(source + target)
    codes, target, table = source[known].astype(int), target[known], np.full(count, np.nan)
    table[codes] = target
    if (table[codes] != target).any():
        return None
    _, which, counts = np.unique(target, return_inverse=True, return_counts=True)
    repeats = 1 - 1 / np.bincount(codes)[codes]  # a label's first row proves nothing
    return table, float(repeats @ -np.log(counts[which] / max(len(target), 1)))


@dataclass(frozen=True, eq=False)
class Determines(Rule):
    kind = "determines"
    labels: Array  # of the first column
    values: Array  # of the second, that go with them

    def check(self) -> None:
        self.require_shapes(columns="2", labels="k", values="k")

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        super().check_against(encoders)
        source, target = (_label_count(encoders[j]) for j in self.indices)
        self.require_whole(self.labels, 0, source - 1, "labels")
        self.require_whole(
            self.values[: len(self.values) if target else 0], 0, target - 1, "values"
        )

    @classmethod
    def find(cls, values: Array, encoders: Sequence[ColumnEncoder], schema: Schema) -> list[Rule]:
        rules: list[Rule] = []
        for a, b in itertools.product(_categories(values, encoders), range(len(encoders))):
            count = _label_count(encoders[a])
            if a == b or not _function(values[:_PROBE_ROWS, a], values[:_PROBE_ROWS, b], count):
                continue
            table, nats = _function(values[:, a], values[:, b], count) or (np.empty(0), 0.0)
            if nats > CHANCE_NATS + 2 * math.log(len(encoders)):
                seen = np.flatnonzero(~np.isnan(table))
                rules.append(cls(np.array([a, b]), seen.astype(float), table[seen]))
        return rules

    @cached_property
    def _table(self) -> Array:
        table = np.full(int(self.labels.max()) + 2, np.nan)
        table[self.labels.astype(int)] = self.values
        return table

    def _value_of(self, labels: Array) -> Array:
        return self._table[_codes(labels, len(self._table) - 1)]

    @property
    def precedences(self) -> list[tuple[int, int]]:
        return [(self.indices[0], self.indices[1])]

    def restrict(
        self, target: int, values: Array, encoders: Sequence[ColumnEncoder], allowed: Allowed
    ) -> None:
        a, b = self.indices
        if target == b:
            allowed.fix(self._value_of(values[:, a]))
        elif not np.isnan(values[:, b]).all():
            by_label = self._value_of(np.arange(_label_count(encoders[a]), dtype=float))
            allowed.only(~(np.abs(by_label - values[:, b, None]) > 0))

    def broken(self, values: Array) -> Mask:
        a, b = self.indices
        return np.asarray(np.abs(self._value_of(values[:, a]) - values[:, b]) > 0)

    def describe(self, schema: Schema) -> list[dict[str, Any]]:
        a, b = (schema.modelled[j] for j in self.indices)
        return [described(self.kind, schema, self.indices, f"{a} determines {b}")]


@dataclass(frozen=True, eq=False)
class Excludes(Rule):
    kind = "excludes"
    pairs: Array

    def check(self) -> None:
        self.require_shapes(columns="2", pairs="k2")
        self.require(
            self.pairs.min() >= 0 and (self.pairs.max(axis=0) + 1).prod() <= _MOST_PAIRS,
            "invalid pairs",
        )

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        super().check_against(encoders)
        for labels, j in zip(self.pairs.T, self.indices, strict=True):
            self.require_whole(labels, 0, _label_count(encoders[j]) - 1, "labels")

    @classmethod
    def find(cls, values: Array, encoders: Sequence[ColumnEncoder], schema: Schema) -> list[Rule]:
        sizes = {j: _label_count(encoders[j]) for j in _categories(values, encoders)}
        codes = {j: _codes(values[:, j], size) for j, size in sizes.items()}
        searched = [
            (a, b)
            for a, b in itertools.combinations(sizes, 2)
            if sizes[a] * sizes[b] <= _MOST_PAIRS
        ]
        needed = CHANCE_NATS / 2 + math.log(sum(sizes[a] * sizes[b] for a, b in searched) + 1)
        rules: list[Rule] = []
        for a, b in searched:
            shape = sizes[a] + 1, sizes[b] + 1
            cells = np.bincount(codes[a] * shape[1] + codes[b], minlength=math.prod(shape))
            counts = cells.reshape(shape)[:-1, :-1]
            expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
            never = (counts == 0) & (expected > needed)  # of which the chance is exp(-expected)
            determined = any(((counts > 0).sum(axis=side) <= 1).all() for side in (0, 1))
            if never.any() and not determined:
                rules.append(cls(np.array([a, b]), np.argwhere(never).astype(float)))
        return rules

    @cached_property
    def _table(self) -> Mask:
        """With a last row and column for every other label."""
        table = np.zeros(self.pairs.max(axis=0).astype(int) + 2, bool)
        table[tuple(self.pairs.astype(int).T)] = True
        return table

    def restrict(
        self, target: int, values: Array, encoders: Sequence[ColumnEncoder], allowed: Allowed
    ) -> None:
        a, b = self.indices
        table, other = (self._table, a) if target == b else (self._table.T, b)
        by_label = np.minimum(np.arange(_label_count(encoders[target])), table.shape[1] - 1)
        allowed.only((~table[:, by_label])[_codes(values[:, other], len(table) - 1)])

    def broken(self, values: Array) -> Mask:
        sides = zip(self.indices, self._table.shape, strict=True)
        return np.asarray(self._table[tuple(_codes(values[:, j], size - 1) for j, size in sides)])

    def describe(self, schema: Schema) -> list[dict[str, Any]]:
        (a, b), shown = (schema.modelled[j] for j in self.indices), self.pairs[:_LISTED_PAIRS].T
        sides = (
            schema.type_at(j).decode(labels).cells()
            for j, labels in zip(self.indices, shown, strict=True)
        )
        pairs = list(map(list, zip(*sides, strict=True)))
        more = f", and {len(self.pairs) - 1:,} more such pairs" if len(self.pairs) > 1 else ""
        text = f"{a} {pairs[0][0]} never goes with {b} {pairs[0][1]}{more}"
        return [described(self.kind, schema, self.indices, text, pairs=pairs)]
