"""numpy's .npy, whose header gives its size before anything is allocated."""

import io
import math
import tokenize
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from densiflow._errors import quoted
from densiflow._reading.cells import Strings
from densiflow._reading.finish import Columns
from densiflow._reading.options import Reading, TableError
from densiflow._tables.arrow import from_arrow
from densiflow._tables.column import Column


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


def _column(array: np.ndarray) -> Column | Strings:
    if array.dtype.kind == "U":
        try:
            cells = pa.chunked_array([array.tolist()], pa.string())
        except (UnicodeError, SystemError, ValueError):
            raise TableError("The array holds text that is not valid Unicode.") from None
        return Strings(cells, trims=False, has_own_blanks=True)
    with np.errstate(all="ignore"):
        if array.dtype.kind == "f":
            return Column.of_numbers(array.astype(float))
    column = from_arrow(pa.array(array.astype(array.dtype.newbyteorder("="))))
    if array.dtype.kind == "b":  # in an array, they are also numbers
        return Column(pa.array(array.astype(float)), column.values, "boolean")
    return column


def read(path: Path, reading: Reading) -> Columns:
    array = npy_array(path.read_bytes(), reading)
    names = list(array.dtype.names) if array.dtype.names else None
    columns = (
        [array[name] for name in names] if names else list(array.T) if array.ndim == 2 else [array]
    )
    return Columns(names, [_column(column) for column in columns])
