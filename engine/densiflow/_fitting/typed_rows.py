"""Settles a table for a typed fit: its schema, and which rows are fitted."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from densiflow._data.rows import Rows, least_rows
from densiflow._data.validation import (
    BoundsByName,
    few_rows,
    limits_of,
    require_rows,
    usable_rows,
    weights_of,
)
from densiflow._errors import DataError, Notice, quoted
from densiflow._schema.schema import Schema, parse_types
from densiflow._tables.table import Table, columns_of


def _names(table: Table, columns: Sequence[str] | None, weights: Any, by: str | None) -> list[str]:
    wanted = [*(columns or ()), *([] if by is None else [by])]
    if unknown := [name for name in wanted if name not in table.columns]:
        raise DataError(f"There is no column {quoted(unknown)}. There are {quoted(table.columns)}.")
    reserved = weights if isinstance(weights, str) else None
    if columns is not None and (
        not columns or len(set(columns)) < len(columns) or reserved in wanted
    ):
        raise DataError(
            "`columns` must name at least one column, each once, and not the column of weights. "
            f"It names {quoted(columns) or 'none'}."
        )
    return list(dict.fromkeys(wanted)) if columns else [n for n in table.columns if n != reserved]


def validate_typed(
    table: Table,
    types: Any,
    *,
    columns: Sequence[str] | None,
    weights: Any,
    bounds: BoundsByName,
    by: str | None,
    seed: int,
    use_blanks: bool,
) -> tuple[Schema, Rows]:
    notices: list[Notice] = []
    names, shape = _names(table, columns, weights, by), (len(table), len(table.columns))
    row_weights = weights_of(table, weights, len(table))
    require_rows(np.ones(len(table)), 1, shape)
    schema = Schema.learn(table, names, parse_types(types), by, notices)
    if ids := [
        name
        for name in names
        if name not in schema.modelled and schema.types[name].reason != "it is empty"
    ]:
        message = f"Not modelled, as keys or free text: {quoted(ids)}. `types` can say otherwise."
        notices.append(Notice("id-columns", message))
    if not schema.modelled:
        raise DataError(
            " ".join(["The table has no column to model.", *(n.message for n in notices[:5])])
        )
    values = np.empty((len(table), len(schema.modelled)))
    for j, name in enumerate(schema.modelled):
        values[:, j] = schema.types[name].unreadable_are_blank(
            name, columns_of(table)[name], notices
        )
    gaps = dict(zip(schema.modelled, np.isnan(values).T, strict=True))
    kept = usable_rows(
        gaps, {}, row_weights, weights, notices, shape, least=1, use_blanks=use_blanks
    )
    values = values if len(kept) == len(values) else values[kept]
    if empty := [
        name for name, own in zip(schema.modelled, values.T, strict=True) if np.isnan(own).all()
    ]:
        raise DataError(
            f"Column {quoted(empty)} is blank in every row that is fitted. Leave it out."
        )
    for name in bounds:
        if name in schema.modelled:
            schema.types[name].require_bounds(name)
    if len(kept) < least_rows(values.shape[1]):
        notices.append(few_rows(len(kept), values.shape[1]))
    limits, count = limits_of(bounds, list(schema.modelled), values), len(kept)
    shares = np.maximum(row_weights[kept] / row_weights[kept].max(), 1e-30)
    by_row = values, values, shares, np.arange(count), kept, np.zeros(count, np.int64)
    return schema, Rows(schema.modelled, limits, (), *by_row, seed, tuple(notices))
