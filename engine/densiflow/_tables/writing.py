"""A column's cells as text, as arrays and as Arrow of ordinary types."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._tables.column import EXACT_INTEGERS, SHORT_INTEGERS, Column
from densiflow._tables.table import Table, columns_of

_EXPONENT_FROM = 1e10  # where Arrow starts to write one


def number_texts(values: Any) -> Any:
    """The shortest spellings, with whole numbers written out."""
    texts, size = pc.cast(values, pa.string()), pc.abs(values)
    if (pc.max(size).as_py() or 0) < _EXPONENT_FROM:
        return texts
    whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(size, SHORT_INTEGERS))
    return pc.if_else(whole, pc.cast(values, pa.int64(), safe=False).cast(pa.string()), texts)


def written_texts(column: Column) -> Any:
    """Every cell as its source had it, as plain Arrow strings."""
    is_plain = column.is_numeric and column.spelling is None
    texts = number_texts(column.values) if is_plain else column.texts()
    return texts if column.written is None else pc.coalesce(column.written, texts)


def differing(written: Any, usual: Any) -> Any:
    """For `Column.written`: null where the two agree, and at the blanks of `usual`."""
    return pc.if_else(pc.not_equal(written, usual), written, None)


def plain_arrow(column: Column, *, as_spelled: bool) -> Any:
    """Floats, whole numbers, booleans or strings. The type depends on no value in the column, so
    that all the parts of a table agree."""
    if as_spelled or not (column.is_numeric or column.declared == "boolean"):
        return written_texts(column)
    if column.declared == "boolean":
        return pc.equal(column.texts(), "true")
    return pc.cast(column.values, pa.int64()) if column.declared == "integer" else column.values


def _objects(column: Column) -> Any:
    """`cells`, with one object for all the copies of a label."""
    if column.is_numeric or column.declared == "boolean" or not len(column):
        return column.cells()
    labels, codes = column.labels()
    return np.array([*labels, None], object)[codes]


def as_array(columns: Table | Sequence[Column]) -> np.ndarray:
    """Floats with NaN for blanks if every column is numeric; otherwise objects with None."""
    listed = list(columns_of(columns).values()) if isinstance(columns, Table) else columns
    if all(column.is_numeric and not column.needs_spelling for column in listed):
        return np.column_stack([column.numbers() for column in listed])
    cells = np.empty((len(listed[0]), len(listed)), object)
    for j, column in enumerate(listed):
        cells[:, j] = _objects(column)
    return cells


def for_pandas(column: Column) -> Any:
    """What pandas would make of its `cells`, but without an object for each."""
    if not len(column) or column.blanks.all() or column.declared == "boolean":
        return column.cells()
    if not column.is_numeric:
        return column.texts().to_pandas()
    if column.needs_spelling:
        return column.cells()
    numbers = column.numbers()
    if column.declared != "integer":
        return numbers
    is_whole = ((numbers == np.rint(numbers)) & (np.abs(numbers) < EXACT_INTEGERS)).all()
    return numbers.astype(np.int64) if is_whole else column.cells()
