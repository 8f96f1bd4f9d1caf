"""Real numbers, perhaps rounded, perhaps with point masses."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from densiflow._errors import DataError, Notice, QueryError, counted, quoted
from densiflow._schema.base import ColumnSample, ColumnType, ErrorType, Support, refuse_cell
from densiflow._tables.column import Column
from densiflow._tables.writing import written_texts
from densiflow._types import Array

_LARGEST = 1e150  # its square must be finite


def _parsed(label: str) -> float:
    try:
        return float(label)
    except ValueError:
        return np.inf


def _numbers(column: Column) -> Array:
    """Infinite where a cell is not a finite number."""
    if column.is_numeric:
        return column.numbers()
    labels, codes = column.labels()
    return np.asarray(np.array([*map(_parsed, labels), np.nan])[codes])


class Numeric(ColumnType):
    """What the types whose cells are numbers share."""

    is_linear: ClassVar[bool] = True

    def require_grid(self, name: str) -> None:
        pass

    @property
    def expects(self) -> str:
        return "a finite number"

    def set_aside(self, column: Column) -> Column:
        numbers = _numbers(column)
        wrong = np.isinf(numbers)
        if column.is_numeric and not wrong.any():
            return column
        values = Column.of_numbers(np.where(wrong, np.nan, numbers)).values
        return replace(column, values=values, spelling=written_texts(column), declared=None)

    def encode(self, name: str, column: Column, error: ErrorType = QueryError) -> Array:
        numbers = _numbers(column)
        if (wrong := np.isinf(numbers)).any():
            refuse_cell(name, column, wrong, self.expects, error)
        return numbers

    def unreadable_are_blank(self, name: str, column: Column, notices: list[Notice]) -> Array:
        if column.is_numeric and (endless := np.isinf(column.numbers())).any():
            count = counted(int(endless.sum()), "infinite value")
            message = f"Column {quoted([name])} has {count}, counted as missing."
            notices.append(Notice("infinite-values", message))
            column = Column.of_numbers(np.where(endless, np.nan, column.numbers()))
        values = self.encode(name, column, DataError)
        if (size := np.abs(np.nan_to_num(values)).max(initial=0)) > _LARGEST:
            raise DataError(f"Column {quoted([name])} has values of size {size:g}. Rescale it.")
        return values

    def decode(self, values: Array) -> Column:
        return Column.of_numbers(values)

    def as_sent(self, column: Column) -> Column:
        return Column.of_numbers(Numeric.encode(self, "", column))


class Number(Numeric):
    type: Literal["number"] = "number"

    @classmethod
    def recognise(cls, sample: ColumnSample) -> str | None:
        return "it holds numbers with fractions" if sample.column.is_numeric else None

    @property
    def support(self) -> Support:
        return Support()
