"""A column as its distinct texts, and a doubt about one of its cells."""

from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._schema.base import ColumnType
from densiflow._tables.column import Column
from densiflow._tables.writing import written_texts
from densiflow._types import Indices, Mask

Kind = Literal["rule", "spelling", "format", "blank", "unlikely"]


class Doubt(NamedTuple):
    row: int
    column: str
    probability: float
    kind: Kind
    reason: str
    suggestion: str | None = None
    row_probability: float = 0.0  # that it or a rival is wrong, if that is higher


class CellTexts(NamedTuple):
    name: str
    kind: ColumnType | None  # None if the model has no such column
    texts: list[str]
    codes: Indices  # of each row; -1 for a blank
    counts: Indices
    is_unreadable: Mask  # of each text

    @classmethod
    def of(cls, name: str, column: Column, kind: ColumnType | None) -> "CellTexts":
        """Cells that have the same value share the text of the first. The column's unreadable
        cells must have been set aside."""
        written = written_texts(column)
        keys = (
            written
            if not column.is_numeric or column.is_spelled_as_codes
            else pc.coalesce(column.values.cast(pa.string()), written)
        )
        keys = keys if column.is_numeric else pc.coalesce(column.texts(), written)
        codes = (
            pc.fill_null(pc.index_in(keys, pc.unique(keys).drop_null()), -1)
            .to_numpy()
            .astype(np.int64)
        )
        _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
        firsts, counts = firsts[codes[firsts] >= 0], counts[codes[firsts] >= 0]
        return cls(
            name, kind, written.take(firsts).to_pylist(), codes, counts, column.words[firsts]
        )

    @property
    def is_measured(self) -> bool:
        """Whether two of its values can well differ in one digit."""
        return bool(self.kind and self.kind.expects)

    def rows_of(self, code: int) -> list[int]:
        return list(np.flatnonzero(self.codes == code).tolist())
