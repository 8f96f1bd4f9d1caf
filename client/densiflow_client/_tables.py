"""Arrays and data frames as the bytes that the service reads fastest."""

import datetime
import io
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from densiflow_client._errors import sending
from densiflow_client._frames import is_frame, metadata_of

_NAME_LENGTH = 60


def is_blank(cell: Any) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")


def _arrow(column: Any) -> Any:
    import pyarrow as pa  # noqa: PLC0415 (slow to import, and arrays do not need it)

    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    if hasattr(column, "to_arrow"):  # polars
        return column.to_arrow()
    if isinstance(column, np.ndarray):
        column = column.astype(column.dtype.newbyteorder("="), copy=False)
    with suppress(pa.ArrowException, OverflowError, TypeError):
        array = pa.array(column, from_pandas=True)
        kind = getattr(array.type, "value_type", array.type)
        if not isinstance(kind, pa.BaseExtensionType):
            return array
        if pa.types.is_dictionary(array.type):  # of intervals, as from `pd.cut`, or of periods
            labels = pa.array(list(map(str, column.dtype.categories)), pa.string())
            return pa.DictionaryArray.from_arrays(array.indices, labels)
    # Cells of several kinds go as they are written, for the service to make out.
    return pa.array([None if is_blank(c) or c != c else str(c) for c in column], pa.string())


def _parquet(table: Any, names: Iterable[Any]) -> bytes:
    import pyarrow as pa  # noqa: PLC0415
    import pyarrow.parquet as pq  # noqa: PLC0415

    columns = {n if isinstance(n, str) else f"x{n}": _arrow(table[n]) for n in names}
    file = io.BytesIO()
    arrow = pa.table(columns)
    if is_frame(table):
        fields = map(pa.Field.with_metadata, arrow.schema, map(metadata_of, table.dtypes))
        arrow = pa.table(arrow.columns, schema=pa.schema(fields))
    pq.write_table(arrow, file, compression="none")
    return file.getvalue()


def _joined_parts(folder: Path) -> bytes:
    import pyarrow.parquet as pq  # noqa: PLC0415

    # Spark's timestamps have microseconds, and may lie beyond the reach of nanoseconds.
    table = pq.read_table(folder, coerce_int96_timestamp_unit="us")
    return _parquet(table, table.column_names)


def _plain(item: Any) -> Any:
    if is_blank(item):
        return None
    if isinstance(item, datetime.date | datetime.time):
        return item.isoformat()
    if isinstance(item, datetime.timedelta):
        return item.total_seconds()
    if isinstance(item, Mapping):
        return dict(item)
    if not hasattr(item, "tolist"):
        return list(item) if isinstance(item, Iterable) else str(item)  # a range, or a Decimal
    if getattr(getattr(item, "dtype", None), "kind", "") == "M" and hasattr(item, "flat"):
        return np.ma.masked_where(np.isnat(item), item.astype(str)).tolist()
    return item.tolist()


@sending("The request")
def to_json(value: Any) -> bytes:
    """Arrays as lists, and dates as ISO 8601."""
    return json.dumps(value, default=_plain).encode()


def _with_dates(rows: Any) -> list[Any]:
    """A column whose instants are all at midnight holds dates, as it does in a data frame."""

    def keyed(row: Any) -> Any:
        listed = isinstance(row, list | tuple | np.ndarray)
        return row.items() if isinstance(row, Mapping) else enumerate(row if listed else [row])

    def is_instant(cell: Any) -> bool:
        return isinstance(cell, datetime.datetime) and not is_blank(cell)

    cells = (pair for row in rows for pair in keyed(row) if is_instant(pair[1]))
    timed = {key for key, cell in cells if cell.tzinfo or cell.time() != datetime.time()}
    converted: list[Any] = []
    for row in rows:
        dated = {k: c.date() if is_instant(c) and k not in timed else c for k, c in keyed(row)}
        converted.append(dated if isinstance(row, Mapping) else list(dated.values()))
    return converted


def rows_as_json(rows: Any, fields: Mapping[str, Any]) -> bytes:
    """With null for NaN."""
    if b"T00:00:00" in (text := to_json({"points": rows, **fields})):
        text = to_json({"points": _with_dates(rows), **fields})
    if b"NaN" not in text:
        return text
    return to_json(json.loads(text, parse_constant=lambda c: None if c == "NaN" else float(c)))


def open_ended(conditions: Any) -> Any:
    """Null for each infinite end of an interval, which JSON cannot hold."""

    def opened(side: Any) -> Any:
        if not (isinstance(side, list | tuple) or np.ndim(side) == 1) or len(side) != 2:
            return side
        ends = zip(side, (-np.inf, np.inf), strict=True)
        return [None if isinstance(e, float | np.floating) and e == far else e for e, far in ends]

    if not isinstance(conditions, Mapping):
        return conditions
    return {name: opened(side) for name, side in conditions.items()}


def is_library_table(table: Any) -> bool:
    return hasattr(type(table), "_whole_cells")


@sending("The table")
def encode(table: Any) -> bytes | Path:
    """A path or bytes go as they are, named columns as Parquet, and arrays of numbers as .npy."""
    if isinstance(table, str | os.PathLike):
        return _joined_parts(Path(table)) if os.path.isdir(table) else Path(table)
    if isinstance(table, bytes):
        return table
    if isinstance(table, io.IOBase):
        content = table.read()
        return content.encode() if isinstance(content, str) else bytes(content)
    if isinstance(getattr(table, "name", None), str) and hasattr(table, "to_frame"):  # a series
        table = table.to_frame()
    if fields := getattr(getattr(table, "dtype", None), "names", None):
        return _parquet(table, fields)
    if is_library_table(table):
        table = table._whole_cells()
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        names = getattr(table, "column_names", None) or getattr(table, "columns", table)
        return _parquet(table, names)
    try:
        array = np.asanyarray(table)
    except ValueError:
        return to_json(table)  # ragged: the service names the row
    if array.dtype.kind not in "fiu" or (np.ma.is_masked(array) and array.dtype.kind != "f"):
        return to_json(table if isinstance(table, list | tuple) else array)
    file = io.BytesIO()
    np.save(file, np.ma.filled(array, np.nan) if np.ma.is_masked(array) else np.asarray(array))
    return file.getvalue()


def is_rows(table: Any) -> bool:
    """Whether it is a list or an array whose columns have no names, or a list of dictionaries."""
    if hasattr(table, "to_numpy"):  # a series, unless it has columns
        return not hasattr(table, "columns")
    structured = getattr(getattr(table, "dtype", None), "names", None)
    return isinstance(table, list | tuple | np.ndarray) and not structured


def name_of(table: Any) -> str:
    """For a table that has no file: its first columns, or else its size."""
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        names = getattr(table, "column_names", None) or getattr(table, "columns", table)
        listed = ", ".join(map(str, names))
        return listed if len(listed) <= _NAME_LENGTH else f"{listed[: _NAME_LENGTH - 3]}..."
    return f"{len(table):,} rows" if is_rows(table) else "a file"
