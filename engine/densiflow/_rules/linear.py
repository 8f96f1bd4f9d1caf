"""Linear identities, such as a total or shares that add up to 1. They are held together, because
two of them can fix a column that neither fixes alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from densiflow._marginals.asked import Asked
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._numerics.packed import Packed
from densiflow._rules import equations
from densiflow._rules.base import ColumnRules, Relation, Rule, usual_range
from densiflow._rules.language.building import weighted_sum
from densiflow._rules.language.syntax import Comparison, Name
from densiflow._rules.literals import unit_of
from densiflow._schema.schema import Schema
from densiflow._types import Array, Mask


def _text(terms: Sequence[tuple[float, str]]) -> str:
    """Of factors and their names; the constant has none."""
    text = ""
    for factor, name in sorted(terms, key=lambda term: term[0] < 0):
        size = "" if name and abs(factor) == 1 else f"{abs(factor):.10g}"
        text += f" {'-' if factor < 0 else '+'} {size}{' * ' if size and name else ''}{name}"
    return text.removeprefix(" +")


@dataclass(frozen=True, eq=False)
class Identities(Rule):
    kind = "identities"
    pivots: Array  # the place in `columns` of the one that each equation is solved for
    slopes: Array  # slopes @ row + constant = 0
    constants: Array
    slacks: Array

    def check(self) -> None:
        self.require_shapes(columns="n", pivots="k", slopes="kn", constants="k", slacks="k")
        self.require_whole(self.pivots, 0, len(self.columns) - 1, "pivots")

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        super().check_against(encoders)
        self.require_numbers(encoders)

    @property
    def precedences(self) -> list[tuple[int, int]]:
        return [
            (self.indices[k], self.indices[int(pivot)])
            for pivot, slopes in zip(self.pivots, self.slopes, strict=True)
            for k in np.flatnonzero(slopes)
            if k != pivot
        ]

    def record(self, encoders: Sequence[ColumnEncoder]) -> equations.Equations:
        lows, highs = np.array([usual_range(encoders[j]) for j in self.indices]).T.copy()
        columns, slopes = self.columns.astype(np.int64), self.slopes.T.ravel()
        sides = self.constants, self.slacks, lows, highs
        return equations.Equations(columns, slopes, *sides, self.exception_share)

    @staticmethod
    def restrict(rules: Packed[Any], by_column: Packed[ColumnRules], asked: Asked) -> None:
        equations.restrict(rules, by_column, asked)

    mark_broken = staticmethod(equations.mark_broken)

    def breaches(self, values: Array, is_blank: Mask, encoders: Sequence[ColumnEncoder]) -> Mask:
        cells = values[:, self.indices]
        misses = [cells[:, slopes != 0] @ slopes[slopes != 0] for slopes in self.slopes]
        return np.asarray(np.abs(misses + self.constants[:, None]) > 2 * self.slacks[:, None])

    def _relation(self, k: int, schema: Schema) -> Relation:
        pivot, slopes, constant = int(self.pivots[k]), self.slopes[k], float(self.constants[k])
        used = [place for place in np.flatnonzero(slopes).tolist() if place != pivot]
        columns = [self.indices[place] for place in (*used, pivot)]
        *names, subject = (schema.modelled[j] for j in columns)
        terms = list(zip(slopes[used].tolist(), names, strict=True))
        text = f"{subject} ={_text([*terms, (constant, '')] if constant else terms)}"
        unit = unit_of(schema.types[subject])
        in_units = [(f * unit_of(schema.types[name]) / unit, Name(name)) for f, name in terms]
        expression = Comparison(Name(subject), "=", weighted_sum(in_units, constant / unit))
        equation = {"slopes": [*slopes[used].tolist(), -1.0], "constant": constant}
        return Relation("linear", columns, str(expression), text, equation)

    def relations(self, schema: Schema) -> list[Relation]:
        return [self._relation(k, schema) for k in range(len(self.pivots))]
