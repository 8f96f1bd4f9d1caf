"""Whole numbers, each of which has a probability."""

from typing import Any, Literal

import numpy as np

from densiflow._errors import DataError, Notice
from densiflow._schema.base import CellCodes, ColumnSample, Support, refuse_cell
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
        if sample.amounts:
            is_whole = all(cell.digits.isdecimal() and not cell.exponent for cell in sample.amounts)
            return (
                "it holds whole numbers with a unit"
                if is_whole and sample.probe is sample.column
                else None
            )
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

    def cell_codes(self, name: str) -> CellCodes:
        return CellCodes(float)

    def decode_cells(self, values: list[float]) -> list[Any]:
        return [int(v) if v % 1 == 0 and abs(v) < EXACT_INTEGERS else v for v in values]

    def decode(self, values: Array) -> Column:
        return Column.of_numbers(values, "integer")
