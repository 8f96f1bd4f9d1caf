"""A table that is too long to hold, and is read one batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from densiflow._tables.column import Column
from densiflow._tables.table import Table, as_part, columns_of, dialect_of, is_named, take_rows
from densiflow._types import Indices

BATCH_ROWS = 2**16  # read at a time
_HELD_CELLS = 2_500_000  # 20 MB as floats, and many times that once encoded
_LEAST_HELD_ROWS = 125_000  # however wide the table
_TYPED_FACTOR = 4  # a typed model knows only the labels of the rows that it held
_SLACK = 1.5  # a table that is not this much longer is held whole


def rows_to_hold(count: int, columns: int, *, typed: bool) -> int:
    cells = _HELD_CELLS * (_TYPED_FACTOR if typed else 1)
    most = max(cells // max(columns, 1), _LEAST_HELD_ROWS)
    return most if count > _SLACK * most else count


def among(rows: Indices, start: int, count: int) -> Indices:
    """Those of these rising rows that lie in a batch, counted from its start."""
    return rows[slice(*rows.searchsorted([start, start + count]))] - start


def _joined(parts: Sequence[Column]) -> Column:
    spelling = (
        None
        if parts[0].spelling is None
        else pa.chunked_array([c for p in parts for c in p.spelling.chunks])
    )
    values = pa.chunked_array([c for p in parts for c in p.values.chunks])
    written = [
        pa.nulls(len(p), pa.string()) if p.written is None else p.written.chunk(0) for p in parts
    ]
    return Column(values, spelling, parts[0].declared, written=pa.chunked_array(written))


def joined_tables(parts: Sequence[Table]) -> Table:
    """Of one source."""
    last = parts[-1]
    columns = {name: _joined([columns_of(part)[name] for part in parts]) for name in last.columns}
    return Table(columns, last.warnings, named=is_named(last), dialect=dialect_of(last))


@dataclass(frozen=True)
class LongTable:
    count: int
    width: int
    read: Callable[[], Iterator[Table]]
    """Its batches, in order. Each call starts again."""

    @staticmethod
    def of(table: Table) -> "LongTable":
        def read() -> Iterator[Table]:
            for start in range(0, len(table), BATCH_ROWS):
                yield take_rows(table, slice(start, start + BATCH_ROWS))

        return LongTable(len(table), len(table.columns), read)

    def batches(self) -> Iterator[tuple[int, Table]]:
        """Each with its first row."""
        start = 0
        for batch in self.read():
            yield start, as_part(batch, start + np.arange(len(batch)))
            start += len(batch)

    def take(self, rows: Indices) -> Table:
        """These rising rows."""
        parts = []
        for start, batch in self.batches():
            wanted = among(rows, start, len(batch))
            columns = {name: column.sampled(wanted) for name, column in columns_of(batch).items()}
            named, dialect = is_named(batch), dialect_of(batch)
            parts.append(Table(columns, batch.warnings, named=named, dialect=dialect))
        return joined_tables(parts)
