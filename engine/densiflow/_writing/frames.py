"""Tables as data frames, with the dtypes that their columns came with."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from densiflow._tables.dialect import FrameType
from densiflow._tables.table import Table, columns_of
from densiflow._tables.writing import for_pandas
from densiflow._types import Mask
from densiflow._writing.form import Form
from densiflow._writing.typed_columns import typed_array

Library = Literal["pandas", "polars"]


def _pandas_series(array: Any, frame: FrameType) -> Any:
    import pandas as pd  # noqa: PLC0415 (optional)

    series = array.to_pandas(integer_object_nulls=True, timestamp_as_object=frame.dtype == "object")
    if frame.dtype == "category" and frame.categories is not None:
        return series.astype(pd.CategoricalDtype(frame.categories, frame.ordered))
    if frame.dtype.endswith("[pyarrow]") and not frame.dtype.startswith("string"):
        return array.to_pandas(types_mapper=pd.ArrowDtype)
    with suppress(TypeError, ValueError):  # as for a dtype of polars
        return series.astype(frame.dtype)
    return series.infer_objects()


def _polars_series(array: Any, frame: FrameType | None) -> Any:
    import polars as pl  # noqa: PLC0415 (optional)

    series: Any = pl.from_arrow(array)
    if frame is None or frame.dtype != "category" or series.dtype != pl.String:
        return series
    return series.cast(
        pl.Enum(frame.categories) if frame.ordered and frame.categories else pl.Categorical
    )


def as_frame(table: Table, spelled: Table, form: Form, library: Library) -> Any:
    """`spelled` has the same rows as written, which columns of a data frame's text get."""
    frames = {name: form.dialect.style_of(name).frame for name in table.columns}

    def array(name: str) -> Any:
        if frames[name]:
            return typed_array(name, columns_of(spelled)[name], form, real_dates=False)
        return typed_array(name, columns_of(table)[name], Form(), real_dates=False)

    if library == "polars":
        import polars as pl  # noqa: PLC0415

        return pl.DataFrame({name: _polars_series(array(name), frames[name]) for name in frames})
    import pandas as pd  # noqa: PLC0415

    return pd.DataFrame(
        {
            name: _pandas_series(array(name), frame)
            if frame
            else for_pandas(columns_of(table)[name])
            for name, frame in frames.items()
        }
    )


def _as_type(cells: Any, original: Any) -> Any:
    """Unless a cell would be lost, as a label that a categorical lacks is."""
    known = getattr(original.dtype, "categories", None)
    if known is not None:  # a fill is the text of a label, which may be an interval or a number
        labels = {str(label): label for label in known}
        cells = cells.map(lambda cell: labels.get(cell, cell) if isinstance(cell, str) else cell)
    with suppress(TypeError, ValueError):
        if known is None or cells.isin(known).all():
            return cells.astype(original.dtype)
    return cells.infer_objects()


def _filled_pandas(sent: Any, fills: list[Any], is_fill: Mask) -> Any:
    cells = np.where(is_fill, np.array(fills, object), sent.to_numpy(object))
    return _as_type(type(sent)(cells, index=sent.index, dtype=object), sent)


def _filled_polars(sent: Any, fills: Any, is_fill: Mask) -> Any:
    import polars as pl  # noqa: PLC0415 (optional)

    new: Any = pl.from_arrow(fills)
    with suppress(pl.exceptions.PolarsError):
        if new.cast(sent.dtype).cast(new.dtype).equals(new) or sent.dtype.is_float():
            new = new.cast(sent.dtype)
    kept = sent if new.dtype == sent.dtype else sent.cast(new.dtype)
    return new.zip_with(pl.Series(is_fill), kept).alias(sent.name)


def changed_frame(source: Any, new: Table, form: Form, changed: Mapping[str, Mask]) -> Any:
    """A copy of a data frame, with these cells of `new`. No other cell is touched."""
    is_pandas = hasattr(source, "iloc")
    frame = source.copy() if is_pandas else source.clone()
    for place, (name, column) in enumerate(columns_of(new).items()):
        if name not in changed or not (is_new := changed[name]).any():
            continue
        only_new = column.take(pa.array(np.arange(len(column)), mask=~is_new))
        cells = typed_array(name, only_new, replace(form, as_spelled=()), real_dates=False)
        if is_pandas:
            frame.isetitem(place, _filled_pandas(frame.iloc[:, place], cells.to_pylist(), is_new))
        else:
            frame.replace_column(place, _filled_polars(frame[:, place], cells, is_new))
    return frame


def filled_frame(source: Any, sent: Table, filled: Table, form: Form) -> Any:
    fills = {n: columns_of(sent)[n].empties & ~c.blanks for n, c in columns_of(filled).items()}
    return changed_frame(source, filled, form, fills)
