"""A smooth column map for skew and heavy tails.

    w = asinh((x - centre) / scale)
    y = (exp(b w) - 1) / (2 b) - (exp(-a w) - 1) / (2 a)

The powers a and b shape the lower and the upper tail: 1 leaves a tail as it is, and near 0 takes
its logarithm.
"""

import math
from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps.base import ColumnMap
from densiflow._numerics.compile import TILE, TileKernel, inline, kernel, summing_kernel, view
from densiflow._numerics.elementary import bracketed_newton, exp, log
from densiflow._numerics.gradients import backward_rows
from densiflow._numerics.tiles import pack
from densiflow._types import Array, Pointer

_LOG_POWERS = math.log(0.01), math.log(1.5)


@inline
def _powers(w: float, a: float, b: float) -> tuple[float, float]:
    """y and dy/dw."""
    lower, upper = exp(-a * w), exp(b * w)
    return (upper - 1.0) * (0.5 / b) - (lower - 1.0) * (0.5 / a), 0.5 * (lower + upper)


@inline
def _root(u: float) -> float:
    return math.sqrt(1.0 + u * u) if abs(u) < 1e100 else abs(u)


@inline
def _image(u: float, a: float, b: float) -> tuple[float, float]:
    """y and log dy/du for u = (x - centre) / scale."""
    root = _root(u)
    y, slope = _powers(math.copysign(log(abs(u) + root), u), a, b)
    return y, log(slope / root)


def _forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    """The steps of `_image`, each in its own loop: a processor overlaps only short ones."""
    x = view(tile, (n + 4, TILE))
    w, root, slope = x[n + 1], x[n + 2], x[n + 3]
    for j in range(n):
        centre, factor, a, b = p[4 * j], 1.0 / p[4 * j + 1], p[4 * j + 2], p[4 * j + 3]
        log_factor, y = log(factor), x[j]
        for t in range(width):
            w[t] = u = (y[t] - centre) * factor
            root[t] = _root(u)
        for t in range(width):
            w[t] = math.copysign(log(abs(w[t]) + root[t]), w[t])
        for t in range(width):
            y[t], slope[t] = _powers(w[t], a, b)
        for t in range(width):
            x[n, t] += log(slope[t] / root[t]) + log_factor


def _inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n + 4, TILE))
    w, low, high = x[n + 1], x[n + 2], x[n + 3]
    for j in range(n):
        centre, scale, a, b = p[4 * j], p[4 * j + 1], p[4 * j + 2], p[4 * j + 3]
        for t in range(width):
            power = b if x[j, t] > 0.0 else a
            reach = min(log(1.0 + 2.0 * power * abs(x[j, t])) / power + 1e-9, 460.0)
            low[t], high[t], w[t] = -reach, reach, math.copysign(0.7 * reach, x[j, t])
        for _ in range(60):
            unsettled = 0
            for t in range(width):
                y, slope = _powers(w[t], a, b)
                miss = y - x[j, t]
                low[t], high[t] = (low[t], w[t]) if miss > 0.0 else (w[t], high[t])
                guess = bracketed_newton(w[t], miss, slope, low[t], high[t])
                unsettled += abs(guess - w[t]) > 1e-9
                w[t] = guess
            if unsettled == 0:
                break
        for t in range(width):
            x[j, t] = centre + 0.5 * scale * (exp(w[t]) - exp(-w[t]))


def _backward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    gradient, _, x = backward_rows(tile, n, 3)
    u, root, w = x[n + 1], x[n + 2], x[n + 3]
    for j in range(n):
        centre, factor, a, b = p[4 * j], 1.0 / p[4 * j + 1], p[4 * j + 2], p[4 * j + 3]
        for t in range(width):
            u[t] = (x[j, t] - centre) * factor
            root[t] = _root(u[t])
        for t in range(width):
            w[t] = math.copysign(log(abs(u[t]) + root[t]), u[t])
        for t in range(width):
            lower, upper = exp(-a * w[t]), exp(b * w[t])
            in_w = 0.5 * gradient[j, t] * (lower + upper) + (b * upper - a * lower) / (
                lower + upper
            )
            gradient[j, t] = (in_w - u[t] / root[t]) * factor / root[t]


@summing_kernel
def _objective(values: Array, weights: Array, theta: Array, y: Array, rows: float) -> float:
    """Gaussian profile log-likelihood of the images, less a weak pull toward the identity."""
    centre, factor, a, b = theta[0], exp(-theta[1]), exp(theta[2]), exp(theta[3])
    mean = log_slopes = variance = 0.0
    for i in range(len(values)):
        y[i], log_slope = _image((values[i] - centre) * factor, a, b)
        mean += weights[i] * y[i]
        log_slopes += weights[i] * log_slope
    for i in range(len(values)):
        variance += weights[i] * (y[i] - mean) ** 2
    penalty = 0.1 * centre**2 + 0.5 * theta[1] ** 2 + 2.0 * ((a - 1) ** 2 + (b - 1) ** 2)
    return float(rows * (log_slopes - theta[1] - 0.5 * log(variance)) - penalty)


@kernel
def _search(values: Array, weights: Array, rows: float) -> Array:
    """Pattern search over centre, log scale and the two log powers; each keeps its own stride."""
    low = np.array([-30.0, -4.0, _LOG_POWERS[0], _LOG_POWERS[0]])
    high = np.array([30.0, 3.0, _LOG_POWERS[1], _LOG_POWERS[1]])
    theta, trial, before, strides = np.zeros(4), np.zeros(4), np.zeros(4), np.full(4, 0.25)
    y = np.empty_like(values)
    best = _objective(values, weights, theta, y, rows)
    for sweep in range(600):
        k = sweep % 5
        for i in range(4):
            move = 2.0 * (theta[i] - before[i]) if k == 4 else strides[i] * (i == k)
            trial[i] = min(max(theta[i] + move, low[i]), high[i])
        value = _objective(values, weights, trial, y, rows)
        better = value > best + 1e-6
        for i in range(4):
            before[i] = theta[i] if k == 4 else before[i]
            theta[i] = trial[i] if better else theta[i]
        best = value if better else best
        if k < 4:
            strides[k] *= 2.0 if better else -0.6 if abs(strides[k]) > 1e-3 else -1.0
    return theta


def _summary(values: Array, weights: Array, size: int = 160) -> tuple[Array, Array]:
    """Weighted means of sorted groups, which shrink to single rows in the tails."""
    order = np.argsort(values, kind="stable")
    logits = np.linspace(-1, 1, size) * np.log(len(values))
    starts = np.unique(np.r_[0, (len(values) / (1 + np.exp(-logits))).astype(int)])
    starts = starts[starts < len(values)]
    totals = np.add.reduceat(weights[order], starts)
    return np.add.reduceat((values * weights)[order], starts) / totals, totals / totals.sum()


@dataclass(frozen=True, eq=False)
class Tails(ColumnMap):
    kind = "tails"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    backward = TileKernel(_backward)
    centres: Array
    scales: Array
    powers: Array  # lower, upper

    def check(self) -> None:
        self.require_shapes(centres="n", scales="n", powers="n2")
        self.require((self.scales > 1e-100).all(), "scales must be positive")
        self.require(((self.powers > 0.005) & (self.powers < 1.51)).all(), "powers out of range")

    @property
    def dimension(self) -> int:
        return len(self.centres)

    @property
    def scratch_rows(self) -> int:
        return 3

    @property
    def cost(self) -> int:
        return 100 * self.dimension

    def parameters(self) -> Array:
        return pack(np.column_stack([self.centres, self.scales, self.powers]))

    @classmethod
    def fitted(cls, rows: Array, weights: Array) -> "Tails":
        """Make each column of roughly standardised rows as Gaussian as this family can."""
        size = weights.sum() ** 2 / (weights**2).sum()
        theta = np.array([_search(*_summary(column, weights), size) for column in rows.T])
        return cls(theta[:, 0], np.exp(theta[:, 1]), np.exp(theta[:, 2:]))
