"""Parquet. A few bytes of it can stand for very many, so sizes are counted before they are made."""

import base64
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from densiflow._errors import quoted
from densiflow._reading.cells import Strings
from densiflow._reading.finish import Columns
from densiflow._reading.options import Reading, TableError
from densiflow._tables.arrow import from_arrow
from densiflow._tables.column import Column, Declared

_TEXT = (pa.string(), pa.large_string(), pa.string_view())
_BATCH_ROWS = 2**16
_BATCH_BYTES = 2**27  # the most that one batch may grow to before it is counted


def _size(array: Any) -> int:
    """Of its strings or bytes, once they are out of any dictionary."""
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    if not pa.types.is_dictionary(array.type):
        return 0 if pa.types.is_primitive(array.type) else int(array.nbytes)
    if pa.types.is_primitive(array.type.value_type):
        return 0
    lengths = pc.binary_length(array.dictionary.cast(pa.large_binary()))
    return int(pc.sum(lengths.take(array.indices)).as_py() or 0)


def _flat_columns(path: Path, reading: Reading) -> list[tuple[Any, Any]]:
    """Each field, with its values; or with None if it is nested, and so was not read."""
    layout = pq.read_metadata(path)
    groups = [layout.row_group(k) for k in range(layout.num_row_groups)]
    rows = max(layout.num_rows, sum(abs(group.num_rows) for group in groups))
    reading.require_shape(rows, layout.num_columns)
    reading.require_bytes(sum(abs(group.total_byte_size) for group in groups))
    found, size, leaf = [], 0, 0
    for field in layout.schema.to_arrow_schema():
        j, leaf = leaf, leaf + _leaves(field.type)
        if pa.types.is_nested(getattr(field.type, "storage_type", field.type)):
            found.append((field, None))
            continue
        stored, batch, chunks = layout.schema.column(j), _BATCH_ROWS, []
        parts = [group.column(j) for group in groups]
        as_dictionary = stored.physical_type == "BYTE_ARRAY"
        if stored.physical_type == "FIXED_LEN_BYTE_ARRAY":
            reading.require_bytes(size + rows * stored.length)
        if any("DELTA" in name and "BYTE" in name for p in parts for name in p.encodings):
            # Arrow cannot keep these in a dictionary. No value is longer than all of them.
            longest = max(1, *(part.total_uncompressed_size for part in parts))
            as_dictionary, batch = False, min(batch, max(16, _BATCH_BYTES // longest))
        with pq.ParquetFile(path, metadata=layout, read_dictionary=[j] * as_dictionary) as file:
            for k in range(len(groups)):
                for part in file.reader.iter_batches(batch, [k], column_indices=[j]):
                    chunks.append(part.column(0))
                    reading.require_bytes(size := size + _size(chunks[-1]))
        found.append((field, pa.chunked_array(chunks, None if chunks else field.type)))
    return found


def _leaves(kind: Any) -> int:
    kind = getattr(kind, "storage_type", kind)
    return sum(_leaves(kind.field(k).type) for k in range(kind.num_fields)) or 1


def _categories(path: Path) -> set[str]:
    """Arrow gives back only the dictionaries of text, but keeps the types that it was given."""
    with suppress(KeyError, ValueError, OSError, pa.ArrowException):
        saved = base64.b64decode((pq.read_metadata(path).metadata or {})[b"ARROW:schema"])
        fields = pa.ipc.read_schema(pa.py_buffer(saved))
        return {field.name for field in fields if pa.types.is_dictionary(field.type)}
    return set()


def _column(field: Any, array: Any, *, is_category: bool) -> Column | Strings:
    column = from_arrow(array)
    declared: Declared | None = None if column.declared == "category" else column.declared
    if is_category and declared != "boolean":
        declared = "category"
    if getattr(field.type, "value_type", field.type) not in _TEXT:
        return Column(column.values, column.spelling, declared)
    return Strings(column.values, declared=declared, trims=False, has_own_blanks=True)


def read(path: Path, reading: Reading) -> Columns:
    try:
        found = _flat_columns(path, reading)
    except (OSError, UnicodeError, IndexError, pa.ArrowException):
        found = None
    if found is None or len({len(array) for _, array in found if array is not None}) > 1:
        raise TableError("The Parquet file is damaged or cut short. Send it again.")
    names, arrays, categories = [], [], _categories(path)
    for field, array in found:
        with suppress(pa.ArrowException):
            if array is not None:
                arrays.append(_column(field, array, is_category=field.name in categories))
                names.append(field.name)
                continue
        reading.note(
            "unsupported-column",
            f"Column {quoted([field.name])} is neither numbers nor text, and was left out.",
        )
    return Columns(names, arrays)
