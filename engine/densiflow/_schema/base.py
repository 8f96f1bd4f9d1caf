"""What every column type offers."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from densiflow._errors import (
    DataError,
    DensiflowError,
    Notice,
    QueryError,
    UnsupportedError,
    quoted,
)
from densiflow._tables.column import Column
from densiflow._tables.frames import from_values
from densiflow._types import Array, Mask

_PROBE_ROWS = 20_000  # types are recognised from this many rows, so that uploads stay quick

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


class ColumnSample:
    """What a column's name and an even sample of its cells show."""

    def __init__(self, name: str, column: Column) -> None:
        self.words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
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

    def is_called(self, *endings: str) -> bool:
        return bool(self.words) and self.words[-1] in endings


class ColumnType(BaseModel):
    """How to recognise, encode, decode and describe one type of column."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    options: ClassVar[tuple[str, ...]] = ()
    """The fields that a user may give beside `type`."""

    is_linear: ClassVar[bool] = False
    """Whether its cells are their own encoding, so that it has a range and takes bounds."""

    type: str
    reason: str = ""

    @classmethod
    def recognise(cls, sample: ColumnSample) -> str | None:
        """Why the column is of this type, or None if it is not."""
        return None

    @classmethod
    def learn(cls, name: str, column: Column, notices: list[Notice], **fields: Any) -> Self:
        return cls(**fields)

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

    def describe(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


ErrorType = type[DensiflowError]


def _is_open(end: Any) -> bool:
    return isinstance(end, float) and math.isinf(end)


def interval_error(name: str) -> QueryError:
    return QueryError(f"The interval of {quoted([name])} must be [low, high], in that order.")


def refuse_cell(name: str, column: Column, wrong: Mask, what: str, error: ErrorType) -> NoReturn:
    row = int(wrong.argmax())
    place = f"Row {column.row_numbers(row)}, column {quoted([name])}"
    raise error(f"{place}: {quoted([column.text_at(row)])} is not {what}.")
