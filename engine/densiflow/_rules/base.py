"""What every rule offers. Rules speak of encoded rows, in which NaN is unknown.

A rule whose exceptions are few is strict: they are mistakes, and samples have none. Otherwise they
are part of the law, and keep their share.
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from densiflow._marginals.asked import Asked, AskedCell
from densiflow._marginals.encoders import ColumnEncoder, LabelEncoder, NumberEncoder
from densiflow._numerics.compile import subroutine
from densiflow._numerics.packed import Packed
from densiflow._part import Part
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices, Mask

MOST_OFFERS = 32  # values among which a rule can let a cell choose


class ColumnRules(NamedTuple):
    members: Indices  # of the rules of one kind, those that name this column


class Relation(NamedTuple):
    """A rule as its owner reads it. A few kinds hold several."""

    kind: str
    columns: list[int]
    expression: str
    text: str
    more: dict[str, Any]


@subroutine
def tolerate(cell: AskedCell, exception_share: float) -> None:
    cell.is_ruled = True
    if exception_share > cell.exception_share:
        cell.exception_share = exception_share


@subroutine
def narrow(cell: AskedCell, low: float, high: float) -> None:
    """An end that is NaN says nothing."""
    cell.is_ruled = True
    if low > cell.low:
        cell.low = low
    if high < cell.high:
        cell.high = high


@subroutine
def fix(cell: AskedCell, value: float, slack: float) -> None:
    """The first rule that gives a value has its way."""
    cell.is_ruled = True
    if math.isnan(cell.exact):
        cell.exact, cell.slack = value, slack


@subroutine
def offer(asked: Asked, i: int, value: float, prior: float, share: float) -> None:
    """One more of the values that together get this share of cell i's law."""
    cell = asked.cells[i]
    asked.offers[i, cell.offer_count, 0], asked.offers[i, cell.offer_count, 1] = value, prior
    cell.offer_count += 1
    cell.offered_share = share


@dataclass(frozen=True, eq=False)
class Rule(Part):
    """All the rules of one kind are applied together, by kernels that read their records."""

    is_about_blanks: ClassVar[bool] = False

    columns: Array
    _: KW_ONLY
    exceptions: Array = field(default_factory=lambda: np.empty(0))
    """For each of its relations, the fitted rows that break it. Empty if there are none."""
    exception_share: float = 0.0
    is_strict: bool = True
    is_declared: bool = False

    @property
    def indices(self) -> list[int]:
        return [int(j) for j in self.columns]

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        self.require(self.columns.ndim == 1, "its columns must be a list")
        self.require_whole(self.columns, 0, len(encoders) - 1, "columns")
        self.require(self.exceptions.ndim == 1, "its exceptions must be a list")
        is_share = type(self.exception_share) is float and 0 <= self.exception_share < 1
        are_flags = type(self.is_strict) is type(self.is_declared) is bool
        self.require(is_share and are_flags, "a field is invalid")

    def require_numbers(self, encoders: Sequence[ColumnEncoder]) -> None:
        self.require(
            all(isinstance(encoders[j], NumberEncoder) for j in self.indices), "it needs numbers"
        )

    @property
    def precedences(self) -> list[tuple[int, int]]:
        """Pairs of columns that must be drawn in that order."""
        return []

    @property
    def most_offers(self) -> int:
        return 0

    @property
    def restricts(self) -> bool:
        """If it does not, the networks are left to learn it."""
        return self.is_strict or self.most_offers > 0

    def record(self, encoders: Sequence[ColumnEncoder]) -> Any:
        """A named tuple that can be `Packed`."""
        raise NotImplementedError

    @staticmethod
    def restrict(rules: Packed[Any], by_column: Packed[ColumnRules], asked: Asked) -> None:
        """Narrow what each cell may be, given the cells that it is shown."""
        raise NotImplementedError

    @staticmethod
    def mark_broken(rules: Packed[Any], values: Array, is_broken: Mask) -> None:
        """Mark each row that breaks any of them."""
        raise NotImplementedError

    def breaches(self, values: Array, is_blank: Mask, encoders: Sequence[ColumnEncoder]) -> Mask:
        """(relations, rows). `is_blank` says which of the unknown cells are blank."""
        record, is_broken = self.record(encoders), np.zeros(len(values), bool)
        self.mark_broken(
            Packed(type(record), [record]), np.require(values, float, ["C", "W"]), is_broken
        )
        return is_broken[None]

    def relations(self, schema: Schema) -> list[Relation]:
        raise NotImplementedError

    def describe(self, schema: Schema) -> list[dict[str, Any]]:
        counts = iter(self.exceptions.tolist())
        return [
            {
                "kind": relation.kind,
                "columns": [schema.modelled[j] for j in relation.columns],
                "text": relation.text,
                "expression": relation.expression,
                "exceptions": int(next(counts, 0)),
                "strict": self.is_strict,
                "declared": self.is_declared,
                **relation.more,
            }
            for relation in self.relations(schema)
        ]


@dataclass(frozen=True, eq=False)
class WrittenRule(Rule):
    """One that keeps its own text."""

    expression: str

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        super().check_against(encoders)
        self.require(isinstance(self.expression, str), "its expression must be text")

    @property
    def shown_kind(self) -> str:
        return self.kind

    def relations(self, schema: Schema) -> list[Relation]:
        return [Relation(self.shown_kind, self.indices, self.expression, self.expression, {})]


def usual_range(encoder: ColumnEncoder) -> Array:
    assert isinstance(encoder, NumberEncoder)
    return encoder.usual


def label_count(encoder: ColumnEncoder) -> int:
    return len(encoder.probabilities) if isinstance(encoder, LabelEncoder) else 0
