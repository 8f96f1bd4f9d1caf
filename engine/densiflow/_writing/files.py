"""The one way in which a table becomes a file."""

from collections.abc import Iterable, Iterator
from pathlib import PurePath
from typing import Any, Literal

import orjson

from densiflow._errors import OptionError, quoted
from densiflow._tables.column import Column
from densiflow._tables.dialect import ColumnStyle, Dialect
from densiflow._tables.table import Table, columns_of
from densiflow._tables.writing import written_texts
from densiflow._writing import delimited, typed_columns, workbook
from densiflow._writing.form import Form

Format = Literal["csv", "tsv", "xlsx", "parquet", "json", "arrow"]
"""`csv` is text with whatever delimiter its source had."""

_BY_SUFFIX: dict[str, Format] = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".xlsx": "xlsx",
    ".parquet": "parquet",
    ".json": "json",
    ".jsonl": "json",
}


def format_of(path: PurePath, source: PurePath | None = None) -> Format:
    """By its extension. Any that the `source` has too is taken for text."""
    if (suffix := path.suffix.lower()) in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    if source and suffix == source.suffix.lower() and suffix in (".txt", ".dat", ".data", ".tab"):
        return "csv"
    raise OptionError(f"{quoted([path.name])} has no known format. End it in {quoted(_BY_SUFFIX)}.")


def with_delimiter(dialect: Dialect, delimiter: str) -> Dialect:
    """The source's own rows above the data suit only its own delimiter."""
    if dialect.format == "csv" and dialect.delimiter == delimiter:
        return dialect
    if dialect.format is None and delimiter == ",":
        return dialect
    return Dialect(format="csv", delimiter=delimiter)


def text_dialect(dialect: Dialect, file_format: Format) -> Dialect:
    own = dialect.delimiter if dialect.format == "csv" else ","
    return with_delimiter(dialect, "\t" if file_format == "tsv" else own)


def _json_cells(column: Column, style: ColumnStyle) -> list[Any]:
    is_text = style.is_text or not (column.is_numeric or column.declared == "boolean")
    return list(written_texts(column).to_pylist()) if is_text else column.whole_cells()


def _json(batches: Iterable[Table], dialect: Dialect) -> Iterator[bytes]:
    columns: dict[str, list[Any]] = {}
    for table in batches:
        for name, column in columns_of(table).items():
            columns.setdefault(name, []).extend(_json_cells(column, dialect.style_of(name)))
    rows = zip(*columns.values(), strict=True)
    objects = (dict(zip(columns, row, strict=True)) for row in rows)
    if dialect.json_layout == "lines":
        yield b"".join(orjson.dumps(row) + b"\n" for row in objects)
    elif dialect.json_layout == "rows":
        yield orjson.dumps({"columns": list(columns), "rows": list(rows)}) + b"\n"
    else:
        yield orjson.dumps(columns if dialect.json_layout == "columns" else list(objects)) + b"\n"


def write_table(batches: Iterable[Table], file_format: Format, form: Form) -> Iterator[bytes]:
    """The file in pieces. There must be at least one batch, and all have the same columns."""
    if file_format in ("csv", "tsv"):
        return delimited.write(batches, text_dialect(form.dialect, file_format))
    if file_format == "json":
        return _json(batches, form.dialect)
    if file_format == "xlsx":
        return workbook.write(batches, form)
    return typed_columns.write(batches, form, is_parquet=file_format == "parquet")
