"""A distribution's answers about rows, in the user's own cells."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from densiflow._answers import Classification, Outliers, Prediction, Reason
from densiflow._distribution import EncodedPrediction, OutlierScores
from densiflow._errors import Notice, counted, quoted
from densiflow._model.plain_rows import PlainRows
from densiflow._numerics.watching import checkpoint
from densiflow._schema.base import ColumnType
from densiflow._schema.schema import Schema
from densiflow._tables.column import Column
from densiflow._tables.filling import filled_column, has_both_decimal_marks
from densiflow._tables.table import Table, columns_of, is_named
from densiflow._tables.writing import as_array
from densiflow._types import Array

_SURPRISING = 0.02  # a cell's tail probability


def prediction(
    kind: ColumnType, law: EncodedPrediction, notices: Sequence[Notice], *, has_values: bool
) -> Prediction | Classification:
    warnings = (*law.warnings, *notices)
    if law.probabilities is not None:
        labels = list(map(kind.classes.__getitem__, law.probabilities.argmax(axis=1).tolist()))
        return Classification(
            kind.classes, np.ascontiguousarray(law.probabilities), labels, warnings
        )

    def decoded(values: Array | None) -> np.ndarray:
        assert values is not None
        if kind.is_linear:
            return values
        return as_array([kind.decode(values.ravel())]).reshape(values.shape)

    log_density = law.log_density if has_values else None
    return Prediction(decoded(law.mean), decoded(law.quantiles), log_density, law.method, warnings)


def _filling_notices(name: str, kind: ColumnType, sent: Column, filled: Column) -> Iterator[Notice]:
    if sent.has_words and kind.expects:
        cells = counted(int(sent.words.sum()), "cell")
        message = f"In {quoted([name])}, {cells} could not be read, and stayed as written."
        yield Notice("unfilled-text", message, columns=(name,))
    if has_both_decimal_marks(sent, filled):
        message = f"The fills in {quoted([name])} have a decimal point, and its own cells a comma."
        yield Notice("mixed-decimal-marks", message)


def _filled_plainly(schema: Schema, rows: PlainRows, fills: Array) -> PlainRows:
    cells = [row.copy() for row in rows.cells]
    for i, j in np.argwhere(np.isnan(rows.values) & ~np.isnan(fills)).tolist():
        if (name := schema.modelled[j]) in rows.columns:
            [cells[i][name]] = schema.types[name].decode_cells([fills[i, j].item()])
    return PlainRows(cells, fills, lambda: _filled_by_column(schema, rows, fills))


def filled_table(schema: Schema, table: Table, fills: Array) -> Table:
    """The table, with these encoded rows' values in its empty cells. An untyped model's rows may
    end with their classes."""
    if isinstance(table, PlainRows):
        return _filled_plainly(schema, table, fills)
    return _filled_by_column(schema, table, fills)


def _filled_by_column(schema: Schema, table: Table, filled: Array) -> Table:
    fills = dict(zip([*schema.modelled, str(schema.by)], filled.T, strict=False))
    columns, notices = dict(columns_of(table)), list[Notice]()
    for name in (name for name in fills if name in columns):
        checkpoint()
        kind, sent = schema.types[name], columns[name]
        columns[name] = filled_column(sent, kind.as_sent(sent), kind.decode(fills[name]))
        notices += _filling_notices(name, kind, sent, columns[name])
    return Table(columns, notices, named=is_named(table))


def _cells(kind: ColumnType, column: Column) -> list[Any]:
    """As the model holds them, but for the text of those that it could not read."""
    cells = kind.as_sent(column).cells()
    for row in np.flatnonzero(column.words).tolist():
        cells[row] = column.text_at(row)
    return cells


def _cells_in(schema: Schema, rows: Table, j: int) -> Callable[[int], Any]:
    """Column j's, by row."""
    name, kind = schema.modelled[j], schema.type_at(j)
    if isinstance(rows, PlainRows):
        return lambda i: kind.cell_as_sent(rows.cells[i][name])
    return _cells(kind, columns_of(rows)[name]).__getitem__


def _is_surprising(
    schema: Schema, j: int, value: float, expected: list[float], tail: float
) -> bool:
    is_expected = (
        value in expected if schema.supports[j].labels else expected[0] <= value <= expected[-1]
    )
    return bool(math.isnan(value) or (tail < _SURPRISING and not is_expected))


def outliers(
    schema: Schema, rows: Table, values: Array, scores: OutlierScores, notices: Sequence[Notice]
) -> Outliers:
    if scores.reasons is None:
        return Outliers(scores.tail_probability, scores.score, None, tuple(notices))
    cells, expected = {}, {}
    listed: dict[int, list[float]] = {}
    for row in scores.reasons:
        for reason in row:
            listed.setdefault(reason.column, []).extend(reason.expected)
    for j, ends in listed.items():  # a column is decoded at once, and dealt out in the same order
        cells[j] = _cells_in(schema, rows, j)
        expected[j] = iter(schema.type_at(j).decode_cells(ends))
    reasons = [
        [
            Reason(
                schema.modelled[j],
                cells[j](i),
                [next(expected[j]) for _ in ends],
                tail,
                _is_surprising(schema, j, values[i, j], ends, tail),
            )
            for j, tail, ends in row
        ]
        for i, row in enumerate(scores.reasons)
    ]
    return Outliers(scores.tail_probability, scores.score, reasons, tuple(notices))
