"""Arrays and data frames as the bytes that the service reads fastest."""

import io
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np


def _is_blank(cell: Any) -> bool:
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
        if not isinstance(array.type, pa.BaseExtensionType):
            return array
    # Cells of several kinds go as they are written, for the service to make out.
    return pa.array([None if _is_blank(c) or c != c else str(c) for c in column], pa.string())


def _parquet(table: Any, names: Iterable[Any]) -> bytes:
    import pyarrow as pa  # noqa: PLC0415
    import pyarrow.parquet as pq  # noqa: PLC0415

    columns = {n if isinstance(n, str) else f"x{n}": _arrow(table[n]) for n in names}
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, compression="none")
    return file.getvalue()


def _json(rows: Any) -> bytes:
    def plain(item: Any) -> Any:
        if _is_blank(item):
            return None
        if not hasattr(item, "tolist"):
            return str(item)  # a Decimal, or a date
        if getattr(item.dtype, "kind", "") == "M":
            return np.ma.masked_where(np.isnat(item), item.astype(str)).tolist()
        return item.tolist()

    return json.dumps(rows, default=plain).encode()


def encode(table: Any) -> bytes | Path:
    """A path or bytes go as they are, named columns as Parquet, and arrays of numbers as .npy."""
    if isinstance(table, str | os.PathLike):
        return Path(table)
    if isinstance(table, bytes):
        return table
    if isinstance(getattr(table, "name", None), str) and hasattr(table, "to_frame"):  # a series
        table = table.to_frame()
    if fields := getattr(getattr(table, "dtype", None), "names", None):
        return _parquet(table, fields)
    if hasattr(table, "warnings") and hasattr(table, "to_dict") and not hasattr(table, "iloc"):
        table = table.to_dict()  # the library's own Table
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        names = getattr(table, "column_names", None) or getattr(table, "columns", table)
        return _parquet(table, names)
    try:
        array = np.asanyarray(table)
    except ValueError:
        return _json(table)  # ragged: the service names the row
    if array.dtype.kind not in "fiu" or (np.ma.is_masked(array) and array.dtype.kind != "f"):
        return _json(table if isinstance(table, list | tuple) else array)
    file = io.BytesIO()
    np.save(file, np.ma.filled(array, np.nan) if np.ma.is_masked(array) else np.asarray(array))
    return file.getvalue()
