"""A Parquet file as a long table."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from densiflow._errors import DataWarning, warn
from densiflow._reading import parquet
from densiflow._reading.cells import Strings
from densiflow._reading.finish import finish
from densiflow._reading.options import Reading, ReadOptions, TableError
from densiflow._reading.read import limited
from densiflow._tables.long import BATCH_ROWS, LongTable, among
from densiflow._tables.table import Table, columns_of, dialect_of, is_named
from densiflow._types import Indices


def _batches(path: Path) -> Iterator[dict[int, Any]]:
    return parquet.batches(path, limited(ReadOptions()), BATCH_ROWS)


def _table(path: Path, arrays: dict[int, Any], reading: Reading) -> Table:
    return finish(parquet.columns_of_batch(path, arrays, reading), reading)


def _plain(chunk: Any) -> Any:
    return chunk.dictionary_decode() if pa.types.is_dictionary(chunk.type) else chunk


@dataclass(frozen=True)
class _LongFile(LongTable):
    path: Path

    def take(self, rows: Indices) -> Table:
        """The cells are taken as stored, so that what they mean is settled once for all."""
        parts: dict[int, list[Any]] = {}
        reading, size = limited(ReadOptions()), 0
        for k, batch in enumerate(_batches(self.path)):
            wanted = among(rows, k * BATCH_ROWS, BATCH_ROWS)
            for j, array in batch.items():
                parts.setdefault(j, []).extend(map(_plain, (taken := array.take(wanted)).chunks))
                reading.require_bytes(size := size + taken.nbytes)
        table = _table(self.path, {j: pa.chunked_array(p) for j, p in parts.items()}, reading)
        if len(table) < len(rows):  # it has fewer rows than it says
            raise TableError(parquet.DAMAGED)
        warn(table.warnings, DataWarning)
        first_rows = _table(self.path, next(_batches(self.path)), limited(ReadOptions()))
        dialect = dialect_of(first_rows)  # only they show where an index starts
        return Table(columns_of(table), table.warnings, named=is_named(table), dialect=dialect)


def _reads_alike(path: Path) -> bool:
    """Whether batches can be read apart. What numbers stored as text mean depends on all of
    them, and what an unnamed column is called on the other columns."""
    reading = limited(ReadOptions())
    first = next(_batches(path), {})
    columns = parquet.columns_of_batch(path, first, reading)
    names = columns.names or []
    texts = {n for n, c in zip(names, columns.arrays, strict=True) if isinstance(c, Strings)}
    table = finish(columns, reading)
    return set(table.columns) <= set(names) and not any(
        column.is_numeric and not column.is_spelled_as_codes and not column.blanks.all()
        for name, column in columns_of(table).items()
        if name in texts
    )


def long_file(source: object, is_long: Callable[[int, int], bool]) -> LongTable | None:
    """If the source is the path of a Parquet file whose rows and columns make it long."""
    if not isinstance(source, str | os.PathLike) or not (path := Path(source)).is_file():
        return None
    with path.open("rb") as file:
        if file.read(len(parquet.MAGIC)) != parquet.MAGIC:
            return None
    shape = parquet.shape(path)

    def read() -> Iterator[Table]:
        for batch in _batches(path):
            yield _table(path, batch, limited(ReadOptions(tidy=False)))

    return _LongFile(*shape, read, path) if is_long(*shape) and _reads_alike(path) else None
