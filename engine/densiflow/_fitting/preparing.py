"""From a user's table and options to a schema and the rows to fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from densiflow._data import screening
from densiflow._data.randomness import Purpose, random_stream
from densiflow._data.rows import Rows, effective_rows, least_rows
from densiflow._data.validation import BoundsByName, checked_weights, settle, weights_of
from densiflow._errors import DataError, DataWarning, Notice, OptionError, counted, quoted, warn
from densiflow._fitting.networks import completed
from densiflow._fitting.streaming import with_stream
from densiflow._fitting.typed_rows import validate_typed
from densiflow._methods.base import Method
from densiflow._numerics.threads import single_threaded_blas
from densiflow._pace import Pace
from densiflow._reading import as_table, long_file
from densiflow._schema.category import Category
from densiflow._schema.schema import Schema, Types
from densiflow._tables.long import LongTable, rows_to_hold
from densiflow._tables.table import Table, as_part, columns_of
from densiflow._types import Array, Indices

_MOST_CLASSES = 1000
_LEFT_OUT = (
    *("text-column", "empty-column", "row-number-column", "constant-column", "dependent-column"),
    *("sparse-column", "id-columns", "missing-values", "infinite-values", "zero-weights"),
    *("wild-rows", "small-category", "stray-text", "guessed-date-order", "few-rows", "rare-labels"),
    "incomplete-rows",
)
"""The notices that `fit` also gives as Python warnings. The model lists these and all the rest."""


def _with_usable_classes(data: Rows, column: str, found: list[str]) -> tuple[Rows, list[str]]:
    by, notices, least = quoted([column]), list(data.notices), least_rows(data.dimension)
    if len(found) > _MOST_CLASSES:
        raise DataError(f"Column {by} has {len(found):,} categories; `by` takes {_MOST_CLASSES:,}.")
    labels, small = np.full(len(data.dequantised), -1), []
    classes: list[str] = []
    for k, name in enumerate(found):
        own = np.flatnonzero(data.labels == k)
        if len(own) < least or effective_rows(data.relative_weights[own]) < least / 2:
            small.append(f"{quoted([name])} ({counted(len(own), 'row')})")
            continue
        if flat := [
            n
            for n, column in zip(data.names, data.dequantised[own].T, strict=True)
            if not np.ptp(column)
        ]:
            raise DataError(
                f"Column {quoted(flat)} is constant in category {quoted([name])}. Leave it out."
            )
        if (wild := screening.wild_rows(data.recorded[own])).any():
            message = (
                f"Left out {counted(int(wild.sum()), 'row')} far from all others of "
                f"{quoted([name])}."
            )
            notices.append(Notice("wild-rows", message))
        labels[own[~wild]] = len(classes)
        classes.append(name)
    shortage = f"A category needs at least {least} rows; too few in {', '.join(small[:8])}."
    if not classes:
        raise DataError(f"No category of {by} can be fitted. {shortage}")
    if small:
        notices.append(
            Notice("small-category", f"{shortage} They were left out, and are never predicted.")
        )
    return replace(data, labels=labels, notices=tuple(notices)).where(labels >= 0), classes


def warn_of_what_is_left_out(notices: Sequence[Notice]) -> None:
    warn((notice for notice in notices if notice.code in _LEFT_OUT), DataWarning)


def _use_blanks(missing: str | None, methods: Sequence[Method], *, typed: bool) -> bool:
    able = all(method.takes_awkward_data for method in methods)
    if missing not in (None, "use", "drop"):
        raise OptionError(f'`missing` must be "use" or "drop", not {quoted([missing])}.')
    if not able and (typed or missing == "use"):
        raise OptionError("Only a fit by the method `auto` takes `types`, or can use blanks.")
    return able and missing != "drop"


def streams(methods: Sequence[Method], by: str | None) -> bool:
    """Whether a long table is streamed. With `by`, its sample could lack a small class."""
    return by is None and all(method.takes_awkward_data for method in methods)


def _opened(
    rows: Any, names: Sequence[str] | None, is_long: Callable[[int, int], bool]
) -> Table | LongTable:
    if isinstance(rows, LongTable):
        return rows
    if names is None and (file := long_file(rows, is_long)):
        return file
    table = as_table(rows, names)
    return LongTable.of(table) if is_long(len(table), len(table.columns)) else table


def prepare(
    rows: Any,
    methods: Sequence[Method],
    *,
    names: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    weights: Any = None,
    bounds: BoundsByName | None = None,
    by: str | None = None,
    seed: int = 0,
    types: Types | None = None,
    missing: str | None = "drop",
    pace: Pace | None = None,
) -> tuple[Schema, Rows]:
    """Raise whatever can be known to be wrong before fitting. With no `pace`, that is all that the
    result is good for: blanks get no more than a placeholder."""
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise OptionError(f"`seed` must be a whole number from 0 to 2^63 - 1, not {seed!r}.")
    if not isinstance(by, str | None):
        raise OptionError('`by` takes one column. To model several labels, fit with types="auto".')
    use_blanks = _use_blanks(missing, methods, typed=types is not None)
    columns = [columns] if isinstance(columns, str) else columns

    def to_hold(count: int, width: int) -> int:
        most = rows_to_hold(count, len(columns or ()) or width, typed=types is not None)
        return most if streams(methods, by) else count

    source = _opened(rows, names, lambda count, width: to_hold(count, width) < count)
    held_weights = weights
    if isinstance(source, LongTable):
        rng, count = random_stream(seed, Purpose.HELD_SAMPLE), source.count
        held = np.sort(rng.choice(count, to_hold(count, source.width), replace=False))
        table = as_part(source.take(held), held)
        if not isinstance(weights, str | None):
            weights = checked_weights(weights, count)
            held_weights = weights[held]
    else:
        table = source
    read = () if isinstance(rows, Table) else table.warnings  # `read_table` has reported its own
    chosen: dict[str, Any] = {
        "columns": columns,
        "weights": held_weights,
        "bounds": bounds or {},
        "by": by,
        "seed": int(seed),
    }

    def fill(values: Array, shares: Array, limits: Array, labels: Indices) -> Array:
        if pace is None:
            return np.where(np.isnan(values), np.nanmedian(values, axis=0), values)
        return completed(values, shares, limits, labels, int(seed), pace.part(0, 0, time_share=0.3))

    with single_threaded_blas():
        if types is not None:
            schema, data = validate_typed(table, types, use_blanks=use_blanks, **chosen)
        else:
            thin = all(method.takes_thin_data for method in methods)
            wide = by is None and all(method.takes_awkward_data for method in methods)
            data, classes = settle(
                table, thin_data=thin, wide_data=wide, fill=fill if use_blanks else None, **chosen
            )
            categories = {}
            if by is not None:
                data, classes = _with_usable_classes(data, by, classes)
                categories[by] = Category.learn(by, columns_of(table)[by], []).only(classes)
            schema = Schema.untyped(data.names, categories, table.columns)
    for method in methods:
        method.check(data.names)
    schema = schema.noting_words(table)
    if isinstance(source, LongTable) and pace is not None:
        largest = weights_of(table, held_weights, len(table))[data.positions].max()
        data = replace(data, positions=held[data.positions])
        data = with_stream(
            schema, data, source, held, weights, largest, pace, use_blanks=use_blanks
        )
        pa.default_memory_pool().release_unused()
    if pace is not None:
        warn_of_what_is_left_out(data.notices)
    return schema, replace(data, notices=(*read, *data.notices))
