"""A column that never varies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from densiflow._marginals.asked import Asked
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._numerics.compile import lean_kernel
from densiflow._numerics.packed import Packed
from densiflow._rules.base import ColumnRules, Relation, Rule, fix
from densiflow._rules.language.syntax import Comparison, Name
from densiflow._rules.literals import literals
from densiflow._schema.schema import Schema
from densiflow._types import Array, Mask


class _Record(NamedTuple):
    column: int
    value: float


@lean_kernel
def _restrict(rules: Packed[_Record], by_column: Packed[ColumnRules], asked: Asked) -> None:
    for cell in asked.cells:
        for k in by_column[cell.column].members:
            fix(cell, rules[k].value, 0.0)


@lean_kernel
def _mark_broken(rules: Packed[_Record], values: Array, is_broken: Mask) -> None:
    for i in range(len(values)):
        for k in range(len(rules)):
            is_broken[i] |= abs(values[i, rules[k].column] - rules[k].value) > 0


@dataclass(frozen=True, eq=False)
class Constant(Rule):
    kind = "constant"
    value: Array

    def check(self) -> None:
        self.require_shapes(columns="1", value="1")

    def record(self, encoders: Sequence[ColumnEncoder]) -> _Record:
        return _Record(self.indices[0], self.value[0])

    restrict = staticmethod(_restrict)
    mark_broken = staticmethod(_mark_broken)

    def relations(self, schema: Schema) -> list[Relation]:
        name, kind = schema.modelled[self.indices[0]], schema.type_at(self.indices[0])
        [value], [literal] = kind.decode(self.value).cells(), literals(kind, self.value)
        expression, text = str(Comparison(Name(name), "=", literal)), f"{name} is always {value}"
        return [Relation(self.kind, self.indices, expression, text, {"value": value})]
