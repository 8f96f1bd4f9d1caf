"""Prints one sheet of a workbook as lines of JSON. It is run as a script, in a process of its own.

A tiny workbook can stand for a vast grid, and its reader aborts the process when memory is refused.
Here that costs nothing else. The package is not imported, since that would take a second.
"""

import datetime
import sys
from contextlib import suppress
from typing import Any

import orjson
from python_calamine import CalamineWorkbook, SheetVisibleEnum

_LEAST_ROWS = 10  # a shorter sheet is more likely a cover than the table


def _tagged(value: Any) -> list[str] | str:
    return [value.isoformat()] if isinstance(value, datetime.date) else str(value)


def _print(value: Any) -> None:
    options = orjson.OPT_PASSTHROUGH_DATETIME | orjson.OPT_APPEND_NEWLINE
    sys.stdout.buffer.write(orjson.dumps(value, _tagged, options))


def _limit_self(memory: int, seconds: int) -> None:
    try:
        import resource  # noqa: PLC0415
    except ImportError:  # on Windows, where the checks of the unpacked size must do
        return
    limits = {resource.RLIMIT_AS: memory, resource.RLIMIT_CPU: seconds, resource.RLIMIT_CORE: 0}
    for kind, limit in limits.items():
        with suppress(ValueError, OSError, OverflowError):  # a lower one is in force already
            resource.setrlimit(kind, (limit, limit))


def main(path: str, wanted: str | None, memory: int, seconds: int) -> None:
    """First the names of the sheets and the choice among them; then its rows."""
    _limit_self(memory, seconds)
    with open(path, "rb") as file, CalamineWorkbook.from_filelike(file) as book:
        names = [name for name in book.sheet_names if wanted in (None, name)]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        used = [name for name, sheet in sheets.items() if sheet.height and sheet.width]
        visible = {s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible}
        offered = [name for name in used if name in visible] or used
        long = [name for name in offered if sheets[name].height >= _LEAST_ROWS]
        grids = [name for name in offered if min(sheets[name].height, sheets[name].width) > 1]
        chosen = next(iter([*long, *grids, *offered]), None)
        shape = None if chosen is None else (sheets[chosen].height, sheets[chosen].width)
        _print({"sheets": book.sheet_names, "used": used, "chosen": chosen, "shape": shape})
        for row in () if chosen is None else sheets[chosen].iter_rows():
            _print(row)


if __name__ == "__main__":
    main(sys.argv[1], *orjson.loads(sys.argv[2]))
