"""Excel and OpenDocument workbooks."""

import datetime
import itertools
import math
import mmap
import re
import signal
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

import orjson

from densiflow._errors import quoted
from densiflow._reading import footers, interruptions
from densiflow._reading.finish import Columns
from densiflow._reading.grid import filled
from densiflow._reading.headers import find_header
from densiflow._reading.options import NotATableError, Reading, TableError
from densiflow._reading.values import as_column, as_text, style_of
from densiflow._tables.dialect import Dialect

_SCRIPT = Path(__file__).with_name("sheet_process.py")
_OWN_MEMORY = 2**27  # of the interpreter that reads it, beyond the limit on the table
_LEAST_SECONDS, _BYTES_PER_SECOND = 20, 2**17  # of the file as packed: many times what it needs
_DOCUMENTS = {"word/document.xml": "a Word document", "ppt/presentation.xml": "a presentation"}
_OLD_DOCUMENTS = {"WordDocument": "a Word document", "PowerPoint Document": "a presentation"}
_DAMAGED = "The workbook is damaged or protected by a password. Save it again."


def _check_archive(path: Path, reading: Reading) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            items = archive.infolist()
            kind = archive.open("mimetype").read(100) if "mimetype" in archive.namelist() else b""
    except (zipfile.BadZipFile, OSError, RuntimeError, ValueError, zlib.error, EOFError):
        raise TableError(_DAMAGED) from None
    if kind and b"spreadsheet" not in kind:
        raise NotATableError("a document")
    names = {item.filename for item in items}
    if what := next((what for name, what in _DOCUMENTS.items() if name in names), None):
        raise NotATableError(what)
    if not {"[Content_Types].xml", "content.xml"} & names:
        raise TableError("The file is a zip archive. Send the table inside it, plain or gzipped.")
    reading.require_bytes(sum(item.file_size for item in items))


def _value(cell: Any) -> Any:
    if isinstance(cell, list) and not isinstance(cell[0], str):
        return datetime.timedelta(seconds=cell[0])
    if isinstance(cell, list):
        return (datetime.datetime if "T" in cell[0] else datetime.date).fromisoformat(cell[0])
    return None if cell == "" else cell


class _Sheet(NamedTuple):
    name: str
    rows: list[list[Any]]
    cell_formats: dict[str, Any]  # by each column's place


def _received(lines: IO[bytes], reading: Reading) -> _Sheet:
    if not (first := lines.readline()).endswith(b"\n"):
        return _Sheet("", [], {})
    book, wanted = orjson.loads(first), reading.options.sheet
    if wanted is not None and wanted not in book["sheets"]:
        raise TableError(
            f"There is no sheet {quoted([wanted])}. Set `sheet` to one of {quoted(book['sheets'])}."
        )
    if not book["used"]:
        raise TableError("The workbook has no cells with values.")
    if len(book["used"]) > 1:
        reading.note(
            "guessed-sheet",
            f"Read the sheet {quoted([book['chosen']])}. Set `sheet` to choose from "
            f"{quoted(book['used'])}.",
            values=[book["chosen"], *(name for name in book["used"] if name != book["chosen"])],
        )
    reading.require_shape(*book["shape"])
    rows, size = [], 0
    for line in itertools.takewhile(lambda line: line.endswith(b"\n"), lines):
        reading.require_bytes(size := size + len(line))
        rows.append(list(map(_value, orjson.loads(line))))
    return _Sheet(book["chosen"], rows, book["formats"])


def _why_unreadable(path: Path) -> TableError:
    """Word's old files start as Excel's do, and name their stream in UTF-16."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        match = (
            what
            for name, what in _OLD_DOCUMENTS.items()
            if data.find(name.encode("utf-16-le")) >= 0
        )
        what = next(match, None)
    return NotATableError(what) if what else TableError(_DAMAGED)


def _sheet(path: Path, reading: Reading) -> _Sheet:
    seconds = _LEAST_SECONDS + path.stat().st_size // _BYTES_PER_SECOND
    memory = min(int(reading.max_bytes) + _OWN_MEMORY, sys.maxsize)
    task = orjson.dumps([reading.options.sheet, memory, seconds])
    with reading.spare_file() as log, log.open("w+b") as errors:
        command: list[Any] = [sys.executable, "-P", _SCRIPT, path, task]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as child:
            try:
                sheet = _received(cast(IO[bytes], child.stdout), reading)
            except BaseException:
                child.kill()
                raise
        errors.seek(0)
        if child.returncode and re.search(rb"(?i)memory|overflow|cell limit", errors.read(10_000)):
            reading.require("max_bytes", math.inf, "The workbook's unpacked size in bytes")
    was_signalled = child.returncode < 0  # never on Windows, which lacks these signals
    if was_signalled and -child.returncode in (signal.SIGKILL, signal.SIGXCPU):
        raise TableError("The workbook takes too long to read. Save the sheet as CSV.")
    if child.returncode:
        raise _why_unreadable(path)
    return sheet


def read(path: Path, reading: Reading) -> Columns:
    if zipfile.is_zipfile(path):
        _check_archive(path, reading)
    sheet = _sheet(path, reading)
    rows = sheet.rows[reading.options.skip_rows or 0 :]
    rows = list(itertools.dropwhile(lambda row: all(cell is None for cell in row), rows))
    grid = [[as_text(cell) for cell in row] for row in rows[:200]]
    if not any(map(filled, grid)):
        raise TableError("The sheet has no values in its first 200 rows.")
    header = find_header(grid, reading)
    rows = rows[header.end :]
    last = [[as_text(cell) for cell in row] for row in rows[-2 * footers.MOST_LINES :]]
    if notes := footers.count_footer(last, len(grid[0]), header.numeric, reading):
        rows = rows[:-notes]
    if not rows:
        raise TableError("The table has a header but no rows of data.")
    top = grid[: header.end]
    # A second header would make text of the columns of dates, so it goes before they have types.
    if reading.options.tidy and (len(grid[0]) > 1 or header.numeric):
        known = {tuple(row) for row in top if filled(row)}
        firsts = {row[0] for row in known}
        data = [
            row
            for row in rows
            if as_text(row[0]) not in firsts or tuple(map(as_text, row)) not in known
        ]
        interruptions.note_repeats(len(rows) - len(data), reading)
        rows = data
    values = list(zip(*rows, strict=True))
    arrays = [as_column(column, in_json=False) for column in values]
    styles = [style_of(column, sheet.cell_formats.get(str(j))) for j, column in enumerate(values)]
    name = (
        None if re.search(r"[][:*?/\\]|^'|'$|.{32}", sheet.name) else sheet.name
    )  # as xlsx allows
    dialect = Dialect(
        format="xlsx", sheet=name, above=tuple(map(tuple, top)), title_rows=header.start
    )
    return Columns(header.names, arrays, laid_out=True, dialect=dialect, styles=styles)
