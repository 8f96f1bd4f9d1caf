"""Checks the points of a query, and puts them in the model's column order."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from densiflow._errors import QueryError, counted, quoted
from densiflow._reading import as_table, is_file
from densiflow._tables.frames import has_names
from densiflow._tables.table import is_named, renamed
from densiflow._types import Array


def is_number(value: Any) -> bool:
    real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    return real and bool(abs(value) <= 1.7976931348623157e308)


def _from_objects(objects: Sequence[Any], names: tuple[str, ...]) -> list[list[Any]]:
    wanted = set(names)
    for i, item in enumerate(objects):
        if not isinstance(item, Mapping):
            raise QueryError(f"Row {i + 1} is not an object, but row 1 is. Use one form for all.")
        if item.keys() != wanted:
            unknown, missing = (
                [k for k in item if k not in wanted],
                [n for n in names if n not in item],
            )
            fault = (
                f"has the unknown column {quoted(unknown)}"
                if unknown
                else f"lacks {quoted(missing)}"
            )
            raise QueryError(f"Row {i + 1} {fault}. The columns are {quoted(names)}.")
    return [[item[name] for name in names] for item in objects]


def named_columns(table: Any, names: tuple[str, ...]) -> list[np.ndarray]:
    """The table's columns of these names. Any others are ignored."""
    columns = as_table(table, error=QueryError)
    if not is_named(columns) and len(columns.columns) == len(names):
        columns = renamed(columns, names)  # a file with no header is in the model's order
    if missing := [name for name in names if name not in columns.columns]:
        raise QueryError(f"The table lacks {quoted(missing)}. It has {quoted(columns.columns)}.")
    return [columns[name] for name in names]


def _explain(rows: Any, names: tuple[str, ...]) -> NoReturn:
    """Name the first thing that is wrong."""
    expected = f"{counted(len(names), 'value')}, for {quoted(names)}"
    if not isinstance(rows, list | tuple | np.ndarray) or getattr(rows, "ndim", 1) == 0:
        raise QueryError(f"The points must be a list of rows, each of {expected}.")
    for i, row in enumerate(rows):
        listed = isinstance(row, list | tuple | np.ndarray)
        if not listed and len(names) > 1:
            raise QueryError(
                f"Row {i + 1} must be a list of {expected}. For one point, write [[...]]."
            )
        cells = row if listed else [row]
        if len(cells) != len(names):
            raise QueryError(
                f"Row {i + 1} has {counted(len(cells), 'value')}; it needs {expected}."
            )
        for name, cell in zip(names, cells, strict=True):
            if not is_number(cell):
                place = f"Row {i + 1}, column {quoted([name])}"
                if cell is None or (isinstance(cell, float | np.floating) and np.isnan(cell)):
                    raise QueryError(f"{place}: the value is missing. Send complete rows only.")
                raise QueryError(f"{place}: {quoted([cell])} is not a finite number.")
    raise QueryError(f"The points must all have one form: rows of {expected}.")


def as_points(points: Any, names: tuple[str, ...]) -> Array:
    """From rows, objects keyed by name, a data frame or, for one column, a flat list."""
    if isinstance(points, list | tuple):
        if points and isinstance(points[0], Mapping):
            points = _from_objects(points, names)
    elif has_names(points) or is_file(points):
        points = np.column_stack(named_columns(points, names))
    try:
        array = np.asarray(points)
    except ValueError:
        _explain(points, names)
    if array.ndim == 1 and (len(names) == 1 or not len(array)):
        array = array.reshape(-1, len(names))
    if array.ndim != 2 or array.shape[1] != len(names):
        _explain(points, names)
    if array.dtype.kind not in "fiu" and not all(map(is_number, array.flat)):
        _explain(points, names)
    array = array.astype(np.float64, copy=False)
    if not np.isfinite(array).all():
        _explain(points, names)
    return array
