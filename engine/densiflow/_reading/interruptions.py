"""Rows among the data that are not data: the header again, and comments."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._errors import counted, quoted
from densiflow._reading.cells import Strings
from densiflow._reading.delimiters import is_comment
from densiflow._reading.finish import Columns, without_rows
from densiflow._reading.grid import Row, cells_in
from densiflow._reading.numbers import is_number, is_word
from densiflow._reading.options import Reading, TableError
from densiflow._tables.column import label_of

_PADDING = ' \t\ufeff"'  # a second file's byte-order mark comes before its quotes


def _rows_where(columns: Columns, j: int, test: Callable[[Any], Any]) -> dict[int, Row]:
    if not isinstance(source := columns.arrays[j], Strings):
        return {}
    masks = [
        test(chunk.dictionary) if pa.types.is_dictionary(chunk.type) else test(chunk)
        for chunk in source.cells.chunks
    ]
    matching, start = [], 0
    for chunk, mask in zip(source.cells.chunks, masks, strict=True):
        if pc.any(mask).as_py():
            by_row = mask.take(chunk.indices) if pa.types.is_dictionary(chunk.type) else mask
            matching += (start + pc.indices_nonzero(by_row).to_numpy()).tolist()
        start += len(chunk)
    if not matching:
        return {}
    cells = [
        (c.cells if isinstance(c, Strings) else c.values).take(matching) for c in columns.arrays
    ]
    rows = zip(*(column.to_pylist() for column in cells), strict=True)
    return {
        k: ["" if cell is None else label_of(cell).strip(_PADDING) for cell in row]
        for k, row in zip(matching, rows, strict=True)
    }


def _copies(columns: Columns, row: Row) -> list[int]:
    row = [cell.strip(_PADDING) for cell in row] + [""] * (len(columns.arrays) - len(row))
    words = [j for j, cell in enumerate(row[: len(columns.arrays)]) if is_word(cell)]
    if not words or not all(isinstance(columns.arrays[j], Strings) for j in words):
        return []
    wanted = pa.array([row[j] for j in words])
    candidates = _rows_where(
        columns, words[0], lambda c: pc.is_in(pc.utf8_trim(c, _PADDING), wanted)
    )
    for k, other in candidates.items():
        if other != row and sorted(other) == sorted(row) and row == (columns.names or []):
            raise TableError(
                f"Row {k + 1} names the columns again in another order: {quoted(other)}. Give "
                "both parts of the file the same order."
            )
    return [k for k, other in candidates.items() if other == row[: len(other)]]


def note_repeats(count: int, reading: Reading) -> None:
    if count:
        reading.note(
            "repeated-header",
            f"Left out {counted(count, 'line')} among the rows that repeat the header or the "
            "title. `tidy=false` stops that.",
        )


def drop_repeats(columns: Columns, top: list[Row], numeric: list[int]) -> int:
    """Files that were joined, and printed pages, repeat the rows above the data."""
    if len(columns.arrays) == 1 and not numeric:  # one word may well be both a name and a value
        return 0
    distinct = dict.fromkeys(map(tuple, top))
    rows = sorted({k for row in distinct for k in _copies(columns, list(row))})
    without_rows(columns, np.array(rows, int))
    return len(rows)


def drop_comments(columns: Columns, numeric: list[int]) -> list[str]:
    """Those with as many delimiters as a row has. A label such as `#1` is not one."""

    def is_remark(row: Row) -> bool:
        cells = cells_in(row, numeric)
        wordy = any(map(is_word, cells)) or row[0][1:2] in " #/"
        return is_comment(row[0] if row[0][1:] else "# ") and (
            0 in numeric or (bool(numeric) and wordy and not any(map(is_number, cells)))
        )

    comments = _rows_where(columns, 0, lambda c: pc.match_substring_regex(c, r"^\s*(#|//|%( |$))"))
    remarks = {k: " ".join(row).strip()[:60] for k, row in comments.items() if is_remark(row)}
    without_rows(columns, np.array(list(remarks), int))
    return list(remarks.values())
