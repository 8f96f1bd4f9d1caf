"""Questions about each row: encoded by the schema, answered by the model's laws, and decoded."""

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


def rows_with_unknowns(count: int) -> Notice:
    message = f"Blanks in {counted(count, 'row')} were taken as unknown, and integrated out."
    return Notice("unknown-values", message)


def unknown_values(values: Array) -> tuple[Notice, ...]:
    count = int(np.isnan(values).any(axis=1).sum())
    return (rows_with_unknowns(count),) if count else ()


def classification(
    classes: tuple[str, ...], chances: Array, notices: Sequence[Notice]
) -> Classification:
    labels = np.array(classes, object)[chances.argmax(axis=1)].tolist()
    return Classification(classes, np.ascontiguousarray(chances), labels, tuple(notices))


def prediction(
    schema: Schema, name: str, found: EncodedPrediction, notices: Sequence[Notice], *, scored: bool
) -> Prediction | Classification:
    kind = schema.types[name]
    if found.probabilities is not None:
        return classification(kind.classes, found.probabilities, notices)
    assert found.mean is not None
    assert found.quantiles is not None
    mean, quantiles = (
        as_array([kind.decode(part.ravel())]).reshape(part.shape)
        for part in (found.mean, found.quantiles)
    )
    return Prediction(
        mean, quantiles, found.log_density if scored else None, found.method, tuple(notices)
    )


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
    schema: Schema, table: Table, found: OutlierScores, notices: Sequence[Notice]
) -> Outliers:
    if found.suspects is None:
        return Outliers(found.tail_probability, found.score, None, tuple(notices))
    cells, expected = {}, {}
    listed: dict[int, list[float]] = {}
    for row in found.suspects:
        for suspect in row:
            listed.setdefault(suspect.column, []).extend(suspect.expected)
    for j, ends in listed.items():  # a column is decoded at once, and dealt out in the same order
        kind = schema.type_at(j)
        cells[j] = _cells(kind, columns_of(table)[schema.modelled[j]])
        expected[j] = iter(kind.decode(np.array(ends, float)).cells())
    reasons = [
        [
            Reason(schema.modelled[j], cells[j][i], [next(expected[j]) for _ in ends], tail)
            for j, tail, ends in row
        ]
        for i, row in enumerate(found.suspects)
    ]
    return Outliers(found.tail_probability, found.score, reasons, tuple(notices))
