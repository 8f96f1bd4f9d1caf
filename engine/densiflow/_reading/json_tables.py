"""Tables in JSON and JSON Lines."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from densiflow._errors import counted, quoted
from densiflow._numerics.watching import checkpoint
from densiflow._reading.cells import Strings
from densiflow._reading.finish import Columns
from densiflow._reading.json_text import MalformedError, loads, require_shallow
from densiflow._reading.options import Reading, TableError
from densiflow._reading.values import Spelled, as_column, as_text, style_of
from densiflow._tables.column import Column
from densiflow._tables.dialect import Dialect, JsonLayout

_SMALL_FILE = 2**23  # bytes up to which a slower parser keeps the spelling of 1.10
_SHAPES = (
    'Send {"columns", "rows"}, a list of rows, a list of objects, an object of columns, '
    "or a flat list of numbers."
)


def looks_like_json(head: str) -> bool:
    """Not a CSV whose first name is like `[mm]`."""
    return (
        re.match(
            r'\s*(\{\s*["}]|\[\s*([\[\]{"]|-?[\d.]+([eE][-+]?\d+)?\s*[,\]]|null|NaN|true|false|$))',
            head,
        )
        is not None
    )


def _column(values: Sequence[Any]) -> Column | Strings:
    checkpoint()
    return as_column(values, in_json=True)


def _columns(
    names: list[str] | None, values: Sequence[Sequence[Any]], layout: JsonLayout
) -> Columns:
    dialect, styles = Dialect(format="json", json_layout=layout), list(map(style_of, values))
    return Columns(names, list(map(_column, values)), dialect=dialect, styles=styles)


def _document(data: bytes, reading: Reading) -> Any:
    require_shallow(data, reading.require)
    spelled = len(data) < _SMALL_FILE and re.search(rb"\.\d++(?<=\d0)|\d{20}", data)
    parse = partial(loads, parse_float=Spelled.parse) if spelled else loads
    try:
        return parse(data)
    except MalformedError as error:
        lines = [(k, line) for k, line in enumerate(data.splitlines(), 1) if line.strip()]
        documents = []
        for number, line in lines:
            try:
                documents.append(parse(line))
            except MalformedError as in_line:
                raise TableError(f"Line {number}: {in_line}" if documents else str(error)) from None
        return documents


def _from_rows(rows: list[Any], names: list[str] | None, reading: Reading) -> Columns:
    if not rows:
        raise TableError("The table has no rows of data.")
    if all(isinstance(row, dict) for row in rows):
        keys = names or list(dict.fromkeys(key for row in rows for key in row))
        reading.require_shape(len(rows), len(keys))
        return _columns(keys, [[row.get(key) for row in rows] for key in keys], "objects")
    if not any(isinstance(row, list | dict) for row in rows) and len(names or [0]) == 1:
        return _columns(names, [rows], "rows")
    width = len(names or (rows[0] if isinstance(rows[0], list) else []))
    reading.require_shape(len(rows), width)
    for i, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != width:
            raise TableError(
                f"Row {i + 1} is not a list of {counted(width, 'value')}, as the others are."
            )
    if names is None and len(rows) > 1 and reading.options.header is not False:
        titled = all(isinstance(c, str) for c in rows[0]) and not all(
            isinstance(c, str) for c in rows[1]
        )
        if titled or reading.options.header:
            names, rows = [as_text(cell) for cell in rows[0]], rows[1:]
    return _columns(names, [[row[j] for row in rows] for j in range(width)], "rows")


def _from_columns(columns: dict[str, Any], reading: Reading) -> Columns:
    if all(isinstance(column, dict) for column in columns.values()):  # pandas' default
        index = list(dict.fromkeys(key for column in columns.values() for key in column))
        if (
            index
            and not all(key.isdecimal() for key in index)
            and all(key.isdecimal() for key in columns)
        ):
            return _from_rows(list(columns.values()), None, reading)
        reading.require_shape(len(index), len(columns))
        columns = {name: [column.get(key) for key in index] for name, column in columns.items()}
    if not any(isinstance(column, list | dict) for column in columns.values()):
        return _from_rows([columns], None, reading)
    if wrong := [name for name, column in columns.items() if not isinstance(column, list)]:
        raise TableError(f"{quoted(wrong)} is not a list of values. {_SHAPES}")
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(
            f"{quoted([name])} {len(column):,}" for name, column in list(columns.items())[:8]
        )
        raise TableError(f"The columns differ in length: {lengths}.")
    return _columns(list(columns), list(columns.values()), "columns")


def read(path: Path, reading: Reading) -> Columns:
    document = _document(data := path.read_bytes().removeprefix(b"\xef\xbb\xbf"), reading)
    if isinstance(document, list):
        columns = _from_rows(document, None, reading)
        if re.match(rb"\s*\{", data):
            columns.dialect = Dialect(format="json", json_layout="lines")
        return columns
    if not isinstance(document, dict):
        raise TableError(f"The JSON is one value. {_SHAPES}")
    for key in ("rows", "data", "points"):
        rows, names = document.get(key), document.get("columns")
        if isinstance(rows, list) and (
            names is not None or (rows and isinstance(rows[0], list | dict))
        ):
            if names is not None and not (isinstance(names, list) and names):
                raise TableError("`columns` must be a list of names.")
            return _from_rows(rows, names and [as_text(name) for name in names], reading)
    return _from_columns(document, reading)
