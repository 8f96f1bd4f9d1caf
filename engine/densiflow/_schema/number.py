"""Real numbers, perhaps rounded, perhaps with point masses."""

import re
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from densiflow._errors import DataError, Notice, QueryError, counted, quoted
from densiflow._schema.base import (
    CellCodes,
    ColumnSample,
    ColumnType,
    ErrorType,
    Support,
    refuse_cell,
    stray_notices,
    written_sample,
)
from densiflow._schema.number_text import Mark, NumberSpelling, Pieces, proven_mark
from densiflow._tables.column import Column
from densiflow._tables.dialect import PLAIN, Dialect
from densiflow._tables.writing import written_texts
from densiflow._types import Array

_LARGEST = 1e150  # its square must be finite
_MARKS: tuple[Mark, ...] = ".", ","
_SHORTEST = NumberSpelling.model_construct()


def _parsed(label: str) -> float:
    try:
        return float(label)
    except ValueError:
        return np.inf


def _pieces(column: Column) -> list[Pieces]:
    return list(filter(None, map(Pieces.of, written_sample(column))))


def _mark_of_values(column: Column, cells: list[Pieces], usual: Mark) -> Mark:
    """The one by which a reader made these numbers of their cells."""
    if mark := proven_mark(cells):
        return mark
    sizes = np.abs(column.numbers())
    fits = {
        mark: np.isin([abs(cell.value(mark)) for cell in cells], sizes).sum() for mark in _MARKS
    }
    return max(_MARKS, key=lambda mark: (fits[mark], mark == usual))


def _guessed_mark(name: str, cells: list[Pieces], usual: Mark, notices: list[Notice]) -> Mark:
    if example := next((cell for cell in cells if re.search("[.,]", cell.digits)), None):
        other = "," if usual == "." else "."
        message = (
            f"In {quoted([name])}, {quoted([''.join(example)])} was read as "
            f'{example.value(usual):g}. {{"type": "number", "decimal": "{other}"}} changes that.'
        )
        notices.append(Notice("guessed-decimal-mark", message, columns=(name,)))
    return usual


class Numeric(ColumnType):
    """What the types whose cells are numbers share."""

    options: ClassVar[tuple[str, ...]] = ("decimal",)

    spelling: NumberSpelling | None = Field(None, exclude_if=lambda spelling: spelling is None)
    """None if it is the shortest."""
    decimal: Mark | None = Field(None, exclude=True)
    """The user's word, for cells with a unit."""

    @classmethod
    def learn(
        cls,
        name: str,
        column: Column,
        notices: list[Notice],
        dialect: Dialect = PLAIN,
        **fields: Any,
    ) -> Self:
        given = cls(**fields)
        if not column.is_numeric and not given.decimal:
            cells = _pieces(column)
            mark = proven_mark(cells) or _guessed_mark(name, cells, dialect.decimal, notices)
            given = given.model_copy(update={"decimal": mark})
        return given._with_spelling_of(column, dialect)

    def _with_spelling_of(self, column: Column, dialect: Dialect) -> Self:
        if column.is_numeric and column.spelling is None and column.written is None:
            spelling = None if dialect.decimal == "." else NumberSpelling(decimal=",")
            return self.model_copy(update={"spelling": spelling})
        cells, usual = _pieces(column), self.spelling.decimal if self.spelling else dialect.decimal
        if column.is_numeric:
            mark = _mark_of_values(column, cells, dialect.decimal if dialect.format else usual)
        else:
            mark = self.decimal or proven_mark(cells) or usual
        return self.model_copy(update={"spelling": NumberSpelling.of(cells, mark)})

    def written(self, column: Column) -> Any:
        return column.mapped((self.spelling or _SHORTEST).write)

    def describe(self) -> dict[str, Any]:
        unit = "".join(self.spelling.unit) if self.spelling else ""
        return {"type": self.type, "reason": self.reason} | ({"unit": unit} if unit else {})

    def _number(self, label: str) -> float:
        """As JSON would have it, or else as the column does."""
        if np.isfinite(number := _parsed(label)) or self.spelling is None:
            return number
        return np.inf if np.isnan(number := self.spelling.read(label)) else number

    def _numbers(self, column: Column) -> Array:
        """Infinite where a cell is not a finite number."""
        if column.is_numeric:
            return column.numbers()
        labels, codes = column.labels()
        return np.asarray(np.array([*map(self._number, labels), np.nan])[codes])

    @property
    def is_linear(self) -> bool:
        return True

    def require_grid(self, name: str) -> None:
        pass

    @property
    def expects(self) -> str:
        unit = "".join(self.spelling.unit) if self.spelling else ""
        return f"a number of {quoted([unit])}" if unit else "a finite number"

    def set_aside(self, column: Column) -> Column:
        numbers = self._numbers(column)
        wrong = np.isinf(numbers)
        if column.is_numeric and not wrong.any():
            return column
        values = Column.of_numbers(np.where(wrong, np.nan, numbers)).values
        return replace(column, values=values, spelling=written_texts(column), declared=None)

    def encode(self, name: str, column: Column, error: ErrorType = QueryError) -> Array:
        numbers = self._numbers(column)
        if (wrong := np.isinf(numbers)).any():
            refuse_cell(name, column, wrong, self.expects, error)
        return numbers

    def unreadable_are_blank(self, name: str, column: Column, notices: list[Notice]) -> Array:
        if column.is_numeric and (endless := np.isinf(column.numbers())).any():
            count = counted(int(endless.sum()), "infinite value")
            message = f"Column {quoted([name])} has {count}, counted as missing."
            notices.append(Notice("infinite-values", message))
            column = Column.of_numbers(np.where(endless, np.nan, column.numbers()))
        if not column.is_numeric and self.spelling and any(self.spelling.unit):
            notices += stray_notices(name, column, np.isinf(self._numbers(column)), self.type)
            column = self.set_aside(column)
        values = self.encode(name, column, DataError)
        if (size := np.abs(np.nan_to_num(values)).max(initial=0)) > _LARGEST:
            raise DataError(f"Column {quoted([name])} has values of size {size:g}. Rescale it.")
        return values

    def decode(self, values: Array) -> Column:
        return Column.of_numbers(values)

    def cell_as_sent(self, cell: Any) -> Any:
        return float(cell)

    def as_sent(self, column: Column) -> Column:
        return Column.of_numbers(Numeric.encode(self, "", column))


class Number(Numeric):
    type: Literal["number"] = "number"

    @classmethod
    def recognise(cls, sample: ColumnSample) -> str | None:
        if sample.amounts:
            return "it holds numbers with a unit"
        return "it holds numbers with fractions" if sample.column.is_numeric else None

    @property
    def support(self) -> Support:
        return Support()

    def cell_codes(self, name: str) -> CellCodes:
        return CellCodes(float)

    def decode_cells(self, values: list[float]) -> list[Any]:
        return list(map(float, values))
