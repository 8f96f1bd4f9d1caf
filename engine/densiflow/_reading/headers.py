"""Finds where a table starts in a grid of cells, and which of its rows name the columns."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

from densiflow._errors import counted, quoted
from densiflow._reading.grid import LONGEST_NAME, Row, cells_in, filled, numeric_columns
from densiflow._reading.numbered_names import are_names
from densiflow._reading.numbers import is_number, is_word
from densiflow._reading.options import Reading

_MOST_ROWS = 4  # of a header: groups, names, units and a rule
_LEAST_ANSWERS = 5  # rows under a survey's options; fewer cannot show that a cell is out of place
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[°%µμ²³‰].*|[\w^.*-]{1,6}(/[\w^.*-]{1,6})+|[$€£]"
    r"|(?i:[kmcnhd]?(m|g|s|l|pa|w|v|hz|j|wh|bar|mol)|[cfknh]|m[23]|deg ?\w*|degrees?|pp[mb]|psu"
    r"|sec(onds)?|min(utes)?|hr|hours?|days?|dy|mo|mn|yr|years?|ft|in|lbs?|mph|kts?|knots|rpm|db"
    r"|usd|eur|gbp|utc|percent|met(er|re)s)"
)
_RULE = re.compile(r"[-=+_:]{3,}")


@dataclass(frozen=True)
class Header:
    start: int
    """The index of the table's first row."""
    end: int
    """And of the row after its names, which is `start` if it has none."""
    names: Row | None
    numeric: list[int]
    """The columns that mostly hold numbers."""


def are_units(row: Row) -> bool:
    words = [cell.strip() for cell in row if is_word(cell)]
    return 2 * sum(bool(_UNIT.fullmatch(word)) for word in words) > len(words)


def _recurs(j: int, row: Row, rows: list[Row]) -> bool:
    """Whether its cell is also in a row of data."""
    return any(cells_in(other, [j]) == [row[j].strip()] for other in rows)


def _data_rows(rows: list[Row], numeric: list[int]) -> list[Row]:
    """Without the header's other rows, and its copies."""
    return [
        row
        for row in rows
        if any(map(is_number, cells_in(row, numeric))) and filled(row) and row != rows[0]
    ]


def _is_header(first: Row, rest: list[Row], numeric: list[int], reading: Reading) -> bool:
    cells = cells_in(first, numeric)
    numbers, words = sum(map(is_number, cells)), sum(map(is_word, cells))
    if not numeric or (words and not numbers):
        return True
    rest = _data_rows([first, *rest], numeric)
    new = any(j < len(first) and is_word(first[j]) and not _recurs(j, first, rest) for j in numeric)
    if new or (not words and are_names(first, rest, numeric)):
        reading.note(
            "guessed-header",
            f"The row {quoted(first)} was read as names. If it is data, set `header=false`.",
        )
        return True
    if not numbers and any(cells) and len(set(cells)) == len(cells) > 1:
        return True  # names that happen to be spellings of a missing value
    reading.note(
        "no-header",
        "The first row holds numbers, so it was read as data. If not, set `header=true`.",
    )
    return False


def _is_incomplete(names: Row, other: Row) -> bool:
    """Whether names repeat, or are lacking where the other row has one."""
    given = [name.strip() for name in names if name.strip()]
    gaps = any(b.strip() and not a.strip() for a, b in zip(names[1:], other[1:], strict=False))
    return gaps or len(set(given)) < len(given)


def _are_options(questions: Row, row: Row, rest: list[Row], numeric: list[int]) -> bool:
    """Whether this is a survey's second header: each question's options, or a word like `Response`.

    An option recurs as the answers under it, so what gives the row away is what no answer has.
    """
    if len(row) != len(questions) or len(rest) < _LEAST_ANSWERS:
        return False
    unnamed = [j for j, name in enumerate(questions) if not name.strip()]
    if not all(row[j].strip() for j in unnamed if j):
        return False
    new = [j for j, cell in enumerate(row) if is_word(cell) and not _recurs(j, row, rest)]
    placeholders = Counter(row[j].strip() for j in new if questions[j].strip())
    signs = [
        any(unnamed),  # after the first, which may be an index
        any(j in numeric for j in new),
        max(placeholders.values(), default=0) > 1,
        not row[0].strip() and all(other[0].strip() for other in rest),  # no respondent's key
    ]
    has_answers = any(is_number(row[j]) for j in numeric if j < len(row) and j not in unnamed)
    return sum(signs) >= (3 if has_answers else 2) and bool(new)


def _continues(above: list[Row], row: Row, rest: list[Row], numeric: list[int]) -> bool:
    """Whether this row under the names is more of the header, and not the first of the data."""
    if all(_RULE.fullmatch(cell.strip()) for cell in row if cell.strip()):
        return True
    if len(row) > 1 and {cell.strip() for cell in row} <= {"-", ""} and row not in rest:
        return True  # no column has a unit
    if not numeric or not rest or any(map(is_number, cells_in(row, numeric))):
        return False
    words = [j for j, cell in enumerate(row) if is_word(cell)]
    if not words or any(_recurs(j, row, rest) for j in words):
        return False
    over_numbers = [row[j].strip() for j in words if j in numeric]
    if len(above) > 1 and _is_incomplete(above[0], above[1]) and not over_numbers:
        return True  # pandas gives the name of the index a row of its own
    if not over_numbers:
        return False
    if are_units(over_numbers) or _is_incomplete(above[0], row):
        return True
    labels = [j for j in words if j not in numeric and not re.search(r"\d", row[j])]
    over_dates = all(re.search(r"\d", "".join(cells_in(rest[0], [j]))) for j in labels)
    return len(set(over_numbers)) > 1 and over_dates and len(labels + over_numbers) == len(words)


def _shortened(name: str) -> str:
    """A long question keeps its start, and the option at its end."""
    half = LONGEST_NAME // 2 - 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}...{name[-half:]}"


def _joined(rows: list[Row], numeric: list[int]) -> Row:
    """Each column's cells, top down. A merged cell stands over the blanks to its right."""
    width = max(map(len, rows))
    rows = [[cell.strip() for cell in row] + [""] * (width - len(row)) for row in rows]
    rows = [[re.sub(r"^Unnamed: \d+_level_\d+$", "", cell) for cell in row] for row in rows]
    index: Row = []
    if len(rows) > 2 and not any(rows[-1][j] for j in numeric[len(numeric) // 2 :] if j < width):
        index = list(itertools.takewhile(bool, rows.pop()))
    for k, row in enumerate(rows[:-1]):
        for j in range(1, width):
            if not row[j] and rows[k + 1][j] and rows[k + 1][j - 1]:
                row[j] = row[j - 1]
    names = [" ".join(dict.fromkeys(filter(None, cells))) for cells in zip(*rows, strict=True)]
    return index + list(map(_shortened, names[len(index) :]))


def _first_row(rows: list[Row], used: list[int], numeric: list[int], shortest: int) -> int:
    usual = sorted(filled(rows[k]) for k in used[-50:])[min(len(used), 50) // 2]

    def is_title(k: int, following: int) -> bool:
        row, after = rows[k], rows[following]
        if len(row) < shortest:
            return True
        if not any(map(is_word, cells_in(row, numeric))) and any(map(is_number, row)):
            return False
        if filled(row) + (not row[0].strip()) <= usual / 2:
            return True
        if filled(row) >= filled(after) and are_units(after) and len("".join(after).strip()) > 1:
            return following > k + 1 and not are_units(row) and usual == 1
        # A title is followed by a fuller row of words, or by a gap and words; a header, by numbers.
        below = cells_in(after, numeric)
        above_names = bool(numeric) and not any(map(is_number, below)) and any(map(is_word, below))
        fuller = filled(after) > filled(row) + (not row[0].strip())
        return above_names and (usual == 1 or fuller or following > k + 1)

    start = next((k for k, after in itertools.pairwise(used) if not is_title(k, after)), used[-1])
    first, above = rows[start], rows[start - 1] if start else []
    are_groups = filled(above) > 1 and len(above) == len(first) and _is_incomplete(first, above)
    return start - 1 if are_groups and not any(map(is_number, first)) else start


def _names(header: list[Row], numeric: list[int], reading: Reading) -> Row:
    if len(header) == 1:
        return header[0]
    worded = [row for row in header if not _RULE.fullmatch("".join(row).replace(" ", ""))]
    if reading.options.header_rows:
        return _joined(worded or header, numeric)
    if len(worded) > 1 and _is_incomplete(worded[0], worded[1]):
        names = _joined(worded, numeric)
        reading.note(
            "joined-header",
            f"The first {len(header)} rows were joined as the names {quoted(names)}. "
            "`header_rows` sets how many.",
        )
        return names
    reading.note(
        "units-row",
        f"Left out {counted(len(header) - 1, 'row')} of units or the like under the names: "
        f"{quoted(header[1])}. `header_rows=1` reads it as data, and 2 joins it to the names.",
    )
    return header[0]


def find_header(rows: list[Row], reading: Reading, shortest: int = 0) -> Header:
    """Rows of fewer than `shortest` cells, empty or not, cannot belong to the table."""
    options, used = reading.options, [k for k, row in enumerate(rows) if filled(row)]
    codes = {code for code in options.missing if not is_number(code)}
    seen = [["NA" if cell.strip() in codes else cell for cell in row] for row in rows]
    numeric = numeric_columns([seen[k] for k in used])
    start = used[0] if options.skip_rows is not None else _first_row(seen, used, numeric, shortest)
    if skipped := [" ".join(rows[k]).strip() for k in used if k < start]:
        reading.note(
            "title-lines",
            f"Skipped {counted(len(skipped), 'line')} above the table: {quoted(skipped, 3)}. "
            "`skip_rows` sets how many.",
        )
    used = [k for k in used if k >= start]
    table, count = [seen[k] for k in used], options.header_rows or 1
    if options.header is False or not (
        options.header or options.header_rows or _is_header(table[0], table[1:], numeric, reading)
    ):
        return Header(start, start, None, numeric)
    while not options.header_rows and count < min(_MOST_ROWS, len(table) - 1):
        row, below = table[count], table[count + 1 : 100]
        is_survey = count == 1 and _are_options(table[0], row, below, numeric)
        rest = _data_rows([row, *below], numeric)
        if not (is_survey or _continues(table[:count], row, rest, numeric)):
            break
        count += 1
    names = _names([rows[k] for k in used[:count]], numeric, reading)
    return Header(start, used[:count][-1] + 1, names, numeric)
