"""Runs sequences of tile kernels over points, in one call from Python.

A whole blend of chains is one `Program`, so a single point costs microseconds, and a large batch
passes through every map while its tile is in the first-level cache.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from densiflow._numerics.compile import TILE, TileKernel, call_tile_kernel, inline, kernel
from densiflow._numerics.elementary import exp, log
from densiflow._numerics.lanes import DOUBLES, aligned, each, load, store
from densiflow._numerics.threads import in_chunks
from densiflow._types import Array, Indices, Pointer


@dataclass(frozen=True, eq=False)
class Operation:
    kernel: TileKernel
    parameters: Array
    scratch_rows: int = 0
    cost: int = 0  # arithmetic steps per point, beyond one for each parameter


def pack(*parts: Any) -> Array:
    """Numbers and arrays, end to end, as a kernel's parameters."""
    return np.concatenate(parts, axis=None, dtype=np.float64)


@inline
def combine(
    p: Pointer, offset: float, first: int, step: int, x: Array, count: int, out: Array, width: int
) -> None:
    """out = offset + the first `count` rows of x, times every `step`th parameter from p[first].

    Four sums run side by side, since each addition must wait for the one before it.
    """
    for t in range(0, width, 4 * DOUBLES):
        a = b = c = d = each(offset)
        for i in range(count):
            factor, at = each(p[first + i * step]), i * TILE + t
            a = a + factor * load(x, at)
            b = b + factor * load(x, at + DOUBLES)
            c = c + factor * load(x, at + 2 * DOUBLES)
            d = d + factor * load(x, at + 3 * DOUBLES)
        store(out, t, a)
        store(out, t + DOUBLES, b)
        store(out, t + 2 * DOUBLES, c)
        store(out, t + 3 * DOUBLES, d)


@inline
def copy_rows(source: Array, target: Array, rows: int, width: int) -> None:
    for j in range(rows):
        for t in range(0, width, DOUBLES):
            store(target, j * TILE + t, load(source, j * TILE + t))


@inline
def blank_tile(rows: int) -> Array:
    """Lanes run past a tile's last point, and stray bits there could be slow denormal numbers."""
    tile = aligned(rows, TILE)
    for at in range(0, rows * TILE, DOUBLES):
        store(tile, at, each(0.0))
    return tile


@inline
def load_points(tile: Array, points: Array, start: int, width: int) -> None:
    n = points.shape[1]
    for t in range(width):
        for j in range(n):
            tile[j, t] = points[start + t, j]
        tile[n, t] = 0.0


@inline
def _run(calls: Indices, first: int, last: int, tile: Array, n: int, width: int) -> None:
    for k in range(first, last):
        call_tile_kernel(calls[k, 0], calls[k, 1], tile.ctypes.data, n, width)


@kernel
def _move(calls: Indices, rows: int, points: Array, moved: Array, log_det: Array) -> None:
    count, n = points.shape
    tile = blank_tile(rows)
    for start in range(0, count, TILE):
        width = min(TILE, count - start)
        load_points(tile, points, start, width)
        _run(calls, 0, len(calls), tile, n, width)
        for t in range(width):
            for j in range(n):
                moved[start + t, j] = tile[j, t]
            log_det[start + t] = tile[n, t]


@kernel
def _blend(
    calls: Indices, ends: Indices, log_weights: Array, rows: int, points: Array, out: Array
) -> None:
    count, n = points.shape
    tile, shared, running = blank_tile(rows), blank_tile(n + 1), aligned(2, TILE)
    peak, total = running[0], running[1]
    for start in range(0, count, TILE):
        width = min(TILE, count - start)
        load_points(shared if ends[0] == 0 else tile, points, start, width)
        if ends[0] > 0:
            _run(calls, 0, ends[0], tile, n, width)
            copy_rows(tile, shared, n + 1, width)
        for t in range(width):
            peak[t], total[t] = -np.inf, 0.0
        for member in range(len(log_weights)):
            copy_rows(shared, tile, n + 1, width)
            _run(calls, ends[member], ends[member + 1], tile, n, width)
            log_weight = log_weights[member]
            for t in range(width):
                value = tile[n, t] + log_weight
                value = value if abs(value) < np.inf else -np.inf  # overflow, far from the data
                smaller = exp(-abs(value - peak[t]))
                total[t] = total[t] * smaller + 1.0 if value > peak[t] else total[t] + smaller
                peak[t] = max(value, peak[t])
        for t in range(width):
            out[start + t] = peak[t] + log(total[t])


def kernel_input(points: Array) -> Array:
    """The one array type that kernels are compiled for; a read-only array would be another."""
    flags = points.flags
    if flags.c_contiguous and flags.writeable and flags.aligned and points.dtype == np.float64:
        return points
    return np.array(points, dtype=np.float64, order="C")


class Program:
    """`shared` operations, then for a density each member's, which end in its log-density."""

    def __init__(
        self,
        dimension: int,
        shared: Sequence[Operation],
        members: Sequence[Sequence[Operation]] = (),
        log_weights: Sequence[float] = (),
    ) -> None:
        self.dimension, self.shared, self.members = dimension, shared, members
        self.log_weights = np.array(log_weights, dtype=np.float64)
        steps = [*shared, *(step for member in members for step in member)]
        addresses = [(step.kernel.address, step.parameters.ctypes.data) for step in steps]
        self._calls = np.array(addresses, dtype=np.int64).reshape(-1, 2)
        self._ends = np.cumsum([len(shared), *map(len, members)], dtype=np.int64)
        self._rows = dimension + 1 + max((step.scratch_rows for step in steps), default=0)
        self.cost = 4 * dimension + sum(step.parameters.size + step.cost for step in steps)

    def _checked(self, points: Array) -> Array:
        if points.ndim != 2 or points.shape[1] != self.dimension:
            raise ValueError(f"expected rows of {self.dimension}, got shape {points.shape}")
        return kernel_input(points)

    def move(self, points: Array) -> tuple[Array, Array]:
        """The points and their log-determinants after the shared operations."""
        points = self._checked(points)
        moved, log_det = np.empty_like(points), np.empty(len(points))

        def run(part: slice) -> None:
            _move(self._calls, self._rows, points[part], moved[part], log_det[part])

        in_chunks(run, len(points), self.cost)
        return moved, log_det

    def log_density(self, points: Array) -> Array:
        points = self._checked(points)
        out = np.empty(len(points))

        def run(part: slice) -> None:
            _blend(self._calls, self._ends, self.log_weights, self._rows, points[part], out[part])

        in_chunks(run, len(points), self.cost)
        return out
