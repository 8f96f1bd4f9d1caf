"""The last step for every format: column types, names, and what is dropped."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._errors import counted, quoted
from densiflow._reading import totals
from densiflow._reading.blanks import warn_of_codes, warn_of_words, with_blanks
from densiflow._reading.cells import Cells, Strings
from densiflow._reading.decimal_marks import check_marked_columns, decimal_mark
from densiflow._reading.grid import LONGEST_NAME
from densiflow._reading.options import Reading, TableError
from densiflow._tables.column import Column
from densiflow._tables.dialect import PLAIN, ColumnStyle, Dialect
from densiflow._tables.formulas import GUARDED, is_guarded
from densiflow._tables.table import Table
from densiflow._types import Indices

_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|__index_level_\d+__|rownames|\.\.\.1")
_LEAST_ROW_NUMBERS = 5  # fewer, if they repeat, are as likely the labels of sorted classes


@dataclass
class Columns:
    """What a format's reader finds."""

    names: list[str] | None
    arrays: list[Column | Strings]
    laid_out: bool = False
    """It is text or a sheet, in which people put totals and gaps among the rows."""
    has_empty_rows: Callable[[], bool] = lambda: True
    """If not, a row of blanks was written on purpose, as NA."""
    semicolons: bool = False
    has_decimal_points: bool = False  # seen in the text of a column that is already converted
    dialect: Dialect = PLAIN
    styles: list[ColumnStyle] = field(default_factory=list)
    blank_marks: dict[int, str] = field(default_factory=dict)
    """Of the columns that are known to have a blank."""


def without_rows(columns: Columns, rows: Indices) -> None:
    if not len(rows):
        return
    kept = np.delete(np.arange(len(columns.arrays[0])), rows)
    for j, source in enumerate(columns.arrays):
        if isinstance(source, Column):
            columns.arrays[j] = source.take(kept)
        else:
            spelled = None if source.spelled is None else source.spelled.take(kept)
            cells = source.cells.take(kept).cast(pa.string())
            columns.arrays[j] = replace(source, cells=cells, spelled=spelled)


def _interpreted(columns: Columns, names: list[str], reading: Reading) -> dict[int, Cells]:
    return {
        j: Cells(names[j], source, reading.options.missing)
        for j, source in enumerate(columns.arrays)
        if isinstance(source, Strings)
    }


def _marks(columns: Columns, cells: dict[int, Cells], reading: Reading) -> dict[int, str]:
    least = len(columns.arrays[0]) // 50
    evidence = {mark: sum(c.votes(mark) > least for c in cells.values()) for mark in ".,"}
    has_number_cells = any(c.source.spelled is not None for c in cells.values())
    evidence["."] += columns.has_decimal_points or (has_number_cells and not evidence[","])
    return {j: decimal_mark(c, evidence, columns.semicolons, reading) for j, c in cells.items()}


def _total_rows(columns: Columns, cells: dict[int, Cells], reading: Reading) -> list[int]:
    first = [column for j, column in cells.items() if j < totals.LABEL_COLUMNS]
    labels = {
        row: column.source.cells[row].as_py().strip()
        for column in first
        for row in column.matching(totals.LABEL)[-totals.MOST :].tolist()
    }
    last = len(columns.arrays[0]) - 1
    if not labels and 0 in cells and not (cells[0].source.cells[last].as_py() or "").strip():
        labels = {last: ""}
    if not labels:
        return []
    marks = _marks(columns, cells, replace(reading, notices=[]))
    numbers = [c.numbers() for c in columns.arrays if isinstance(c, Column) and c.is_numeric]
    numbers += [np.asarray(c.by_row(c.values(marks[j]))) for j, c in cells.items() if c.numeric]
    if total_rows := numbers and totals.find_totals(numbers, labels):
        reading.note(
            "total-rows",
            f"Left out {counted(len(total_rows), 'row')} with the total or the mean of others, "
            "first "
            f"{quoted([labels[total_rows[0]]])} in row {total_rows[0] + 1}. `tidy=false` stops "
            "that.",
        )
    return total_rows or []


def _blank_the_codes(cells: list[Cells], reading: Reading) -> None:
    if codes := sorted({code for column in cells for code in column.blank_codes()}):
        names = [column.name for column in cells if column.take_as_blank(codes)]
        reading.note(
            "guessed-blank-code",
            f"Among the numbers of {quoted(names)}, {quoted(codes)} was read as a blank. "
            "`tidy=false` stops that.",
        )


def _converted(columns: Columns, names: list[str], reading: Reading) -> list[Column]:
    """Consumes `columns`, so that a long table is not held twice."""
    tidies = columns.laid_out and reading.options.tidy
    cells = _interpreted(columns, names, reading)
    if tidies and (rows := _total_rows(columns, cells, reading)):
        without_rows(columns, np.array(rows))
        cells = _interpreted(columns, names, reading)
    if reading.options.tidy:
        _blank_the_codes(list(cells.values()), reading)
    marks, converted = _marks(columns, cells, reading), []
    for j in range(len(names)):
        if isinstance(source := columns.arrays.pop(0), Strings):
            source = (own := cells.pop(j)).column(marks[j], reading, guarded=tidies)
            if columns.dialect.format == "csv" and (mark := own.blank_mark(source)) is not None:
                columns.blank_marks.setdefault(j, mark)
        converted.append(source)
    if columns.dialect.format and (reading.options.decimal == "," or "," in marks.values()):
        columns.dialect = columns.dialect.model_copy(update={"decimal": ","})
    return converted


def _written(column: Column) -> Any:
    return column.values if column.spelling is None else column.spelling


def _without_empty_rows(
    converted: list[Column], columns: Columns, reading: Reading
) -> list[Column]:
    """A spreadsheet saves an empty row as a line of delimiters."""
    if len(converted) < 2 or not all(_written(column).null_count for column in converted):
        return converted
    used = functools.reduce(pc.or_, (_written(column).is_valid() for column in converted))
    if not (empty := len(used) - pc.sum(used).as_py()) or not columns.has_empty_rows():
        return converted
    reading.note("empty-rows", f"Left out {counted(empty, 'empty row')}.")
    rows = np.flatnonzero(np.asarray(used))
    return [column.take(rows) for column in converted]


def _is_index(name: str, column: Column) -> bool:
    values = column.values
    if not _INDEX.fullmatch(name) or not column.is_numeric or values.null_count:
        return False
    if not pc.all(pc.equal(pc.floor(values), values)).as_py() or column.is_spelled_as_codes:
        return False
    if name.startswith("__index_level_") or (distinct := len(pc.unique(values))) == len(values):
        return True
    # Frames that were joined or exploded repeat their row numbers, and those mostly count up.
    steps = np.diff(column.numbers())
    counts_up = np.isin(steps, (0, 1)).mean() > 0.8 and distinct >= _LEAST_ROW_NUMBERS
    return bool(counts_up and column.extremes[0] == 0)


def _given_names(columns: Columns, reading: Reading) -> list[str]:
    given = [
        unicodedata.normalize("NFC", name).strip("\ufeff").strip()
        for name in columns.names or [""] * len(columns.arrays)
    ]
    if long := [name for name in given if len(name) > LONGEST_NAME]:
        raise TableError(
            f"The name {quoted(long[:1])} is over {LONGEST_NAME} characters. Check `header` "
            "and `delimiter`."
        )
    guarded = [name for name in given if is_guarded(name)]
    if guarded and columns.laid_out and reading.options.tidy:
        reading.note("formula-guards", f"In the names {quoted(guarded)}, {GUARDED}")
        return [name[1:] if name in guarded else name for name in given]
    return given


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


def _dialect(columns: Columns, names: dict[int, str], converted: list[Column]) -> Dialect:
    """`names` are of the columns that were kept, by their places."""
    if not columns.styles:
        return columns.dialect
    usual = Counter(columns.blank_marks[j] for j in names if j in columns.blank_marks).most_common(
        1
    )
    styles: dict[str, ColumnStyle] = {}
    places: list[str | ColumnStyle] = []
    can_be_repeated = True
    for j, (found, column) in enumerate(zip(columns.styles, converted, strict=True)):
        blank = columns.blank_marks.get(j, usual[0][0] if usual and j in names else "")
        style = found.model_copy(update={"place": j, "blank": blank})
        if j in names:
            styles[names[j]] = style
        elif not column.values.null_count:  # an index
            can_be_repeated &= bool((np.diff(column.numbers()) == 1).all())
            style = style.model_copy(update={"first_number": int(column.numbers()[0])})
        places.append(names.get(j, style))
    return columns.dialect.model_copy(
        update={"styles": styles, "places": tuple(places) * can_be_repeated}
    )


def finish(columns: Columns, reading: Reading) -> Table:
    if not columns.arrays or not len(columns.arrays[0]):
        raise TableError("The table has no rows of data.")
    reading.require_shape(len(columns.arrays[0]), len(columns.arrays))
    named, tidy = columns.names is not None, reading.options.tidy
    given = _given_names(columns, reading)
    labels = [name or f"x{j}" for j, name in enumerate(given)]
    check_marked_columns(labels, reading)
    converted = _converted(columns, labels, reading)
    kept = list(range(len(converted)))
    if columns.laid_out:
        converted = _without_empty_rows(converted, columns, reading) if tidy else converted
        # A delimiter at the end of each line makes a last column with no name and no values.
        kept = [
            j for j in kept if given[j] or _written(converted[j]).null_count < len(converted[j])
        ]
    if not kept or not len(converted[0]):
        raise TableError("The table has no rows of data.")
    if named and tidy:
        indexes = [j for j in kept if (j == 0 or given[j]) and _is_index(given[j], converted[j])]
        for j in indexes[: len(kept) - 1]:
            reading.note(
                "index-column", f"Column {j + 1} is an index from pandas or R, and was left out."
            )
            kept.remove(j)
    names = _unique([given[j] for j in kept], reading)
    dialect = _dialect(columns, dict(zip(kept, names, strict=True)), converted)
    converted = [
        with_blanks(name, converted[j], reading) for name, j in zip(names, kept, strict=True)
    ]
    warn_of_words(names, converted, reading)
    warn_of_codes(names, converted, reading)
    return Table(
        dict(zip(names, converted, strict=True)), reading.notices, named=named, dialect=dialect
    )
