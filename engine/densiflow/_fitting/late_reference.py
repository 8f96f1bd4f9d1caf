"""A reference for drift, for a model that was stored without one."""

from typing import Any

import numpy as np

from densiflow._data.randomness import Purpose, random_stream
from densiflow._data.rows import Rows
from densiflow._drift.reference import fit_reference
from densiflow._model import rows
from densiflow._model.model import Model, parts_of
from densiflow._model.parts import TypedParts, assembled, network_context
from densiflow._tables.long import LongTable

_MOST_ROWS = 20_000


def with_reference(model: Model, source: LongTable, weights: str | None) -> Model:
    """From the table that it was fitted to."""
    rng = random_stream(model.seed, Purpose.DRIFT)
    positions = np.sort(rng.choice(source.count, min(source.count, _MOST_ROWS), replace=False))
    table = source.take(positions)
    parts = parts_of(model)
    schema, stored = parts.schema, parts.stored["density"]
    values = rows.encoded(schema, rows.query_table(schema, table, "unknown"))
    row_weights: Any = np.ones(len(values)) if weights is None else np.nan_to_num(table[weights])
    is_blank = np.isnan(values)
    is_used = (row_weights > 0) & ~(is_blank.all(axis=1) if schema.typed else is_blank.any(axis=1))
    count = int(is_used.sum())
    data = Rows(
        names=schema.modelled,
        limits=parts.summary.limits,
        ties=(),
        recorded=values[is_used],
        dequantised=values[is_used],
        relative_weights=row_weights[is_used] / row_weights.max(),
        groups=np.arange(count),
        positions=positions[is_used],
        labels=np.zeros(count, np.int64),
        seed=model.seed,
        notices=(),
        blank_shares=dict(zip(schema.modelled, is_blank.mean(axis=0).tolist(), strict=True)),
    )
    context = network_context(schema, stored) if isinstance(stored, TypedParts) else None
    reference = fit_reference(data, schema.supports, parts.summary.ranges, context)
    return Model(assembled(parts.summary, {**parts.stored, "drift": reference}))
