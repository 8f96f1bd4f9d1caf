"""Keys, names and free text. They are not modelled, and none of their values is stored."""

from typing import Any, Literal, Self

import numpy as np

from densiflow._errors import Notice, QueryError
from densiflow._schema.base import ColumnType, ErrorType, Evidence
from densiflow._tables.column import Column
from densiflow._types import Array

_KEY_NAMES = ("id", "key", "uuid", "guid", "index", "number", "no", "nr", "row", "rownames")
_LEAST_ROWS = 10  # fewer cannot show that values never repeat
_SENTENCE_WORDS = 4  # a cell of so many is free text
_LARGEST_KEY = 10**14  # so that new ones above it are still exact


def _is_prose(label: str) -> bool:
    return len(label.split()) >= _SENTENCE_WORDS or "@" in label[1:]


def _is_numeric_key(evidence: Evidence) -> str | None:
    if not evidence.is_whole or len(evidence.counts) < 0.9 * evidence.known:
        return None
    low, high = evidence.numbers.min(), evidence.numbers.max()
    if len(evidence.counts) == evidence.known and low >= 0:
        rows = evidence.column.row_numbers(len(evidence.column) - 1)
        if high <= rows and (len(evidence.probe) < rows or high - low + 1 == evidence.known):
            return "it numbers the rows"
    strong = evidence.is_called("id", "key", "uuid", "guid", "rownames")
    if strong or (evidence.is_called(*_KEY_NAMES) and len(evidence.counts) == evidence.known):
        return "its name says that it is a key, and its values hardly repeat"
    return None


class Identifier(ColumnType):
    type: Literal["id"] = "id"
    first: int | None = None
    """If the keys are whole numbers, a round number above them all, where new ones start."""
    prefix: str = "new"

    @classmethod
    def recognise(cls, evidence: Evidence) -> str | None:
        if not evidence.known:
            return "it is empty"
        if evidence.known < _LEAST_ROWS or evidence.column.declared in ("category", "boolean"):
            return None
        if evidence.column.is_numeric and not evidence.is_codes:
            return _is_numeric_key(evidence)
        single = evidence.counts == 1
        if single.sum() > evidence.known / 2:
            return "most of its values occur only once"
        if evidence.column.is_numeric:
            return None
        prose = np.array([_is_prose(label) for label in evidence.labels])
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
