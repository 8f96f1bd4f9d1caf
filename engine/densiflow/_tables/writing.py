"""Tables for users: CSV that a spreadsheet will not run, and Arrow of ordinary types."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from densiflow._tables.column import Column

_FORMULA, _NEGATIVE = r"^[=+@\t\r-]", r"^-[0-9.]+$"


def as_cell(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a user's text as a formula."""
    return f"'{text}" if re.match(_FORMULA, text) and not re.fullmatch(_NEGATIVE, text) else text


def csv_header(names: Iterable[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\r\n").writerow(map(as_cell, names))  # quotes either end
    return f"{line.getvalue()[:-2]}\n".encode()


def _cells(column: Column) -> Any:
    if column.is_numeric and column.spelling is None:
        return column.values
    texts = column.texts()
    harmless = pc.match_substring_regex(texts, _NEGATIVE)
    if column.is_numeric:
        harmless = pc.or_(harmless, column.values.is_valid())
    risky = pc.and_not(pc.match_substring_regex(texts, _FORMULA), harmless)
    return pc.if_else(risky, pc.binary_join_element_wise("'", texts, ""), texts)


def csv_rows(columns: Iterable[Column]) -> bytes:
    """Numbers keep the spelling that they came with."""
    arrays, out = [_cells(column) for column in columns], pa.BufferOutputStream()
    if len(arrays) == 1 and arrays[0].null_count:  # an empty line would be no row at all
        arrays = [pc.fill_null(pc.cast(arrays[0], pa.string()), "NA")]
    table = pa.table(arrays, names=list(map(str, range(len(arrays)))))
    pyarrow.csv.write_csv(table, out, pyarrow.csv.WriteOptions(include_header=False))
    return bytes(out.getvalue())


def plain_arrow(column: Column, *, as_spelled: bool) -> Any:
    """Floats, whole numbers, booleans or strings. The type depends on no value in the column, so
    that all the parts of a table agree."""
    if as_spelled or not (column.is_numeric or column.declared == "boolean"):
        return column.texts()
    if column.declared == "boolean":
        return pc.equal(column.texts(), "true")
    return pc.cast(column.values, pa.int64()) if column.declared == "integer" else column.values
