"""Excel and OpenDocument workbooks."""

import re
import zipfile
import zlib
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from densiflow._errors import DensiflowError, quoted
from densiflow._reading.finish import Columns
from densiflow._reading.headers import find_start
from densiflow._reading.options import Reading, TableError
from densiflow._reading.values import as_array, as_text

_CELL_BYTES = 32  # the reader holds a sheet's whole rectangle, empty cells included


def _require_modest(path: Path, reading: Reading) -> None:
    """Check the sizes first: a tiny workbook can stand for a vast grid."""
    with zipfile.ZipFile(path) as archive:
        if not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            raise TableError(
                "The file is a zip archive. Send the table inside it, plain or gzipped."
            )
        reading.require_bytes(sum(item.file_size for item in archive.infolist()))
        for name in archive.namelist():
            rows, letters = 0, b""
            with archive.open(name) as part:
                while "worksheets/" in name and (chunk := part.read(2**22)):
                    found = re.findall(rb"""\sr=["']([A-Z]{1,7})(\d{1,10})["']""", chunk)
                    rows = max([rows, *map(int, {row for _, row in found})])
                    letters = max(
                        {letters, *(column for column, _ in found)}, key=lambda c: (len(c), c)
                    )
            columns = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
            reading.require_bytes(_CELL_BYTES * rows * columns)


def _sheet(path: Path, reading: Reading) -> list[list[object]]:
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        names, wanted = book.sheet_names, reading.options.sheet
        if wanted is not None and wanted not in names:
            raise TableError(
                f"There is no sheet {quoted([wanted])}. Set `sheet` to one of {quoted(names)}."
            )
        sheets = {name: book.get_sheet_by_name(name) for name in ([wanted] if wanted else names)}
        used = [name for name, sheet in sheets.items() if sheet.height and sheet.width]
        if not used:
            raise TableError("The workbook has no cells with values.")
        chosen = next((name for name in used if sheets[name].height >= 10), used[0])
        if len(used) > 1:
            reading.note(
                "guessed-sheet",
                f"Read the sheet {quoted([chosen])}. Set `sheet` to choose from {quoted(used)}.",
            )
        reading.require_shape(sheets[chosen].height, sheets[chosen].width)
        return [
            [None if cell == "" else cell for cell in row] for row in sheets[chosen].to_python()
        ]


def read(path: Path, reading: Reading) -> Columns:
    try:
        if zipfile.is_zipfile(path):
            _require_modest(path, reading)
        rows = _sheet(path, reading)
    except DensiflowError:
        raise
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        RuntimeError,
        ValueError,
    ):
        raise TableError(
            "The workbook is damaged or protected by a password. Save it again."
        ) from None
    grid = [[as_text(cell) for cell in row] for row in rows[:200]]
    if not any(cell.strip() for row in grid for cell in row):
        raise TableError("The sheet has no values in its first 200 rows.")
    start, has_header = find_start(grid, reading)
    arrays = [as_array(column, reading) for column in zip(*rows[start + has_header :], strict=True)]
    return Columns(grid[start] if has_header and arrays else None, arrays)
