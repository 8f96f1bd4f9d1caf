"""Tables for users: CSV that a spreadsheet will not run, and Arrow of ordinary types."""

import csv
import functools
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._tables.column import Column
from densiflow._tables.table import Table, columns_of

GUARDED = "an apostrophe before a formula's sign was dropped. `tidy=false` stops that."

# Text that has apostrophes before the sign gets one more, so that reading can always take one off.
_FORMULA, _NEGATIVE = r"^'*[=+@\t\r-]", r"^'*-[0-9.]+$"
_PLAIN_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_EXPONENT_FROM = 1e10  # where Arrow starts to write one


def as_cell(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a user's text as a formula."""
    return f"'{text}" if re.match(_FORMULA, text) and not re.fullmatch(_NEGATIVE, text) else text


def is_risky(texts: Any) -> Any:
    """Those that `as_cell` would change."""
    return pc.and_not(*(pc.match_substring_regex(texts, p) for p in (_FORMULA, _NEGATIVE)))


def number_texts(values: Any) -> Any:
    """The shortest spellings, with whole numbers written out."""
    texts, size = pc.cast(values, pa.string()), pc.abs(values)
    if (pc.max(size).as_py() or 0) < _EXPONENT_FROM:
        return texts
    whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(size, 1e15))
    return pc.if_else(whole, pc.cast(values, pa.int64(), safe=False).cast(pa.string()), texts)


def csv_header(names: Iterable[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\r\n").writerow(map(as_cell, names))  # quotes either end
    return f"{line.getvalue()[:-2]}\n".encode()


def _quoted(texts: Any) -> Any:
    guard = pc.if_else(is_risky(texts), "\"'", '"')
    return pc.binary_join_element_wise(guard, pc.replace_substring(texts, '"', '""'), '"', "")


def _cells(column: Column) -> Any:
    if not column.is_numeric or column.declared == "boolean":
        return _quoted(column.texts())
    if column.spelling is None:
        return number_texts(column.values)
    # A spelling is kept only if any reader would take it for the same number: not $5 or 1,234.
    spelled = pc.replace_substring(texts := column.texts(), ",", ".")
    spelled = pc.if_else(pc.match_substring_regex(spelled, _PLAIN_NUMBER), spelled, None)
    spelled = pc.if_else(pc.equal(pc.cast(spelled, pa.float64()), column.values), spelled, None)
    return pc.coalesce(spelled, number_texts(column.values), _quoted(texts))


def csv_rows(columns: Iterable[Column]) -> bytes:
    """Text is quoted, and numbers keep the spelling that they came with."""
    cells = [_cells(column) for column in columns]
    if all(array.null_count for array in cells):  # an empty line would be no row at all
        used = functools.reduce(pc.or_, (array.is_valid() for array in cells))
        cells[0] = pc.if_else(used, cells[0], "NA")
    lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
    pieces = []
    for chunk in filter(len, lines.chunks):
        as_one = pa.ListArray.from_arrays([0, len(chunk)], chunk)
        pieces += [pc.binary_join(as_one, "\n")[0].as_buffer(), b"\n"]
    return b"".join(pieces)


def plain_arrow(column: Column, *, as_spelled: bool) -> Any:
    """Floats, whole numbers, booleans or strings. The type depends on no value in the column, so
    that all the parts of a table agree."""
    if as_spelled or not (column.is_numeric or column.declared == "boolean"):
        return column.texts()
    if column.declared == "boolean":
        return pc.equal(column.texts(), "true")
    return pc.cast(column.values, pa.int64()) if column.declared == "integer" else column.values


def as_array(columns: Table | Sequence[Column]) -> np.ndarray:
    """Floats with NaN for blanks if every column is numeric; otherwise objects with None."""
    listed = list(columns_of(columns).values()) if isinstance(columns, Table) else columns
    if all(column.is_numeric and not column.needs_spelling for column in listed):
        return np.column_stack([column.numbers() for column in listed])
    found = np.empty((len(listed[0]), len(listed)), object)
    for j, column in enumerate(listed):
        found[:, j] = column.cells()
    return found


def as_frame(table: Table) -> Any:
    import pandas as pd  # noqa: PLC0415 (optional)

    return pd.DataFrame(table.to_dict())


def like(source: Any, table: Table) -> Any:
    """A table that was made from `source` by filling its blanks, in the form that `source` has."""
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        frame = source.copy()
        for place, column in enumerate(columns_of(table).values()):
            own = frame.iloc[:, place]
            if (blank := own.isna().to_numpy() & ~column.blanks).any():
                cells = np.where(blank, np.array(column.cells(), object), own.to_numpy(object))
                whole = type(own)(cells, index=own.index)
                try:
                    frame.isetitem(place, _as_type(whole, own))
                except (TypeError, ValueError):
                    frame.isetitem(place, whole.infer_objects())
        return frame
    if isinstance(source, list | tuple | np.ndarray) and not (
        len(source) and isinstance(source[0], Mapping)
    ):
        return as_array(table)
    return table.to_dict()


def _as_type(cells: Any, original: Any) -> Any:
    """Raises ValueError if a cell would be lost, as a label that a categorical lacks is."""
    known = getattr(original.dtype, "categories", None)
    if known is not None and not cells.isin(known).all():
        raise ValueError
    return cells.astype(original.dtype)
