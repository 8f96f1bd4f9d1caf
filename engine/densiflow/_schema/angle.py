"""Periodic numbers. The circle is cut open where the data is thinnest."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from densiflow._errors import Notice, QueryError, UnsupportedError, quoted
from densiflow._schema.base import ErrorType, Interval, Support
from densiflow._schema.number import Number, Numeric
from densiflow._tables.column import Column
from densiflow._tables.dialect import PLAIN, Dialect
from densiflow._types import Array


def _thinnest(values: Array, period: float) -> float:
    """A place between two values, in the widest arc that holds a twentieth of them."""
    turn = np.sort(values % period)
    around, reach = np.r_[turn, turn + period], max(len(turn) // 20, 1)
    first = int((around[reach : reach + len(turn)] - turn).argmax())
    gaps = np.diff(around)
    widest = first + int(gaps[first : first + reach].argmax())
    step = gaps[gaps > 1e-9 * period].min()  # a cut on a half step keeps rounded values whole
    return float(around[widest] + (np.floor(gaps[widest] / step / 2 - 1e-6) + 0.5) * step) % period


class Angle(Numeric):
    options: ClassVar[tuple[str, ...]] = ("period",)

    type: Literal["angle"] = "angle"
    period: float = Field(360.0, gt=1e-100, lt=1e100)
    start: float = 0.0
    """Answers lie from here to a period further on."""
    cut: float = 0.0

    @classmethod
    def learn(
        cls,
        name: str,
        column: Column,
        notices: list[Notice],
        dialect: Dialect = PLAIN,
        **fields: Any,
    ) -> Self:
        given = super().learn(name, column, notices, dialect, **fields)
        values = Number(spelling=given.spelling).unreadable_are_blank(name, column, [])
        values = values[~np.isnan(values)]
        start = -given.period / 2 if values.min() < 0 else 0.0
        return given.model_copy(update={"start": start, "cut": _thinnest(values, given.period)})

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def support(self) -> Support:
        return Support(cycles=(self.period,), limits=(self.cut, self.cut + self.period), wraps=True)

    def _from(self, start: float, values: Array) -> Array:
        return np.asarray(values - self.period * np.floor((values - start) / self.period))

    def encode(self, name: str, column: Column, error: ErrorType = QueryError) -> Array:
        return self._from(self.cut, super().encode(name, column, error))

    def decode(self, values: Array) -> Column:
        digits = 12 - int(np.log10(self.period))  # undoes the rounding error of a turn
        return Column.of_numbers(
            self._from(self.start, np.round(self._from(self.start, values), digits))
        )

    def region(self, name: str, condition: Sequence[Any]) -> list[Interval]:
        """The arc from the first end up to the second."""
        ends = Number().encode_cells(name, condition)
        if len(ends) != 2:
            raise QueryError(f"The arc of {quoted([name])} must be [from, to].")
        ends = np.where(np.isnan(ends), [self.start, self.start + self.period], ends)
        if ends[1] - ends[0] >= self.period:
            return [self.support.limits]
        low, high = self._from(self.cut, ends).tolist()
        return [(low, high)] if low <= high else [(low, self.cut + self.period), (self.cut, high)]

    def require_order(self, name: str, question: str) -> None:
        raise UnsupportedError(
            f"Column {quoted([name])} is an angle, so it has no {question}. Ask `probability` for "
            "an arc, or `predict`."
        )

    def describe(self) -> dict[str, Any]:
        return self.model_dump(exclude={"cut", "spelling", "decimal"})
