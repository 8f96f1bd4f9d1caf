"""Reads arrays, lists, dictionaries and data frames as named columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from densiflow._errors import DataError, DensiflowError, quoted
from densiflow._types import Array

Columns = dict[str, np.ndarray]


def is_named(table: object) -> bool:
    return isinstance(table, Mapping) or hasattr(table, "columns")


def as_columns(
    table: Any, names: Sequence[str] | None = None, error: type[DensiflowError] = DataError
) -> Columns:
    """Numeric columns become float arrays with NaN for gaps; any other stays an object array."""
    if is_named(table):
        keys = list(getattr(table, "column_names", None) or getattr(table, "columns", table))
        found = [np.asarray(table[key]) for key in keys]
        names = names or [key if isinstance(key, str) else f"x{key}" for key in keys]
    else:
        try:
            array = np.asarray(table)
        except ValueError:
            raise error("The rows differ in length. Give every row the same columns.") from None
        if array.ndim not in (1, 2):
            raise error(f"Expected rows and columns, but the array has shape {array.shape}.")
        found = list(array.T) if array.ndim == 2 else [array]
        names = names or [f"x{j}" for j in range(len(found))]
    if len(set(names)) != len(found) or len(names) != len(found):
        raise error(f"The {len(found)} columns need as many different names: {quoted(names)}.")
    if any(column.ndim != 1 or len(column) != len(found[0]) for column in found):
        raise error("Every column must be a flat list, and all of the same length.")
    return {name: _numeric_if_possible(column) for name, column in zip(names, found, strict=True)}


def is_missing(value: Any) -> bool:
    # NaN differs from itself; pandas' NA is neither equal nor unequal to itself.
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def _numeric_if_possible(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind in "fiu":
        return column.astype(np.float64, copy=False)
    if column.dtype.kind != "O":
        return column.astype(object)
    numbers = np.full(len(column), np.nan)
    for i, value in enumerate(column):
        if isinstance(value, int | float | np.number) and not isinstance(value, bool | complex):
            numbers[i] = value
        elif not is_missing(value):
            return column
    return numbers


def numbers_of(columns: Columns, name: str, role: str) -> Array:
    if name not in columns:
        raise DataError(f"There is no column {quoted([name])} {role}. There are {quoted(columns)}.")
    if columns[name].dtype != np.float64:
        raise DataError(f"Column {quoted([name])} is not numeric, so it cannot be used {role}.")
    return columns[name]


def category_name(value: Any) -> str:
    """1.0 and 1 are the same category, as are True and "true"."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return str(int(value) if whole else value)


def categories_of(column: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The sorted categories, and each row's index among them, or -1 where it is missing."""
    if column.dtype == np.float64:
        present = np.isfinite(column)
        values, found = np.unique(column[present], return_inverse=True)
        codes = np.full(len(column), -1)
        codes[present] = found
        return [category_name(value) for value in values.tolist()], codes
    labels = [None if is_missing(value) else category_name(value) for value in column]
    names = sorted({label for label in labels if label is not None})
    index: dict[str | None, int] = {name: k for k, name in enumerate(names)}
    return names, np.array([index.get(label, -1) for label in labels])
