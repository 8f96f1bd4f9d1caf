"""Shifts and scales each coordinate by a small network of the coordinates before it.

    y_j = (x_j - shift_j(h)) exp(-clip(scale_j(h))),    h = ramp(inputs x + biases)

The hidden units come in n - 1 equal groups. Group g sees coordinates 0 to g, and feeds the later
ones, so the inverse costs no more than the map.
"""

import math
from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps.base import Map
from densiflow._numerics.compile import TILE, TileKernel, kernel, view
from densiflow._numerics.elementary import exp
from densiflow._numerics.tiles import combine, copy_rows, pack
from densiflow._types import Array, Mask, Pointer

LARGEST_LOG_SCALE = 3.0  # so that one layer stretches by at most twentyfold
_CLIP = 1 / LARGEST_LOG_SCALE**2


def masks(n: int, group: int) -> tuple[Mask, Mask]:
    """Which inputs (units, n) and outputs (n, units) may be non-zero."""
    sees = np.repeat(np.arange(n - 1), group)
    return np.arange(n) <= sees[:, None], np.arange(n)[:, None] > sees


@kernel
def _combine(p: Pointer, at: int, rows: Array, count: int, out: Array, width: int) -> None:
    """out = p[at] + the next `count` parameters times the first rows."""
    combine(p, p[at], at + 1, 1, rows, count, out, width)


@kernel
def _sweep(p: Pointer, tile: Pointer, n: int, width: int, sign: float) -> None:
    group = int(p[0])
    units = group * (n - 1)
    x = view(tile, (n + 3 + units, TILE))
    shift, scale, hidden = x[n + 1], x[n + 2], x[n + 3 :]
    outputs = 1 + units * (n + 1)
    for j in range(n):
        _combine(p, outputs + j * (units + 1), hidden, j * group, shift, width)
        _combine(p, outputs + (n + j) * (units + 1), hidden, j * group, scale, width)
        for t in range(width):
            scale[t] /= math.sqrt(1.0 + _CLIP * scale[t] * scale[t])
        if sign < 0.0:
            for t in range(width):
                x[j, t] = x[j, t] * exp(scale[t]) + shift[t]
        for unit in range(j * group, min((j + 1) * group, units)):
            h = hidden[unit]
            _combine(p, 1 + unit * (n + 1), x, j + 1, h, width)
            for t in range(width):
                h[t] = 0.5 * (h[t] + math.sqrt(h[t] * h[t] + 1.0))
        if sign > 0.0:
            # Later units still need x_j, so y_j waits in its own row.
            y = view(tile, (2 * n + 3 + units, TILE))[n + 3 + units + j]
            for t in range(width):
                y[t] = (x[j, t] - shift[t]) * exp(-scale[t])
                x[n, t] -= scale[t]


def _forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    _sweep(p, tile, n, width, 1.0)
    waiting = n + 3 + int(p[0]) * (n - 1)
    x = view(tile, (waiting + n, TILE))
    copy_rows(x[waiting:], x, n, width)


def _inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    _sweep(p, tile, n, width, -1.0)


@dataclass(frozen=True, eq=False)
class Triangular(Map):
    kind = "triangular"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    inputs: Array
    biases: Array
    outputs: Array  # for shifts, then for scales
    offsets: Array

    def check(self) -> None:
        self.require_shapes(inputs="hn", biases="h", outputs="2nh", offsets="2n")
        units, n = self.inputs.shape
        self.require(n > 1 and units % (n - 1) == 0, "the units do not form equal groups")
        into, out_of = masks(n, units // (n - 1))
        stray = self.inputs[~into].any() or self.outputs[:, ~out_of].any()
        self.require(not stray, "a coordinate depends on a later one")

    @property
    def dimension(self) -> int:
        return int(self.inputs.shape[1])

    @property
    def scratch_rows(self) -> int:
        return 2 + len(self.biases) + self.dimension

    def parameters(self) -> Array:
        return pack(
            len(self.biases) // (self.dimension - 1),
            np.column_stack([self.biases, self.inputs]),
            np.dstack([self.offsets, self.outputs]),
        )
