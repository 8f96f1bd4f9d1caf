"""Finds where a table starts in a grid of cells, and whether its first row names the columns."""

import itertools
import re

from densiflow._errors import counted, quoted
from densiflow._reading.numbers import is_number, is_word
from densiflow._reading.options import Reading

Row = list[str]


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _numeric_columns(rows: list[Row]) -> list[int]:
    body = rows[-min(50, (len(rows) + 1) // 2) :]
    columns = enumerate(itertools.zip_longest(*body, fillvalue=""))
    return [j for j, cells in columns if sum(map(is_number, cells)) > sum(map(is_word, cells))]


def _cells(row: Row, columns: list[int]) -> Row:
    return [row[j].strip() for j in columns if j < len(row)]


def _counts_up(first: Row, rows: list[Row], numeric: list[int]) -> bool:
    """Names such as pandas' 0, 1, 2 or a run of years, above numbers of another kind."""
    names = [cell for cell in _cells(first, numeric) if cell]
    if len(names) < 2 or not all(re.fullmatch(r"\d{1,4}", name, re.ASCII) for name in names):
        return False
    start = int(names[0])
    run = [int(name) for name in names] == list(range(start, start + len(names)))
    below = [cell for row in rows[:20] for cell in _cells(row, numeric[-len(names) :])]
    whole = sum(bool(re.fullmatch(r"-?\d+", cell)) for cell in below)
    return run and (start == 0 or 1800 < start < 2200) and whole < len(below) / 2


def _is_header(first: Row, rest: list[Row], numeric: list[int], reading: Reading) -> bool:
    cells = _cells(first, numeric)
    words, numbers = sum(map(is_word, cells)), sum(map(is_number, cells))
    if not numeric or (words and not numbers):
        return True
    if words or _counts_up(first, rest, numeric):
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


def find_start(rows: list[Row], reading: Reading, shortest: int = 0) -> tuple[int, bool]:
    """The index of the table's first row, and whether that is a header.

    Rows of fewer than `shortest` cells, empty or not, cannot belong to the table.
    """
    used = [k for k, row in enumerate(rows) if _filled(row)]
    numeric = _numeric_columns([rows[k] for k in used])
    usual = sorted(_filled(rows[k]) for k in used[-50:])[min(len(used), 50) // 2]

    def is_title(k: int, following: int) -> bool:
        row = rows[k]
        if len(row) < shortest:
            return True
        if not any(map(is_word, _cells(row, numeric))) and any(map(is_number, row)):
            return False
        sparse = _filled(row) + (not row[0].strip()) <= usual / 2
        # A title is followed by a fuller row of words, or by a gap and words; a header, by numbers.
        below = _cells(rows[following], numeric)
        above_names = bool(numeric) and not any(map(is_number, below)) and any(map(is_word, below))
        fuller = _filled(rows[following]) > _filled(row) + (not row[0].strip())
        return sparse or (above_names and (usual == 1 or fuller or following > k + 1))

    start = next((k for k, after in itertools.pairwise(used) if not is_title(k, after)), used[-1])
    if skipped := [" ".join(rows[k]).strip() for k in used if k < start]:
        reading.note(
            "title-lines",
            f"Skipped {counted(len(skipped), 'line')} above the table: {quoted(skipped, 3)}.",
        )
    if reading.options.header is not None:
        return start, reading.options.header
    return start, _is_header(rows[start], [rows[k] for k in used if k > start], numeric, reading)
