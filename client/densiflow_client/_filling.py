"""Puts the service's fills into the blanks of the caller's own table.

The other cells are never taken from the reply, whose reader may have trimmed names, left columns
out or made numbers of text.
"""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from densiflow_client._records import Dataset, Finding, cells
from densiflow_client._tables import is_blank, is_library_table, is_rows

Columns = dict[str, list[Any]]


def _sent_name(name: Any) -> str:
    return name if isinstance(name, str) else f"x{name}"


def _replies_to(names: Iterable[Any], reply: Columns) -> list[list[Any] | None]:
    """For each of the caller's columns, the reply's column of that name, if it has one."""

    def plain(name: str) -> str:  # as the service reads a name
        return unicodedata.normalize("NFC", name).strip("\ufeff").strip().lstrip("'")

    waiting = {plain(name): column for name, column in reversed(reply.items())}
    return [waiting.pop(plain(_sent_name(name)), None) for name in names]


def _filled(sent: Iterable[Any], fills: list[Any] | None) -> list[Any]:
    known = [None if is_blank(c) or (np.isscalar(c) and c != c) else c for c in sent]
    if fills is None:
        return known
    return [fill if cell is None else cell for cell, fill in zip(known, fills, strict=True)]


def _as_type(column: Any, dtype: Any) -> Any:
    """Unless a cell would be lost, as a label that a categorical lacks is."""
    known = getattr(dtype, "categories", None)
    if known is not None:  # a fill is the text of a label, which may be an interval or a number
        labels = {str(label): label for label in known}
        column = column.map(lambda cell: labels.get(cell, cell) if isinstance(cell, str) else cell)
    with suppress(TypeError, ValueError):
        if known is None or column.isin(known).all():
            return column.astype(dtype)
    return column.infer_objects()


def _filled_pandas(column: Any, fills: Any, rows: np.ndarray | None) -> Any:
    is_new = column.isna().to_numpy() & np.asarray(fills.is_valid()) if rows is None else rows
    if not is_new.any():
        return column
    merged = np.where(is_new, np.array(fills.to_pylist(), object), column.to_numpy(object))
    return _as_type(type(column)(merged, index=column.index, dtype=object), column.dtype)


def _filled_polars(column: Any, fills: Any, rows: np.ndarray | None) -> Any:
    import polars as pl  # noqa: PLC0415 (optional)

    new = pl.from_arrow(fills)
    is_blank = column.fill_nan(None).is_null() if column.dtype.is_float() else column.is_null()
    if not (is_new := is_blank & new.is_not_null() if rows is None else pl.Series(rows)).any():
        return column
    with suppress(pl.exceptions.PolarsError):
        if column.dtype.is_float() or new.cast(column.dtype).cast(new.dtype).equals(new):
            new = new.cast(column.dtype)
    return new.zip_with(is_new, column.cast(new.dtype)).alias(column.name)


def filled_frame(frame: Any, reply: Any, changes: Sequence[Finding] | None = None) -> Any:
    """From the service's Arrow table: its blanks, or else the cells that were changed."""
    is_pandas = hasattr(frame, "iloc")
    frame = frame.copy() if is_pandas else frame.clone()
    names = _replies_to(frame.columns, {name: [name] for name in reply.column_names})
    for place, [name] in ((place, name) for place, name in enumerate(names) if name):
        own = [change.row for change in changes or () if change.column == name]
        rows = None if changes is None else np.isin(np.arange(len(frame)), own)
        if is_pandas:
            frame.isetitem(place, _filled_pandas(frame.iloc[:, place], reply[name], rows))
        else:
            frame.replace_column(place, _filled_polars(frame[:, place], reply[name], rows))
    return frame


def _filled_rows(rows: Any, reply: Columns) -> np.ndarray:
    """Floats if those hold every cell; otherwise objects."""
    shape = len(rows), len(reply)
    sent: Any = np.ma.filled(np.ma.array(rows, object), np.nan).reshape(shape)
    merged = np.empty(shape, object)
    for j, fills in enumerate(reply.values()):
        merged[:, j] = _filled(sent[:, j], fills)
    replied = cells(list(zip(*reply.values(), strict=True)), *shape)
    return replied if replied.dtype == float else merged


def _own_cells(column: Any, fills: list[Any] | None) -> list[Any]:
    """The dates of an array come from the reply, as text, like its fills."""
    if isinstance(column, list | tuple):
        return _filled(column, fills)
    if hasattr(column, "to_arrow"):  # polars
        column = column.to_arrow()
    sent = column.to_pylist() if hasattr(column, "to_pylist") else np.asanyarray(column).tolist()
    is_time = getattr(getattr(column, "dtype", None), "kind", "") == "M"
    is_plain = not is_time and all(isinstance(cell, int | float | str | None) for cell in sent)
    return _filled(sent, fills) if is_plain or fills is None else fills


def _named_columns(points: Any) -> Mapping[Any, Any] | None:
    """None for a file or a dataset, of which the caller holds no cells."""
    if is_library_table(points):
        return dict(points._whole_cells())
    if is_rows(points):  # dictionaries
        keys = dict.fromkeys(key for row in points for key in row)
        return {key: [row.get(key) for row in points] for key in keys}
    if isinstance(points, Mapping):
        return points
    if isinstance(points, Dataset):
        return None
    fields = getattr(getattr(points, "dtype", None), "names", None)
    names = fields or getattr(points, "column_names", None) or getattr(points, "columns", None)
    return None if names is None else {name: points[name] for name in names}


def mended_like(points: Any, reply: Columns) -> Any:
    """As `filled_like`, with every cell from the reply."""
    if is_rows(points) and not isinstance(next(iter(points), None), Mapping):
        return cells(list(zip(*reply.values(), strict=True)), len(points), len(reply))
    return reply


def filled_like(points: Any, reply: Columns) -> Any:
    """An array for rows in order, and otherwise lists by name."""
    if is_rows(points) and not isinstance(next(iter(points), None), Mapping):
        return _filled_rows(points, reply)
    if (sent := _named_columns(points)) is None:
        return reply
    pairs = zip(sent.items(), _replies_to(sent, reply), strict=True)
    return {_sent_name(name): _own_cells(column, fills) for (name, column), fills in pairs}
