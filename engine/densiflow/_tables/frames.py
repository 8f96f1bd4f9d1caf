"""Arrays, lists, dictionaries and data frames as tables, each column read for what it is."""

import datetime
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from densiflow._errors import DataError, DensiflowError, quoted
from densiflow._tables.arrow import from_arrow
from densiflow._tables.column import SHORT_INTEGERS, Column, label_of
from densiflow._tables.dialect import ColumnStyle, Dialect, FrameType
from densiflow._tables.table import Table, columns_of, renamed

_NUMBERS = (int, float, np.integer, np.floating, Decimal)
_TYPED_CELLS = 1000  # that show the type of a column of objects
_LARGEST = 1.7976931348623157e308


def has_names(source: object) -> bool:
    return isinstance(source, Mapping) or hasattr(source, "columns")


def is_blank(value: Any) -> bool:
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, (*_NUMBERS, np.datetime64)) and bool(value != value)


def _number_column(cells: list[Any], kinds: set[type]) -> Column:
    whole = all(issubclass(kind, int | np.integer) for kind in kinds)
    spelled = Decimal in kinds or any(
        type(cell) is not float and abs(cell or 0) >= SHORT_INTEGERS for cell in cells
    )
    sizes = [np.inf if abs(c or 0) > _LARGEST else c for c in cells] if spelled else cells
    column = Column.of_numbers(np.array(sizes, float), "integer" if whole and kinds else None)
    if not spelled:
        return column
    spelling = pa.array([None if cell is None else label_of(cell) for cell in cells], pa.string())
    return Column(column.values, spelling, column.declared)


def _column_of_cells(cells: list[Any]) -> Column:
    kinds = set(map(type, cells)) - {type(None)}
    if all(issubclass(kind, _NUMBERS) and kind is not bool for kind in kinds):
        return _number_column(cells, kinds)
    if all(
        issubclass(kind, datetime.date | datetime.time | datetime.timedelta | np.datetime64)
        for kind in kinds
    ):
        with suppress(pa.ArrowException, TypeError):
            if len(kinds) == 1:  # Arrow would cut instants down to the dates among them
                return from_arrow(pa.array(cells))
    texts = cells if kinds == {str} else [None if c is None else label_of(c) for c in cells]
    return Column.of_texts(texts, "boolean" if kinds <= {bool, np.bool_} else None)


def from_values(values: Sequence[Any]) -> Column:
    """Numbers if all the cells are; otherwise text, in which a number keeps its spelling."""
    cells, kinds = list(values), set(map(type, values))
    if kinds <= {float, type(None)}:
        return replace(Column.of_numbers(np.array(cells, float)), objects=cells)
    if kinds <= {str, int, bool, float, type(None)}:  # only NaN differs from itself
        cells = [None if cell != cell else cell for cell in cells] if float in kinds else cells
    else:
        cells = [None if is_blank(cell) else cell for cell in cells]
    return replace(_column_of_cells(cells), objects=cells)


def _from_arrow(array: Any) -> Column:
    """Whole numbers that are too long for floats also stay as they are."""
    column = from_arrow(array)
    is_long = column.declared == "integer" and column.spelling is not None
    return replace(column, objects=array.to_pylist()) if is_long else column


def _column(source: Any, error: type[DensiflowError]) -> Column:
    if isinstance(source, list | tuple) and not isinstance(next(iter(source), 0), list | tuple):
        return from_values(source)
    with suppress(pa.ArrowException):
        if isinstance(source, pa.Array | pa.ChunkedArray):
            return _from_arrow(source)
        if hasattr(source, "to_arrow"):  # polars
            return _from_arrow(source.to_arrow())
        if hasattr(source, "cat") and source.cat.categories.dtype.name.startswith("interval"):
            # As from `pd.cut`. With a blank among them, pandas would respell (0, 5] as (0.0, 5.0].
            source = source.cat.rename_categories(str)
        if hasattr(source, "iloc") and source.ndim == 1:
            with suppress(TypeError):
                if source.dtype != object:
                    return _from_arrow(pa.array(source, from_pandas=True))
    array = np.asanyarray(source)
    if array.ndim != 1:
        raise error("Every column must be a flat list, and all of the same length.")
    if array.dtype.kind == "f":
        return Column.of_numbers(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
    if array.dtype.kind == "M" and np.datetime_data(array.dtype)[0] in ("Y", "M", "W", "h", "m"):
        array = array.astype("M8[s]")  # Arrow has no such units
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in ("W", "D", "h", "m"):
        array = array.astype("m8[s]")
    if array.dtype.kind in "iubMm":
        mask = np.ma.getmaskarray(array) if np.ma.is_masked(array) else None
        native = np.asarray(array, array.dtype.newbyteorder("="))
        return _from_arrow(pa.array(native, mask=mask, from_pandas=mask is None))
    return from_values(array.tolist())


def _categories(dtype: Any) -> tuple[Any, ...] | None:
    """Of a categorical of pandas, or an enum of polars. Others than plain values go as text."""
    if (known := getattr(dtype, "categories", None)) is None or not hasattr(known, "to_list"):
        return None
    return tuple(c if isinstance(c, int | float | str) else str(c) for c in known.to_list())


def _style(series: Any) -> ColumnStyle:
    """Of a data frame's column."""
    name, arrow_type = str(series.dtype), None
    with suppress(pa.ArrowException, TypeError, OverflowError):
        whole = (
            series.to_arrow()
            if hasattr(series, "to_arrow")
            else pa.array(series.dropna()[:_TYPED_CELLS])
        )
        kind = getattr(whole.type, "value_type", whole.type)
        is_loose = pa.types.is_decimal(kind) and name == "object"  # its other cells may be longer
        arrow_type = str(pa.decimal128(38, kind.scale) if is_loose else kind)
    is_ordered = name.startswith("Enum") or bool(getattr(series.dtype, "ordered", False))
    name = "category" if name.startswith(("Enum", "Categorical")) else name
    frame = FrameType(dtype=name, categories=_categories(series.dtype), ordered=is_ordered)
    return ColumnStyle(arrow_type=arrow_type, frame=frame)


def is_frame(source: Any) -> bool:
    """Of pandas or of polars."""
    return hasattr(source, "columns") and hasattr(source, "dtypes")


def _unnamed(source: Any, error: type[DensiflowError]) -> list[Any]:
    try:
        array = np.asanyarray(source)
    except ValueError:
        raise error("The rows differ in length. Give every row the same columns.") from None
    if array.ndim not in (1, 2):
        raise error(f"Expected rows and columns, but the array has shape {array.shape}.")
    if isinstance(source, list | tuple) and array.dtype.kind == "U":  # numpy made numbers text
        array = np.array(source, object)
    if array.ndim == 2:
        return list(array.T)
    return [source if hasattr(source, "dtype") else array]


def from_memory(
    source: Any, names: Sequence[str] | None = None, error: type[DensiflowError] = DataError
) -> Table:
    """`names` replace the source's own."""
    if isinstance(source, Table):
        return renamed(source, names, error) if names else source
    if isinstance(source, list | tuple) and source and all(isinstance(r, Mapping) for r in source):
        keys = dict.fromkeys(key for row in source for key in row)
        source = {key: [row.get(key) for row in source] for key in keys}
    fields = getattr(getattr(source, "dtype", None), "names", None)
    if named := bool(fields) or has_names(source):
        source_keys = list(
            fields or getattr(source, "column_names", None) or getattr(source, "columns", source)
        )
        if len(set(source_keys)) < len(source_keys):
            raise error(
                f"The {len(source_keys)} columns need as many different names: "
                f"{quoted(source_keys)}."
            )
        source_columns = [source[key] for key in source_keys]
        names = names or [key if isinstance(key, str) else f"x{key}" for key in source_keys]
    else:
        source_columns = _unnamed(source, error)
    try:
        columns = {f"x{j}": _column(column, error) for j, column in enumerate(source_columns)}
    except UnicodeError:
        raise error("The table holds text that is not valid Unicode.") from None
    if len({len(column) for column in columns.values()}) > 1:
        raise error("Every column must be a flat list, and all of the same length.")
    table = Table(columns, named=named)
    table = renamed(table, names, error) if names else table
    if not is_frame(source):
        return table
    styles = dict(zip(table.columns, map(_style, source_columns), strict=True))
    return Table(columns_of(table), dialect=Dialect(styles=styles))
