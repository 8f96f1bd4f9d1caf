"""Columns from the Python values that JSON and workbooks hold."""

import datetime
import math
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import orjson
import pyarrow as pa

from densiflow._reading.cells import Strings
from densiflow._tables.arrow import from_arrow
from densiflow._tables.column import Column
from densiflow._tables.dialect import ColumnStyle


class Spelled(float):
    """A number in JSON with more zeros than it needs, as 1.10 has."""

    text: str

    @classmethod
    def parse(cls, text: str) -> float:
        if text[-1] != "0" or text[-2] == "." or "e" in text.lower():
            return float(text)
        number = cls(text)
        number.text = text
        return number


def as_text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return value.text if isinstance(value, Spelled) else repr(value).removesuffix(".0")
    if isinstance(value, list | dict):
        with suppress(TypeError):
            return orjson.dumps(value, default=float).decode()
    return str(value)


def _without_mark(value: Any, text: str) -> str:
    """1.25 as 125e-2, which is the same number whatever decimal mark the text beside it has."""
    if not (isinstance(value, float) and math.isfinite(value)):
        return text
    sign, digits, exponent = Decimal(text).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}" if exponent else text


def style_of(values: Sequence[Any], cell_format: str | int | None = None) -> ColumnStyle:
    kinds = set(map(type, values)) - {type(None)}
    arrow_type = "duration[us]" if kinds == {datetime.timedelta} else None
    return ColumnStyle(is_text=kinds == {str}, cell_format=cell_format, arrow_type=arrow_type)


def as_column(values: Sequence[Any], *, in_json: bool) -> Column | Strings:
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {datetime.date, datetime.datetime}:  # a workbook gives midnight as a date
        values = [value and datetime.datetime.fromisoformat(str(value)) for value in values]
        kinds = {datetime.datetime}
    with suppress(pa.ArrowException, OverflowError):
        if kinds <= {int, float} and not (in_json and kinds == {int}):
            return Column(pa.array(values, pa.float64()))
        if kinds in ({int}, {bool}, {datetime.date}, {datetime.datetime}, {datetime.timedelta}):
            return from_arrow(pa.array(values))
    texts = [None if value is None else as_text(value) for value in values]
    cells, spelled = pa.chunked_array([texts], pa.string()), None
    if kinds & {float, Spelled}:
        clear = [t and _without_mark(v, t) for v, t in zip(values, texts, strict=True)]
        cells, spelled = pa.chunked_array([clear], pa.string()), cells
    return Strings(cells, spelled, trims=not in_json, has_own_blanks=in_json)
