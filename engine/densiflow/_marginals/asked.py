"""Cells whose laws are asked for, in any rows and columns, and what each may depend on."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from densiflow._numerics.compile import subroutine
from densiflow._numerics.lanes import element
from densiflow._types import Array, Indices, Mask

CELL = np.dtype(
    [
        ("row", np.int64),
        ("column", np.int64),
        ("hidden", np.int64),  # one more column that it may not depend on, or -1
        ("law_at", np.int64),  # where its law's parameters start
        ("barred_at", np.int64),  # where its labels start in `Asked.barred`
        # What the rules leave to it:
        ("is_ruled", np.int64),
        ("low", np.float64),
        ("high", np.float64),
        ("exact", np.float64),  # the only value, or NaN
        ("slack", np.float64),  # how far from that a rounding error can take it
        ("exception_share", np.float64),  # of the rows, that break those rules by mistake
        ("offer_count", np.int64),
        ("offered_share", np.float64),  # of its law, that the offered values get
    ]
)
AskedCell: TypeAlias = Any  # one such record


class Asked(NamedTuple):
    cells: np.ndarray  # of `CELL`. Those of one column should follow one another, for speed
    ranks: Indices  # of each column. A cell may depend on no column of a higher rank than its own
    barred: Mask  # the labels that a rule forbids
    values: Array  # (rows, columns)
    known: Mask
    offers: Array  # (cells, room, 2): values that a rule singles out, each with a prior weight


@subroutine
def is_shown(cell: AskedCell, ranks: Indices, j: int) -> bool:
    """Whether the cell's law may depend on column j of its row."""
    shown: bool = (
        (j != cell.column) & (j != cell.hidden) & (element(ranks, j) <= element(ranks, cell.column))
    )
    return shown


@subroutine
def shown_value(asked: Asked, cell: AskedCell, j: int) -> float:
    """NaN if it is unknown or not shown."""
    if is_shown(cell, asked.ranks, j) and asked.known[cell.row, j]:
        return float(asked.values[cell.row, j])
    return math.nan
