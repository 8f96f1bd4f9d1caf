"""Parquet. A few bytes of it can stand for very many, so sizes are counted before they are made."""

import base64
import itertools
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
from densiflow._tables.dialect import ColumnStyle, Dialect, FrameType
from densiflow._tables.long import BATCH_ROWS

MAGIC = b"PAR1\x15"
_TEXT = (pa.string(), pa.large_string(), pa.string_view())
DAMAGED = "The Parquet file is damaged or cut short. Send it again."
_BUFFER_BYTES = 2**18  # without a buffer, Arrow reads a whole row group at once
_NANOSECONDS_REACH_MS = 2**63 // 10**6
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


def _row_count(layout: Any) -> int:
    groups = map(layout.row_group, range(layout.num_row_groups))
    return int(max(layout.num_rows, sum(abs(group.num_rows) for group in groups)))


class _File:
    """The limits hold for each batch of `rows`."""

    def __init__(self, path: Path, reading: Reading, rows: int) -> None:
        self._path, self._reading, self._size = path, reading, 0
        self._layout = layout = pq.read_metadata(path)
        self._groups = [layout.row_group(k) for k in range(layout.num_row_groups)]
        self._batch, count = rows, _row_count(layout)
        self._rows = min(rows, count)
        reading.require_shape(self._rows, layout.num_columns)
        sizes = [abs(group.total_byte_size) for group in self._groups]
        reading.require_bytes(sum(sizes) if count <= rows else max(sizes, default=0))

    def _int96_unit(self, j: int) -> str | None:
        """Spark's timestamps may lie beyond 1677 to 2262, where Arrow's nanoseconds would wrap."""
        if self._layout.schema.column(j).physical_type != "INT96":
            return None
        groups = list(range(len(self._groups)))
        with pq.ParquetFile(self._path, coerce_int96_timestamp_unit="ms") as file:
            for part in file.reader.iter_batches(BATCH_ROWS, groups, column_indices=[j]):
                ends = pc.min_max(part.column(0).cast(pa.int64())).as_py().values()
                if any(abs(end or 0) >= _NANOSECONDS_REACH_MS for end in ends):
                    return "us"
        return "ns"

    def _chunks(self, j: int) -> Iterator[Any]:
        stored, batch = self._layout.schema.column(j), BATCH_ROWS
        parts = [group.column(j) for group in self._groups]
        as_dictionary = stored.physical_type == "BYTE_ARRAY"
        if stored.physical_type == "FIXED_LEN_BYTE_ARRAY":
            self._reading.require_bytes(self._size + self._rows * stored.length)
        if any("DELTA" in name and "BYTE" in name for p in parts for name in p.encodings):
            # Arrow cannot keep these in a dictionary. No value is longer than all of them.
            longest = max(1, *(part.total_uncompressed_size for part in parts))
            as_dictionary, batch = False, min(batch, max(16, _BATCH_BYTES // longest))
        with pq.ParquetFile(
            self._path,
            metadata=self._layout,
            read_dictionary=[j] * as_dictionary,
            buffer_size=_BUFFER_BYTES,
            pre_buffer=False,
            arrow_extensions_enabled=True,  # or a UUID would be bare bytes
            coerce_int96_timestamp_unit=self._int96_unit(j),
        ) as file:
            for k in range(len(parts)):
                for part in file.reader.iter_batches(batch, [k], column_indices=[j]):
                    self._size += _size(part.column(0))
                    self._reading.require_bytes(self._size)
                    yield part.column(0)

    def _pieces(self, j: int) -> Iterator[Any]:
        held, count, rows = [], 0, self._batch
        for chunk in self._chunks(j):
            held.append(chunk)
            count += len(chunk)
            while count >= rows:
                whole = pa.chunked_array(held)
                yield whole[:rows]
                held, count = whole[rows:].chunks, count - rows
        if count:
            yield pa.chunked_array(held)

    def batches(self) -> Iterator[dict[int, Any]]:
        """The values of each field that is not nested, by its index."""
        pieces, leaf = {}, 0
        for k, field in enumerate(self._layout.schema.to_arrow_schema()):
            if not pa.types.is_nested(getattr(field.type, "storage_type", field.type)):
                pieces[k] = self._pieces(leaf)
            leaf += _leaves(field.type)
        for arrays in itertools.zip_longest(*pieces.values()):
            if any(array is None or len(array) != len(arrays[0]) for array in arrays):
                raise TableError(DAMAGED)
            yield dict(zip(pieces, arrays, strict=True))
            self._size = 0


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError, IndexError, pa.ArrowException):
        raise TableError(DAMAGED) from None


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


def _style(field: Any) -> ColumnStyle:
    """The client says what dtype a data frame's column had."""
    frame = None
    with suppress(KeyError, ValueError):
        frame = FrameType.model_validate_json((field.metadata or {})[b"densiflow"])
    return ColumnStyle(arrow_type=str(getattr(field.type, "value_type", field.type)), frame=frame)


def columns_of_batch(path: Path, arrays: dict[int, Any], reading: Reading) -> Columns:
    with _damage_named():
        fields = pq.read_metadata(path).schema.to_arrow_schema()
    names, columns, styles, categories = [], [], [], _categories(path)
    for k, field in enumerate(fields):
        with suppress(pa.ArrowException):
            if k in arrays:
                columns.append(_column(field, arrays[k], is_category=field.name in categories))
                names.append(field.name)
                styles.append(_style(field))
                continue
        reading.note(
            "unsupported-column",
            f"Column {quoted([field.name])} is neither numbers nor text, and was left out.",
        )
    return Columns(names, columns, dialect=Dialect(format="parquet"), styles=styles)


def shape(path: Path) -> tuple[int, int]:
    with _damage_named():
        layout = pq.read_metadata(path)
    return _row_count(layout), layout.num_columns


def names(path: Path) -> list[str]:
    with _damage_named():
        return list(pq.read_metadata(path).schema.to_arrow_schema().names)


def batches(path: Path, reading: Reading, rows: int) -> Iterator[dict[int, Any]]:
    with _damage_named():
        yield from _File(path, reading, rows).batches()


def read(path: Path, reading: Reading) -> Columns:
    [whole] = list(batches(path, reading, sys.maxsize)) or [{}]
    return columns_of_batch(path, whole, reading)
