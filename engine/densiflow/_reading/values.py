"""Columns from the Python values that JSON and workbooks hold."""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import orjson
import pyarrow as pa

from densiflow._reading.cells import Strings
from densiflow._reading.options import Reading
from densiflow._tables.arrow import from_arrow
from densiflow._tables.column import Column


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


def _unambiguous(value: Any, text: str, mark: str) -> str:
    """One more zero, so that the number 1.234 cannot be taken for one in the thousands."""
    if not isinstance(value, float):
        return text
    return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(".", mark)


def as_column(values: Sequence[Any], reading: Reading, *, in_json: bool) -> Column | Strings:
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {datetime.date, datetime.datetime}:  # a workbook gives midnight as a date
        values = [value and datetime.datetime.fromisoformat(str(value)) for value in values]
        kinds = {datetime.datetime}
    with suppress(pa.ArrowException, OverflowError):
        if kinds <= {int, float} and not (in_json and kinds == {int}):
            return Column(pa.array(values, pa.float64()))
        if kinds in ({int}, {bool}, {datetime.date}, {datetime.datetime}):
            return from_arrow(pa.array(values))
    texts = [None if value is None else as_text(value) for value in values]
    cells, spelled = pa.chunked_array([texts], pa.string()), None
    if kinds & {float, Spelled}:
        mark = reading.options.decimal or "."
        clear = [t and _unambiguous(v, t, mark) for v, t in zip(values, texts, strict=True)]
        cells, spelled = pa.chunked_array([clear], pa.string()), cells
    return Strings(cells, spelled, trims=not in_json, has_own_blanks=in_json)
