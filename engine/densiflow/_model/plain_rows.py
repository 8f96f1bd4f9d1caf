"""A few rows of Python's own values, as JSON gives them, encoded without making a table.

A table's columns cost more than a typed model's whole answer about one row. Anything unusual is
left to them, so they alone word the errors and the warnings.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain
from operator import getitem
from typing import Any

import numpy as np

from densiflow._errors import DensiflowError
from densiflow._model.points import as_query_table
from densiflow._schema.schema import Schema
from densiflow._tables.column import Column, label_of
from densiflow._tables.dialect import PLAIN
from densiflow._tables.table import Table, columns_of
from densiflow._types import Array

_MOST_ROWS = 16
_PLAIN = {str, int, float, bool, type(None)}


class PlainRows(Table):
    """Its columns are made only if they are asked for."""

    def __init__(
        self, cells: list[dict[str, Any]], values: Array, make: Callable[[], Table]
    ) -> None:
        self.cells, self.values, self._make = cells, values, make
        self.columns, self.warnings, self._named = tuple(dict.fromkeys(chain(*cells))), (), True
        self._dialect = PLAIN

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def _columns(self) -> dict[str, Column]:  # type: ignore[override]
        return dict(columns_of(self._make()))


def _by_name(schema: Schema, row: Any, optional: Sequence[str]) -> dict[str, Any] | None:
    if type(row) is list:
        is_whole = len(row) == len(schema.columns)
        return dict(zip(schema.columns, row, strict=True)) if is_whole else None
    if type(row) is not dict or not row.keys() <= schema.allowed:
        return None
    return row if schema.cell_codes.keys() - row.keys() <= set(optional) else None


def _encoded(schema: Schema, row: dict[str, Any]) -> list[float]:
    if not (kinds := set(map(type, row.values()))) <= _PLAIN:
        raise TypeError("A cell is not a plain value.")
    cells: Any = map(row.get, schema.modelled)
    if bool in kinds:  # as a key, True is 1
        cells = (label_of(cell) if type(cell) is bool else cell for cell in cells)
    return list(map(getitem, schema.cell_codes.values(), cells))


def plain_rows(schema: Schema, points: Any, optional: Sequence[str] = ()) -> PlainRows | None:
    """None unless every cell is a blank, a finite number, a date or a label that the model has."""
    if not (schema.typed and type(points) is list and 0 < len(points) <= _MOST_ROWS):
        return None
    rows = [named for row in points if (named := _by_name(schema, row, optional))]
    if len(rows) < len(points) or len(set(map(type, points))) > 1:
        return None
    try:
        values = np.array([_encoded(schema, row) for row in rows], float)
    except (DensiflowError, KeyError, OverflowError, TypeError, ValueError):
        return None
    if np.count_nonzero(np.isinf(values)):
        return None
    return PlainRows(rows, values, lambda: as_query_table(rows, schema.columns, schema.allowed))
