"""`repair`: a table with the suggestions for some of its cells put in."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._answers import Finding
from densiflow._diagnostics.checking.cell_texts import Doubt
from densiflow._errors import Notice, QueryError, counted, quoted
from densiflow._model.checking import Checked, as_findings, require_threshold
from densiflow._schema.base import ColumnType
from densiflow._schema.number import Numeric
from densiflow._schema.schema import Schema
from densiflow._tables.column import Column
from densiflow._tables.table import Table, columns_of, dialect_of, is_named
from densiflow._tables.writing import written_texts
from densiflow._types import Mask

REPAIR_THRESHOLD = 0.9


class Change(Protocol):
    @property
    def row(self) -> int: ...
    @property
    def column(self) -> str: ...
    @property
    def suggestion(self) -> str | None: ...


def accepted(
    sent: Table, changes: Sequence[Change], first_row: int = 0, *, is_part: bool = False
) -> Checked:
    """The changes as sure doubts. A part of a table passes over those of its other rows."""
    doubts = {}
    for change in changes:
        if change.column not in sent.columns:
            raise QueryError(f"There is no column {quoted([change.column])} to change.")
        if 0 <= (row := change.row - first_row) < len(sent):
            reason = "It was asked for."
            doubts[row, change.column] = Doubt(
                row, change.column, 1.0, "rule", reason, change.suggestion
            )
        elif not is_part:
            raise QueryError(f"There is no row {change.row} to change: rows count from 0.")
    return Checked(sent, list(doubts.values()))


def _number_in(kind: ColumnType | None, text: str) -> float:
    """As a column of numbers would hold it."""
    if (
        isinstance(kind, Numeric)
        and kind.spelling
        and not math.isnan(read := kind.spelling.read(text))
    ):
        return read
    try:
        return number if math.isfinite(number := float(text)) else math.nan
    except ValueError:
        return math.nan


def _with_texts(column: Column, kind: ColumnType | None, texts: dict[int, str]) -> Column:
    """With these texts in these rows."""
    at = sorted(texts)
    mask = pa.array(np.isin(np.arange(len(column)), at))

    def replaced(cells: Any, new: Any) -> Any:
        return pc.replace_with_mask(cells.combine_chunks(), mask, new)

    new = pa.array([texts[row] for row in at], pa.string())
    objects = column.objects and [
        None if row in texts else cell for row, cell in enumerate(column.objects)
    ]
    changed = replace(column, written=replaced(written_texts(column), new), objects=objects)
    if not column.is_numeric:
        return replace(changed, values=replaced(column.texts(), new))
    numbers = np.array([_number_in(kind, texts[row]) for row in at])
    is_spelled = column.spelling is not None or np.isnan(numbers).any()
    spelling = replaced(column.texts(), new) if is_spelled else None
    values = replaced(column.values, pa.array(numbers, mask=np.isnan(numbers)))
    return replace(changed, values=values, spelling=spelling)


def repaired(
    schema: Schema, result: Checked, threshold: float, first_row: int = 0
) -> tuple[Table, list[Finding]]:
    """The table, and what was changed in it."""
    require_threshold(threshold)
    sure = [doubt for doubt in result.doubts if doubt.probability > min(threshold, 1 - 1e-9)]
    changes = [doubt for doubt in sure if doubt.suggestion is not None]
    columns, dialect = dict(columns_of(result.sent)), dialect_of(result.sent)
    for name in {doubt.column for doubt in changes}:
        texts = {doubt.row: str(doubt.suggestion) for doubt in changes if doubt.column == name}
        kind = schema.types.get(name)
        kind = kind and kind.spelled_like(columns[name], dialect)
        columns[name] = _with_texts(columns[name], kind, texts)
    notices = []
    if left := len(sure) - len(changes):
        cells = counted(left, "wrong cell")
        message = f"Left as written: {cells} whose right value is not clear. `check` lists them."
        notices.append(Notice("unmended-cells", message))
    table = Table(columns, notices, named=is_named(result.sent), dialect=dialect)
    return table, as_findings(result.sent, changes, first_row)


def changed_cells(changes: Sequence[Finding], rows: int) -> dict[str, Mask]:
    changed = defaultdict[str, Mask](lambda: np.zeros(rows, bool))
    for change in changes:
        changed[change.column][change.row] = True
    return dict(changed)
