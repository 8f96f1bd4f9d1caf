"""Numbers that stand for a blank: those that the user names, and those that look like it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._errors import counted, quoted
from densiflow._reading import numbers
from densiflow._reading.options import Reading
from densiflow._schema import inferred_type
from densiflow._tables.column import Column, label_of
from densiflow._types import Array

_OF_CODES = "category", "id"  # the types in which a number is no amount
_SAMPLE = 5000  # rows that show whether a column is worth a full look
_LEAST_OTHERS = 5  # distinct values; fewer are a scale or a set of labels
_LOOKED_AT, _LISTED_WORDS = 200, 5  # of the words among a column's numbers
_MOST_CODES = 3  # at one end, as in 9997, 9998 and 9999
# The gap that sets a value apart, as a share of the other values' range:
_GAP_OF_ANY, _GAP_OF_NINES, _GAP_OF_NEGATIVE = 3.0, 0.5, 0.05
_GAP_IN_STEPS = 3  # and in their mean spacing


def _without(column: Column, unwanted: Any) -> Column:
    def blanked(array: Any) -> Any:
        return None if array is None else pc.if_else(unwanted, pa.scalar(None, array.type), array)

    values, spelling, written = map(blanked, (column.values, column.spelling, column.written))
    return replace(column, values=values, spelling=spelling, written=written)


def with_blanks(name: str, column: Column, reading: Reading) -> Column:
    """Blank the user's codes, and whatever is not finite."""
    if codes := reading.options.missing:
        if not column.is_numeric or column.spelling is not None:
            column = _without(column, pc.is_in(column.texts(), pa.array(codes)))
        if column.is_numeric:
            values = numbers.code_values(codes, reading.options.decimal)
            column = _without(column, pc.is_in(column.values, pa.array(values, pa.float64())))
    if column.is_numeric and pc.all(finite := pc.is_finite(column.values)).as_py() is False:
        if endless := pc.sum(pc.is_inf(column.values)).as_py():
            count = counted(endless, "infinite value")
            reading.note(
                "infinite-values", f"Column {quoted([name])} has {count}, counted as missing."
            )
        column = _without(column, pc.fill_null(pc.invert(finite), False))
    return column


def _spelled(code: float) -> str:
    with np.errstate(over="ignore"):
        single = np.float32(code)  # which -99.99 may have been stored as
    return label_of(float(str(single)) if float(single) == code else code)


def _is_apart(code: float, others: Array) -> bool:
    low, high = float(others.min()), float(others.max())
    gap, width = max(low - code, code - high), high - low
    share = _GAP_OF_ANY
    if code < 0 <= low and re.fullmatch(r"-(\d0*|[9.]+)", _spelled(code)):
        share = _GAP_OF_NEGATIVE
    elif re.fullmatch(r"-?(9[9.]*[789]|888+|777+)", _spelled(code)):
        share = _GAP_OF_NINES
    return code != 0 and gap > width * max(share, _GAP_IN_STEPS / len(others))


def _codes_among(distinct: Array, repeated: Any) -> list[float]:
    """The repeated values at either end of these sorted ones that lie apart from the rest."""
    ends = [
        next((k for k in range(_MOST_CODES) if not side[k]), _MOST_CODES)
        for side in (repeated, repeated[::-1])
    ]
    for low, high in sorted(np.ndindex(ends[0] + 1, ends[1] + 1), key=sum, reverse=True):
        others = distinct[low : len(distinct) - high]
        codes = [*distinct[:low].tolist(), *distinct[len(distinct) - high :].tolist()]
        if len(others) >= _LEAST_OTHERS and all(_is_apart(code, others) for code in codes):
            return codes
    return []


def _likely_codes(column: Column) -> list[float]:
    values, ends = column.values, [end for end in column.extremes if end is not None]
    glance = pa.chunked_array([*values[:_SAMPLE].chunks, pa.array(ends * 2, pa.float64())])
    for part in (glance, values) if len(values) > _SAMPLE else (values,):
        if part is values and all(pc.sum(pc.equal(values, end)).as_py() < 2 for end in ends):
            return []
        distinct, counts = np.unique(part.drop_null().to_numpy(), return_counts=True)
        if len(distinct) <= _LEAST_OTHERS or not (codes := _codes_among(distinct, counts > 1)):
            return []
    return codes


def warn_of_words(names: Sequence[str], columns: Sequence[Column], reading: Reading) -> None:
    """Among numbers. They are blanks, unless the column is one of labels or of keys."""
    for name, column in zip(names, columns, strict=True):
        if not column.has_words:
            continue
        rows = np.flatnonzero(column.words)
        word, count = column.text_at(rows[0]), counted(len(rows), "value")
        if inferred_type(name, column) in _OF_CODES:
            code = "mixed-labels"
            said = (
                f"has {count} such as {quoted([word])} beside its numbers, so it is taken for "
                "labels or ids."
            )
        else:
            code = "stray-text"
            said = (
                f"has {count} that cannot be read as numbers, first {quoted([word])} in row "
                f"{rows[0] + 1}. They count as missing."
            )
        reading.note(
            code,
            f"Column {quoted([name])} {said}",
            [name],
            list(dict.fromkeys(map(column.text_at, rows[:_LOOKED_AT])))[:_LISTED_WORDS],
        )


def warn_of_codes(names: Sequence[str], columns: Sequence[Column], reading: Reading) -> None:
    columns_by_code: dict[str, list[str]] = {}
    for name, column in zip(names, columns, strict=True):
        if column.is_numeric and column.declared != "category":
            codes = _likely_codes(column)
            for code in codes if codes and inferred_type(name, column) not in _OF_CODES else ():
                columns_by_code.setdefault(_spelled(code), []).append(name)
    for spelled, where in columns_by_code.items():
        reading.note(
            "likely-blank-code",
            f"The value {spelled} is repeated in {quoted(where)}, far from the other values. It "
            f"was kept. If it is a code for a blank, set `missing={spelled}`.",
            where,
            [spelled],
        )
