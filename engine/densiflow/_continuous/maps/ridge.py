"""Moves one direction as a function of another, then bends it.

With orthonormal directions, s = source . x and w = target . x:

    w <- w exp(scales . b(s)) + shifts . b(s)
    w <- w + bends . sigmoids(w)

b is a constant and five sigmoids. The bend is monotone because its negative slopes sum to less
than 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps.base import Run
from densiflow._numerics.compile import TILE, TileKernel, inline, kernel, view
from densiflow._numerics.elementary import bracketed_newton, exp, log
from densiflow._numerics.gradients import backward_rows
from densiflow._numerics.tiles import combine
from densiflow._types import Array, Pointer

KNOTS = np.array([-2.4, -1.1, 0.0, 1.1, 2.4])
_SIZE = len(KNOTS)


def sigmoids(values: Array) -> tuple[Array, Array]:
    """Each sigmoid at each value, and its slope: two arrays of shape (5, len(values))."""
    d = values - KNOTS[:, None]
    reciprocal = 1 / np.sqrt(1 + d * d)
    return d * reciprocal, reciprocal * reciprocal * reciprocal


@kernel
def _add_sigmoids(
    p: Pointer, at: int, values: Array, total: Array, slope: Array, width: int
) -> None:
    for k in range(_SIZE):
        knot, weight = KNOTS[k], p[at + k]
        if weight != 0.0:
            for t in range(width):
                d = min(max(values[t] - knot, -1e100), 1e100)
                reciprocal = 1.0 / math.sqrt(1.0 + d * d)
                total[t] += weight * d * reciprocal
                slope[t] += weight * reciprocal * reciprocal * reciprocal


@inline
def _project(p: Pointer, at: int, x: Array, n: int, width: int) -> None:
    """Fill the scratch rows with w, the shift and the log scale of one step."""
    w, shift, scale, s, unused = x[n + 1], x[n + 2], x[n + 3], x[n + 4], x[n + 5]
    for t in range(width):
        s[t], w[t], shift[t], scale[t] = 0.0, 0.0, p[at + 2 * n], p[at + 2 * n + _SIZE + 1]
    for j in range(n):
        source, target = p[at + j], p[at + n + j]
        for t in range(width):
            s[t] += source * x[j, t]
            w[t] += target * x[j, t]
    _add_sigmoids(p, at + 2 * n + 1, s, shift, unused, width)
    _add_sigmoids(p, at + 2 * n + _SIZE + 2, s, scale, unused, width)


@inline
def _move(p: Pointer, at: int, x: Array, n: int, to: Array, width: int) -> None:
    for j in range(n):
        target = p[at + n + j]
        for t in range(width):
            x[j, t] += target * (to[t] - x[n + 1, t])


def _forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n + 7, TILE))
    w, shift, scale, moved, bent, slope = x[n + 1], x[n + 2], x[n + 3], x[n + 4], x[n + 5], x[n + 6]
    for step in range(int(p[0])):
        at = 2 + step * (2 * n + 3 * _SIZE + 2)
        _project(p, at, x, n, width)
        for t in range(width):
            moved[t] = bent[t] = w[t] * exp(scale[t]) + shift[t]
            slope[t] = 1.0
        _add_sigmoids(p, at + 2 * n + 2 * _SIZE + 2, moved, bent, slope, width)
        for t in range(width):
            x[n, t] += scale[t] + log(slope[t])
        _move(p, at, x, n, bent, width)


def _inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n + 9, TILE))
    w, shift, scale, moved, bent, slope = x[n + 1], x[n + 2], x[n + 3], x[n + 4], x[n + 5], x[n + 6]
    low, high = x[n + 7], x[n + 8]
    for step in range(int(p[0]) - 1, -1, -1):
        at = 2 + step * (2 * n + 3 * _SIZE + 2)
        bends, reach = at + 2 * n + 2 * _SIZE + 2, 0.0
        for k in range(_SIZE):
            reach += abs(p[bends + k])
        _project(p, at, x, n, width)
        for t in range(width):
            moved[t], low[t], high[t] = w[t], w[t] - reach, w[t] + reach
        for _ in range(100):
            for t in range(width):
                bent[t], slope[t] = moved[t] - w[t], 1.0
            _add_sigmoids(p, bends, moved, bent, slope, width)
            unsettled = 0
            for t in range(width):
                low[t], high[t] = (low[t], moved[t]) if bent[t] > 0.0 else (moved[t], high[t])
                guess = bracketed_newton(moved[t], bent[t], slope[t], low[t], high[t])
                unsettled += abs(guess - moved[t]) > 1e-8 + 1e-15 * abs(guess)
                moved[t] = guess
            if unsettled == 0:
                break
        for t in range(width):
            moved[t] = (moved[t] - shift[t]) * exp(-scale[t])
        _move(p, at, x, n, moved, width)


@inline
def _slopes(p: Pointer, at: int, values: Array, first: Array, second: Array, width: int) -> None:
    """The first two derivatives of a sum of the sigmoids."""
    for t in range(width):
        first[t] = second[t] = 0.0
    for k in range(_SIZE):
        knot, weight = KNOTS[k], p[at + k]
        if weight != 0.0:
            for t in range(width):
                d = min(max(values[t] - knot, -1e100), 1e100)
                square = 1.0 / (1.0 + d * d)
                first[t] += weight * square * math.sqrt(square)
                second[t] -= 3.0 * weight * d * square * square * math.sqrt(square)


def _backward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    gradient, _, x = backward_rows(tile, n, 8)
    w, shift, scale, s, unused = x[n + 1], x[n + 2], x[n + 3], x[n + 4], x[n + 5]
    first, second, along, at = x[n + 6], x[n + 7], x[n + 8], 2
    _project(p, at, x, n, width)
    combine(p, 0.0, at + n, 1, gradient, n, along, width)
    factor, moved, of_moved, of_source = scale, shift, shift, second
    for t in range(width):
        factor[t] = exp(scale[t])
        moved[t] = w[t] * factor[t] + shift[t]
    _slopes(p, at + 2 * n + 2 * _SIZE + 2, moved, first, second, width)
    for t in range(width):
        of_moved[t] = along[t] * (1.0 + first[t]) + second[t] / (1.0 + first[t])
    _slopes(p, at + 2 * n + 1, s, first, unused, width)
    _slopes(p, at + 2 * n + _SIZE + 2, s, second, unused, width)
    for t in range(width):
        of_source[t] = of_moved[t] * (first[t] + w[t] * factor[t] * second[t]) + second[t]
        along[t] = of_moved[t] * factor[t] - along[t]
    for j in range(n):
        source, target = p[at + j], p[at + n + j]
        for t in range(width):
            gradient[j, t] += source * of_source[t] + target * along[t]


@dataclass(frozen=True, eq=False)
class Ridge(Run):
    kind = "ridge"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    backward = TileKernel(_backward)
    sources: Array
    targets: Array
    shifts: Array
    scales: Array
    bends: Array

    def check(self) -> None:
        self.require_shapes(sources="sn", targets="sn", shifts="s6", scales="s6", bends="s5")
        errors = [(self.targets**2).sum(axis=1) - 1, (self.sources * self.targets).sum(axis=1)]
        self.require(np.abs(errors).max() < 1e-9, "directions must be orthonormal")
        self.require(np.abs(self.scales).max() < 10, "scales out of range")
        lowest = np.minimum(self.bends, 0).sum(axis=1).min()
        self.require(lowest > 1e-6 - 1, "a map is not one-to-one")

    @property
    def dimension(self) -> int:
        return int(self.sources.shape[1])

    @property
    def scratch_rows(self) -> int:
        return 8

    @property
    def cost(self) -> int:
        return 250 * self.steps
