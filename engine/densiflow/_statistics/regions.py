"""Highest-density regions (Hyndman 1996).

The region of probability p lies above the density that a share 1 - p of the law's draws fall below.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiflow._distribution import Conditioned
from densiflow._statistics.draws import own_log_densities
from densiflow._types import Array

_PLACES = 600  # along a column, at its quantiles and again evenly, between which ends are sought
_RAREST = 1e-9  # the chance beyond the outermost of them
_HALVINGS = 12  # of the gap in which an end lies
_AT_THE_BOUND = 1e-4  # of the column's central range

Intervals = list[tuple[float, float]]


class Line(NamedTuple):
    """Of one column."""

    limits: Array
    is_whole: bool  # whether its values are whole numbers


def log_levels(law: Conditioned, columns: Sequence[int], chances: Array, draws: int) -> Array:
    values = own_log_densities(law, columns, draws)[1]
    return np.asarray(np.quantile(values, 1 - chances, method="lower"))


def _axis(law: Conditioned, line: Line) -> Array:
    inner = (np.arange(_PLACES) + 0.5) / _PLACES
    outer = np.geomspace(_RAREST, inner[0], 20, endpoint=False)
    quantiles = law.quantile(np.r_[outer, inner, 1 - outer]).values
    low, high = quantiles[len(outer)], quantiles[-len(outer) - 1]
    ends = np.array([quantiles.min(), quantiles.max()])
    reached = line.limits[np.abs(line.limits - ends) <= _AT_THE_BOUND * (high - low)]
    axis = np.r_[quantiles, np.linspace(low, high, _PLACES), reached]
    return np.unique(axis.round() if line.is_whole else axis)


def _ends(law: Conditioned, inside: Array, outside: Array, level: float, line: Line) -> Array:
    """The last values that are inside, on the way to those outside."""
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        middle = middle.round() if line.is_whole else middle
        is_inside = law.rough_log_density(middle[:, None]) >= level
        inside, outside = np.where(is_inside, middle, inside), np.where(is_inside, outside, middle)
    return inside


def intervals(law: Conditioned, levels: Array, line: Line) -> list[Intervals]:
    """For each log level, where the only column's density reaches it."""
    axis = _axis(law, line)
    heights, padded, found = law.rough_log_density(axis[:, None]), np.pad(axis, 1, "edge"), []
    for level in levels.tolist():
        is_inside = np.pad(heights >= level, 1)
        changes = np.flatnonzero(np.diff(is_inside))
        is_start = is_inside[changes + 1]
        ends = _ends(law, padded[changes + is_start], padded[changes + ~is_start], level, line)
        found.append(list(zip(ends[::2].tolist(), ends[1::2].tolist(), strict=True)))
    return found
