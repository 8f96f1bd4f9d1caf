"""Tables for users: CSV that a spreadsheet will not run, and Arrow of ordinary types."""

import csv
import functools
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._tables.column import SHORT_INTEGERS, Column
from densiflow._tables.table import Table, columns_of

GUARDED = "an apostrophe before a formula's sign was dropped. `tidy=false` stops that."

# Text that has apostrophes before the sign gets one more, so that reading can always take one off.
_FORMULA, _NEGATIVE = r"^'*[=+@\t\r-]", r"^'*-[0-9.]+$"
_NEEDS_QUOTES = r'[",;|\t\r\n]|^\s*[#%/]'  # some program's delimiter, or a comment's start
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
    whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(size, SHORT_INTEGERS))
    return pc.if_else(whole, pc.cast(values, pa.int64(), safe=False).cast(pa.string()), texts)


def csv_header(names: Iterable[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\r\n").writerow(map(as_cell, names))  # quotes either end
    return f"{line.getvalue()[:-2]}\n".encode()


def written_texts(column: Column) -> Any:
    """Every cell as its source had it, as plain Arrow strings."""
    is_plain = column.is_numeric and column.spelling is None
    texts = number_texts(column.values) if is_plain else column.texts()
    return texts if column.written is None else pc.coalesce(column.written, texts)


def differing(written: Any, usual: Any) -> Any:
    """For `Column.written`: null where the two agree, and at the blanks of `usual`."""
    return pc.if_else(pc.not_equal(written, usual), written, None)


def _quoted(texts: Any, guarded: Any) -> Any:
    start = pc.if_else(guarded, "\"'", '"')
    return pc.binary_join_element_wise(start, pc.replace_substring(texts, '"', '""'), '"', "")


def _cells(column: Column) -> Any:
    texts = written_texts(column)
    if not column.is_numeric or column.declared == "boolean":
        return _quoted(texts, is_risky(column.texts()))
    if column.spelling is None and column.written is None:
        return texts
    guarded = pc.and_(column.values.is_null(), is_risky(pc.utf8_trim_whitespace(texts)))
    needs_quotes = pc.or_(guarded, pc.match_substring_regex(texts, _NEEDS_QUOTES))
    return pc.if_else(needs_quotes, _quoted(texts, guarded), texts)


def csv_rows(columns: Iterable[Column]) -> bytes:
    """Each cell is as its source had it. A column of text is quoted."""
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
        return written_texts(column)
    if column.declared == "boolean":
        return pc.equal(column.texts(), "true")
    return pc.cast(column.values, pa.int64()) if column.declared == "integer" else column.values


def as_array(columns: Table | Sequence[Column]) -> np.ndarray:
    """Floats with NaN for blanks if every column is numeric; otherwise objects with None."""
    listed = list(columns_of(columns).values()) if isinstance(columns, Table) else columns
    if all(column.is_numeric and not column.needs_spelling for column in listed):
        return np.column_stack([column.numbers() for column in listed])
    cells = np.empty((len(listed[0]), len(listed)), object)
    for j, column in enumerate(listed):
        cells[:, j] = column.cells()
    return cells


def as_frame(table: Table) -> Any:
    import pandas as pd  # noqa: PLC0415 (optional)

    return pd.DataFrame(table.to_dict())
