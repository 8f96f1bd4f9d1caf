"""A few rows of a file as plain strings, from which its layout is settled."""

import itertools

from densiflow._reading.numbers import is_number, is_word

Row = list[str]

LONGEST_NAME = 300  # characters; a longer one is likely a row that was not split


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def cells_in(row: Row, columns: list[int]) -> Row:
    return [row[j].strip() for j in columns if j < len(row)]


def numeric_columns(rows: list[Row]) -> list[int]:
    """Judged by the last rows, which are furthest from any title."""
    body = rows[-min(50, (len(rows) + 1) // 2) :]
    columns = enumerate(itertools.zip_longest(*body, fillvalue=""))
    return [j for j, cells in columns if sum(map(is_number, cells)) > sum(map(is_word, cells))]
