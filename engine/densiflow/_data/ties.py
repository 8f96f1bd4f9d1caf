"""Repeated values: rounding steps, point masses and repeated rows.

Likelihood rewards a spike on every repeated value without bound. So a recorded value is spread
over the interval that it stands for, and copies of a row are kept in one fold.
"""

from dataclasses import dataclass

import numpy as np

from densiflow._data.rounding import any_step
from densiflow._types import Array, Indices

_MASS_NATS = 7.0  # the evidence that a rounded value is commoner than its neighbours


@dataclass(frozen=True)
class Ties:
    """What is known of one column's repeats."""

    step: float  # 0 unless the column is rounded
    point_masses: tuple[tuple[float, float], ...]  # values and their shares
    values: Array  # the distinct values; empty if none repeats
    widths: Array  # the interval that each stands for
    tilts: Array  # the relative change of the density across that interval

    def dequantise(self, column: Array, limits: Array, rng: np.random.Generator) -> Array:
        """A value that was not among those counted is spread evenly over one step."""
        if not self.widths.any():
            return column
        which = self.values[:-1].searchsorted(column)
        counted = self.values[which] == column
        u, tilt = rng.random(len(column)), self.tilts[which] * counted
        start = 1 - tilt / 2  # invert the CDF of the density start + tilt t, on (0, 1)
        within = 2 * u / (start + np.sqrt(start * start + 2 * tilt * u) + 1e-300)
        moved = column + np.where(counted, self.widths[which], self.step) * (within - 0.5)
        low, high = limits
        moved = np.where(moved < low, 2 * low - moved, moved)
        return np.asarray(np.clip(np.where(moved > high, 2 * high - moved, moved), low, high))


def _neighbour_counts(values: Array, counts: Array, step: float) -> tuple[Array, Array]:
    adjacent = np.diff(values) < 1.5 * step if step else np.ones(len(values) - 1, bool)
    return np.r_[0, counts[:-1] * adjacent], np.r_[counts[1:] * adjacent, 0]


def find_ties(column: Array, first_copies: Indices | None) -> Ties:
    """`first_copies` picks one of each repeated row, where such repeats say nothing of rounding."""
    values, repeats = np.unique(column, return_counts=True)
    counts, none = repeats.astype(float), np.empty(0)
    if len(values) in (1, len(column)):
        return Ties(0.0, (), none, none, none)
    step = any_step(values, counts)
    below, above = _neighbour_counts(values, counts, step)
    usual = np.maximum(np.maximum(below, above), np.median(counts))
    massive = (counts >= max(5, 0.01 * len(column))) & (counts >= 5 * usual)
    if step:  # among so many rounded values, chance gives some a handful of rows
        around = np.maximum(np.convolve(counts, [1, 1, 1, 0, 1, 1, 1])[3:-3] / 6, usual)
        massive &= counts * np.log(counts / around) - counts + around > _MASS_NATS
    masses = tuple((float(values[k]), counts[k] / len(column)) for k in np.flatnonzero(massive))
    if step:
        # A limited slope, as in finite volumes, joins the cells up but keeps true edges.
        rises = np.array([2 * (counts - below), 2 * (above - counts), (above - below) / 2])
        slopes = np.maximum(rises.min(axis=0), 0) + np.minimum(rises.max(axis=0), 0)
        tilts = np.clip(slopes / counts, -2, 2) * counts / (counts + 10)
        return Ties(step, masses, values, np.full(len(values), step), tilts)
    if first_copies is not None:
        counts = np.unique(column[first_copies], return_counts=True)[1].astype(float)
    gaps = np.diff(values)
    widths = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]) * (counts > 1)
    if masses:
        widths[massive] = 0.01 * np.median(np.abs(values[~massive] - masses[0][0]))
    return Ties(0.0, masses, values, widths, np.zeros(len(values)))


def row_hashes(rows: Array) -> np.ndarray:
    mixed = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        mixed = (mixed ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return mixed


def first_copy(rows: Array) -> Indices:
    """For each row, the index of the first row equal to it."""
    _, first, which = np.unique(row_hashes(rows), return_index=True, return_inverse=True)
    return first[which]


def canonical(values: Array) -> Array:
    return np.nan_to_num(values, nan=-1e300)


def copies_are_duplicates(values: Array) -> bool:
    """Whether the columns are so fine that equal rows are one observation, repeated.

    Such copies must share a fold. In a coarse table they must not, or a fold would miss a whole
    kind of row.
    """
    sizes = np.bincount(first_copy(canonical(values)))
    distinct = max(len(np.unique(column)) for column in values.T)
    return bool(
        distinct >= max(np.count_nonzero(sizes) / 4, 50) and sizes.max() <= 0.05 * len(values)
    )


def _crowded(rows: Array, steps: Array) -> bool:
    """Whether most rows have another one step away, so that rounding alone makes repeats."""
    if not steps.all():
        return False
    cells = np.round((rows - rows[0]) / steps)
    taken, probes = np.unique(row_hashes(cells)), cells[:: len(cells) // 2000 + 1]
    moves = np.r_[np.eye(len(steps)), -np.eye(len(steps))]
    has_neighbour = np.zeros(len(probes), bool)
    for move in moves:
        wanted = row_hashes(probes + move)
        has_neighbour |= taken[np.searchsorted(taken, wanted) % len(taken)] == wanted
    return bool(has_neighbour.mean() > 0.5)


def groups(rows: Array, copies: Indices, steps: Array) -> Indices:
    """Label the rows so that those which are one observation, repeated, share a label.

    Repeats that rounding or a point mass explains are separate observations. Even so, if every
    row occurs a multiple of k times, they go in bundles of k.
    """
    places = np.arange(len(rows))
    if (copies == places).all():
        return places
    sizes = np.bincount(copies)[copies]
    bundle = int(np.gcd.reduce(sizes))
    separate = sizes > max(5 * bundle, len(rows) / 10)
    if _crowded(rows, steps):
        separate[:] = True
    order = np.argsort(copies, kind="stable")
    leaders = np.empty_like(places)
    leaders[order] = order[places - places % bundle]
    return np.where(separate, leaders, copies)
