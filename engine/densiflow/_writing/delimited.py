"""CSV and its relatives, in any dialect."""

import codecs
import functools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._errors import Notice, QueryError, quoted
from densiflow._tables.column import Column
from densiflow._tables.dialect import PLAIN, ColumnStyle, Dialect
from densiflow._tables.formulas import as_cell, guarded_raw_cell, is_risky
from densiflow._tables.table import Table, columns_of
from densiflow._tables.writing import written_texts

_ANY_DELIMITER = r'[",;|\t\r\n]|^\s*[#%/]'  # some program's, or a comment's start


def _needs_quotes(dialect: Dialect) -> str:
    if dialect.format is None:
        return _ANY_DELIMITER
    return rf'["\r\n\x{{{ord(dialect.delimiter):x}}}]'


def _in_quotes(texts: Any) -> Any:
    return pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")


def risky_cells(column: Column) -> Any:
    """Those that a spreadsheet would run. None if it cannot have any."""
    if not column.is_numeric:
        return is_risky(pc.coalesce(column.texts(), written_texts(column)))
    if column.spelling is None:
        return None
    return pc.and_(
        column.values.is_null(), is_risky(pc.utf8_trim_whitespace(written_texts(column)))
    )


def _needs_a_guard(name: str, column: Column) -> bool:
    risky = risky_cells(column)
    return as_cell(name) != name or (risky is not None and bool(pc.any(risky).as_py()))


def guard_notices(columns: Mapping[str, Column]) -> list[Notice]:
    names = [name for name, column in columns.items() if _needs_a_guard(name, column)]
    return [guard_notice(names)] if names else []


def guard_notice(names: Sequence[str]) -> Notice:
    where = f"In {quoted(names)}, text" if names else "Text"
    message = f"{where} that a spreadsheet would run as a formula has an apostrophe before it."
    return Notice("formula-guards", message, columns=tuple(names))


def raw_cells(column: Column, style: ColumnStyle, dialect: Dialect) -> Any:
    """With their guards and their quotes, and null for a blank."""
    texts = written_texts(column)
    if (risky := risky_cells(column)) is not None and pc.any(risky).as_py():
        texts = pc.if_else(risky, pc.binary_join_element_wise("'", texts, ""), texts)
    if style.quoted or (style.quoted is None and not column.is_numeric):
        return _in_quotes(texts)
    are_plain_numbers = column.is_numeric and column.spelling is None and column.written is None
    if are_plain_numbers and dialect.delimiter not in ".-":
        return texts
    needs = pc.match_substring_regex(texts, _needs_quotes(dialect))
    if dialect.format is None and risky is not None:
        needs = pc.or_(needs, risky)
    return pc.if_else(needs, _in_quotes(texts), texts)


def _names_line(names: Iterable[str], dialect: Dialect) -> str:
    def cell(name: str) -> str:
        needs = re.search(f'["\r\n{re.escape(dialect.delimiter)}]', name) or not name
        return '"{}"'.format(as_cell(name).replace('"', '""')) if needs else as_cell(name)

    return dialect.delimiter.join(map(cell, names)) + dialect.line_end


def csv_header(names: Iterable[str], dialect: Dialect = PLAIN) -> bytes:
    """In UTF-8. The source's own rows serve if these are its columns."""
    if not dialect.has_columns(names := tuple(names)):
        return _names_line(names, dialect).encode()
    lines = (dialect.delimiter.join(map(guarded_raw_cell, row)) for row in dialect.above)
    return "".join(line + dialect.line_end for line in lines).encode()


def _left_out(style: ColumnStyle, first_row: int, count: int) -> Column:
    if style.first_number is None:
        return Column(pa.nulls(count, pa.string()))
    first = first_row + style.first_number
    return Column.of_numbers(np.arange(first, first + count, dtype=float), "integer")


def in_places(table: Table, dialect: Dialect, first_row: int) -> list[tuple[Column, ColumnStyle]]:
    """Its columns, and between them any that its source had and it has not."""
    columns = columns_of(table)
    return [
        (columns[place], dialect.style_of(place))
        if isinstance(place, str)
        else (_left_out(place, first_row, len(table)), place)
        for place in (dialect.places if dialect.has_columns(table.columns) else table.columns)
    ]


def _lines(styled: Sequence[tuple[Column, ColumnStyle]], dialect: Dialect) -> bytes:
    cells = [raw_cells(column, style, dialect) for column, style in styled]
    usual_blank = "NA" if dialect.delimiter == " " else ""
    blanks = [style.blank or usual_blank for _, style in styled]
    if all(array.null_count for array in cells) and not any(blanks):  # it would be no row at all
        used = functools.reduce(pc.or_, (array.is_valid() for array in cells))
        cells[0] = pc.if_else(used, cells[0], "NA")
    cells = [pc.fill_null(array, blank) for array, blank in zip(cells, blanks, strict=True)]
    pieces, end = [], dialect.line_end
    for chunk in filter(len, pc.binary_join_element_wise(*cells, dialect.delimiter).chunks):
        as_one = pa.ListArray.from_arrays([0, len(chunk)], chunk)
        pieces += [pc.binary_join(as_one, end)[0].as_buffer(), end.encode()]
    return b"".join(pieces)


def csv_rows(columns: Iterable[Column]) -> bytes:
    """Each cell is as its source had it. A column of text is quoted."""
    return _lines([(column, ColumnStyle.model_construct()) for column in columns], PLAIN)


def encoded(pieces: Iterable[bytes], dialect: Dialect) -> Iterator[bytes]:
    """From UTF-8."""
    if dialect.encoding == "utf-8" and not dialect.has_byte_order_mark:
        yield from pieces
        return
    encoder = codecs.getincrementalencoder(dialect.encoding)()
    start = "\ufeff" if dialect.has_byte_order_mark else ""
    try:
        for piece in pieces:
            yield encoder.encode(start + piece.decode())
            start = ""
    except UnicodeEncodeError as error:
        raise QueryError(
            f"The file's encoding, {dialect.encoding}, has no "
            f"{quoted([error.object[error.start : error.end]])}. Save the file as UTF-8."
        ) from None


def write(batches: Iterable[Table], dialect: Dialect) -> Iterator[bytes]:
    def pieces() -> Iterator[bytes]:
        first_row = 0
        for k, table in enumerate(batches):
            rows = _lines(in_places(table, dialect, first_row), dialect)
            yield rows if k else csv_header(table.columns, dialect) + rows
            first_row += len(table)

    return encoded(pieces(), dialect)
