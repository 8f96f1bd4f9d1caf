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
from densiflow._numerics.tiles import pack
from densiflow._types import Array, Pointer


@inline
def _locate(p: Pointer, at: int, size: int, entry: int, x: Array, out: Array, width: int) -> None:
    """For each x, where the record starts of the last piece whose `entry` is at most x.

    All points descend the binary search together, which leaves no branch to mispredict.
    """
    for t in range(width):
        out[t] = at
    while size > 1:
        jump = 4 * (size >> 1)
        for t in range(width):
            out[t] += jump * (p[int(out[t]) + jump + entry] <= x[t])
        size -= size >> 1


def _forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n + 2, TILE))
    at = n
    for j in range(n):
        size = int(p[j])
        _locate(p, at, size, 0, x[j], x[n + 1], width)
        for t in range(width):
            k = int(x[n + 1, t])
            d = x[j, t] - p[k]
            slope = p[k + 2] + p[k + 3] * max(d, 0.0)
            x[j, t], x[n + 1, t] = p[k + 1] + 0.5 * d * (p[k + 2] + slope), slope
        for t in range(width):
            x[n, t] += log(x[n + 1, t])
        at += 4 * size


def _inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n + 2, TILE))
    at = n
    for j in range(n):
        size = int(p[j])
        _locate(p, at, size, 1, x[j], x[n + 1], width)
        for t in range(width):
            k = int(x[n + 1, t])
            d = x[j, t] - p[k + 1]
            slope = math.sqrt(max(p[k + 2] ** 2 + 2.0 * p[k + 3] * max(d, 0.0), 0.0))
            x[j, t] = p[k] + 2.0 * d / (p[k + 2] + slope)
        at += 4 * size


@dataclass(frozen=True, eq=False)
class Spline(ColumnMap):
    kind = "spline"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    knots: Array
    slopes: Array
    starts: Array  # the image of each column's first knot

    def check(self) -> None:
        self.require_shapes(knots="nk", slopes="nk", starts="n")
        gaps = np.diff(self.knots)
        repeats = np.maximum.accumulate(gaps == 0, axis=1)
        self.require((np.where(repeats, gaps == 0, gaps > 1e-100)).all(), "knots must increase")
        self.require(((self.slopes > 1e-9) & (self.slopes < 1e9)).all(), "slopes out of range")

    @property
    def dimension(self) -> int:
        return len(self.starts)

    @property
    def scratch_rows(self) -> int:
        return 1

    def parameters(self) -> Array:
        sizes = 1 + (np.diff(self.knots) > 0).sum(axis=1)
        pieces = []
        for j, size in enumerate(sizes):
            knots, slopes = self.knots[j, :size], self.slopes[j, :size]
            rises = np.diff(knots) * (slopes[1:] + slopes[:-1]) / 2
            images = self.starts[j] + np.r_[0, np.cumsum(rises)]
            bends = np.r_[np.diff(slopes) / np.diff(knots), 0]
            pieces.append(np.column_stack([knots, images, slopes, bends]))
        return pack(sizes, *pieces)
