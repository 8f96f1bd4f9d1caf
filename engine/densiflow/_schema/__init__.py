"""Column types, one to a file. One that is listed in `AnyType` is offered everywhere."""

from typing import get_args

from densiflow._schema.angle import Angle
from densiflow._schema.base import ColumnSample, ColumnType
from densiflow._schema.category import Category
from densiflow._schema.datetime import Datetime
from densiflow._schema.duration import Duration
from densiflow._schema.identifier import Identifier
from densiflow._schema.integer import Integer
from densiflow._schema.number import Number
from densiflow._schema.people import personal_kind
from densiflow._tables.column import Column

AnyType = Duration | Datetime | Identifier | Category | Integer | Number | Angle
"""The first of these to recognise a column is its inferred type."""

TYPES: dict[str, type[ColumnType]] = {t.model_fields["type"].default: t for t in get_args(AnyType)}


def infer(name: str, column: Column, unwanted: tuple[str, ...] = ()) -> tuple[str, str]:
    """A column's type, and the reason for it."""
    sample = ColumnSample(name, column)
    reasons = ((kind, TYPES[kind].recognise(sample)) for kind in TYPES if kind not in unwanted)
    return next((kind, reason) for kind, reason in reasons if reason)


def inferred_personal(name: str, column: Column) -> str | None:
    return personal_kind(ColumnSample(name, column))


def inferred_type(name: str, column: Column) -> str:
    return infer(name, column)[0]
