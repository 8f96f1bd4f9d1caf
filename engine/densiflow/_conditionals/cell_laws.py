"""The laws of some cells, as kernels read them."""

from typing import NamedTuple

import numpy as np

from densiflow._numerics.compile import subroutine
from densiflow._types import Array, Mask

LEAK = 1e-4
"""The probability that is kept for values which break a rule or leave the usual range."""


class CellLaws(NamedTuple):
    """A cell's law is the mean of its groups' laws, each restricted to what the rules allow."""

    cells: np.ndarray  # of `CELL`
    barred: Mask
    parameters: Array  # (groups, size): each cell's start at its `law_at`, as in `mixtures.py`
    totals: Array  # (groups, cells): the probability of what is allowed


@subroutine
def with_exceptions(kept: float, free: float, outside: float, exception_share: float) -> float:
    """The chance of a value, by the law that the rules leave and by the `free` one, which puts
    `outside` on what they forbid. That keeps no more than the rules' share of exceptions."""
    if not (exception_share and outside > 0):
        return kept
    share = exception_share if exception_share < outside else outside
    return (1 - share) * kept if kept else free * share / outside
