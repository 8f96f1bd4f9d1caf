"""Arrow arrays of any type as columns."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._tables.column import SHORT_INTEGERS, Column, Declared
from densiflow._tables.writing import number_texts
from densiflow._tables.zones import local_texts

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


def _instants(array: Any) -> Any:
    """ISO 8601, with no more digits than the values need."""
    zone = array.type.tz
    moments = array.cast(pa.timestamp(array.type.unit)).to_numpy()
    known = moments[~np.isnat(moments)]
    units: Any = ("s", "ms", "us", "ns") if zone else ("D", "s", "ms", "us", "ns")
    unit = next(u for u in units if (known.astype(f"M8[{u}]") == known).all())
    texts = local_texts(moments, unit, zone) if zone else np.datetime_as_string(moments, unit)
    return pa.array(texts, pa.string(), mask=np.isnat(moments))


def _numbers(array: Any, declared: Declared | None) -> Column:
    kind, spelling = array.type, None
    if pa.types.is_decimal(kind):
        spelling = pc.cast(array, pa.string())
        return Column(pc.cast(spelling, pa.float64()), spelling, declared)
    values = pc.cast(array, pa.float64(), safe=False)
    if pa.types.is_integer(kind):
        ends = pc.min_max(array).as_py().values()
        if any(abs(end or 0) >= SHORT_INTEGERS for end in ends):
            spelling = pc.cast(array, pa.string())
        return Column(values, spelling, declared or "integer")
    if pc.any(blank := pc.is_nan(values)).as_py():
        values = pc.if_else(blank, None, values)
    return Column(values, None, declared)


def _uuids(array: Any) -> Any:
    return pa.array([key and str(key) for key in array.to_pylist()], pa.string())


def from_arrow(array: Any) -> Column:
    """Raises `pyarrow.ArrowException` for a type that is neither numbers nor text."""
    array = array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    declared: Declared | None = None
    if pa.types.is_dictionary(array.type):
        chunks = [chunk.dictionary for chunk in array.chunks]
        if pa.types.is_string_view(array.type.value_type):  # Arrow cannot take from views
            chunks = [chunk.cast(pa.string()) for chunk in chunks]
        parts = [d.take(chunk.indices) for d, chunk in zip(chunks, array.chunks, strict=True)]
        array, declared = pa.chunked_array(parts or [pa.array([], pa.string())]), "category"
    kind = array.type
    if any(test(kind) for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)):
        return _numbers(array, declared)
    if kind == pa.uuid():
        return Column(_uuids(array))
    if pa.types.is_null(kind):
        return Column(pc.cast(array, pa.float64()))
    if pa.types.is_timestamp(kind):
        return Column(_instants(array), None, "datetime")
    if pa.types.is_duration(kind):
        seconds = pc.divide(
            array.cast(pa.int64()).cast(pa.float64(), safe=False), _PER_SECOND[kind.unit]
        )
        return Column(number_texts(seconds), None, "duration")
    if pa.types.is_boolean(kind):
        declared = "boolean"
    elif pa.types.is_date(kind) or pa.types.is_time(kind):
        declared = "datetime"
    texts = pc.cast(array, pa.string())
    texts.validate(full=True)
    return Column(texts, None, declared)
