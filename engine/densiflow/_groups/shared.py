"""A constant column has the value that the row's mates have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from densiflow._marginals.asked import Asked, shown_value
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._numerics.compile import lean_kernel
from densiflow._numerics.packed import Packed
from densiflow._rules.base import ColumnRules, Rule, fix
from densiflow._types import Array, Mask


class _Record(NamedTuple):
    of_mates: int
    own: int


@lean_kernel
def _restrict(rules: Packed[_Record], by_column: Packed[ColumnRules], asked: Asked) -> None:
    for cell in asked.cells:
        for k in by_column[cell.column].members:
            value = shown_value(asked, cell, rules[k].of_mates)
            if not math.isnan(value):
                fix(cell, value, 0.0)


@dataclass(frozen=True, eq=False)
class Shared(Rule):
    """Its columns are the mates' value and the row's own. It is made anew when a model is loaded.
    A row that breaks it is merely very unlikely, since the mates may be the ones who are wrong."""

    kind = "shared"

    def check(self) -> None:
        self.require_shapes(columns="2")

    def record(self, encoders: Sequence[ColumnEncoder]) -> _Record:
        return _Record(*self.indices)

    restrict = staticmethod(_restrict)

    @staticmethod
    def mark_broken(rules: Packed[_Record], values: Array, is_broken: Mask) -> None:
        return None
