"""Puts changed cells into a text file, and leaves every other character of it as it is: titles,
totals, quotes and line ends."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from densiflow._errors import Notice
from densiflow._reading.raw_text import raw_records, split_record, unquoted
from densiflow._tables.dialect import Dialect
from densiflow._tables.formulas import guarded_raw_cell
from densiflow._tables.table import Table, columns_of
from densiflow._tables.writing import written_texts
from densiflow._types import Mask
from densiflow._writing.delimited import encoded, guard_notice, raw_cells

_STARTS_LIKE_A_FORMULA = r'(?:^|{})"?[=+@\t\r-]'


def _rows_among(
    records: list[str], table: Table, places: dict[str, int], dialect: Dialect
) -> list[int]:
    """The record of each row. Those between them are what the reader left out."""
    body = [k for k in range(len(dialect.above), len(records)) if records[k].strip()]
    if len(body) == len(table):
        return body
    texts = (written_texts(column).to_pylist() for column in columns_of(table).values())
    waiting: Iterator[int] = iter(body)

    def matches(k: int, row: tuple[str | None, ...]) -> bool:
        raw = split_record(records[k], dialect.delimiter)
        if len(raw) <= max(places.values()):
            return False
        pairs = [
            (unquoted(raw[j]).strip(), cell) for j, cell in zip(places.values(), row, strict=True)
        ]
        is_same = all(cell is None or cell.strip() in (own, own[1:].strip()) for own, cell in pairs)
        return is_same and any(own for own, _ in pairs)

    found = (
        next((k for k in waiting if matches(k, row)), None) for row in zip(*texts, strict=True)
    )
    return [k for k in found if k is not None]


def patched(
    source: bytes, dialect: Dialect, sent: Table, new: Table, changed: Mapping[str, Mask]
) -> tuple[bytes, list[Notice]] | None:
    """`sent` was read from `source`, and `new` differs from it in the `changed` cells. None if its
    rows cannot be found again."""
    if dialect.format != "csv" or dialect.delimiter == " " or source.startswith(b"\x1f\x8b"):
        return None
    places = {name: dialect.style_of(name).place for name in sent.columns}
    records, ends = raw_records(
        source.decode(dialect.encoding).removeprefix("\ufeff"), dialect.delimiter
    )
    if len(rows := _rows_among(records, sent, places, dialect)) != len(sent):
        return None
    split: dict[int, list[str]] = {}
    for name, is_changed in changed.items():
        at, style = np.flatnonzero(is_changed), dialect.style_of(name)
        texts = raw_cells(columns_of(new)[name].take(at), style, dialect).to_pylist()
        for row, text in zip(at.tolist(), texts, strict=True):
            if (k := rows[row]) not in split:
                split[k] = split_record(records[k], dialect.delimiter)
            split[k][places[name]] = style.blank if text is None else text
    for k, cells in split.items():
        records[k] = dialect.delimiter.join(cells)
    suspect = re.compile(_STARTS_LIKE_A_FORMULA.format(re.escape(dialect.delimiter)))
    guarded = [
        dialect.delimiter.join(map(guarded_raw_cell, split_record(record, dialect.delimiter)))
        if suspect.search(record)
        else record
        for record in records
    ]
    text = "".join(record + end for record, end in zip(guarded, ends, strict=True))
    notices = [] if guarded == records else [guard_notice([])]
    return b"".join(encoded([text.encode()], dialect)), notices
