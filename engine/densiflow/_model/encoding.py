"""A query's points and conditions, from the user's cells to the distribution's floats.

An untyped model takes only numbers where a typed one also reads text, such as "1.5".
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from densiflow._distribution import Given
from densiflow._errors import QueryError, UnreadableCellError, UnsupportedError, quoted
from densiflow._model.plain_rows import PlainRows
from densiflow._model.points import as_points, as_query_table, is_number
from densiflow._schema.base import Interval, interval_error
from densiflow._schema.schema import Schema
from densiflow._types import Array


def is_range(condition: Any) -> bool:
    return isinstance(condition, list | tuple) or np.ndim(condition) == 1


def interval(name: str, pair: Any, *, open_ends: bool) -> Interval:
    """With `open_ends`, None or infinity leaves a side open, and the two may be equal."""
    if isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2:
        ends = zip(pair, (-math.inf, math.inf), strict=True)
        low, high = (end if open_ends and side is None else side for side, end in ends)
        real = all(is_number(v) or (open_ends and v in (-math.inf, math.inf)) for v in (low, high))
        if real and (low <= high if open_ends else 0 < high - low < math.inf):
            return float(low), float(high)
    raise interval_error(name)


def probabilities_in(values: Any) -> Array:
    levels = as_points(np.atleast_1d(values) if np.isscalar(values) else values, ["probabilities"])
    if not ((levels > 0) & (levels < 1)).all():
        raise QueryError("Probabilities must lie strictly between 0 and 1.")
    return levels[:, 0]


def index_of(schema: Schema, name: str) -> int:
    """In an encoded row. The classes of an untyped model come after its numbers."""
    if name in schema.modelled:
        return schema.modelled.index(name)
    if name == schema.by:
        return len(schema.modelled)
    raise UnsupportedError(
        f"Column {quoted([name])} is an id, which is not modelled. Ask about another, or fit it as "
        f"a `category`, with `types` {json.dumps({name: 'category'}, ensure_ascii=False)}."
    )


def optional_columns(schema: Schema, names: Sequence[str]) -> list[str]:
    """Those that points of `names` may carry or lack, since no answer depends on them."""
    needed = set(names) & set(schema.modelled)
    return [name for name in (*schema.types, *schema.unused) if name not in needed]


def encoded_points(
    schema: Schema,
    points: Any,
    names: Sequence[str],
    optional: Sequence[str],
    *,
    blanks: bool = True,
) -> Array:
    """One column for each of `names` that is modelled. With `blanks`, NaN is an unknown cell."""
    if not schema.typed:
        return as_points(points, names, optional, blanks=blanks)
    if isinstance(points, PlainRows) and names == schema.columns and blanks:
        return points.values
    table = as_query_table(points, names, optional)
    values = schema.encode(table, names, UnreadableCellError if blanks else QueryError)
    if not blanks and (missing := np.isnan(values).any(axis=1)).any():
        raise QueryError(f"Row {missing.argmax() + 1}: the value is missing.")
    return values


def encoded_region(schema: Schema, name: str, side: Any) -> list[Interval]:
    """A range, a list of labels, or one label."""
    if schema.typed or name == schema.by:
        return schema.types[name].region(name, side if is_range(side) else [side])
    return [interval(name, side, open_ends=True)]


def _encoded_value(schema: Schema, name: str, cell: Any) -> float:
    if not schema.typed:
        if not is_number(cell):
            raise QueryError(f"The given value of {quoted([name])} must be a finite number.")
        return float(cell)
    if cell is None or math.isnan(value := schema.types[name].encode_cells(name, [cell])[0]):
        raise QueryError(f"The given value of {quoted([name])} is blank. Leave it out.")
    return float(value)


def encoded_given(schema: Schema, given: Mapping[str, Any]) -> Given:
    values, regions = {}, {}
    for name, condition in given.items():
        j = index_of(schema, name)
        if is_range(condition) or name not in schema.modelled:
            regions[j] = encoded_region(schema, name, condition)
        else:
            values[j] = _encoded_value(schema, name, condition)
    return Given(values, regions)
