"""One column is never below another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from densiflow._errors import counted
from densiflow._marginals.asked import Asked, shown_value
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._numerics.compile import lean_kernel
from densiflow._numerics.packed import Packed
from densiflow._rules.base import ColumnRules, Relation, Rule, narrow, tolerate, usual_range
from densiflow._rules.language.syntax import Comparison, Expression, Name, Number, call
from densiflow._rules.literals import unit_of
from densiflow._schema.schema import Schema
from densiflow._types import Array, Mask


def _spelled_gap(gap: float, *, is_time: bool) -> str:
    if is_time:
        for unit, seconds in (("day", 86_400), ("hour", 3600), ("minute", 60)):
            if gap % seconds == 0:
                return counted(int(gap // seconds), unit)
    return f"{gap:g} seconds" if is_time else f"{gap:g}"


class _Record(NamedTuple):
    first: int
    second: int
    gap: float
    least_first: float  # the ends of their usual ranges, which stand for an unknown one
    greatest_second: float
    exception_share: float


@lean_kernel
def _restrict(rules: Packed[_Record], by_column: Packed[ColumnRules], asked: Asked) -> None:
    for cell in asked.cells:
        for k in by_column[cell.column].members:
            rule = rules[k]
            is_second = cell.column == rule.second
            other = shown_value(asked, cell, rule.first if is_second else rule.second)
            if math.isnan(other):
                other = rule.least_first if is_second else rule.greatest_second
            tolerate(cell, rule.exception_share)
            if is_second:
                narrow(cell, other + rule.gap, math.nan)
            else:
                narrow(cell, math.nan, other - rule.gap)


@lean_kernel
def _mark_broken(rules: Packed[_Record], values: Array, is_broken: Mask) -> None:
    for i in range(len(values)):
        for k in range(len(rules)):
            gap = values[i, rules[k].second] - values[i, rules[k].first]
            is_broken[i] |= gap < rules[k].gap * (1 - 1e-9)


@dataclass(frozen=True, eq=False)
class Ordering(Rule):
    kind = "ordering"
    gap: Array  # the second column exceeds the first by at least this

    def check(self) -> None:
        self.require_shapes(columns="2", gap="1")

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        super().check_against(encoders)
        self.require_numbers(encoders)

    def record(self, encoders: Sequence[ColumnEncoder]) -> _Record:
        a, b = self.indices
        least, greatest = usual_range(encoders[a])[0], usual_range(encoders[b])[1]
        return _Record(a, b, self.gap[0], least, greatest, self.exception_share)

    restrict = staticmethod(_restrict)
    mark_broken = staticmethod(_mark_broken)

    def relations(self, schema: Schema) -> list[Relation]:
        a, b = (schema.modelled[j] for j in self.indices)
        text = f"{a} {'<' if self.gap[0] else '<='} {b}"
        support = schema.supports[self.indices[0]]
        left: Expression = Name(a)
        operator = "<" if self.gap[0] else "<="
        if self.gap[0] > support.unit:  # then `<` alone would promise less than is kept
            text += f", by at least {_spelled_gap(self.gap[0], is_time=support.is_time)}"
            gap = Number(self.gap[0] / unit_of(schema.type_at(self.indices[0])))
            left, operator = call("+", left, gap), "<="
        expression = str(Comparison(left, operator, Name(b)))
        return [Relation(self.kind, self.indices, expression, text, {})]
