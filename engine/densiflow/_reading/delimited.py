"""CSV and its relatives. The first lines settle the layout, and pyarrow reads the rest."""

import functools
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow.compute as pc

from densiflow._errors import counted, quoted
from densiflow._reading import delimiters, footers, text
from densiflow._reading.cells import Strings
from densiflow._reading.delimited_body import FEW_STRINGS, NUMBERS, STRINGS, Body, outline
from densiflow._reading.finish import Columns
from densiflow._reading.grid import Row, filled
from densiflow._reading.headers import Header, are_units, find_header
from densiflow._reading.interruptions import drop_comments, drop_repeats, note_repeats
from densiflow._reading.numbers import (
    CODE,
    EXACT_DIGITS,
    MISSING_NUMBER,
    MISSING_TEXT,
    is_number,
    is_word,
)
from densiflow._reading.options import Reading, TableError
from densiflow._reading.raw_text import raw_records, split_record, styles_of
from densiflow._tables.column import Column
from densiflow._tables.dialect import Dialect

_SMALL_FILE = 2**20  # bytes up to which it is cheap to read cells as strings, for their spelling
_MOST_LABELS = 30  # distinct fractions in the first rows; more are measurements
_REPEATING = 0.9  # distinct cells for each of the first rows, under which a dictionary pays
_MANY_DECIMALS = re.compile(r"[.,]\d{7}")
_POINT_NUMBER = re.compile(r" *-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? *", re.ASCII)
_JSON_AFTER_COMMENTS = re.compile(r'(?:\s*+(?:#|//|```).*+)++[\s\[]*\{\s*"')
_RUN_TOGETHER = re.compile(r"[A-Za-z_]{3}-?\d[\d.]*+(?:[,;\t][^,;\t]*+){9}")  # names, then values
_COULD_BE_THOUSANDS = re.compile(r" *-?[1-9]\d{0,2}[.,]\d{3} *")


def _commented_names(lines: list[str], delimiter: str, width: int) -> tuple[Row, Row] | None:
    """numpy writes its header as the last comment. Others put a comment of units under that."""

    def cells(line: str) -> Row:
        for mark in (delimiter, ",") if delimiters.is_comment(line) else ():
            records = delimiters.records([line.lstrip("#%/ \t")], mark)
            if (
                records
                and len(records[0].cells) == width
                and not any(map(is_number, records[0].cells))
            ):
                return records[0].cells
        return []

    worded = [line for line in lines if line.strip("#%/-= \t\r\n")]
    above, last = map(cells, ["", "", *worded][-2:])
    if above and last and (are_units(last) or not are_units(above)):
        return above, last
    return (last, []) if last else None


def _plain_columns(
    rows: list[list[str]], width: int, mark: str, reading: Reading
) -> tuple[set[int], bool]:
    """The columns that pyarrow can convert by itself, and whether they prove the decimal mark."""
    plain, proven = set(), reading.options.decimal == mark
    blanks = {*MISSING_NUMBER, *reading.options.missing}
    for j in range(width):
        cells = [row[j] for row in rows if len(row) == width and row[j] not in blanks]
        swapped = cells if mark == "." else [c.replace(".", "x").replace(",", ".") for c in cells]
        if cells and all(map(_POINT_NUMBER.fullmatch, swapped)):
            plain.add(j)
            proven = proven or any(
                mark in c and not _COULD_BE_THOUSANDS.fullmatch(c) for c in cells
            )
    return plain, proven


def _numbers(
    rows: list[Row], width: int, delimiter: str, reading: Reading
) -> tuple[set[int], str, bool]:
    """The columns of plain numbers, their decimal mark, and whether they prove it."""
    plain, proven = _plain_columns(rows, width, ".", reading)
    with_commas, proven_commas = _plain_columns(rows, width, ",", reading)
    if delimiter != "," and reading.options.decimal != "." and proven_commas and not proven:
        reading.found_decimal_comma = reading.options.decimal is None
        reading.options = reading.options.model_copy(update={"decimal": ","})
        return with_commas, ",", True
    doubtful = not proven and (delimiter == ";" or proven_commas or len(plain) < width)
    return set() if doubtful or reading.options.decimal == "," else plain, ".", proven


def _is_finely_measured(rows: list[Row], j: int) -> bool:
    """No label has so many decimals, and such columns are most of what queries send."""
    return all(_MANY_DECIMALS.search(row[j]) for row in rows[:10])


def _type_of(cells: Row, is_plain: bool, has_padding: Callable[[], bool]) -> Any:
    """Of a column of a large file, by its first cells. Numbers are several times cheaper than
    strings, so they are taken wherever no label can be lost by it."""
    cells = [cell.strip() for cell in cells if cell not in MISSING_NUMBER]
    distinct = set(cells)
    if is_plain and not any(re.match(CODE, cell) for cell in distinct):
        if all(cell.lstrip("-").isdecimal() for cell in distinct):
            if not has_padding():
                return NUMBERS
        elif _MOST_LABELS < len(distinct) == len({c.rstrip("0").rstrip(".,") for c in distinct}):
            return NUMBERS
    return FEW_STRINGS if len(distinct) < _REPEATING * len(cells) else STRINGS


def _offset(path: Path, lines: list[str]) -> int:
    with path.open("rb") as file:
        marks = re.match(b"(\xef\xbb\xbf)*", file.read(12))
    return (marks.end() if marks else 0) + len("".join(lines).encode())


def _first_lines(path: Path) -> list[str]:
    head = text.head(path)
    if re.match(r"\s*<(!doctype|html|\?xml)", head, re.IGNORECASE):
        raise TableError("The file is a web page or XML. Send the table itself, as CSV.")
    if _JSON_AFTER_COMMENTS.match(head):
        raise TableError("The file is JSON, after other text. Remove the lines above it.")
    lines = delimiters.split_lines(head)
    if len(lines) == 1 and head[-1] not in "\r\n" and _RUN_TOGETHER.search(head):
        raise TableError(
            "The file is one long line. With curl, send it with --data-binary, since -d removes "
            "the line ends."
        )
    return lines


def _grid(rows: list[delimiters.Record], length: int) -> list[Row]:
    """By line, so that gaps show."""
    grid: list[Row] = [[] for _ in range(length)]
    for row in rows:
        grid[row.line] = row.cells
    return grid


def _names(
    header: Header, above: list[str], body: list[Row], delimiter: str, width: int, reading: Reading
) -> Row | None:
    names, options = header.names, reading.options
    commented = options.header is None and not options.header_rows
    from_comment = _commented_names(above, delimiter, width) if commented else None
    if from_comment and (names is None or (are_units(names) and not are_units(from_comment[0]))):
        reading.notices[:] = [notice for notice in reading.notices if notice.code != "no-header"]
        units = (
            f", and {quoted(units)} as their units" if (units := names or from_comment[1]) else ""
        )
        names = from_comment[0]
        reading.note(
            "guessed-header",
            f"The comment {quoted(names)} was read as names{units}; `header` settles it.",
        )
    elif names is None and commented and options.skip_rows is None:
        title = [row.cells for row in delimiters.records(above[-1:], delimiter)]
        if title and len(title[0]) > 1 and all(map(is_word, title[0])):
            names = title[0]  # too short a header, rather than a title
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
    return names and names[:width]


def _footer(
    path: Path, start: int, delimiter: str, width: int, header: Header, reading: Reading
) -> list[str]:
    """The lines of notes at the end of the file."""
    lines = text.tail(path, start, 2 * footers.MOST_LINES)
    if any(line.count('"') % 2 for line in lines):  # they may be the end of a quoted cell
        lines = lines[max(k for k, line in enumerate(lines) if line.count('"') % 2) + 1 :]
    grid = _grid(delimiters.records(lines, delimiter), len(lines))
    return lines[len(lines) - footers.count_footer(grid, width, header.numeric, reading) :]


def _has_lost_digits(column: Column | Strings) -> bool:
    """Whether whole numbers, further down than the first rows, were too long for floats."""
    if isinstance(column, Strings):
        return False
    is_whole = pc.all(pc.equal(pc.floor(first := column.values[:100]), first)).as_py()
    return bool(is_whole) and any(abs(end or 0) >= 10**EXACT_DIGITS for end in column.extremes)


def _columns(source: Body, sample: list[Row], width: int, *, quotes: bool) -> Columns:
    reading, delimiter = source.reading, source.delimiter
    plain, source.mark, proven = _numbers(sample[:100], width, delimiter, reading)
    if reading.options.marks_by_column:  # pyarrow knows one mark
        plain = set()
    full = [row for row in sample[:200] if len(row) == width]
    types = [
        NUMBERS if j in plain and _is_finely_measured(full, j) else STRINGS for j in range(width)
    ]
    if source.span[1] > _SMALL_FILE:
        padded = functools.cache(source.has_padded_numbers)
        types = [_type_of([row[j] for row in full], j in plain, padded) for j in range(width)]

    def parsed() -> list[Column | Strings]:
        marks = dict.fromkeys(plain, source.mark)
        return [
            Column(array)
            if array.type == NUMBERS
            else Strings(array, mark=marks.get(j), has_own_blanks=source.quotes_mean_text)
            for j, array in enumerate(source.read(types, quotes=quotes or len(plain) < width))
        ]

    arrays = parsed()
    if long := [j for j, column in enumerate(arrays) if _has_lost_digits(column)]:
        types = [STRINGS if j in long else kind for j, kind in enumerate(types)]
        arrays.clear()
        arrays = parsed()
    numbers = {j: column.values for j, column in enumerate(arrays) if isinstance(column, Column)}
    if numbers and reading.keeps_text:
        for j, written in source.written(numbers, width).items():
            arrays[j] = Column(numbers[j], written=written)
    empty_row = rb'[\r\n][ "]*%s[\t "%s]*[\r\n]' % ((re.escape(source.delimiter.encode()),) * 2)
    return Columns(
        None,
        arrays,
        laid_out=True,
        has_empty_rows=lambda: source.holds(empty_row),
        semicolons=delimiter == ";",
        has_decimal_points=proven and source.mark == ".",
    )


def _quotes_mean_text(lines: list[str], delimiter: str) -> bool:
    """R, and this package, quote all text and no number: a quoted NA is then a label."""
    mark, joined = re.escape(delimiter), "".join(lines)
    bare = re.split(rf"[\r\n{mark}]", re.sub(r'"[^"]*"', "", joined)) if '"' in joined else []
    plain = all(cell in MISSING_TEXT or _POINT_NUMBER.fullmatch(cell) for cell in bare)
    quoted_numbers = re.search(r'"-?\d+[.,]\d+"|""(?!")', joined)
    return plain and any(map(is_number, bare)) and not quoted_numbers


def _note_dialect(
    columns: Columns,
    above: list[str],
    body: list[str],
    titles: int,
    delimiter: str,
    reading: Reading,
) -> None:
    """From the lines above the data, of which so many are titles, and the first of the data."""
    records, ends = raw_records("".join(body), delimiter)
    top = raw_records("".join(above), delimiter)[0]
    names = [name for name in columns.names or () if name.strip()]
    if names and titles == len(above):  # they were in a comment
        titles = max((k for k, line in enumerate(above) if names[0] in line), default=0)
    line_end = Counter(filter(None, ends)).most_common(1)
    columns.dialect = Dialect(
        format="csv",
        delimiter="," if delimiter == delimiters.NONE else delimiter,
        encoding=reading.encoding,
        has_byte_order_mark=reading.has_byte_order_mark,
        line_end=line_end[0][0] if line_end else "\n",
        above=tuple(tuple(split_record(record, delimiter)) for record in top),
        title_rows=titles,
    )
    marks = {*MISSING_NUMBER, *reading.options.missing}
    for j, (style, blanks) in enumerate(styles_of(records, delimiter, len(columns.arrays), marks)):
        columns.styles.append(style)
        if isinstance(source := columns.arrays[j], Column):
            columns.blank_marks |= {j: blanks.most_common(1)[0][0]} if blanks else {}
        elif sure := [
            mark
            for mark, _ in blanks.most_common()
            if mark in ("", '""') or (mark in MISSING_TEXT and source.has_own_blanks)
        ]:
            columns.blank_marks[j] = sure[0]


def read(path: Path, reading: Reading) -> Columns:
    lines = _first_lines(path)
    declared = re.fullmatch(r'"?sep=([\t,;|])"?\s*', lines[0]) if lines else None  # Excel's hint
    skipped = max(reading.options.skip_rows or 0, bool(declared))
    visible = delimiters.sample_of(["\n"] * min(skipped, len(lines)) + lines[skipped:])
    delimiter = declared[1] if declared else delimiters.find_delimiter(visible, reading)
    if not (rows := delimiters.records(visible, delimiter)):
        raise TableError("The file is empty, or holds only comments.")
    width = delimiters.usual_width(rows[len(rows) // 2 :])
    reading.require_shape(0, width)
    if not any(filled(row.cells) for row in rows):
        raise TableError("The file's first lines hold only delimiters.")
    shortest = max(width - 1, min(width, 2)) if len(rows) > 2 else 0
    header = find_header(_grid(rows, len(visible)), reading, shortest)
    top = [row for row in rows if row.line < header.end]
    if not (sample := [row.cells for row in rows[len(top) :]]):
        raise TableError("The table has a header but no rows of data.")
    names = _names(header, visible[: header.start], sample, delimiter, width, reading)

    first = top[-1].end if header.names else header.start
    start, tidy = _offset(path, lines[:first]), reading.options.tidy
    footer = _footer(path, start, delimiter, width, header, reading)
    span = start, path.stat().st_size - len("".join(footer).encode())
    around = {outline(line) for line in [*lines[:first], *footer] if tidy and is_word(line)}
    source = Body(path, span, delimiter, around, reading)
    source.quotes_mean_text = _quotes_mean_text(visible[first : first + 20], delimiter)
    columns = _columns(source, sample, width, quotes=any('"' in line for line in lines))
    columns.names = names
    _note_dialect(columns, lines[:first], visible[first:], header.start, delimiter, reading)
    comments = [line.strip() for line in visible[:first] if delimiters.is_comment(line)]
    comments += source.comments
    if tidy:
        repeats = drop_repeats(columns, [row.cells for row in top], header.numeric)
        note_repeats(repeats + len(source.repeats), reading)
        comments += drop_comments(columns, header.numeric)
    if comments:
        reading.note(
            "comment-lines",
            f"Skipped {counted(len(comments), 'comment line')}: {quoted(comments, 2)}.",
        )
    if width == 1 and source.holds(rb"\n\r?\n\S"):
        reading.note("empty-rows", "Empty lines were left out. Write NA for a blank.")
    return columns
