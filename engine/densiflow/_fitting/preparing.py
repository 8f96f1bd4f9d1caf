"""The first stage of every fit: from a user's table and options to a schema and rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from densiflow._data.dequantising import dequantised
from densiflow._data.randomness import Purpose, random_stream
from densiflow._data.rows import Rows
from densiflow._data.validation import checked_weights, weights_of
from densiflow._errors import DataWarning, Notice, counted, warn
from densiflow._fitting.classes import with_usable_classes
from densiflow._fitting.grouping import rows_of_some_groups
from densiflow._fitting.networks import with_blanks_drawn
from densiflow._fitting.options import DataOptions
from densiflow._fitting.rows import validated
from densiflow._fitting.streaming import with_stream
from densiflow._numerics.threads import single_threaded_blas
from densiflow._pace import Pace
from densiflow._reading import as_table, long_file
from densiflow._schema.category import Category
from densiflow._schema.schema import Schema
from densiflow._tables.long import LongTable
from densiflow._tables.table import Table, as_part, columns_of
from densiflow._types import Indices

_LEFT_OUT = (
    *("text-column", "empty-column", "row-number-column", "constant-column", "dependent-column"),
    *("sparse-column", "id-columns", "missing-values", "infinite-values", "zero-weights"),
    *("wild-rows", "small-category", "stray-text", "guessed-date-order", "few-rows", "rare-labels"),
    *("incomplete-rows", "negligible-weights", "personal-columns", "guessed-century"),
    *(
        "guessed-date-numbers",
        "guessed-duration",
        "guessed-decimal-mark",
        "possible-groups",
        "some-groups",
    ),
)
"""The notices that `fit` also gives as Python warnings. The model lists these and all the rest."""
_FILLING_TIME = 0.3  # of a time budget


def warn_of_what_is_left_out(notices: Sequence[Notice]) -> None:
    warn((notice for notice in notices if notice.code in _LEFT_OUT), DataWarning)


def _opened(rows: Any, names: Sequence[str] | None, options: DataOptions) -> Table | LongTable:
    def is_long(count: int, width: int) -> bool:
        return options.rows_held(count, width) < count

    if isinstance(rows, LongTable):
        return rows
    if names is None and (file := long_file(rows, is_long)):
        return file
    table = as_table(rows, names, keeps_text=options.chosen_types is not None)
    return LongTable.of(table) if is_long(len(table), len(table.columns)) else table


def _completed(data: Rows, pace: Pace | None) -> Rows:
    """A density of numbers needs whole rows. With no `pace`, blanks get a placeholder."""
    if not (is_blank := np.isnan(data.recorded)).any():
        return data
    if pace is None:
        values = np.where(is_blank, np.nanmedian(data.recorded, axis=0), data.recorded)
    else:
        values = with_blanks_drawn(data, pace.part(0, 0, time_share=_FILLING_TIME))
    message = (
        f"Used {counted(int(is_blank.any(axis=1).sum()), 'row')} with missing or infinite values, "
        "by drawing those from the rest of each row. The held-out score counts the draws."
    )
    return replace(data, recorded=values, dequantised=values).noting(
        Notice("missing-values", message)
    )


def _prepared(
    table: Table, options: DataOptions, weights: Any, pace: Pace | None
) -> tuple[Schema, Rows]:
    with single_threaded_blas():
        schema, data = validated(table, options, weights)
        if not schema.typed:
            data = dequantised(_completed(data, pace))
    if not schema.typed and (by := options.class_column) is not None:
        column = columns_of(table)[by]
        data, classes = with_usable_classes(data, by, column.labels()[0])
        category = Category.learn(by, column, []).only(classes)
        schema = Schema.untyped(data.names, {by: category}, table.columns)
    for method in options.candidates:
        method.check(data.names)
    return schema.noting_source(table), data


def _prepared_part(
    source: LongTable, held: Indices, options: DataOptions, weights: Any, pace: Pace | None
) -> tuple[Table, Schema, Rows]:
    table = as_part(source.take(held), held)
    held_weights = weights if isinstance(weights, str | None) else weights[held]
    return table, *_prepared(table, options, held_weights, pace)


def _prepared_from_some_groups(
    source: LongTable, held: Indices, options: DataOptions, weights: Any, pace: Pace
) -> tuple[Table, Schema, Rows]:
    table, schema, data = _prepared_part(source, held, options, weights, pace)
    message = (
        f"The table has {source.count:,} rows, too many to hold. The model was fitted to "
        f"{len(held):,}: some whole groups, but of a long group or series only the latest rows."
    )
    return table, schema, data.noting(Notice("some-groups", message))


def _prepared_from_sample(
    source: LongTable, options: DataOptions, pace: Pace | None
) -> tuple[Table, Schema, Rows]:
    """The sample, and what was made of it. The other rows go into a stream, unless they have
    groups, which a stream would scatter."""
    rng, count = random_stream(options.seed, Purpose.HELD_SAMPLE), source.count
    held = np.sort(rng.choice(count, options.rows_held(count, source.width), replace=False))
    weights: Any = options.weights
    if not isinstance(weights, str | None):
        weights = checked_weights(weights, count)
    table, schema, data = _prepared_part(source, held, options, weights, pace)
    if pace is not None and data.grouping:
        del table, data
        held = rows_of_some_groups(source, schema, len(held))
        return _prepared_from_some_groups(source, held, options, weights, pace)
    if pace is not None:
        held_weights = weights if isinstance(weights, str | None) else weights[held]
        largest = weights_of(table, held_weights, len(table))[data.positions].max()
        serial = data.serial and data.serial.spread(count / len(held))
        data = replace(data, positions=held[data.positions], serial=serial)
        data = with_stream(
            schema, data, source, held, weights, largest, pace, use_blanks=options.uses_blanks
        )
        pa.default_memory_pool().release_unused()
    return table, schema, data


def prepare(
    rows: Any, options: DataOptions, pace: Pace | None = None, names: Sequence[str] | None = None
) -> tuple[Schema, Rows]:
    """Raises whatever can be known to be wrong before fitting.

    With no `pace`, nothing slow is done and nothing is warned of: blanks get a placeholder, and a
    long table's other rows are not streamed.
    """
    options.require_valid()
    source = _opened(rows, names, options)
    if isinstance(source, LongTable):
        table, schema, data = _prepared_from_sample(source, options, pace)
    else:
        table, (schema, data) = source, _prepared(source, options, options.weights, pace)
    if pace is None:
        options.rule_wishes.declared_in(schema, data)
    else:
        warn_of_what_is_left_out(data.notices)
    of_reading = (
        () if isinstance(rows, Table) else table.warnings
    )  # `read_table` has reported its own
    if schema.typed:  # a notice about a column may quote its cells
        private = set(table.columns) - set(schema.modelled)
        of_reading = tuple(n for n in of_reading if not (n.values and private & set(n.columns)))
    return schema, replace(data, notices=(*of_reading, *data.notices))
