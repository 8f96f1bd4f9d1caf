"""Opens a bounded column out to the whole line (Tabak and Turner 2013, conditional 2.3).

The column goes through a reference CDF and then the normal quantile function. The reference is
uniform on an interval, and on a half-line exponential with mean `scale`. A value exactly on a
bound, whose image would be infinite, is read as lying `inset` inside it. Outside the bounds the
log-determinant is minus infinity.
"""

import math
from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps.base import ColumnMap
from densiflow._numerics.compile import TILE, TileKernel, view
from densiflow._numerics.elementary import LOG_2PI, log_tail, tail_quantile
from densiflow._numerics.gradients import backward_rows
from densiflow._numerics.tiles import pack
from densiflow._types import Array, Pointer


def _forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n + 1, TILE))
    for j in range(n):
        low, high, scale = p[5 * j], p[5 * j + 1], p[5 * j + 2]
        if low == -np.inf and high == np.inf:
            continue
        log_scale = math.log(scale)
        for t in range(width):
            above, below = x[j, t] - low, high - x[j, t]
            if above < 0.0 or below < 0.0:
                x[j, t], x[n, t] = -np.inf if above < 0.0 else np.inf, -np.inf
                continue
            above = above if above > 0.0 else p[5 * j + 3]
            below = below if below > 0.0 else p[5 * j + 4]
            distance = max(min(above, below) / scale, 1e-300)
            sign = -1.0 if above < below else 1.0
            if max(above, below) < np.inf:
                log_p, log_reference = math.log(distance), 0.0
            elif distance < math.log(2.0):
                log_p, log_reference = math.log(-math.expm1(-distance)), -distance
            else:
                log_p, log_reference, sign = -distance, -distance, -sign
            z = tail_quantile(log_p)
            x[j, t] = sign * z
            x[n, t] += log_reference - log_scale + 0.5 * (z * z + LOG_2PI)


def _inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n, TILE))
    for j in range(n):
        low, high, scale = p[5 * j], p[5 * j + 1], p[5 * j + 2]
        if low == -np.inf and high == np.inf:
            continue
        for t in range(width):
            log_p = log_tail(abs(x[j, t]))
            if low > -np.inf and high < np.inf:
                distance = scale * math.exp(log_p)
                x[j, t] = low + distance if x[j, t] < 0.0 else high - distance
            else:
                near = (x[j, t] < 0.0) == (low > -np.inf)
                distance = -scale * (math.log1p(-math.exp(log_p)) if near else log_p)
                x[j, t] = low + distance if low > -np.inf else high - distance


def _backward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    """The slope is the ratio of the reference density to the normal one."""
    gradient, y, x = backward_rows(tile, n, 0)
    for j in range(n):
        low, high, scale = p[5 * j], p[5 * j + 1], p[5 * j + 2]
        if low == -np.inf and high == np.inf:
            continue
        decay = (1.0 * (low == -np.inf) - 1.0 * (high == np.inf)) / scale
        limit = low if low > -np.inf else high
        for t in range(width):
            slope = math.exp(decay * (x[j, t] - limit) + 0.5 * (y[j, t] ** 2 + LOG_2PI)) / scale
            gradient[j, t] = (gradient[j, t] + y[j, t]) * slope + decay


@dataclass(frozen=True, eq=False)
class Bounds(ColumnMap):
    kind = "bounds"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    backward = TileKernel(_backward)
    bounded: Array  # 1 where a column's lower or upper limit applies
    limits: Array
    scales: Array
    insets: Array

    def check(self) -> None:
        self.require_shapes(bounded="n2", limits="n2", scales="n", insets="n2")
        self.require_whole(self.bounded, 0, 1, "bounded")
        widths = np.diff(self._sides())[:, 0]
        self.require((self.scales > 0).all(), "scales must be positive")
        inside = (self.insets > 0) & (self.insets <= widths[:, None] / 2)
        self.require(inside.all(), "insets must lie between the limits")

    def _sides(self) -> Array:
        return np.where(self.bounded == 1, self.limits, [-np.inf, np.inf])

    @property
    def dimension(self) -> int:
        return len(self.scales)

    def parameters(self) -> Array:
        sides = self._sides()
        scales = np.where(self.bounded.all(axis=1), np.diff(sides)[:, 0], self.scales)
        return pack(np.column_stack([sides, scales, self.insets]))

    def edges(self, x: Array) -> Array:
        low, high = self._sides().T
        return np.where(x <= low, -np.inf, np.where(x >= high, np.inf, super().edges(x)))
