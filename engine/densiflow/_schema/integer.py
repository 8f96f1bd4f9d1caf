"""Whole numbers, each of which has a probability."""

from typing import Literal

import numpy as np

from densiflow._errors import DataError, Notice
from densiflow._schema.base import ColumnSample, Support, refuse_cell
from densiflow._schema.number import Numeric
from densiflow._tables.column import EXACT_INTEGERS, Column
from densiflow._types import Array, Mask


def _not_whole(numbers: Array) -> Mask:
    return np.asarray(
        (np.abs(numbers - np.round(numbers)) > 0) | (np.abs(numbers) >= EXACT_INTEGERS)
    )


class Integer(Numeric):
    type: Literal["integer"] = "integer"

    @classmethod
    def recognise(cls, sample: ColumnSample) -> str | None:
        if not sample.is_whole:
            return None
        if sample.column.declared == "integer" and sample.column.spelling is None:
            return "its source declares it whole"
        with np.errstate(invalid="ignore"):
            chunks = (c.to_numpy(zero_copy_only=False) for c in sample.column.values.chunks)
            return None if any(_not_whole(c).any() for c in chunks) else "all its numbers are whole"

    @property
    def support(self) -> Support:
        return Support(unit=1.0)

    def unreadable_are_blank(self, name: str, column: Column, notices: list[Notice]) -> Array:
        values = super().unreadable_are_blank(name, column, notices)
        if (wrong := _not_whole(values)).any():
            refuse_cell(name, column, wrong, "a whole number below 2^53. Use `number`", DataError)
        return values

    def decode(self, values: Array) -> Column:
        return Column.of_numbers(values, "integer")
