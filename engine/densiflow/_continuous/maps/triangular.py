"""Shifts and scales each coordinate by a small network of the coordinates before it.

    y_j = (x_j - shift_j(h)) exp(-clip(scale_j(h))),    h = ramp(inputs x + biases)

The hidden units come in n - 1 equal groups. Group g sees coordinates 0 to g, and feeds the later
ones, so the inverse costs no more than the map.
"""

import math
from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps.base import Map
from densiflow._numerics.compile import TILE, TileKernel, inline, kernel, view
from densiflow._numerics.elementary import exp
from densiflow._numerics.gradients import backward_rows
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


@inline
def _pull(p: Pointer, at: int, step: int, rows: Array, count: int, out: Array, width: int) -> None:
    """The same with a column of parameters, and no offset."""
    combine(p, 0.0, at, step, rows, count, out, width)


@inline
def _activate(p: Pointer, unit: int, x: Array, n: int, seen: int, h: Array, width: int) -> None:
    _combine(p, 1 + unit * (n + 1), x, seen, h, width)
    for t in range(width):
        h[t] = 0.5 * (h[t] + math.sqrt(h[t] * h[t] + 1.0))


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
            _activate(p, unit, x, n, j + 1, hidden[unit], width)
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


def _backward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    group = int(p[0])
    units = group * (n - 1)
    gradient, y, x = backward_rows(tile, n, 2 * n + units + 2)
    first, second, hidden = x[n + 1], x[n + 2], x[n + 3 :]
    of_shift, of_scale = hidden[units:], hidden[units + n :]
    outputs, stride = 1 + units * (n + 1), units + 1
    for unit in range(units):
        _activate(p, unit, x, n, unit // group + 1, hidden[unit], width)
    for j in range(n):
        _combine(p, outputs + (n + j) * stride, hidden, j * group, first, width)
        for t in range(width):
            soft = 1.0 / math.sqrt(1.0 + _CLIP * first[t] * first[t])
            of_scale[j, t] = -(gradient[j, t] * y[j, t] + 1.0) * soft * soft * soft
            first[t] *= soft
        for t in range(width):
            gradient[j, t] *= exp(-first[t])
            of_shift[j, t] = -gradient[j, t]
    for unit in range(units):
        j, h = unit // group + 1, hidden[unit]  # the first coordinate that it feeds
        _pull(p, outputs + j * stride + 1 + unit, stride, of_shift[j:], n - j, first, width)
        _pull(p, outputs + (n + j) * stride + 1 + unit, stride, of_scale[j:], n - j, second, width)
        for t in range(width):
            h[t] = (first[t] + second[t]) * h[t] * h[t] / (h[t] * h[t] + 0.25)
    for j in range(n - 1):
        unit = j * group  # the first that sees it
        _pull(p, 2 + unit * (n + 1) + j, n + 1, hidden[unit:], units - unit, first, width)
        for t in range(width):
            gradient[j, t] += first[t]


@dataclass(frozen=True, eq=False)
class Triangular(Map):
    kind = "triangular"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    backward = TileKernel(_backward)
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
        return 2 + len(self.biases) + 2 * self.dimension

    def parameters(self) -> Array:
        return pack(
            len(self.biases) // (self.dimension - 1),
            np.column_stack([self.biases, self.inputs]),
            np.dstack([self.offsets, self.outputs]),
        )
