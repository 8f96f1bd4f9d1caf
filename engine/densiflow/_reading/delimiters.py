"""Detects the delimiter of a text table from its first lines."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass

from densiflow._reading.footers import MOST_LINES, looks_like_prose
from densiflow._reading.numbers import is_number, is_word
from densiflow._reading.options import Reading, TableError

SPACES, NONE = " ", "\x1f"  # runs of blanks; and a character that splits nothing
_NAMED = {"tab": "\t", "space": SPACES, "comma": ",", "semicolon": ";", "none": NONE}
_PREFERENCE = ("\t", ";", "|", ",", NONE, SPACES)
_SAMPLE_LINES = 400  # enough to tell a delimiter from a mark within cells
_MOST_LINES_ABOVE, _REGULAR_RUN = 30, 6  # a table starts where so many rows have one width
_TAGGED = re.compile(r"#\w+[,;\t|]")
_COMMA_NUMBER = re.compile(r"\s*[-+]?[\d. ]+(,\d+(\.\d+)?)*([eE][-+]?\d+)?\s*")


@dataclass(frozen=True)
class Record:
    cells: list[str]
    line: int  # the index of its first line
    end: int  # and of the line after its last


def is_comment(line: str) -> bool:
    """`#N/A` is a value, and `#`, `#id` or `%` before a delimiter may be a name."""
    return re.match(r"\s*(#(?![A-Z/]+[0!?]*([,;\t]|$))(?![,;\t])|//|% |%$)", line) is not None


def sample_of(lines: list[str]) -> list[str]:
    """The lines that settle the layout: the first after any comments, without notes at the end."""
    start = next((k for k, line in enumerate(lines) if line.strip() and not is_comment(line)), 0)
    lines = lines[: start + _SAMPLE_LINES]
    used = [k for k, line in enumerate(lines) if line.strip()]
    tags = [k for k in used if _TAGGED.match(lines[k])]
    if used and used[-1] in tags and 2 * len(tags) > len(used):  # `#ff0000,3` is a row
        lines = [
            f"_{line[1:]}" if k in tags[tags[0] == used[0] :] else line
            for k, line in enumerate(lines)
        ]
    rows = [k for k in used[-MOST_LINES:] if not looks_like_prose(lines[k])]
    if len(rows) > 2 and rows[-2] == used[used.index(rows[-1]) - 1]:
        ends_in_data = any(re.search(r"\d", lines[k]) for k in rows[-2:])
        return lines[: rows[-1] + 1] if ends_in_data else lines
    return lines


def split_lines(text: str) -> list[str]:
    return re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)


def records(lines: list[str], delimiter: str) -> list[Record]:
    """The rows of these lines, without blank lines and comments."""
    parsed: list[Record] = []
    spaced = delimiter == SPACES
    source = (
        "" if is_comment(line) else line.replace("\t", " ").strip() if spaced else line
        for line in lines
    )
    reader, line = csv.reader(source, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if len(cells) > 1 or (cells and cells[0].strip()):
                parsed.append(Record(cells, line, reader.line_num))
            line = reader.line_num
    except csv.Error:  # an enormous cell: the rows before it are enough to go by
        pass
    return parsed


def usual_width(rows: list[Record]) -> int:
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]


def _merit(rows: list[Record]) -> tuple[bool, float, bool]:
    """Whether the rows are of one width; how numeric they are; whether a header fits."""
    if not rows:
        return False, 0.0, False
    body = rows[len(rows) // 2 :][-40:]
    width = usual_width(body)
    cells = [cell for row in body for cell in row.cells[:100]]
    regular = sum(len(row.cells) == width for row in body) >= 0.8 * len(body)
    numeric = sum(map(is_number, cells)) / len(cells)
    words = [
        row
        for row in rows[:30]
        if any(map(is_word, row.cells)) and not any(map(is_number, row.cells))
    ]
    clean = not any(map(is_word, cells))
    return (
        regular,
        1.0 if clean and numeric else round(numeric, 1) or 0.01 * min(width, 2),
        bool(words) and len(words[-1].cells) == width,
    )


def _one_column_of_commas(rows: list[Record], lines: list[str], reading: Reading) -> bool:
    """Is each line one number, such as 1,5, rather than two?"""
    body = [lines[row.line].strip() for row in rows[len(rows) // 2 :]]
    if sum(bool(_COMMA_NUMBER.fullmatch(line)) and is_number(line) for line in body) < 0.9 * len(
        body
    ):
        return False
    names = [
        row.cells
        for row in rows[:30]
        if is_word(lines[row.line]) and not any(map(is_number, row.cells))
    ]
    if reading.options.decimal == "," or names:
        return reading.options.decimal == "," or len(names[-1]) == 1
    if any("," not in line or re.search(r",0\d", line) for line in body):
        return True
    if not any("." in line for line in body):
        message = f"Lines such as {body[0]} were read as two columns. For one, set `decimal=,`."
        reading.note("guessed-delimiter", message)
    return False


def _first_regular_line(rows: list[Record]) -> float:
    """Where rows of the usual width begin: at the header, if this delimiter is the header's too."""
    width = usual_width(rows[len(rows) // 2 :])
    for k in range(min(len(rows), _MOST_LINES_ABOVE)):
        if all(len(row.cells) == width for row in rows[k : k + _REGULAR_RUN]):
            return rows[k].line
    return math.inf


def _cuts_through_cells(by_spaces: list[Record], mark: str) -> bool:
    """Whether splitting at blanks leaves pieces such as `Road,basic,61.39` in most rows."""
    body = by_spaces[len(by_spaces) // 2 :]
    if mark == "\t":  # it is a blank too, and only bare numbers are aligned with both kinds
        return any(is_word(cell) for row in body for cell in row.cells)
    glued = [any(mark in cell and not is_number(cell) for cell in row.cells) for row in body]
    return 2 * sum(glued) > len(body)


def _within_cells(tables: dict[str, list[Record]], regular: list[str]) -> set[str]:
    """Those of these regular marks that merely occur in the cells, as a phone number's blanks do.

    They split each row alike, and may even yield more numbers. But they do not split the names.
    """
    starts = {mark: _first_regular_line(tables[mark]) for mark in regular}

    def has_names_above(mark: str, rival: str) -> bool:
        above = [row for row in tables[mark] if starts[mark] <= row.line < starts[rival]]
        return bool(above) and not any(map(is_number, above[0].cells))

    within = set()
    for mark in (mark for mark in regular if mark not in (NONE, SPACES)):
        within |= {rival for rival in regular if rival != NONE and has_names_above(mark, rival)}
        is_level = SPACES in regular and starts[mark] <= starts[SPACES]
        if is_level and _cuts_through_cells(tables[SPACES], mark):
            within.add(SPACES)
    is_under_one_name = starts.get(SPACES) == 1 and has_names_above(NONE, SPACES)
    _, numeric_share, has_names = _merit(tables[SPACES])
    if is_under_one_name and not has_names and numeric_share <= 0.5:  # one column of addresses
        within.add(SPACES)
    return within


def find_delimiter(lines: list[str], reading: Reading) -> str:
    if given := reading.options.delimiter:
        return _NAMED.get(given, given)
    sample = [line for line in lines if line.strip() and not is_comment(line)][:200]
    tables = {mark: records(sample, mark) for mark in _PREFERENCE}
    if not tables[NONE]:
        raise TableError("The file is empty, or holds only comments.")
    splitting = [
        m
        for m in _PREFERENCE
        if m == NONE or (tables[m] and usual_width(tables[m][len(tables[m]) // 2 :]) > 1)
    ]
    merits = {mark: _merit(tables[mark]) for mark in splitting}
    within = _within_cells(tables, [mark for mark in splitting if merits[mark][0]])
    splitting = [mark for mark in splitting if mark not in within]
    # Ragged rows are an error to report, and no reason to read each whole line as one word.
    plausible = {mark: regular and numeric > 0.05 for mark, (regular, numeric, _) in merits.items()}
    # Tabs are blanks too, and blanks look more numeric by closing up empty cells or splitting text.
    if plausible.get("\t") and SPACES in splitting:
        has_gaps = any("" in row.cells for row in tables["\t"])
        fits_tabs, fits_blanks = merits["\t"][2], merits[SPACES][2]  # the header has the first say
        if fits_tabs if fits_tabs != fits_blanks else has_gaps:
            splitting.remove(SPACES)
    best = max(splitting, key=lambda mark: (plausible[mark], *merits[mark][1:]))
    if best in (",", NONE) and "," in splitting:
        return NONE if _one_column_of_commas(tables[","], sample, reading) else ","
    return best
