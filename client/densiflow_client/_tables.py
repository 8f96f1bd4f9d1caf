"""Arrays and data frames as the bytes that the service reads fastest."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from densiflow_client._transport import to_json


def _parquet(table: Any) -> bytes:
    import pyarrow as pa  # noqa: PLC0415 (slow to import, and arrays do not need it)
    import pyarrow.parquet as pq  # noqa: PLC0415

    names = getattr(table, "column_names", None) or getattr(table, "columns", table)
    columns = {
        n if isinstance(n, str) else f"x{n}": pa.array(np.asarray(table[n]), from_pandas=True)
        for n in names
    }
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, compression="none")
    return file.getvalue()


def encode(table: Any) -> bytes | Path:
    """A path or bytes go as they are, named columns as Parquet, and arrays as .npy."""
    if isinstance(table, str | os.PathLike):
        return Path(table)
    if isinstance(table, bytes):
        return table
    if isinstance(getattr(table, "name", None), str) and hasattr(table, "to_frame"):  # a series
        return _parquet(table.to_frame())
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        return _parquet(table)
    try:
        array = np.asarray(table)
    except ValueError:
        return to_json(table)  # ragged: the service names the row
    if array.dtype.kind not in "fiu":
        return to_json(table)
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()
