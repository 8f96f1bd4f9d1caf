"""Parquet and .npy, whose headers give their size before anything is allocated."""

import io
import math
import tokenize
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from densiflow._errors import quoted
from densiflow._reading.finish import Columns
from densiflow._reading.options import Reading, TableError


def _npy_header(
    file: BinaryIO, size: int, reading: Reading
) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        with warnings.catch_warnings(action="ignore"):
            read = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            shape, by_column, dtype = read(file)
    except (ValueError, TypeError, SyntaxError, LookupError, RecursionError, tokenize.TokenError):
        raise TableError(
            "The .npy header is damaged. Save the array again with numpy.save."
        ) from None
    kinds = [dtype[name] for name in dtype.names] if dtype.names else [dtype]
    if not all(
        kind.kind in "fiub" or (dtype.names and kind.kind == "U" and kind.itemsize)
        for kind in kinds
    ):
        raise TableError(
            f"The array holds {quoted([dtype])}, not real numbers. Convert it with astype(float)."
        )
    if len(shape) not in ((1,) if dtype.names else (1, 2)) or min(shape) < 0:
        raise TableError(f"The array has shape {shape}. It needs rows and columns, or one column.")
    reading.require_shape(shape[0], math.prod(shape[1:]) * len(kinds))
    if size - file.tell() != math.prod(shape) * dtype.itemsize:
        raise TableError(
            f"The .npy data does not match its shape {shape}: it is cut short, or several arrays."
        )
    return shape, by_column, dtype


def npy_array(data: bytes, reading: Reading) -> np.ndarray:
    file = io.BytesIO(data)
    shape, by_column, dtype = _npy_header(file, len(data), reading)
    return np.frombuffer(data, dtype, offset=file.tell()).reshape(
        shape, order="F" if by_column else "C"
    )


def read_npy(path: Path, reading: Reading) -> Columns:
    array = npy_array(path.read_bytes(), reading)
    names = list(array.dtype.names) if array.dtype.names else None
    found = (
        [array[name] for name in names] if names else list(array.T) if array.ndim == 2 else [array]
    )
    with np.errstate(all="ignore"):
        arrays = [
            pa.array(c.tolist(), pa.string()) if c.dtype.kind == "U" else pa.array(c.astype(float))
            for c in found
        ]
    return Columns(names, arrays)


def _is_text(kind: Any) -> bool:
    return bool(
        pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
    )


def _add(columns: Columns, name: str, array: Any, reading: Reading) -> None:
    kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
    try:
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind):
            array = pc.cast(pc.cast(array, kind), pa.float64(), safe=False)
        elif pa.types.is_decimal(kind):
            array = pc.cast(pc.cast(array, pa.string()), pa.float64())
        else:
            array = pc.cast(array, pa.string())
            array.validate(full=True)
            if not _is_text(kind):
                columns.texts.add(len(columns.arrays))
    except pa.ArrowException:
        reading.note(
            "unsupported-column",
            f"Column {quoted([name])} is neither numbers nor text, and was left out.",
        )
        return
    columns.arrays.append(array)
    columns.names = [*(columns.names or []), name]


def read_parquet(path: Path, reading: Reading) -> Columns:
    try:
        layout = pq.read_metadata(path)
        reading.require_shape(layout.num_rows, layout.num_columns)
        groups = [layout.row_group(k) for k in range(layout.num_row_groups)]
        reading.require_bytes(sum(group.total_byte_size for group in groups))
        # Text stays in its dictionary until its size is known: one long value may fill every row.
        texts = [field.name for field in layout.schema.to_arrow_schema() if _is_text(field.type)]
        with pq.ParquetFile(path, read_dictionary=texts) as file:
            table = file.read()
        names = table.column_names
    except (OSError, UnicodeError, pa.ArrowException):
        raise TableError("The Parquet file is damaged or cut short. Send it again.") from None
    size, columns = 0, Columns([], [])
    for name, array in zip(names, table.columns, strict=True):
        if pa.types.is_dictionary(array.type) and _is_text(array.type.value_type):
            lengths = (
                pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in array.chunks
            )
            reading.require_bytes(size := size + sum(pc.sum(part).as_py() or 0 for part in lengths))
        _add(columns, name, array, reading)
    return columns
