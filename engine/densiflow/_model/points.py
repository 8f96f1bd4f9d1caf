"""Checks the points of a query, and makes them a table."""

import sys
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from densiflow._errors import QueryError, UnreadableCellError, counted, quoted
from densiflow._numerics.watching import checkpoint
from densiflow._reading import as_table, is_file
from densiflow._tables.arrow import from_arrow
from densiflow._tables.column import Column
from densiflow._tables.frames import from_memory, from_values, has_names, is_blank
from densiflow._tables.packed_objects import PackedObjects
from densiflow._tables.table import Table, columns_of, is_named, renamed, row_numbers
from densiflow._types import Array

_ROWS_BETWEEN_CHECKS = 1024  # about a millisecond


def is_number(value: Any) -> bool:
    real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    return (
        real and abs(value.item() if isinstance(value, np.generic) else value) <= sys.float_info.max
    )


def _listed(source: Any) -> bool:
    return isinstance(source, list | tuple | np.ndarray) and getattr(source, "ndim", 1) > 0


def _column(name: str, cells: Sequence[Any]) -> Column:
    checkpoint()
    if {list, dict, tuple} & set(map(type, cells)):
        row = next(i for i, cell in enumerate(cells) if isinstance(cell, list | dict | tuple))
        raise QueryError(f"Row {row + 1}, column {quoted([name])}: a cell must be a single value.")
    return from_values(cells)


def _check_keys(
    row: int, keys: Collection[str], needed: Sequence[str], allowed: Collection[str]
) -> None:
    if unknown := [key for key in keys if key not in allowed]:
        fault = f"has the unknown column {quoted(unknown)}"
    elif absent := [name for name in needed if name not in keys]:
        fault = f"lacks {quoted(absent)}"
    else:
        return
    raise QueryError(f"Row {row + 1} {fault}. The columns are {quoted(needed)}.")


def _from_objects(
    objects: Sequence[Any], needed: Sequence[str], optional: Collection[str]
) -> Table:
    allowed, names, previous = {*needed, *optional}, dict[str, None](), None
    for i, item in enumerate(objects):
        if not isinstance(item, Mapping):
            raise QueryError(f"Row {i + 1} is not an object, but row 1 is. Use one form for all.")
        if not i % _ROWS_BETWEEN_CHECKS:
            checkpoint()
        if item.keys() != previous:
            _check_keys(i, previous := item.keys(), needed, allowed)
            names |= dict.fromkeys(item)
    return Table({name: _column(name, [item.get(name) for item in objects]) for name in names})


def _from_packed(objects: PackedObjects, needed: Sequence[str], optional: Collection[str]) -> Table:
    allowed, names, first_row = {*needed, *optional}, dict[str, None](), 0
    for run in objects.runs:
        _check_keys(first_row, run.columns, needed, allowed)
        names |= dict.fromkeys(run.columns)
        first_row += run.count

    def column(name: str) -> Column:
        cells = objects.column(name)
        return _column(name, cells) if isinstance(cells, list) else from_arrow(cells)

    return Table({name: column(name) for name in names})


def _check_shape(rows: Any, names: Sequence[str]) -> None:
    expected = f"{counted(len(names), 'value')}, for {quoted(names)}"
    if not _listed(rows):
        raise QueryError(f"The points must be a list of rows, each of {expected}.")
    for i, row in enumerate(rows):
        if not _listed(row) and len(names) > 1:
            raise QueryError(
                f"Row {i + 1} must be a list of {expected}. For one point, write [[...]]."
            )
        if (size := len(row) if _listed(row) else 1) != len(names):
            raise QueryError(f"Row {i + 1} has {counted(size, 'value')}; it needs {expected}.")
        if _listed(row) != _listed(rows[0]):
            raise QueryError(f"The points must all have one form: rows of {expected}.")


def _from_rows(rows: Any, names: Sequence[str]) -> Table:
    regular = isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.shape[1] == len(names)
    if regular:
        return from_memory(rows, names, QueryError)
    _check_shape(rows, names)
    if not (len(rows) and _listed(rows[0])):
        return Table({name: _column(name, rows) for name in names})
    # Not `zip(*rows)`, which on many rows would keep every other thread waiting.
    return Table({name: _column(name, [row[j] for row in rows]) for j, name in enumerate(names)})


def keys_of(points: Any) -> set[str]:
    """The columns that some rows name, if they are objects or a table with a header."""
    if isinstance(points, PackedObjects):
        return {name for run in points.runs for name in run.columns}
    if isinstance(points, list | tuple):
        return {name for row in points if isinstance(row, Mapping) for name in row}
    return set(points.columns) if isinstance(points, Table) and is_named(points) else set()


def as_query_table(points: Any, names: Sequence[str], optional: Collection[str] = ()) -> Table:
    """From rows in the order of `names`, objects keyed by name, a data frame, a file or, for one
    column, a flat list.

    Those of `names` that are `optional` may be absent. Objects may also hold the other optional
    columns; a data frame or a file may hold any others.
    """
    needed = [name for name in names if name not in optional]
    if isinstance(points, PackedObjects):
        return _from_packed(points, needed, optional)
    if isinstance(points, list | tuple) and points and isinstance(points[0], Mapping):
        return _from_objects(points, needed, optional)
    if hasattr(points, "to_numpy") and not has_names(points):  # a series
        points = points.to_numpy()
    if _listed(points) and not getattr(getattr(points, "dtype", None), "names", None):
        width = len(points[0]) if len(points) and _listed(points[0]) else 1
        return _from_rows(points, needed if width == len(needed) > 0 and len(points) else names)
    if not (has_names(points) or is_file(points) or _listed(points)):
        _check_shape(points, names)
    table = as_table(points, error=QueryError)
    if not is_named(table) and len(table.columns) in (len(names), len(needed)):
        in_order = names if len(table.columns) == len(names) else needed
        own_names = len(table.columns) != len(names) and set(needed) <= set(table.columns)
        table = (
            table if own_names else renamed(table, in_order)
        )  # no header, so in the model's order
    if missing := [name for name in needed if name not in table.columns]:
        raise QueryError(f"The table lacks {quoted(missing)}. It has {quoted(table.columns)}.")
    return table


def _refuse(row_number: int, name: str, cell: Any, *, blanks: bool) -> NoReturn:
    """Only a question that takes `blanks` could take the cell as unknown."""
    place = f"Row {row_number}, column {quoted([name])}"
    if is_blank(cell):
        raise QueryError(f"{place}: the value is missing. This question needs complete rows.")
    error = UnreadableCellError if blanks else QueryError
    raise error(f"{place}: {quoted([cell])} is not a finite number.")


def numbers_in(table: Table, names: Sequence[str], *, blanks: bool) -> Array:
    """These columns of a table, which must be numeric. One that it lacks is all unknown."""
    values = np.full((len(table), len(names)), np.nan)
    for j, name in enumerate(names):
        if (column := columns_of(table).get(name)) is None:
            continue
        if not column.is_numeric:
            cells = column.cells()
            words = (i for i, c in enumerate(cells) if c is not None and not _spells_number(c))
            row = next(
                words, max(range(len(cells)), key=lambda i: cells[i] is not None, default=-1)
            )
            if row >= 0 and cells[row] is not None:
                _refuse(column.row_numbers(row), name, cells[row], blanks=blanks)
        else:
            values[:, j] = column.numbers()
    if (wrong := np.isinf(values) if blanks else ~np.isfinite(values)).any():
        row, j = np.argwhere(wrong)[0].tolist()
        _refuse(row_numbers(table, row), names[j], values[row, j].item(), blanks=blanks)
    return values


def _spells_number(cell: Any) -> bool:
    try:
        return isinstance(cell, str) and np.isfinite(float(cell))
    except ValueError:
        return False


def as_points(
    points: Any, names: Sequence[str], optional: Collection[str] = (), *, blanks: bool = False
) -> Array:
    """Numbers in the order of `names`. With `blanks`, NaN stands for an unknown value."""
    plain = isinstance(points, list | tuple) and points and not isinstance(points[0], Mapping)
    if plain or type(points) is np.ndarray:
        try:
            array = np.asarray(points)
        except ValueError:
            array = np.empty((), object)
        if array.ndim == 1 and (len(names) == 1 or not len(array)):
            array = array.reshape(-1, len(names))
        if array.dtype.kind in "fiu" and array.shape[1:] == (len(names),):
            if np.isfinite(array).all():
                return array.astype(np.float64, copy=False)
        elif plain:
            _check_shape(points, names)
            for i, row in enumerate(points):
                for name, cell in zip(names, row if _listed(row) else [row], strict=True):
                    if not (is_number(cell) or is_blank(cell)):
                        _refuse(i + 1, name, cell, blanks=blanks)
    extra = [name for name in optional if name not in names]
    return numbers_in(as_query_table(points, names, extra), names, blanks=blanks)
