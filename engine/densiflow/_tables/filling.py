"""Puts fills into a table's blanks, and gives every other cell back as it came."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._tables.column import LONG_DIGITS, Column, Declared
from densiflow._tables.table import Table, columns_of
from densiflow._tables.writing import as_array, differing, number_texts, written_texts


def _with_numbers(sent: Column, values: Any, *, whole: bool) -> Column:
    """The fills must not make its numbers look like labels, as 9 beside 9.0 would. So only words
    and long keys count as spellings, and the rest is merely how the cells were written."""
    whole = whole and pc.all(pc.equal(pc.floor(values), values)).as_py()
    declared: Declared | None = "integer" if whole else None
    if sent.is_numeric and sent.spelling is None:
        return Column(values, None, declared, written=sent.written, objects=sent.objects)
    texts, usual = sent.texts(), number_texts(values)
    is_inexact = pc.or_(values.is_null(), pc.match_substring_regex(texts, LONG_DIGITS))
    spelling = None
    if pc.any(is_inexact).as_py():
        spelling = usual = pc.if_else(pc.fill_null(is_inexact, False), texts, usual)
    written = differing(written_texts(sent), usual)
    return Column(values, spelling, declared, written=written, objects=sent.objects)


def _are_truth_values(column: Column) -> bool:
    return set(map(str.lower, column.labels()[0])) <= {"true", "false"}


def filled_column(sent: Column, held: Column, fills: Column) -> Column:
    """`sent`, with `fills` in its empty cells. A word among numbers stays.

    Args:
        held: `sent` as numbers or as text, whichever the model takes it for.
    """
    empty = pa.array(sent.empties)
    if held.is_numeric and fills.is_numeric:
        values = pc.if_else(empty, fills.values, held.values) if empty.true_count else held.values
        return _with_numbers(sent, values, whole=fills.declared == "integer")
    if sent.declared == "boolean" and _are_truth_values(fills):  # a file spelled them, as True
        held, fills = sent, Column(pc.utf8_lower(fills.texts()), None, "boolean")
    declared = fills.declared if held.declared == fills.declared or sent.empties.all() else None
    texts = pc.if_else(empty, fills.texts(), pc.coalesce(sent.texts(), written_texts(sent)))
    written = differing(written_texts(sent), texts)
    return Column(texts, None, declared, written=written, objects=sent.objects)


def has_both_decimal_marks(sent: Column, filled: Column) -> bool:
    """Whether fills, which have a decimal point, now stand among numbers with a decimal comma."""
    if not (sent.is_numeric and filled.is_numeric) or filled.written is None:
        return False
    has_fraction = pc.not_equal(pc.floor(filled.values), filled.values)
    with_comma = pc.and_(has_fraction, pc.match_substring_regex(filled.written, r",\d+\D*$"))
    with_point = pc.and_(has_fraction, pa.array(sent.empties))
    return bool(pc.any(with_comma).as_py() and pc.any(with_point).as_py())


def cells_as_sent(column: Column, rows: slice = slice(None)) -> list[Any]:
    """Of a filled column: the caller's own values wherever it had any."""
    if column.objects is None:
        return column.whole_cells(rows)
    pairs = zip(column.objects[rows], column.whole_cells(rows), strict=True)
    return [cell if sent is None or sent != sent else sent for sent, cell in pairs]


def filled_array(table: Table) -> np.ndarray:
    """Floats with NaN for blanks if those hold every cell; otherwise objects with None."""
    columns = list(columns_of(table).values())
    if all(column.is_numeric and not column.needs_spelling for column in columns):
        return as_array(table)
    rows = np.empty((len(table), len(columns)), object)
    for j, column in enumerate(columns):
        rows[:, j] = cells_as_sent(column)
    return rows


def filled_dict(table: Table) -> dict[str, list[Any]]:
    return {name: cells_as_sent(column) for name, column in columns_of(table).items()}
