"""Columns with Arrow's own types, for Parquet and for data frames."""

import io
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from densiflow._tables.column import Column
from densiflow._tables.table import Table, columns_of
from densiflow._tables.writing import plain_arrow, written_texts
from densiflow._writing.form import Form


def _parsed_type(name: str | None) -> Any:
    """As Arrow prints it. None for one that is not known."""
    if match := re.fullmatch(r"timestamp\[([mun]?s), tz=(.+)\]", name or ""):
        return pa.timestamp(*match.groups())
    if match := re.fullmatch(r"decimal\d*\((\d\d?), (-?\d\d?)\)", name or ""):
        precision, scale = map(int, match.groups())
        return (pa.decimal128 if precision <= 38 else pa.decimal256)(precision, scale)
    with suppress(ValueError):
        return pa.type_for_alias((name or "").replace("string_view", "string"))
    return None


def _is_text(kind: Any) -> bool:
    return kind is not None and (pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _cast(array: Any, kind: Any) -> Any:
    """Unless a value would be lost, other than digits that the type never had."""
    with suppress(pa.ArrowException):
        if pa.types.is_decimal(kind) and pa.types.is_floating(array.type):
            return pc.round(array, kind.scale).cast(kind)
        if pa.types.is_date(array.type) and getattr(kind, "tz", None):
            return pc.assume_timezone(array.cast(pa.timestamp(kind.unit)), kind.tz)
        return array.cast(kind, safe=not pa.types.is_floating(kind))
    return array


def typed_array(name: str, column: Column, form: Form, *, real_dates: bool) -> Any:
    """In its source's type, if that had one. With `real_dates`, dates are not left as text."""
    kind = _parsed_type(form.dialect.style_of(name).arrow_type)
    native = None if name in form.as_spelled else form.native(name, column)
    if native is not None and (kind is None or (real_dates and _is_text(kind))):
        return native
    if native is not None and pa.types.is_temporal(kind):
        return _cast(native, kind)
    is_exact = kind is not None and (_is_text(kind) or pa.types.is_decimal(kind))
    array = plain_arrow(column, as_spelled=is_exact or name in form.as_spelled)
    if kind is None or kind == pa.null():
        return array
    cast = _cast(array, kind)
    if pa.types.is_decimal(kind) and cast is array and column.is_numeric and not column.has_words:
        return _cast(column.values, kind)
    return _cast(written_texts(column), kind) if cast is array and not column.is_numeric else cast


def arrow_table(table: Table, form: Form, *, real_dates: bool) -> Any:
    """A data frame's own dtypes are in its fields' metadata."""
    arrays, fields = [], []
    for name, column in columns_of(table).items():
        array = typed_array(name, column, form, real_dates=real_dates)
        frame = form.dialect.style_of(name).frame
        metadata = {"densiflow": json.dumps(frame.model_dump())} if frame else None
        arrays.append(array)
        fields.append(pa.field(name, array.type, metadata=metadata))
    return pa.table(arrays, schema=pa.schema(fields))


def write(batches: Iterable[Table], form: Form, *, is_parquet: bool) -> Iterator[bytes]:
    """Parquet, or else Arrow's stream, from which a client makes a data frame."""
    out, writer, schema = io.BytesIO(), None, None
    for table in batches:
        part = arrow_table(table, form, real_dates=is_parquet)
        if writer is None:
            schema = part.schema
            writer = (pq.ParquetWriter if is_parquet else pa.ipc.new_stream)(out, schema)
        writer.write_table(part.cast(schema))
        yield out.getvalue()
        out.seek(0)  # the writer counts its own offsets
        out.truncate()
    if writer:
        writer.close()
        yield out.getvalue()
