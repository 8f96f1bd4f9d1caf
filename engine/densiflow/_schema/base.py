"""What every column type offers."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pyarrow.compute as pc
from pydantic import BaseModel, ConfigDict

from densiflow._errors import (
    DataError,
    DensiflowError,
    Notice,
    QueryError,
    UnsupportedError,
    counted,
    quoted,
)
from densiflow._schema.number_text import Pieces
from densiflow._tables.column import Column
from densiflow._tables.dialect import PLAIN, Dialect
from densiflow._tables.frames import from_values
from densiflow._tables.writing import written_texts
from densiflow._types import Array, Mask

_PROBE_ROWS = 20_000  # types are recognised from this many rows, so that uploads stay quick
_SPELLED_CELLS = 1000
_CODE_NAMES = "id", "code", "key", "ref", "sku", "seat"
_GLANCE, _LOOK = 20, 300  # labels on which a test is tried: first, and if some pass
_LEAST_AMOUNTS = 9  # fewer with a unit, such as 36 and 60 months, are labels
_WITH_THE_UNIT = 0.95  # of the cells
_OF_SOME_CELLS = "k", "m", "mn", "b", "bn", "cr", "dr"  # beside bare numbers: a scale, or a sign
_LEAST_CODES, _CODES_SHARE = 5, 0.05  # distinct words with digits, and their share, among keys

ASKED_FOR = "it was asked for"
"""The reason of a type that the user named."""

Interval = tuple[float, float]


@dataclass(frozen=True)
class Support:
    """All that a model needs to know of a column's type."""

    labels: int = 0
    """For a category, how many it has. They are coded from 0, and any other as `labels`."""
    unit: float = 0.0
    """If values come in whole units, each has a probability; otherwise they have a density."""
    cycles: tuple[float, ...] = ()
    """Periods in which other columns may depend on this one."""
    is_time: bool = False
    """Whether values are seconds since 1970."""
    limits: Interval = (-math.inf, math.inf)
    wraps: bool = False
    """Whether its limits meet, so that it has no order."""


def words_of(name: str) -> list[str]:
    """In lower case, and without accents."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name.replace("ß", "ss")))
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())


def written_sample(column: Column) -> list[str]:
    """Enough of its cells that have a value to show how it is spelled, from all along it."""
    rows = np.flatnonzero(~column.blanks)
    some = column.sampled(rows[:: len(rows) // _SPELLED_CELLS + 1])
    return list(written_texts(some).to_pylist()) if len(rows) else []


class ColumnSample:
    """What a column's name and an even sample of its cells show."""

    def __init__(self, name: str, column: Column) -> None:
        self.words = words_of(name)
        self.column = self.probe = column
        if len(column) > _PROBE_ROWS:
            chosen = np.random.default_rng(0).choice(len(column), _PROBE_ROWS, replace=False)
            self.probe = column.sampled(np.sort(chosen))
        self.is_codes = self.probe.is_spelled_as_codes
        self.numbers = np.empty(0)
        if column.is_numeric:
            numbers = self.probe.numbers()
            self.numbers = numbers[np.isfinite(numbers)]
        self.is_whole = bool(len(self.numbers) and (self.numbers == np.round(self.numbers)).all())
        self.labels: list[str] = []
        if column.is_numeric and column.spelling is None:
            self.counts = np.unique(self.numbers, return_counts=True)[1]
        else:
            self.labels, codes = self.probe.labels()
            self.counts = np.bincount(codes[codes >= 0], minlength=len(self.labels))
        self.known = int(self.counts.sum())
        self.is_codes = self.is_codes or self._has_lettered_codes()

    def _has_lettered_codes(self) -> bool:
        """As tickets do: `PC 17599` beside `349909`. A slip such as `1O45` is rarer."""
        if not (self.is_whole and self.probe.has_words):
            return False
        words = self.probe.texts().filter(self.probe.words).to_pylist()
        codes = [word for word in words if re.search(r"[A-Za-z].*\d|\d.*[A-Za-z]", word)]
        units = {cell.unit for code in codes if (cell := Pieces.of(code)) and cell.has_a_unit}
        is_common = len(set(codes)) >= _LEAST_CODES and len(codes) > _CODES_SHARE * self.known
        is_slips = all(re.fullmatch(r"[\dOolI]+", code) for code in codes)
        return (
            is_common
            and not is_slips
            and not (len(units) == 1 and all(c[0].isdigit() and " " in c for c in codes))
        )

    @cached_property
    def some_labels(self) -> list[str]:
        labels = self.labels or self.probe.labels()[0]
        return labels[:: len(labels) // _LOOK + 1]

    def share_of_labels(self, test: Callable[[str], object]) -> float:
        """Roughly. It is quick if none passes."""
        labels = self.some_labels
        if not any(map(test, labels[:: len(labels) // _GLANCE + 1])):
            return 0.0
        return sum(bool(test(label)) for label in labels) / len(labels)

    def mostly(self, test: Callable[[str], object], share: float) -> bool:
        """Whether this share of a text column's cells pass."""
        if self.share_of_labels(test) < 0.5:
            return False
        passing = np.array([bool(test(label)) for label in self.labels])
        return bool(self.counts[passing].sum() >= share * self.known)

    @cached_property
    def amounts(self) -> list[Pieces]:
        """Its distinct cells, if they are text that gives numbers in one unit."""
        if self.column.is_numeric or self.column.declared or self.is_called(*_CODE_NAMES):
            return []
        if len(self.labels) < min(_LEAST_AMOUNTS, self.known / 2 + 1):
            return []
        cells = [cell for label in self.some_labels[::5] if (cell := Pieces.of(label))]
        if not (units := Counter(cell.unit for cell in cells if cell.has_a_unit)):
            return []
        [(unit, count)] = units.most_common(1)
        bare = sum(not any(cell.unit) for cell in cells)
        if unit[1] and bare > (0 if unit[1].lower() in _OF_SOME_CELLS else count):
            return []

        def amount(label: str) -> Pieces | None:
            cell = Pieces.of(label)
            is_number = cell and (cell.split(".") or cell.split(","))
            return cell if cell and is_number and cell.unit in (unit, ("", "")) else None

        return (
            list(filter(None, map(amount, self.labels)))
            if self.mostly(amount, _WITH_THE_UNIT)
            else []
        )

    def is_called(self, *endings: str) -> bool:
        return bool(self.words) and self.words[-1] in endings

    def mentions(self, *words: str) -> bool:
        return not set(words).isdisjoint(self.words)


class CellCodes(dict[Any, float]):
    """Looks up a blank, and computes any other cell."""

    def __init__(self, encode: Callable[[Any], float]) -> None:
        super().__init__({None: math.nan})
        self._encode = encode

    def __missing__(self, cell: Any) -> float:
        return self._encode(cell)


class ColumnType(BaseModel):
    """How to recognise, encode, decode and describe one type of column."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    options: ClassVar[tuple[str, ...]] = ()
    """The fields that a user may give beside `type`."""

    type: str
    reason: str = ""

    @classmethod
    def recognise(cls, sample: ColumnSample) -> str | None:
        """Why the column is of this type, or None if it is not."""
        return None

    @classmethod
    def learn(
        cls,
        name: str,
        column: Column,
        notices: list[Notice],
        dialect: Dialect = PLAIN,
        **fields: Any,
    ) -> Self:
        return cls(**fields)

    @property
    def is_linear(self) -> bool:
        """Whether its cells are their own encoding, so that it has a range and takes bounds."""
        return False

    @property
    def support(self) -> Support | None:
        """None if the column is not modelled."""
        raise NotImplementedError

    @property
    def classes(self) -> tuple[str, ...]:
        return ()

    @property
    def expects(self) -> str:
        """What a cell must be, for messages. Empty if any cell can be read."""
        return ""

    def set_aside(self, column: Column) -> Column:
        """With the cells that `encode` would refuse as `words`, which have no value."""
        return column

    def encode(self, name: str, column: Column, error: "ErrorType" = QueryError) -> Array:
        """One float for each cell, with NaN for blanks."""
        raise NotImplementedError

    def decode(self, values: Array) -> Column:
        raise NotImplementedError

    def unreadable_are_blank(self, name: str, column: Column, notices: list[Notice]) -> Array:
        """`encode` for a fit, in which a stray cell is reported and is not an error."""
        return self.encode(name, column, DataError)

    def encode_cells(self, name: str, cells: Sequence[Any]) -> Array:
        return self.encode(name, from_values(cells))

    def cell_codes(self, name: str) -> Mapping[Any, float]:
        """`encode` for one of Python's values at a time. It may raise for any unusual one."""
        return CellCodes(lambda cell: float(self.encode(name, from_values([cell]))[0]))

    def decode_cells(self, values: list[float]) -> list[Any]:
        """`decode`, to Python's values."""
        return self.decode(np.array(values, float)).cells()

    def cell_as_sent(self, cell: Any) -> Any:
        """`as_sent`, of a value that `cell_codes` takes."""
        return self.as_sent(from_values([cell])).cells()[0]

    def region(self, name: str, condition: Sequence[Any]) -> list[Interval]:
        """The encoded intervals that `[low, high]`, or a list of labels, stands for."""
        if len(condition) == 2:
            ends = self.encode_cells(name, [None if _is_open(end) else end for end in condition])
            low, high = np.where(np.isnan(ends), [-math.inf, math.inf], ends)
            if low <= high:
                return [(float(low), float(high))]
        raise interval_error(name)

    def require_order(self, name: str, question: str) -> None:
        """Refuse a question that needs values to lie along a line."""

    def require_bounds(self, name: str) -> None:
        if not self.is_linear:
            raise DataError(f"`bounds` is for numbers, but {quoted([name])} is `{self.type}`.")

    def require_grid(self, name: str) -> None:
        raise UnsupportedError(
            f"A grid is of numbers, but {quoted([name])} is `{self.type}`. Ask `eval` with "
            "`columns` at the values that you want."
        )

    def as_sent(self, column: Column) -> Column:
        """A query's cells, untouched, but held as `decode` holds its own."""
        return column

    def written(self, column: Column) -> Any:
        """Cells that `decode` made, as Arrow strings that are spelled as the fitted column's."""
        return written_texts(column)

    def _with_spelling_of(self, column: Column, dialect: Dialect) -> Self:
        return self

    def spelled_like(self, column: Column, dialect: Dialect) -> Self:
        """With the spelling of this column's own cells, unless the fitted one gives those too. It
        is for `written` alone."""
        cells = Column.of_texts(written_sample(column))
        own = self.written(self.decode(self.unreadable_are_blank("", self.set_aside(cells), [])))
        if not len(cells) or pc.all(pc.equal(own, cells.values), skip_nulls=False).as_py():
            return self
        return self._with_spelling_of(column, dialect)

    def native(self, column: Column) -> Any:
        """Arrow's own dates or durations, with null for what is not one. None for other types."""
        return None

    def describe(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


ErrorType = type[DensiflowError]


class ParsedType(ColumnType):
    """A type whose cells are text that stands for a number."""

    def _read(self, column: Column) -> Array:
        """NaN for a blank, and for a cell that cannot be read."""
        raise NotImplementedError

    def set_aside(self, column: Column) -> Column:
        wrong = np.isnan(self._read(column)) & ~column.empties
        if not (wrong.any() or column.has_words):
            return column
        values = pc.if_else(wrong, None, column.texts())
        return replace(column, values=values, spelling=None, written=written_texts(column))

    def encode(self, name: str, column: Column, error: ErrorType = QueryError) -> Array:
        seconds = self._read(column)
        if (wrong := np.isnan(seconds) & ~column.blanks).any():
            refuse_cell(name, column, wrong, self.expects, error)
        return seconds

    def unreadable_are_blank(self, name: str, column: Column, notices: list[Notice]) -> Array:
        values = self._read(column)
        notices += stray_notices(name, column, np.isnan(values) & ~column.blanks, self.type)
        return values


def stray_notices(name: str, column: Column, wrong: Mask, kind: str) -> list[Notice]:
    if not wrong.any():
        return []
    row, what = (
        int(wrong.argmax()),
        {"datetime": "dates", "duration": "durations"}.get(kind, "numbers"),
    )
    message = (
        f"Column {quoted([name])} has {counted(int(wrong.sum()), 'value')} that cannot be read as "
        f"{what}, first {quoted([column.text_at(row)])} in row {column.row_numbers(row)}. They "
        "count as missing."
    )
    return [Notice("stray-text", message, columns=(name,))]


def _is_open(end: Any) -> bool:
    return isinstance(end, float) and math.isinf(end)


def interval_error(name: str) -> QueryError:
    return QueryError(f"The interval of {quoted([name])} must be [low, high], in that order.")


def refuse_cell(name: str, column: Column, wrong: Mask, what: str, error: ErrorType) -> NoReturn:
    row = int(wrong.argmax())
    place = f"Row {column.row_numbers(row)}, column {quoted([name])}"
    raise error(f"{place}: {quoted([column.text_at(row)])} is not {what}.")
