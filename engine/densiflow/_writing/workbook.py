"""xlsx. Text goes in as text, so no cell is ever a formula or a link."""

import datetime
import io
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import pyarrow as pa

from densiflow._errors import QueryError, quoted
from densiflow._tables.column import Column
from densiflow._tables.dialect import ColumnStyle, Dialect
from densiflow._tables.table import Table
from densiflow._tables.writing import written_texts
from densiflow._writing.delimited import in_places
from densiflow._writing.form import Form

_MOST_ROWS, _LONGEST_TEXT = 2**20, 2**15 - 1
_LEAST_WIDTH, _MOST_WIDTH = 12, 40  # of a column, in characters
_MEASURED_ROWS = 100  # that set those widths
_FIRST_DAY = datetime.date(1900, 3, 1)  # before which a workbook's calendar is wrong
_FORMATS = {
    datetime.date: "yyyy-mm-dd",
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}


class _Exact(float):
    """XlsxWriter formats a number to 16 digits, and some need 17."""

    def __format__(self, _spec: str) -> str:
        return repr(float(self)).removesuffix(".0")


def _fits_a_cell(moment: Any) -> bool:
    day = moment.date() if isinstance(moment, datetime.datetime) else moment
    return moment is not None and not (isinstance(day, datetime.date) and day < _FIRST_DAY)


def _cells(name: str | None, column: Column, style: ColumnStyle, form: Form) -> list[Any]:
    texts: list[Any] = written_texts(column).to_pylist()
    if style.is_text and form.is_own("xlsx"):
        return texts
    was_a_number = column.is_numeric and form.is_own("xlsx") and style.arrow_type is None
    native = None if name is None or was_a_number else form.native(name, column)
    if native is not None and not (pa.types.is_timestamp(native.type) and native.type.tz):
        pairs = zip(native.to_pylist(), texts, strict=True)
        return [moment if _fits_a_cell(moment) else text for moment, text in pairs]
    return column.whole_cells() if column.is_numeric or column.declared == "boolean" else texts


def _put(sheet: Any, row: int, j: int, cell: Any, cell_format: Any) -> None:
    if cell is None:
        return
    if isinstance(cell, bool):
        sheet.write_boolean(row, j, cell, cell_format)
    elif isinstance(cell, int | float):
        sheet.write_number(row, j, _Exact(cell), cell_format)
    elif not isinstance(cell, str):
        sheet.write_datetime(row, j, cell, cell_format)
    elif len(cell) > _LONGEST_TEXT:
        raise QueryError(f"The text {quoted([cell])} is too long for a workbook. Write CSV.")
    elif cell.startswith("<r>"):  # XlsxWriter would take it for its own XML
        sheet.write_rich_string(row, j, cell[0], cell[1], cell[2:])
    else:
        sheet.write_string(row, j, cell, cell_format)


def _rows(table: Table, first_row: int, dialect: Dialect, form: Form) -> list[tuple[Any, ...]]:
    places = dialect.places if dialect.has_columns(table.columns) else table.columns
    names = [place if isinstance(place, str) else None for place in places]
    styled = zip(names, in_places(table, dialect, first_row), strict=True)
    columns = [_cells(name, column, style, form) for name, (column, style) in styled]
    return list(zip(*columns, strict=True))


def _set_widths(sheet: Any, rows: Sequence[Sequence[Any]]) -> None:
    for j, cells in enumerate(zip(*rows, strict=False)):
        longest = max(len(str(cell)) for cell in cells)
        sheet.set_column(j, j, min(max(longest + 2, _LEAST_WIDTH), _MOST_WIDTH))


def write(batches: Iterable[Table], form: Form) -> Iterator[bytes]:
    from xlsxwriter import Workbook  # noqa: PLC0415 (slow to import)

    out, dialect, done = io.BytesIO(), form.dialect, 0
    dialect = dialect if form.is_own("xlsx") else dialect.model_copy(update={"places": ()})
    with Workbook(out, {"constant_memory": True}) as book:
        sheet = book.add_worksheet(dialect.sheet)
        format_of = cache(lambda code: code and book.add_format({"num_format": code}))
        for k, table in enumerate(batches):
            rows = _rows(table, done, dialect, form)
            above = dialect.above if dialect.has_columns(table.columns) else (table.columns,)
            if len(above) + done + len(rows) > _MOST_ROWS:
                raise QueryError(f"A workbook holds {_MOST_ROWS:,} rows. Write CSV or Parquet.")
            if k == 0:
                _set_widths(sheet, [*above[-1:], *rows[:_MEASURED_ROWS]])
                for row, names in enumerate(above):
                    for j, name in enumerate(names):
                        _put(sheet, row, j, name or None, None)
            formats = [style.cell_format for _, style in in_places(table, dialect, done)]
            for row, cells in enumerate(rows, len(above) + done):
                for j, cell in enumerate(cells):
                    _put(sheet, row, j, cell, format_of(formats[j] or _FORMATS.get(type(cell))))
            done += len(table)
    yield out.getvalue()
