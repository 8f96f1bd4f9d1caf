"""Columns from the Python values that JSON and workbooks hold."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import orjson
import pyarrow as pa

from densiflow._reading.options import Reading


def as_text(value: Any, mark: str = ".") -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        written = repr(value).removesuffix(".0")
        # One more zero, so that 1.234 cannot be taken for a number in the thousands.
        return (written + "0" if written[-4:-3] == "." and "e" not in written else written).replace(
            ".", mark
        )
    if isinstance(value, list | dict):
        with suppress(TypeError):
            return orjson.dumps(value).decode()
    return str(value)


def as_array(values: Sequence[Any], reading: Reading) -> Any:
    """float64 if every value is a number or missing; otherwise strings, to be interpreted."""
    if set(map(type, values)) <= {int, float, type(None)}:
        with suppress(pa.ArrowException, OverflowError):
            return pa.array(values, pa.float64())
    return pa.array(
        [as_text(value, reading.options.decimal or ".") for value in values], pa.string()
    )
