"""A column that never varies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from densiflow._marginals.encoders import ColumnEncoder
from densiflow._rules.base import Allowed, Rule, described, varies
from densiflow._schema.schema import Schema
from densiflow._types import Array, Mask


@dataclass(frozen=True, eq=False)
class Constant(Rule):
    kind = "constant"
    value: Array

    def check(self) -> None:
        self.require_shapes(columns="1", value="1")

    @classmethod
    def find(cls, values: Array, encoders: Sequence[ColumnEncoder], schema: Schema) -> list[Rule]:
        return [
            cls(np.array([j]), np.array([np.nanmax(column)]))
            for j, column in enumerate(values.T)
            if not varies(column)
        ]

    def restrict(
        self, target: int, values: Array, encoders: Sequence[ColumnEncoder], allowed: Allowed
    ) -> None:
        allowed.fix(np.full(len(values), self.value[0]))

    def broken(self, values: Array) -> Mask:
        return np.asarray(np.abs(values[:, self.indices[0]] - self.value[0]) > 0)

    def describe(self, schema: Schema) -> list[dict[str, Any]]:
        j = self.indices[0]
        value = schema.type_at(j).decode(self.value).cells()[0]
        return [
            described(
                self.kind, schema, [j], f"{schema.modelled[j]} is always {value}", value=value
            )
        ]
