"""A long table is settled on a sample. Its other rows then pass the same checks, batch by batch,
on their way into a stream."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from densiflow._autoregressive.trainer import batch_rows
from densiflow._data import screening
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._data.stream import Stream, StreamBatch
from densiflow._data.validation import limits_of, weights_of
from densiflow._errors import Notice, counted
from densiflow._pace import Pace
from densiflow._schema.schema import Schema
from densiflow._tables.long import LongTable, among
from densiflow._tables.table import Table, columns_of
from densiflow._types import Array, Indices, Mask

_MESSAGES = {
    "missing-values": "left out for missing or infinite values",
    "zero-weights": "left out for a weight of 0",
    "negligible-weights": "left out for a negligible weight",
    "wild-rows": "left out as far from all others",
    "stray-text": "with a cell that is infinite or cannot be read, and counts as missing",
    "rare-labels": "with a label that the model does not know, since the sample lacks it",
}


class _Screen:
    def __init__(self, schema: Schema, data: Rows, *, use_blanks: bool) -> None:
        self._schema, self._data, self._use_blanks = schema, data, use_blanks
        self._bounds = dict(zip(data.names, data.limits.tolist(), strict=True))
        has_light_rows = any(notice.code == "negligible-weights" for notice in data.notices)
        self._lightest = data.relative_weights.min() if has_light_rows else 0.0
        self.counts = Counter[str]()

    def _encoded(self, part: Table) -> tuple[Array, Mask]:
        columns, values = columns_of(part), np.empty((len(part), self._data.dimension))
        stray = np.zeros(len(part), bool)
        for j, name in enumerate(self._data.names):
            values[:, j] = self._schema.types[name].unreadable_are_blank(name, columns[name], [])
            stray |= np.isnan(values[:, j]) & ~columns[name].blanks
        return values, stray

    def screened(self, part: Table, start: int, weights: Array, wanted: Mask) -> StreamBatch:
        values, stray = self._encoded(part)
        blank = np.isnan(values)
        unusable = blank.all(axis=1) if self._use_blanks else blank.any(axis=1)
        for code, unwanted in [
            ("missing-values", unusable | ~np.isfinite(weights)),
            ("zero-weights", weights == 0),
            ("negligible-weights", weights < self._lightest),
        ]:
            self.counts[code] += int((wanted & unwanted).sum())
            wanted = wanted & ~unwanted
        values, labels = values[wanted], [s.labels or np.inf for s in self._schema.supports]
        limits_of(self._bounds, list(self._data.names), values)
        self.counts["stray-text"] += int(stray[wanted].sum())
        self.counts["rare-labels"] += int((values >= labels).any(axis=1).sum())
        return StreamBatch(values, weights[wanted], start + np.flatnonzero(wanted))


def _where(batch: StreamBatch, keep: Mask) -> StreamBatch:
    return StreamBatch(batch.recorded[keep], batch.relative_weights[keep], batch.positions[keep])


def with_stream(
    schema: Schema,
    data: Rows,
    table: LongTable,
    held: Indices,
    weights: Array | str | None,
    largest_weight: float,
    pace: Pace,
    *,
    use_blanks: bool,
) -> Rows:
    """`data`, which was settled from the rows `held`, with a stream of all the other rows."""
    n, others = data.dimension, table.count - len(held)
    stream = Stream(n, math.ceil(others / batch_rows(n)), data.rng(Purpose.STREAMED_BATCHES))
    screen, outermost = _Screen(schema, data, use_blanks=use_blanks), []
    low, high = np.nanmin(data.recorded, axis=0), np.nanmax(data.recorded, axis=0)
    for start, part in table.batches():
        pace.report(0, "reading the rows")
        wanted = np.ones(len(part), bool)
        wanted[among(held, start, len(part))] = False
        part_weights = (
            weights[start : start + len(part)] if isinstance(weights, np.ndarray) else weights
        )
        batch = screen.screened(
            part, start, weights_of(part, part_weights, len(part)) / largest_weight, wanted
        )
        # Only a row beyond the sample's range can be wild, and there are few of those.
        beyond = ((batch.recorded < low) | (batch.recorded > high)).any(axis=1) & (not schema.typed)
        outermost.append(_where(batch, beyond))
        stream.add(_where(batch, ~beyond))
    recorded, relative_weights, positions = map(np.concatenate, zip(*outermost, strict=True))
    if len(recorded):
        wild = screening.wild_rows(np.r_[recorded, data.recorded])[: len(recorded)]
        screen.counts["wild-rows"] = int(wild.sum())
        stream.add(_where(StreamBatch(recorded, relative_weights, positions), ~wild))
    message = (
        f"The table has {table.count:,} rows, too many to hold. Its columns were examined in a "
        f"uniform sample of {len(held):,}, which is what the warnings about them count. The other "
        "rows were streamed."
    )
    notices = [Notice("long-table", message), *data.notices]
    notices += [
        Notice(code, f"Beyond the sample: {counted(count, 'row')} {_MESSAGES[code]}.")
        for code, count in screen.counts.items()
        if count
    ]
    return replace(data, stream=stream, notices=tuple(notices))
