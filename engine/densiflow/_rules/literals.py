"""Encoded values as a rule's literals, and back."""

import math

import numpy as np

from densiflow._rules.language.syntax import Literal, Number, Text
from densiflow._schema.base import ColumnType
from densiflow._schema.category import Category
from densiflow._schema.datetime import Datetime
from densiflow._schema.duration import Duration
from densiflow._tables.column import label_of
from densiflow._types import Array

DAY = 86_400.0


def unit_of(kind: ColumnType) -> float:
    """What counts as 1 in a formula. Dates and durations are in days, as in a spreadsheet."""
    return DAY if isinstance(kind, Datetime | Duration) else 1.0


def literals(kind: ColumnType, values: Array) -> tuple[Literal, ...]:
    if isinstance(kind, Duration):
        return tuple(Number(value / DAY) for value in values.tolist())
    if isinstance(kind, Category) and kind.form != "number":
        return tuple(Text(kind.labels[int(code)]) for code in values.tolist())
    cells = kind.decode(values).cells()
    is_text = isinstance(kind, Datetime)
    return tuple(Text(label_of(cell)) if is_text else Number(float(cell)) for cell in cells)


def encoded(name: str, kind: ColumnType, literal: Literal) -> float:
    """A label that the column lacks gets the code of any new one."""
    if isinstance(kind, Category):
        return float(kind.code_of(name, label_of(literal.value)))
    if isinstance(literal, Number) and isinstance(kind, Duration):
        return round(literal.value * DAY, 6)
    value = float(kind.encode_cells(name, [literal.value])[0])
    return value if math.isfinite(value) else np.nan
