"""Cells that are not of their column's type, such as `7O.5` or `2011-02-30`.

One that is set aside is unknown to the model. It is never filled, and it makes its row odd.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Literal, get_args

import numpy as np

from densiflow._distribution import (
    EXPECTED_COVERAGE,
    MOST_REASONS,
    EncodedReason,
    OutlierScores,
)
from densiflow._errors import Notice, OptionError, UnreadableCellError, counted, quoted
from densiflow._model.parts import ModelParts
from densiflow._model.plain_rows import PlainRows
from densiflow._schema.base import ColumnType, refuse_cell
from densiflow._schema.schema import Schema
from densiflow._tables.table import Table, columns_of, dialect_of, is_named, mates_of, with_mates
from densiflow._types import Array, Mask

Unreadable = Literal["refuse", "unknown"]

_LEVELS = np.array([1 - EXPECTED_COVERAGE, 1 + EXPECTED_COVERAGE]) / 2
_MISTAKE_TAIL = math.exp(-20)  # such a cell is surely wrong, so it outranks those that may be


def with_unreadable_set_aside(
    table: Table,
    kinds: Mapping[str, ColumnType],
    choice: Unreadable | None,
    tolerated: Collection[str] = (),
) -> Table:
    """With no `choice`, only the `tolerated` columns are, and the words that a file's reader has
    already set aside stay so. Encoding refuses the rest."""
    if choice not in (None, *get_args(Unreadable)):
        raise OptionError(f'`unreadable` must be "refuse" or "unknown", not {quoted([choice])}.')
    if not (choice or tolerated) or isinstance(table, PlainRows):
        return table
    columns = dict(columns_of(table))
    for name in (name for name in kinds if name in columns and (choice or name in tolerated)):
        columns[name] = column = kinds[name].set_aside(columns[name])
        if choice == "refuse" and kinds[name].expects and column.has_words:
            refuse_cell(name, column, column.words, kinds[name].expects, UnreadableCellError)
    readable = Table(columns, table.warnings, named=is_named(table), dialect=dialect_of(table))
    return with_mates(readable, mates_of(table))


def _set_aside(schema: Schema, table: Table) -> Iterator[tuple[int, Mask]]:
    """For each modelled column that has such cells, its index and their rows."""
    if isinstance(table, PlainRows):
        return
    columns = columns_of(table)
    for j, name in enumerate(schema.modelled):
        if name in columns and schema.types[name].expects and columns[name].has_words:
            yield j, columns[name].words


def unreadable_notices(schema: Schema, table: Table) -> list[Notice]:
    notices = []
    for j, rows in _set_aside(schema, table):
        name, first = schema.modelled[j], int(rows.argmax())
        column = columns_of(table)[name]
        message = (
            f"In {quoted([name])}, {counted(int(rows.sum()), 'cell')} could not be read as "
            f"{schema.types[name].expects}, first {quoted([column.text_at(first)])} in row "
            f"{column.row_numbers(first)}. Such a cell is taken as unknown."
        )
        notices.append(Notice("unreadable-cells", message, columns=(name,)))
    return notices


def with_unreadable_blamed(
    ordinary: OutlierScores, parts: ModelParts, table: Table, values: Array
) -> OutlierScores:
    """Each is a mistake, and its row's first reason, unless the fitted column had many."""
    schema = parts.schema
    tails, scores, reasons = ordinary.tail_probability, ordinary.score, ordinary.reasons
    for j, rows in _set_aside(schema, table):
        usual_share = schema.usual_words.get(schema.modelled[j])
        tail = usual_share or _MISTAKE_TAIL
        is_first = rows & (tails > usual_share if usual_share else True)
        tails = np.where(is_first, usual_share or tails * _MISTAKE_TAIL, tails)
        scores = np.where(is_first, np.maximum(scores, parts.scorer.scores_at(tails)), scores)
        if reasons is None:
            continue
        expected = parts.distribution.predict(j, values[rows], _LEVELS).quantiles
        assert expected is not None
        for row, ends in zip(np.flatnonzero(rows).tolist(), expected.tolist(), strict=True):
            place = 0 if is_first[row] else MOST_REASONS - 1
            reasons[row].insert(place, EncodedReason(j, tail, ends))
            del reasons[row][MOST_REASONS:]
    return OutlierScores(scores, tails, reasons)
