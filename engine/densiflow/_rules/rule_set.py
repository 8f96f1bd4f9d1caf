"""A model's rules, applied together."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from densiflow._marginals.asked import Asked
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._numerics.packed import Packed
from densiflow._rules.base import ColumnRules, Rule
from densiflow._rules.blanks import BlankRule, Skip
from densiflow._types import Array, Mask


class _Kind(NamedTuple):
    kind: type[Rule]
    records: Packed[Any]
    by_column: Packed[ColumnRules]


def _by_kind(rules: Sequence[Rule], encoders: Sequence[ColumnEncoder]) -> list[_Kind]:
    kinds = []
    for kind in dict.fromkeys(map(type, rules)):
        of_kind = [rule for rule in rules if type(rule) is kind]
        records = [rule.record(encoders) for rule in of_kind]
        members: list[list[int]] = [[] for _ in encoders]
        for k, rule in enumerate(of_kind):
            for j in dict.fromkeys(rule.indices):
                members[j].append(k)
        by_column = Packed(ColumnRules, (ColumnRules(np.array(m, np.int64)) for m in members))
        kinds.append(_Kind(kind, Packed(type(records[0]), records), by_column))
    return kinds


class RuleSet:
    def __init__(self, rules: Sequence[Rule], encoders: Sequence[ColumnEncoder]) -> None:
        self._rules, self._encoders = rules, encoders
        self._acting = [rule for rule in rules if rule.restricts]
        self._kinds = _by_kind(self._acting, encoders)
        self.most_offers = max((rule.most_offers for rule in self._acting), default=0)
        self._about_blanks = defaultdict[int, list[BlankRule]](list)
        for rule in rules:
            if isinstance(rule, BlankRule) and rule.is_strict:
                for j in rule.governed:
                    self._about_blanks[j].append(rule)

    @cached_property
    def _strict_kinds(self) -> list[_Kind]:
        strict = [rule for rule in self._acting if rule.is_strict]
        return self._kinds if strict == self._acting else _by_kind(strict, self._encoders)

    def restrict(self, asked: Asked) -> None:
        for kind, records, by_column in self._kinds:
            kind.restrict(records, by_column, asked)

    def broken(self, values: Array, *, by_skips: bool = False) -> Mask:
        """The rows that break a strict rule. A value where there should be a blank counts only
        `by_skips`, since whole rows can be asked for."""
        values, is_broken = np.array(values, float, order="C"), np.zeros(len(values), bool)
        for kind, records, _ in self._strict_kinds:
            if by_skips or not kind.is_about_blanks:
                kind.mark_broken(records, values, is_broken)
        return is_broken

    def blank_chances(self, j: int, values: Array, is_settled: Mask, chances: Array) -> Array:
        """Of column j in rows that are being drawn, where the rules leave it to `chances`. In the
        columns that are settled, NaN is a blank."""
        for rule in self._about_blanks.get(j, ()):
            is_blank, is_filled = rule.verdicts(values, is_settled)
            chances = np.where(is_blank, 1.0, np.where(is_filled, 0.0, chances))
        return chances

    def inapplicable(self, filled: Array, was_blank: Mask) -> Mask:
        """The blanks that a rule explains, going by the rows once they are filled."""
        skips = [rule for rule in self._rules if isinstance(rule, Skip) and not rule.must_be_filled]
        is_explained, count = np.zeros(filled.shape, bool), -1
        while count < (count := int(is_explained.sum())):  # one skip may lead to another
            values = np.where(is_explained, np.nan, filled)
            for rule in skips:
                is_explained[:, rule.governed] |= rule.applies(values, is_explained)[:, None]
            is_explained &= was_blank
        return is_explained
