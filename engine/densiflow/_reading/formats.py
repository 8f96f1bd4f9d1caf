"""Reads a file in any supported format as a table."""

import gzip
import re
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import pyarrow as pa

from densiflow._reading import (
    arff,
    delimited,
    json_tables,
    npy,
    parquet,
    parquet_folders,
    text,
    workbook,
)
from densiflow._reading.finish import Columns, finish
from densiflow._reading.options import NotATableError, Reading, TableError
from densiflow._tables.table import Table

_NO_TABLES = {
    rb"%PDF": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF....WEBP|BM....\0\0\0\0": "an image",
    rb"\{\\rtf": "a text document",
}
_OTHER_FORMATS = {
    b"\x89HDF": "an HDF5 file",
    b"SQLite format": "an SQLite database",
    b"ARROW1": "a Feather file",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"\x1f\x8b": "gzipped twice",
}


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _gunzip(source: Path, target: Path, reading: Reading) -> Path:
    try:
        with gzip.open(source) as packed:
            reading.copy(packed, target)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise TableError("The gzip data is damaged or cut short. Send the file again.") from None
    return target


def _text_reader(head: str) -> Callable[[Path, Reading], Columns]:
    if json_tables.looks_like_json(head):
        return json_tables.read
    return arff.read if arff.looks_like_arff(head) else delimited.read


def read_folder(folder: Path, reading: Reading) -> Table:
    try:
        return finish(parquet_folders.read(folder, reading), reading)
    except pa.ArrowException as error:
        raise TableError(f"The parts do not make one table: {str(error)[:200]}") from None


def read_file(path: Path, reading: Reading) -> Table:
    """The format is settled from the bytes, since content types are so often wrong."""
    reading.require_bytes(path.stat().st_size)
    with ExitStack() as files:
        if _start(path).startswith(b"\x1f\x8b"):
            path = _gunzip(path, files.enter_context(reading.spare_file()), reading)
        start = _start(path)
        for pattern, what in _NO_TABLES.items():
            if re.match(pattern, start, re.DOTALL):
                raise NotATableError(what)
        for magic, what in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise TableError(
                    f"The file is {what}. Send CSV, JSON, JSON Lines, Parquet, xlsx or .npy."
                )
        try:
            if start.startswith(b"\x93NUMPY"):
                columns = npy.read(path, reading)
            elif start.startswith(parquet.MAGIC):
                columns = parquet.read(path, reading)
            elif start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                columns = workbook.read(path, reading)
            else:
                path = text.as_utf8(path, files.enter_context(reading.spare_file()), reading)
                columns = _text_reader(text.head(path))(path, reading)
            return finish(columns, reading)
        except pa.ArrowException as error:
            raise TableError(f"The table cannot be read: {str(error)[:200]}") from None
