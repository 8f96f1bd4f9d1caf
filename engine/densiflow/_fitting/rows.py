"""Validates a table for a fit: which columns and rows are fitted, and with what weights.

Typed and untyped fits take the same steps. They differ in how columns become floats, and in that a
density of numbers cannot bear wild rows, or columns that are constant or follow from others.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from densiflow._data import screening
from densiflow._data.rows import Rows, least_rows
from densiflow._data.serial import is_explained_by, serial_dependence
from densiflow._data.validation import (
    few_rows,
    limits_of,
    numeric_names,
    require_rows,
    unusable_columns,
    usable_rows,
    weights_of,
)
from densiflow._errors import DataError, Notice, counted, quoted
from densiflow._fitting.grouping import with_groups
from densiflow._fitting.options import DataOptions
from densiflow._schema.inference import id_notices
from densiflow._schema.schema import Schema
from densiflow._tables.table import Table, columns_of, row_numbers
from densiflow._types import Array

_LIGHTEST = 1e-30  # of the heaviest row's weight, so that none underflows in 32 bits
_QUOTED_NOTICES, _QUOTED_ROWS = 5, 8


def _typed_names(table: Table, options: DataOptions) -> list[str]:
    columns, by = options.columns, options.class_column
    wanted = [*(columns or ()), *([] if by is None else [by]), *options.group_wishes.roles]
    if unknown := [name for name in wanted if name not in table.columns]:
        raise DataError(f"There is no column {quoted(unknown)}. There are {quoted(table.columns)}.")
    reserved = options.weights if isinstance(options.weights, str) else None
    if columns is None:
        return [name for name in table.columns if name != reserved]
    if not columns or len(set(columns)) < len(columns) or reserved in wanted:
        raise DataError(
            "`columns` must name at least one column, each once, and not the column of weights. "
            f"It names {quoted(columns) or 'none'}."
        )
    return list(dict.fromkeys(wanted))


def _typed_schema(table: Table, options: DataOptions, notices: list[Notice]) -> Schema:
    names = _typed_names(table, options)
    require_rows(np.ones(len(table)), 1, (len(table), len(table.columns)))
    targets = (
        name for method in options.candidates for name in getattr(method, "target", None) or ()
    )
    roles = dict.fromkeys(options.bounds or (), "bounds") | dict.fromkeys(targets, "target")
    roles |= options.group_wishes.roles
    roles |= {} if options.class_column is None else {options.class_column: "by"}
    schema = Schema.learn(table, names, options.chosen_types or {}, roles, notices)
    notices += id_notices(schema.types)
    if not schema.modelled:
        reasons = (notice.message for notice in notices[:_QUOTED_NOTICES])
        raise DataError(" ".join(["The table has no column to model.", *reasons]))
    for name in schema.modelled_among([n for n in options.bounds or () if n in schema.types]):
        schema.types[name].require_bounds(name)
    return schema


def _untyped_schema(table: Table, options: DataOptions, notices: list[Notice]) -> Schema:
    by = options.class_column
    reserved = {name for name in (options.weights, by) if isinstance(name, str)}
    names = numeric_names(table, options.columns, reserved, notices)
    if by is not None and by not in table.columns:
        raise DataError(f"`by` names {quoted([by])}, but the columns are {quoted(table.columns)}.")
    return Schema.untyped(names, {})


def _encoded(table: Table, schema: Schema, notices: list[Notice]) -> Array:
    """NaN for a cell that is blank, infinite or unreadable."""
    values = np.empty((len(table), len(schema.modelled)))
    for j, name in enumerate(schema.modelled):
        if schema.typed:
            values[:, j] = schema.types[name].unreadable_are_blank(
                name, columns_of(table)[name], notices
            )
        else:
            values[:, j] = np.where(np.isfinite(table[name]), table[name], np.nan)
    return values


def _relative(weights: Array) -> Array:
    return np.asarray(np.maximum(weights / weights.max(), _LIGHTEST))


def _without_wild_rows(data: Rows, table: Table) -> Rows:
    if not (is_wild := screening.wild_rows(data.recorded)).any():
        return data
    numbers = ", ".join(map(str, row_numbers(table, data.positions[is_wild][:_QUOTED_ROWS])))
    message = f"Left out {counted(int(is_wild.sum()), 'row')} far from all others (row {numbers})."
    data = data.where(~is_wild).noting(Notice("wild-rows", message))
    return replace(data, relative_weights=_relative(data.relative_weights))


def _without_unusable_columns(data: Rows, options: DataOptions) -> Rows:
    unusable = unusable_columns(data.recorded, data.names)
    takes_dependent = all(method.takes_thin_data for method in options.candidates)
    for j, (code, fault) in list(unusable.items()):
        if takes_dependent and code == "dependent-column":
            del unusable[j]
            data = data.noting(Notice(code, f"{fault}; leave it out if unintended."))
        elif options.columns is not None or len(unusable) == data.dimension:
            raise DataError(f"{fault}, so it has no density. Leave out {quoted([data.names[j]])}.")
        else:
            data = data.noting(Notice(code, f"{fault}, and was left out."))
    if not unusable:
        return data
    usable = [j for j in range(data.dimension) if j not in unusable]
    values = np.ascontiguousarray(data.recorded[:, usable])
    names = tuple(data.names[j] for j in usable)
    return replace(
        data, names=names, limits=data.limits[usable], recorded=values, dequantised=values
    )


def _with_serial_dependence(data: Rows, table: Table) -> Rows:
    serial = serial_dependence(data.recorded, data.relative_weights, data.positions)
    labels = (c.labels()[1][data.positions] for c in columns_of(table).values() if not c.is_numeric)
    if serial is None or any(is_explained_by(codes, serial) for codes in labels):
        return data
    message = (
        "The rows follow one another, as a sampler's draws do, and are worth about "
        f"{serial.effective_rows:,.0f} independent ones. They were held out in stretches."
    )
    return replace(data, serial=serial).noting(Notice("serial-dependence", message))


def _require_values(names: Sequence[str], values: Array) -> None:
    if empty := [
        name for name, column in zip(names, values.T, strict=True) if np.isnan(column).all()
    ]:
        raise DataError(
            f"Column {quoted(empty)} is blank in every row that is fitted. Leave it out."
        )


def validated(
    table: Table, options: DataOptions, weights: Array | str | None
) -> tuple[Schema, Rows]:
    """The rows may still have blanks. An untyped fit's schema has no classes yet."""
    is_typed, by = options.chosen_types is not None, options.class_column
    notices: list[Notice] = []
    schema = (_typed_schema if is_typed else _untyped_schema)(table, options, notices)
    names, row_weights = schema.modelled, weights_of(table, weights, len(table))
    values = _encoded(table, schema, notices)

    needed = {weights if isinstance(weights, str) else "weights": ~np.isfinite(row_weights)}
    labels = np.zeros(len(table), np.int64)
    if by is not None and not is_typed:
        labels = columns_of(table)[by].labels()[1]
        needed[by] = labels < 0
    kept = usable_rows(
        dict(zip(names, np.isnan(values).T, strict=True)),
        needed,
        row_weights,
        notices,
        (len(table), len(table.columns)),
        enough_for=1 if is_typed or options.takes_awkward_data else len(names),
        use_blanks=options.uses_blanks,
    )
    blank_shares = dict(zip(names, np.isnan(values).mean(axis=0).tolist(), strict=True))
    values = values if len(kept) == len(values) else values[kept]
    if is_typed:
        _require_values(names, values)
    data = Rows(
        names=names,
        limits=limits_of(options.bounds or {}, list(names), values),
        ties=(),
        recorded=values,
        dequantised=values,
        relative_weights=_relative(row_weights[kept]),
        groups=np.arange(len(kept)),
        positions=kept,
        labels=labels[kept],
        seed=int(options.seed),
        notices=tuple(notices),
        blank_shares=blank_shares,
    )
    if not is_typed:
        data = _without_wild_rows(data, table) if by is None else data  # or else within each class
        data = _without_unusable_columns(data, options)
        schema = Schema.untyped(data.names, {}, table.columns)
    if len(data.recorded) < least_rows(data.dimension):
        data = data.noting(few_rows(len(data.recorded), data.dimension))
    if is_typed:
        schema, data = with_groups(schema, data, table, options.group_wishes)
    return schema, data if data.grouping else _with_serial_dependence(data, table)
