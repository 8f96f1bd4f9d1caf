"""A monotone quadratic spline for each column, for edges, gaps and heaps.

The slope is linear between knots and constant beyond the outer ones. A column with fewer knots
than the widest repeats its last.
"""

import math
from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps.base import ColumnMap
from densiflow._numerics.compile import TILE, TileKernel, inline, view
from densiflow._numerics.elementary import log
from densiflow._numerics.gradients import backward_rows
from densiflow._numerics.lanes import DOUBLES, each, load, reaches, store
from densiflow._numerics.tiles import pack
from densiflow._types import Array, Pointer

_SLOPES_PER_LOG = 16  # the product of so many cannot overflow


@inline
def _locate(p: Pointer, at: int, size: int, entry: int, x: Array, out: Array, width: int) -> None:
    """For each x, where the record starts of the last piece whose `entry` is at most x.

    Counting the knots below takes no lookups, so it vectorises, and beats a binary search.
    """
    for t in range(0, width, 2 * DOUBLES):
        first, second, first_count, second_count = (
            load(x, t),
            load(x, t + DOUBLES),
            each(0.0),
            each(0.0),
        )
        for k in range(1, size):
            knot = each(p[at + 4 * k + entry])
            first_count = first_count + reaches(first, knot)
            second_count = second_count + reaches(second, knot)
        store(out, t, each(float(at)) + each(4.0) * first_count)
        store(out, t + DOUBLES, each(float(at)) + each(4.0) * second_count)


def _forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n + 3, TILE))
    records, product, at = x[n + 1], x[n + 2], n
    for first in range(0, n, _SLOPES_PER_LOG):
        for t in range(width):
            product[t] = 1.0
        for j in range(first, min(first + _SLOPES_PER_LOG, n)):
            size = int(p[j])
            if size > 0:
                _locate(p, at, size, 0, x[j], records, width)
                for t in range(width):
                    k = int(records[t])
                    d = x[j, t] - p[k]
                    slope = p[k + 2] + p[k + 3] * max(d, 0.0)
                    x[j, t] = p[k + 1] + 0.5 * d * (p[k + 2] + slope)
                    product[t] *= slope
                at += 4 * size
        for t in range(width):
            x[n, t] += log(product[t])


def _inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n + 2, TILE))
    at = n
    for j in range(n):
        size = int(p[j])
        if size == 0:
            continue
        _locate(p, at, size, 1, x[j], x[n + 1], width)
        for t in range(width):
            k = int(x[n + 1, t])
            d = x[j, t] - p[k + 1]
            slope = math.sqrt(max(p[k + 2] ** 2 + 2.0 * p[k + 3] * max(d, 0.0), 0.0))
            x[j, t] = p[k] + 2.0 * d / (p[k + 2] + slope)
        at += 4 * size


def _backward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    gradient, _, x = backward_rows(tile, n, 1)
    records, at = x[n + 1], n
    for j in range(n):
        size = int(p[j])
        if size > 0:
            _locate(p, at, size, 0, x[j], records, width)
            for t in range(width):
                k = int(records[t])
                d = x[j, t] - p[k]
                bend = p[k + 3] if d >= 0.0 else 0.0
                slope = p[k + 2] + bend * d
                gradient[j, t] = gradient[j, t] * slope + bend / slope
            at += 4 * size


@dataclass(frozen=True, eq=False)
class Spline(ColumnMap):
    kind = "spline"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    backward = TileKernel(_backward)
    knots: Array
    slopes: Array
    starts: Array  # the image of each column's first knot

    def check(self) -> None:
        self.require_shapes(knots="nk", slopes="nk", starts="n")
        gaps = np.diff(self.knots)
        repeats = np.maximum.accumulate(gaps == 0, axis=1)
        self.require((np.where(repeats, gaps == 0, gaps > 1e-100)).all(), "knots must increase")
        self.require(((self.slopes > 1e-9) & (self.slopes < 1e9)).all(), "slopes out of range")

    @classmethod
    def of_columns(cls, knots: list[Array], slopes: list[Array], starts: list[float]) -> "Spline":
        places = np.arange(max(map(len, knots)))

        def padded(columns: list[Array]) -> Array:
            return np.array([own.take(places, mode="clip") for own in columns])

        return cls(padded(knots), padded(slopes), np.array(starts))

    @property
    def dimension(self) -> int:
        return len(self.starts)

    @property
    def scratch_rows(self) -> int:
        return 2

    def parameters(self) -> Array:
        """Each column's number of knots, 0 if it is left as it is; and a record for each knot."""
        gaps, zeros = np.diff(self.knots), np.zeros((self.dimension, 1))
        rises = gaps * (self.slopes[:, 1:] + self.slopes[:, :-1]) / 2
        images = self.starts[:, None] + np.hstack([zeros, rises.cumsum(axis=1)])
        bends = np.hstack([np.diff(self.slopes) / np.where(gaps > 0, gaps, np.inf), zeros])
        is_identity = (self.slopes == 1).all(axis=1) & (self.starts == self.knots[:, 0])
        is_used = np.hstack([zeros == 0, gaps > 0]) & ~is_identity[:, None]
        return pack(
            is_used.sum(axis=1), np.dstack([self.knots, images, self.slopes, bends])[is_used]
        )
