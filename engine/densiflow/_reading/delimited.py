"""CSV and its relatives. The first lines settle the layout, and pyarrow reads the rest."""

import re
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import csv

from densiflow._errors import counted, quoted
from densiflow._reading import dialect, text
from densiflow._reading.finish import Columns
from densiflow._reading.headers import find_start
from densiflow._reading.numbers import MISSING_NUMBER, is_number, is_word
from densiflow._reading.options import Reading, TableError

_POINT_NUMBER = re.compile(r" *-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? *", re.ASCII)
_JSON_AFTER_COMMENTS = re.compile(r'(?:\s*+(?:#|//|```).*+)++[\s\[]*\{\s*"')
_RUN_TOGETHER = re.compile(r"[A-Za-z_]{3}-?\d[\d.]*+(?:[,;\t][^,;\t]*+){9}")  # names, then values
_COULD_BE_THOUSANDS = re.compile(r" *-?[1-9]\d{0,2}[.,]\d{3} *")


def _commented_names(lines: list[str], delimiter: str, width: int) -> list[str] | None:
    """numpy writes its header as the last comment."""
    last = next((line for line in reversed(lines) if line.strip()), "")
    for mark in (delimiter, ",") if dialect.is_comment(last) else ():
        found = dialect.records([last.lstrip("#%/ \t")], mark)
        if found and len(found[0].cells) == width and not any(map(is_number, found[0].cells)):
            return found[0].cells
    return None


def _plain_columns(
    rows: list[list[str]], width: int, mark: str, reading: Reading
) -> tuple[set[int], bool]:
    """The columns that pyarrow can convert by itself, and whether they prove the decimal mark."""
    plain, proven = set(), reading.options.decimal == mark
    for j in range(width):
        cells = [row[j] for row in rows if len(row) == width and row[j] not in MISSING_NUMBER]
        swapped = cells if mark == "." else [c.replace(".", "x").replace(",", ".") for c in cells]
        if cells and all(map(_POINT_NUMBER.fullmatch, swapped)):
            plain.add(j)
            proven = proven or any(
                mark in c and not _COULD_BE_THOUSANDS.fullmatch(c) for c in cells
            )
    return plain, proven


class _Body:
    """The rows after the header."""

    def __init__(self, path: Path, offset: int, delimiter: str, width: int) -> None:
        self._path, self._offset, self._delimiter = path, offset, delimiter
        self._width = width
        self.comments: list[str] = []
        self._ragged: list[Any] = []

    def _on_odd_row(self, row: Any) -> str:
        if dialect.is_comment(row.text):
            self.comments.append(row.text[:60])
        elif row.text.strip(f" \t\x1a{self._delimiter}"):
            self._ragged.append(row)
            return "error"
        return "skip"

    def _source(self) -> Any:
        if self._delimiter != dialect.SPACES:
            file = pa.OSFile(str(self._path))
            file.seek(self._offset)
            return file
        out = pa.BufferOutputStream()
        with self._path.open(encoding="utf-8") as lines:
            lines.seek(self._offset)
            for line in lines:
                cells = re.findall(r'"[^"]*"|[^ \t\n]+', line) if '"' in line else line.split()
                out.write((" ".join(cells) + "\n").encode())
        return pa.BufferReader(out.getvalue())

    def read(
        self, numeric: set[int], mark: str, *, quotes: bool, threads: bool = True
    ) -> list[Any]:
        names, self.comments = list(map(str, range(self._width))), []
        types = {
            name: pa.float64() if j in numeric else pa.string() for j, name in enumerate(names)
        }
        try:
            with self._source() as source:
                return list(
                    csv.read_csv(
                        source,
                        csv.ReadOptions(column_names=names, use_threads=threads, block_size=2**22),
                        csv.ParseOptions(
                            delimiter=self._delimiter,
                            newlines_in_values=quotes,
                            invalid_row_handler=self._on_odd_row,
                        ),
                        csv.ConvertOptions(
                            column_types=types, null_values=MISSING_NUMBER, decimal_point=mark
                        ),
                    ).columns
                )
        except pa.ArrowInvalid:
            if numeric or not quotes or (self._ragged and threads):  # one thread knows row numbers
                ragged, self._ragged = bool(self._ragged), []
                return self.read(set(), ".", quotes=True, threads=not ragged)
            if not self._ragged:
                raise
        row = self._ragged[0]
        raise TableError(
            f"Row {row.number} has {counted(row.actual_columns, 'value')}, but the table has "
            f"{counted(self._width, 'column')}: {quoted([row.text])}. Mend that row, or set "
            "`delimiter`."
        )


def _offset(path: Path, lines: list[str]) -> int:
    with path.open("rb") as file:
        marks = re.match(b"(\xef\xbb\xbf)*", file.read(12))
    return (marks.end() if marks else 0) + len("".join(lines).encode())


def read(path: Path, reading: Reading) -> Columns:
    head = text.head(path)
    if re.match(r"\s*<(!doctype|html|\?xml)", head, re.IGNORECASE):
        raise TableError("The file is a web page or XML. Send the table itself, as CSV.")
    if _JSON_AFTER_COMMENTS.match(head):
        raise TableError("The file is JSON, after other text. Remove the lines above it.")
    lines = dialect.split_lines(head)
    if len(lines) == 1 and head[-1] not in "\r\n" and _RUN_TOGETHER.search(head):
        raise TableError(
            "The file is one long line. With curl, send it with --data-binary, since -d removes "
            "the line ends."
        )
    declared = re.fullmatch(r'"?sep=([\t,;|])"?\s*', lines[0]) if lines else None  # Excel's hint
    visible = ["\n", *lines[1:400]] if declared else lines[:400]
    delimiter = declared[1] if declared else dialect.find_delimiter(visible, reading)
    if not (rows := dialect.records(visible, delimiter)):
        raise TableError("The file is empty, or holds only comments.")
    width = dialect.usual_width(rows[len(rows) // 2 :])
    reading.require_shape(0, width)
    grid: list[list[str]] = [[] for _ in visible]  # by line, so that gaps show
    for row in rows:
        grid[row.line] = row.cells
    if not any(cell.strip() for row in rows for cell in row.cells):
        raise TableError("The file's first lines hold only delimiters.")
    shortest = max(width - 1, min(width, 2)) if len(rows) > 2 else 0
    start, has_header = find_start(grid, reading, shortest)
    first = next(row for row in rows if row.line == start)
    body = [row.cells for row in rows if row.line >= start + has_header]
    if not body:
        raise TableError("The table has a header but no rows of data.")

    names = first.cells if has_header else None
    if not has_header and reading.options.header is None:
        names = _commented_names(visible[: first.line], delimiter, width)
        if names:
            reading.notices.pop()
            reading.note(
                "guessed-header",
                f"The comment {quoted(names)} was read as names; `header=false` stops that.",
            )
        elif start and len(grid[start - 1]) > 1 and all(map(is_word, grid[start - 1])):
            names = grid[start - 1]  # too short a header, rather than a title
    if names and len(names) == width - 1:  # a delimiter ends each row, or R has written row names
        names = [*names, ""] if not any(row[-1].strip() for row in body) else ["", *names]
        if names[0] == "" and len({row[0] for row in body}) < len(body):
            names = names[1:]
    if names and len(names) != width and (len(names) < width or any(map(str.strip, names[width:]))):
        raise TableError(
            f"The header has {counted(len(names), 'name')}, but the rows have "
            f"{counted(width, 'value')}. "
            "If numbers hold commas, quote them; or set `delimiter`, `decimal` or `header`."
        )

    mark, (numeric, proven) = ".", _plain_columns(body[:100], width, ".", reading)
    with_commas = _plain_columns(body[:100], width, ",", reading)
    if delimiter != "," and reading.options.decimal != "." and with_commas[1] and not proven:
        mark, (numeric, proven) = ",", with_commas
        reading.options = reading.options.model_copy(update={"decimal": ","})
    elif reading.options.decimal == "," or (
        not proven and (delimiter == ";" or with_commas[1] or len(numeric) < width)
    ):
        numeric = set()
    source = _Body(
        path, _offset(path, lines[: first.end if has_header else first.line]), delimiter, width
    )
    arrays = source.read(numeric, mark, quotes='"' in head or len(numeric) < width)
    comments = [
        line.strip() for line in visible[: first.line] if dialect.is_comment(line)
    ] + source.comments
    if comments:
        reading.note(
            "comment-lines",
            f"Skipped {counted(len(comments), 'comment line')}: {quoted(comments, 2)}.",
        )
    return Columns(names and names[:width], arrays, set(), delimiter == ";", proven and mark == ".")
