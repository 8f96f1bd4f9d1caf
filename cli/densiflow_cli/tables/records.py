"""Answers as CSV, joined to the file's own columns without a cell's being read again."""

from collections.abc import Iterator, Mapping

import numpy as np

from densiflow.hosting import Column, apart_from, csv_header, csv_rows


def records(text: bytes) -> list[bytes]:
    """The lines, save that a line break between quotes ends none."""
    raw = np.frombuffer(text, np.uint8)
    breaks, quotes = np.flatnonzero(raw == ord("\n")), np.flatnonzero(raw == ord('"'))
    ends = (breaks[quotes.searchsorted(breaks) % 2 == 0] + 1).tolist()
    return [text[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def with_rows_replaced(answers: bytes, is_replaced: np.ndarray, others: bytes) -> bytes:
    """`others` has the same header, and a row for each that is replaced."""
    lines = records(answers)
    for row, line in zip(np.flatnonzero(is_replaced).tolist(), records(others)[1:], strict=True):
        lines[1 + row] = line
    return b"".join(lines)


def beside_rows(
    answers: bytes, shown: Mapping[str, Column], order_by: str | None, top: int | None
) -> Iterator[bytes]:
    """Each answer after its row's number and `own` cells; greatest `order_by` first."""
    header, *lines = records(answers)
    answered = header[:-1].decode().split(",")
    names = ["row", *apart_from(["row", *answered], list(shown))]
    order = np.arange(len(lines))
    if order_by is not None:  # it comes before any text, which may hold commas
        place = answered.index(order_by)
        order = np.argsort([-float(line.split(b",")[place]) for line in lines], kind="stable")
    order = order[:top]
    numbers = Column.of_numbers(order.astype(np.float64) + 1)
    starts = records(csv_rows([numbers, *(column.take(order) for column in shown.values())]))
    yield csv_header(names)[:-1] + b"," + header
    for start, row in zip(starts, order.tolist(), strict=True):
        yield start[:-1] + b"," + lines[row]
