"""The last step for every format: column types, names, and what is dropped."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from densiflow._errors import counted, quoted
from densiflow._reading.numbers import Cells, decimal_mark
from densiflow._reading.options import Reading, TableError
from densiflow._tables.column import Column
from densiflow._tables.table import Table

_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|__index_level_\d+__|rownames|\.\.\.1")
_LONGEST_NAME = 300


@dataclass
class Columns:
    """Arrow arrays of float64, or of strings that are still to be interpreted."""

    names: list[str] | None
    arrays: list[Any]
    texts: set[int] = field(default_factory=set)  # the columns that the file declares to be text
    semicolons: bool = False
    has_decimal_points: bool = False  # seen in the text of a column that is already converted


def _converted(columns: Columns, names: list[str], reading: Reading) -> list[Any]:
    cells = {
        j: Cells(names[j], array)
        for j, array in enumerate(columns.arrays)
        if array.type != pa.float64() and j not in columns.texts
    }
    evidence = {
        mark: sum(c.votes(mark) > len(columns.arrays[0]) // 50 for c in cells.values())
        for mark in ".,"
    }
    evidence["."] += columns.has_decimal_points
    arrays = list(columns.arrays)
    for j, column in cells.items():
        arrays[j] = column.converted(
            decimal_mark(column, evidence, columns.semicolons, reading), reading
        )
    for j, array in enumerate(arrays):
        if array.type == pa.float64() and pc.all(finite := pc.is_finite(array)).as_py() is False:
            if endless := pc.sum(pc.is_inf(array)).as_py():
                count = counted(endless, "infinite value")
                reading.note(
                    "infinite-values",
                    f"Column {quoted([names[j]])} has {count}, counted as missing.",
                )
            arrays[j] = pc.if_else(finite, array, None)
    return arrays


def _without_empty_rows(arrays: list[Any], reading: Reading) -> list[Any]:
    """A spreadsheet saves an empty row as a line of delimiters."""
    if len(arrays) < 2 or not all(array.null_count for array in arrays):
        return arrays
    filled = pc.is_valid(arrays[0])
    for array in arrays[1:]:
        filled = pc.or_(filled, pc.is_valid(array))
    if empty := len(filled) - (pc.sum(filled).as_py() or 0):
        reading.note("empty-rows", f"Left out {counted(empty, 'empty row')}.")
    return [array.filter(filled) for array in arrays] if empty else arrays


def _is_index(name: str, array: Any) -> bool:
    if not _INDEX.fullmatch(name) or array.type != pa.float64() or array.null_count:
        return False
    return bool(pc.all(pc.equal(pc.floor(array), array)).as_py()) and pc.count_distinct(
        array
    ).as_py() == len(array)


def _unique(names: list[str], reading: Reading) -> list[str]:
    taken, final = set(names), {}
    for j, name in enumerate(names):
        chosen, copy = name or f"x{j}", 1
        while chosen in final or (chosen != name and chosen in taken):
            chosen = f"{name or f'x{j}'}_{(copy := copy + 1)}"
        final[chosen] = name
    if repeats := [chosen for chosen, name in final.items() if name and chosen != name]:
        reading.note("repeated-names", f"Columns with a repeated name became {quoted(repeats)}.")
    return list(final)


def finish(columns: Columns, reading: Reading) -> Table:
    count = len(columns.arrays)
    reading.require_shape(len(columns.arrays[0]) if count else 0, count)
    named = columns.names is not None
    given = [
        unicodedata.normalize("NFC", name).strip("\ufeff").strip()
        for name in columns.names or [""] * count
    ]
    if long := [name for name in given if len(name) > _LONGEST_NAME]:
        raise TableError(
            f"The name {quoted(long[:1])} is over {_LONGEST_NAME} characters. Check `header` "
            "and `delimiter`."
        )
    labels = [name or f"x{j}" for j, name in enumerate(given)]
    arrays = _without_empty_rows(_converted(columns, labels, reading), reading)
    # A delimiter at the end of each line makes a last column with no name and no values.
    kept = [j for j, array in enumerate(arrays) if given[j] or array.null_count < len(array)]
    if not kept or not len(arrays[0]):
        raise TableError("The table has no rows of data.")
    if named and len(kept) > 1:
        for j in [j for j in kept if (j == 0 or given[j]) and _is_index(given[j], arrays[j])][
            : len(kept) - 1
        ]:
            reading.note(
                "index-column", f"Column {j + 1} is an index from pandas or R, and was left out."
            )
            kept.remove(j)
    names = _unique([given[j] for j in kept], reading)
    found = {name: Column(arrays[j]) for name, j in zip(names, kept, strict=True)}
    return Table(found, reading.notices, named=named)
