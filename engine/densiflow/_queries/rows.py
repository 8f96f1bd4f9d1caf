"""Questions about each row: encoded by the schema, answered by the model's laws, and decoded."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._errors import Notice, counted
from densiflow._queries.answers import Classification, Outliers, Prediction, Reason
from densiflow._queries.row_laws import Forecast, Oddness
from densiflow._schema.schema import Schema
from densiflow._tables.column import Column
from densiflow._tables.table import Table, columns_of, is_named
from densiflow._tables.writing import as_array
from densiflow._types import Array


def unknown_values(values: Array) -> tuple[Notice, ...]:
    if not (rows := int(np.isnan(values).any(axis=1).sum())):
        return ()
    message = f"Blanks in {counted(rows, 'row')} were taken as unknown, and integrated out."
    return (Notice("unknown-values", message),)


def classification(
    classes: tuple[str, ...], chances: Array, notices: Sequence[Notice]
) -> Classification:
    labels = np.array(classes, object)[chances.argmax(axis=1)].tolist()
    return Classification(classes, np.ascontiguousarray(chances), labels, tuple(notices))


def prediction(
    schema: Schema, name: str, found: Forecast, notices: Sequence[Notice], *, scored: bool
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


def overlaid(sent: Column, fills: Column) -> Column:
    """The cells that were sent, and `fills` where they are blank."""
    if sent.is_numeric and fills.is_numeric:
        values = pc.coalesce(sent.values, fills.values)
        whole = fills.declared == "integer" and pc.all(pc.equal(pc.floor(values), values)).as_py()
        return Column(values, None, "integer" if whole else None)
    declared = fills.declared if sent.declared == fills.declared or sent.blanks.all() else None
    return Column(pc.coalesce(sent.texts(), pa.chunked_array(fills.texts())), None, declared)


def filled_table(schema: Schema, table: Table, filled: Array) -> Table:
    columns = dict(columns_of(table))
    for j, name in enumerate(schema.modelled):
        if name in columns:
            kind = schema.types[name]
            columns[name] = overlaid(kind.as_sent(columns[name]), kind.decode(filled[:, j]))
    return Table(columns, named=is_named(table))


def outliers(schema: Schema, table: Table, found: Oddness, notices: Sequence[Notice]) -> Outliers:
    if found.suspects is None:
        return Outliers(found.tail_probability, found.score, None, tuple(notices))
    cells, expected = {}, {}
    listed: dict[int, list[float]] = {}
    for row in found.suspects:
        for suspect in row:
            listed.setdefault(suspect.column, []).extend(suspect.expected)
    for j, ends in listed.items():  # a column is decoded at once, and dealt out in the same order
        kind = schema.type_at(j)
        cells[j] = kind.as_sent(columns_of(table)[schema.modelled[j]]).cells()
        expected[j] = iter(kind.decode(np.array(ends, float)).cells())
    reasons = [
        [
            Reason(schema.modelled[j], cells[j][i], [next(expected[j]) for _ in ends], tail)
            for j, tail, ends in row
        ]
        for i, row in enumerate(found.suspects)
    ]
    return Outliers(found.tail_probability, found.score, reasons, tuple(notices))
