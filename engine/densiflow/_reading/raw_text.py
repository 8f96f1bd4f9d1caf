"""Text split into records and cells that keep their quotes, and what those show of its dialect."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache

from densiflow._reading.delimiters import SPACES
from densiflow._tables.dialect import ColumnStyle

_MOST_CELLS = 30_000  # that are looked at


@cache
def _cell(delimiter: str) -> str:
    """A quote counts only at the start of a cell."""
    return rf'(?:"(?:[^"]++|"")*+")?[^\r\n{re.escape(delimiter)}]*+'


def raw_records(text: str, delimiter: str) -> tuple[list[str], list[str]]:
    """And the line end after each."""
    cell = _cell(delimiter)
    found = re.findall(rf"({cell}(?:{re.escape(delimiter)}{cell})*+)(\r\n|\r|\n|\Z)", text)
    kept = [(record, end) for record, end in found if record or end]
    return [record for record, _ in kept], [end for _, end in kept]


def split_record(record: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return re.findall(r'"[^"]*"|[^ \t]+', record)
    if '"' not in record:
        return record.split(delimiter)
    return re.findall(rf"({_cell(delimiter)}){re.escape(delimiter)}", record + delimiter)


def unquoted(raw: str) -> str:
    return raw[1:-1].replace('""', '"') if len(raw) > 1 and raw[0] == raw[-1] == '"' else raw


def styles_of(
    records: Sequence[str], delimiter: str, width: int, marks: set[str]
) -> list[tuple[ColumnStyle, Counter[str]]]:
    """Of each column, with its cells that are among these marks for a blank."""
    some = (split_record(record, delimiter) for record in records[: _MOST_CELLS // width + 5])
    found = []
    for cells in (
        list(zip(*(row for row in some if len(row) == width), strict=True)) or [()] * width
    ):
        counts = Counter(cells)
        blanks = Counter({raw: n for raw, n in counts.items() if unquoted(raw).strip() in marks})
        known = counts.keys() - blanks.keys()
        is_quoted = bool(known) and all(raw.startswith('"') for raw in known)
        found.append((ColumnStyle(quoted=is_quoted), blanks))
    return found
