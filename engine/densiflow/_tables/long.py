"""A uniform sample of a table that is too long to hold, taken one batch at a time."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from densiflow._errors import Notice
from densiflow._tables.column import Column
from densiflow._tables.table import Table, columns_of, is_named
from densiflow._types import Indices

BATCH_ROWS = 2**16
_MOST_CELLS, _LEAST_ROWS = 15_000_000, 200_000


class Sampled(Table):
    positions: Indices
    """Where each row stands in the whole table."""


def rows_to_hold(columns: int) -> int:
    return max(_MOST_CELLS // max(columns, 1), _LEAST_ROWS)


def _joined(parts: Sequence[Column]) -> Column:
    spelling = (
        None
        if parts[0].spelling is None
        else pa.chunked_array([c for p in parts for c in p.spelling.chunks])
    )
    return Column(
        pa.chunked_array([c for p in parts for c in p.values.chunks]), spelling, parts[0].declared
    )


def sampled(sizes: Sequence[int], read: Callable[[int], Table], count: int, seed: int) -> Sampled:
    """`count` of the rows, in their order. `read` gives the batch of each of these sizes."""
    rng, starts = np.random.default_rng([seed, 7]), np.cumsum([0, *sizes])
    parts, positions = list[dict[str, Column]](), []
    for k, size in enumerate(rng.multivariate_hypergeometric(sizes, count)):
        rows, batch = np.sort(rng.choice(sizes[k], size, replace=False)), read(k)
        parts.append({name: column.sampled(rows) for name, column in columns_of(batch).items()})
        positions.append(starts[k] + rows)
    message = f"Fitted a uniform sample of {count:,} of the {starts[-1]:,} rows, to bound memory."
    columns = {name: _joined([part[name] for part in parts]) for name in parts[0]}
    table = Sampled(
        columns, [*batch.warnings, Notice("sampled-rows", message)], named=is_named(batch)
    )
    table.positions = np.concatenate(positions)
    return table
