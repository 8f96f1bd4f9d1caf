"""A distribution's answers about rows, in the user's own cells."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from densiflow._answers import Classification, Outliers, Prediction, Reason
from densiflow._distribution import EncodedPrediction, OutlierScores
from densiflow._errors import Notice, counted, quoted
from densiflow._numerics.watching import checkpoint
from densiflow._schema.base import ColumnType
from densiflow._schema.schema import Schema
from densiflow._tables.column import Column
from densiflow._tables.filling import filled_column, has_both_decimal_marks
from densiflow._tables.table import Table, columns_of, is_named
from densiflow._tables.writing import as_array
from densiflow._types import Array


def prediction(
    kind: ColumnType, law: EncodedPrediction, notices: Sequence[Notice], *, has_values: bool
) -> Prediction | Classification:
    warnings = (*law.warnings, *notices)
    if law.probabilities is not None:
        labels = np.array(kind.classes, object)[law.probabilities.argmax(axis=1)].tolist()
        return Classification(
            kind.classes, np.ascontiguousarray(law.probabilities), labels, warnings
        )

    def decoded(values: Array | None) -> np.ndarray:
        assert values is not None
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


def filled_table(schema: Schema, table: Table, fills: Mapping[str, Array]) -> Table:
    """The table, with these encoded values in its empty cells."""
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


def outliers(
    schema: Schema, table: Table, scores: OutlierScores, notices: Sequence[Notice]
) -> Outliers:
    if scores.reasons is None:
        return Outliers(scores.tail_probability, scores.score, None, tuple(notices))
    cells, expected = {}, {}
    listed: dict[int, list[float]] = {}
    for row in scores.reasons:
        for reason in row:
            listed.setdefault(reason.column, []).extend(reason.expected)
    for j, ends in listed.items():  # a column is decoded at once, and dealt out in the same order
        kind = schema.type_at(j)
        cells[j] = _cells(kind, columns_of(table)[schema.modelled[j]])
        expected[j] = iter(kind.decode(np.array(ends, float)).cells())
    reasons = [
        [
            Reason(schema.modelled[j], cells[j][i], [next(expected[j]) for _ in ends], tail)
            for j, tail, ends in row
        ]
        for i, row in enumerate(scores.reasons)
    ]
    return Outliers(scores.tail_probability, scores.score, reasons, tuple(notices))
