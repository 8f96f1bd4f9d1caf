"""One or two columns fix another, by a table: a product has one price."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from densiflow._marginals.asked import Asked, AskedCell, shown_value
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._marginals.spaces import count_below
from densiflow._numerics.compile import lean_kernel, subroutine
from densiflow._numerics.packed import Packed
from densiflow._rules.arithmetic import CODES, date_part
from densiflow._rules.base import ColumnRules, Relation, Rule, fix, label_count, offer, tolerate
from densiflow._rules.language.syntax import DATE_PARTS, Dependency, Expression, Name, call
from densiflow._schema.schema import Schema
from densiflow._types import Array, Mask

_DAY = 86_400.0


class _Record(NamedTuple):
    source: int
    second_source: int  # or -1
    target: int
    part: int
    bars_source: bool  # whether that is a category, whose labels the target can rule out
    bars_second_source: bool
    keys: Array
    second_keys: Array
    values: Array
    is_strict: bool
    exception_share: float


@subroutine
def _looked_up(rule: _Record, key: float, second_key: float) -> float:
    """NaN if the table has no such entry."""
    key = date_part(rule.part, key / _DAY) if rule.part else key
    if math.isnan(key):
        return math.nan
    first, stop = count_below(rule.keys, key, False), count_below(rule.keys, key, True)
    if rule.second_source >= 0 and first < stop:
        first += count_below(rule.second_keys[first:stop], second_key, False)
        stop = stop if first < stop and rule.second_keys[first] == second_key else first
    return rule.values[first] if first < stop else math.nan


@subroutine
def _bar_sources(asked: Asked, cell: AskedCell, rule: _Record, target: float) -> None:
    """Those labels that would give another value than the target's."""
    is_first = cell.column == rule.source
    own, others = (rule.keys, rule.second_keys) if is_first else (rule.second_keys, rule.keys)
    is_pair, other = rule.second_source >= 0, math.nan
    if is_pair:
        other = shown_value(asked, cell, rule.second_source if is_first else rule.source)
    tolerate(cell, rule.exception_share)
    for k in range(len(own)):
        if rule.values[k] != target and (not is_pair or others[k] == other):
            asked.barred[cell.barred_at + int(own[k])] = True


@lean_kernel
def _restrict(rules: Packed[_Record], by_column: Packed[ColumnRules], asked: Asked) -> None:
    for i in range(len(asked.cells)):
        cell = asked.cells[i]
        for k in by_column[cell.column].members:
            rule = rules[k]
            if cell.column != rule.target:
                bars = rule.bars_source if cell.column == rule.source else rule.bars_second_source
                target = shown_value(asked, cell, rule.target)
                if bars and rule.is_strict and not math.isnan(target):
                    _bar_sources(asked, cell, rule, target)
                continue
            key, second_key = shown_value(asked, cell, rule.source), 0.0
            if rule.second_source >= 0:
                second_key = shown_value(asked, cell, rule.second_source)
            value = _looked_up(rule, key, second_key)
            if rule.is_strict and not math.isnan(key):
                fix(cell, value, 0.0)
                tolerate(cell, rule.exception_share)
            elif not (math.isnan(value) or cell.offer_count):
                offer(asked, i, value, 1.0, 1 - rule.exception_share)


@lean_kernel
def _mark_broken(rules: Packed[_Record], values: Array, is_broken: Mask) -> None:
    for i in range(len(values)):
        for k in range(len(rules)):
            rule = rules[k]
            second_key = values[i, rule.second_source] if rule.second_source >= 0 else 0.0
            fixed = _looked_up(rule, values[i, rule.source], second_key)
            is_broken[i] |= abs(fixed - values[i, rule.target]) > 0


@dataclass(frozen=True, eq=False)
class Determines(Rule):
    """Its columns are the sources, and then the target. Its entries are in their keys' order."""

    kind = "determines"
    stored_names = (("keys", "labels"),)
    keys: Array
    values: Array
    second_keys: Array = field(default_factory=lambda: np.empty(0))
    part: int = 0  # if the first source is a part of a date: its code in `arithmetic.py`

    def check(self) -> None:
        self.require_shapes(columns="n", keys="k", values="k")
        seconds = {2: 0, 3: len(self.keys)}.get(len(self.columns))
        is_valid = self.second_keys.shape == (seconds,) and bool((np.diff(self.keys) >= 0).all())
        is_valid = is_valid and len(set(self.indices)) == len(self.columns)
        is_part = type(self.part) is int and self.part in (0, *map(CODES.get, DATE_PARTS))
        self.require(is_valid and is_part, "its table is invalid")

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        super().check_against(encoders)
        entries = (*(self.keys, self.second_keys)[: len(self.sources)], self.values)
        for j, cells in zip(self.indices, entries, strict=True):
            if count := label_count(encoders[j]):
                self.require_whole(cells, 0, count - 1, "labels")

    @property
    def sources(self) -> list[int]:
        return self.indices[:-1]

    @property
    def target(self) -> int:
        return self.indices[-1]

    @property
    def precedences(self) -> list[tuple[int, int]]:
        return [(source, self.target) for source in self.sources]

    @property
    def most_offers(self) -> int:
        return 0 if self.is_strict else 1

    def record(self, encoders: Sequence[ColumnEncoder]) -> _Record:
        source, second = (*self.sources, -1)[:2]
        return _Record(
            source=source,
            second_source=second,
            target=self.target,
            part=self.part,
            bars_source=label_count(encoders[source]) > 0,
            bars_second_source=label_count(encoders[second]) > 0 and not self.part,
            keys=self.keys,
            second_keys=self.second_keys,
            values=self.values,
            is_strict=self.is_strict,
            exception_share=self.exception_share,
        )

    restrict = staticmethod(_restrict)
    mark_broken = staticmethod(_mark_broken)

    def relations(self, schema: Schema) -> list[Relation]:
        sources: list[Expression] = [Name(schema.modelled[j]) for j in self.sources]
        plain = [schema.modelled[j] for j in self.sources]
        if self.part:
            part = next(name for name in DATE_PARTS if CODES[name] == self.part)
            sources[0], plain[0] = call(part, sources[0]), f"{part}({plain[0]})"
        target = schema.modelled[self.target]
        expression = str(Dependency(tuple(sources), Name(target)))
        text = f"{', '.join(plain)} determines {target}"
        return [Relation(self.kind, self.indices, expression, text, {})]
