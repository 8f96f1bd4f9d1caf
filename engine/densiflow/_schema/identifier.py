"""Keys, names and free text. They are not modelled, and none of their values is stored."""

from typing import Any, Literal, Self

import numpy as np

from densiflow._errors import Notice, QueryError
from densiflow._schema.base import ColumnSample, ColumnType, ErrorType
from densiflow._tables.column import Column
from densiflow._types import Array

_KEY_NAMES = ("id", "key", "uuid", "guid", "index", "number", "no", "nr", "row", "rownames")
_LEAST_ROWS = 10  # fewer cannot show that values never repeat
_SENTENCE_WORDS = 4  # a cell of so many is free text
_LARGEST_KEY = 10**14  # so that new ones above it are still exact


def _is_prose(label: str) -> bool:
    return len(label.split()) >= _SENTENCE_WORDS or "@" in label[1:]


def _is_numeric_key(sample: ColumnSample) -> str | None:
    if not sample.is_whole or len(sample.counts) < 0.9 * sample.known:
        return None
    low, high = sample.numbers.min(), sample.numbers.max()
    if len(sample.counts) == sample.known and low >= 0:
        rows = sample.column.row_numbers(len(sample.column) - 1)
        if high <= rows and (len(sample.probe) < rows or high - low + 1 == sample.known):
            return "it numbers the rows"
    strong = sample.is_called("id", "key", "uuid", "guid", "rownames")
    if strong or (sample.is_called(*_KEY_NAMES) and len(sample.counts) == sample.known):
        return "its name says that it is a key, and its values hardly repeat"
    return None


class Identifier(ColumnType):
    type: Literal["id"] = "id"
    first: int | None = None
    """If the keys are whole numbers, a round number above them all, where new ones start."""
    prefix: str = "new"

    @classmethod
    def recognise(cls, sample: ColumnSample) -> str | None:
        if not sample.known:
            return "it is empty"
        if sample.known < _LEAST_ROWS or sample.column.declared in ("category", "boolean"):
            return None
        if sample.column.is_numeric and not sample.is_codes:
            return _is_numeric_key(sample)
        single = sample.counts == 1
        if single.sum() > sample.known / 2:
            return "most of its values occur only once"
        if sample.column.is_numeric:
            return None
        prose = np.array([_is_prose(label) for label in sample.labels])
        if (single & prose).sum() >= max(_LEAST_ROWS, len(single) / 2):
            return "it holds free text"
        return None

    @classmethod
    def learn(cls, name: str, column: Column, notices: list[Notice], **fields: Any) -> Self:
        if column.is_numeric and not column.is_spelled_as_codes and not column.blanks.all():
            largest = np.nanmax(np.abs(column.numbers()))
            if largest < _LARGEST_KEY:
                return cls(first=10 ** len(str(int(largest))), **fields)
        taken = {label.partition("-")[0] for label in column.labels()[0]}
        prefix = next(p for k in range(len(taken) + 1) if (p := f"new{k or ''}") not in taken)
        return cls(prefix=prefix, **fields)

    @property
    def support(self) -> None:
        return None

    def encode(self, name: str, column: Column, error: ErrorType = QueryError) -> Array:
        return np.full(len(column), np.nan)

    def decode(self, values: Array) -> Column:
        """`values` number the new rows."""
        if self.first is not None:
            return Column.of_numbers(values + self.first, "integer")
        return Column.of_texts([f"{self.prefix}-{int(value) + 1}" for value in values.tolist()])

    def describe(self) -> dict[str, Any]:
        return {"type": self.type, "reason": self.reason}
