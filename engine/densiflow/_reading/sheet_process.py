"""Prints one sheet of a workbook as lines of JSON. It is run as a script, in a process of its own.

A tiny workbook can stand for a vast grid, and its reader aborts the process when memory is refused.
Here that costs nothing else. The package is not imported, since that would take a second.
"""

import datetime
import itertools
import sys
import zipfile
from collections import Counter, defaultdict
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import orjson
from python_calamine import CalamineWorkbook, SheetVisibleEnum

_LEAST_ROWS = 10  # a shorter sheet is more likely a cover than the table
_FORMATTED_ROWS = 300


def _tagged(value: Any) -> list[Any] | str:
    if isinstance(value, datetime.timedelta):
        return [value.total_seconds()]
    return [value.isoformat()] if isinstance(value, datetime.date) else str(value)


def _print(value: Any) -> None:
    options = orjson.OPT_PASSTHROUGH_DATETIME | orjson.OPT_APPEND_NEWLINE
    sys.stdout.buffer.write(orjson.dumps(value, _tagged, options))


def _children(element: Any, name: str) -> list[Any]:
    return list(element.iterfind(f".//{{*}}{name}"))


def _sheet_part(book: zipfile.ZipFile, name: str) -> str:
    sheets = _children(ElementTree.fromstring(book.read("xl/workbook.xml")), "sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = _children(
        ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels")), "Relationship"
    )
    target: str = next(item.get("Target") for item in links if item.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _cell_formats(path: str, name: str) -> dict[str, Any]:
    """Of an xlsx, by the letters of each column: the commonest in its first rows' values."""
    seen = defaultdict[str, Counter[int]](Counter)
    with zipfile.ZipFile(path) as book:
        styles = ElementTree.fromstring(book.read("xl/styles.xml"))
        codes = {int(f.get("numFmtId")): f.get("formatCode") for f in _children(styles, "numFmt")}
        numbers = [int(style.get("numFmtId", 0)) for style in _children(styles, "cellXfs")[0]]
        ends = (e for _, e in ElementTree.iterparse(book.open(_sheet_part(book, name))))
        for row in itertools.islice((e for e in ends if e.tag.endswith("}row")), _FORMATTED_ROWS):
            for cell in filter(len, row):
                seen[cell.attrib["r"].rstrip("0123456789")][numbers[int(cell.get("s", 0))]] += 1
    commonest = {letters: counts.most_common(1)[0][0] for letters, counts in seen.items()}
    return {letters: codes.get(number, number) for letters, number in commonest.items() if number}


def _formats_by_place(path: str, name: str, first: int) -> dict[str, Any]:
    """Nothing for a workbook of another kind. The rows start at the column `first`."""
    with suppress(LookupError, ValueError, StopIteration, SyntaxError, zipfile.BadZipFile):
        return {
            str(sum(26**k * (ord(c) - 64) for k, c in enumerate(letters[::-1])) - 1 - first): code
            for letters, code in _cell_formats(path, name).items()
        }
    return {}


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
        formats = chosen and _formats_by_place(path, chosen, (sheets[chosen].start or (0, 0))[1])
        about = {"used": used, "chosen": chosen, "shape": shape, "formats": formats}
        _print({"sheets": book.sheet_names, **about})
        for row in () if chosen is None else sheets[chosen].iter_rows():
            _print(row)


if __name__ == "__main__":
    main(sys.argv[1], *orjson.loads(sys.argv[2]))
