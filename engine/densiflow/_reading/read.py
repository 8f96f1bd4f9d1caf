"""Reading for the library: a path, bytes or an open file, with limits as arguments."""

import io
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, Literal

from pydantic import ValidationError

from densiflow._errors import DataError, DataWarning, DensiflowError, OptionError, quoted, warn
from densiflow._reading.formats import read_file, read_folder
from densiflow._reading.options import Limit, Reading, ReadOptions, TooLargeError
from densiflow._tables.frames import from_memory
from densiflow._tables.table import Table

Source = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[bytes]

_MAX_BYTES, _MAX_ROWS, _MAX_COLUMNS, _MAX_JSON_DEPTH = 2**32, 100_000_000, 2000, 16


def limited(
    options: ReadOptions,
    max_bytes: int = _MAX_BYTES,
    max_rows: int = _MAX_ROWS,
    max_columns: int = _MAX_COLUMNS,
    max_json_depth: int = _MAX_JSON_DEPTH,
) -> Reading:
    limits: dict[Limit, int] = {
        "max_bytes": max_bytes,
        "max_rows": max_rows,
        "max_columns": max_columns,
        "max_json_depth": max_json_depth,
    }

    def require(limit: Limit, amount: float, what: str) -> None:
        if amount > limits[limit]:
            raise TooLargeError(
                f"{what} is over the limit of {limits[limit]:,}. Raise `{limit}` of `read_table`."
            )

    return Reading(options, require, max_bytes)


def read_to_repeat(source: Source, options: ReadOptions) -> Table:
    """For a table whose cells will be written out again. Its notices are not emitted."""
    return read_quietly(source, replace(limited(options), keeps_text=True))


def read_quietly(source: Source, reading: Reading) -> Table:
    """The notices are in the table, and are not emitted."""
    if isinstance(source, str | os.PathLike) and Path(source).is_file():
        return read_file(Path(source), reading)
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        return read_folder(Path(source), reading)
    with reading.spare_file() as path:
        if isinstance(source, bytes | bytearray | memoryview):
            path.write_bytes(source)
        elif isinstance(source, str | os.PathLike):  # a pipe, which can be read only once
            with open(source, "rb") as pipe:
                reading.copy(pipe, path)
        else:
            reading.copy(source, path)
        return read_file(path, reading)


def _texts(given: Any) -> list[str]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(map(str, given if is_several else [given]))


def read_table(
    source: Source,
    *,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    decimal_point: str | Iterable[str] = (),
    decimal_comma: str | Iterable[str] = (),
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    not_missing: str | Iterable[str] = (),
    skip_rows: int | None = None,
    header_rows: int | None = None,
    tidy: bool = True,
    max_bytes: int = _MAX_BYTES,
    max_rows: int = _MAX_ROWS,
    max_columns: int = _MAX_COLUMNS,
    max_json_depth: int = _MAX_JSON_DEPTH,
) -> Table:
    """Read CSV and its relatives, JSON, JSON Lines, Parquet, ARFF, a workbook or .npy.

    The bytes settle the format, and may be gzipped. Whatever is left out or guessed is emitted as a
    `DataWarning`, and kept in the table's `warnings`.

    Args:
        source: A path, the file's bytes, a file open in binary mode, or a folder of Parquet parts.
        delimiter: One punctuation mark, or `tab`, `space`, `comma`, `semicolon` or `none`.
        decimal: The decimal mark.
        decimal_point: Columns whose own decimal mark is a point.
        decimal_comma: Columns whose own decimal mark is a comma.
        header: Whether the first row names the columns.
        encoding: Such as `utf-8` or `cp1252`.
        sheet: The name of a workbook's sheet.
        missing: Further codes for a blank, such as -200 or "MM".
        not_missing: Usual marks for a blank, such as "NA", that are labels among text.
        skip_rows: The number of lines above the table.
        header_rows: The number of rows that are joined to make the names.
        tidy: False keeps totals, footers, repeated headers, empty rows, an index, and words that
            look like codes for a blank.
        max_bytes: The largest size, as stored and as unpacked.
        max_rows: The most rows.
        max_columns: The most columns.
        max_json_depth: The deepest nesting of JSON.

    >>> read_table(b"postcode;mass\\n01067;1,5\\n10115;2,25\\n").to_dict()
    {'postcode': ['01067', '10115'], 'mass': [1.5, 2.25]}
    """
    try:
        options = ReadOptions(
            delimiter=delimiter,
            decimal=decimal,
            header=header,
            encoding=encoding,
            sheet=sheet,
            missing=_texts(missing),
            not_missing=_texts(not_missing),
            decimal_point=_texts(decimal_point),
            decimal_comma=_texts(decimal_comma),
            skip_rows=skip_rows,
            header_rows=header_rows,
            tidy=tidy,
        )
    except ValidationError as error:
        name = str((first := error.errors()[0])["loc"][0])
        meaning = ReadOptions.model_fields[name].description
        raise OptionError(f"`{name}` cannot be {quoted([first['input']])}. {meaning}") from None
    table = read_quietly(source, limited(options, max_bytes, max_rows, max_columns, max_json_depth))
    warn(table.warnings, DataWarning)
    return table


def is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike | bytes | io.IOBase)


def as_table(
    source: Any,
    names: Sequence[str] | None = None,
    error: type[DensiflowError] = DataError,
    *,
    keeps_text: bool = False,
) -> Table:
    """A path, bytes or an open file is read; anything else is taken as it is in memory."""
    if is_file(source):
        source = read_quietly(source, replace(limited(ReadOptions()), keeps_text=keeps_text))
        warn(source.warnings, DataWarning)
    return from_memory(source, names, error)
