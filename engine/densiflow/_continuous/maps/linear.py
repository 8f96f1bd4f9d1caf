"""Localized linear maps (Tabak and Turner 2013, conditional 3.3), in up to four coordinates.

    y = x + f(r) A d,    d = x - centre,    r = |d|

With f(0) |A| at most 1/2 the displacement is a contraction, so the map is one-to-one, its
Jacobian needs no pivoting, and iterating r = |(I + f(r) A)^-1 (y - centre)| finds the inverse.
"""

from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps import linear_gradient, profiles
from densiflow._continuous.maps.base import Run
from densiflow._numerics.compile import TILE, TileKernel, inline, kernel, summing_kernel, view
from densiflow._numerics.elementary import log
from densiflow._numerics.lanes import aligned
from densiflow._types import Array, Indices, Pointer

MOST_AXES = 4  # along which one map acts, so that its cost is linear in the columns
LARGEST_NORM = 0.5  # of a map's matrix, over its scale: well inside what is invertible


@inline
def _lengths(d: Array, squared: Array, width: int) -> None:
    for t in range(width):
        squared[t] = 0.0
    for a in range(len(d)):
        for t in range(width):
            squared[t] += d[a, t] * d[a, t]


@kernel
def _solve(p: Pointer, at: int, f: Array, m: Array, b: Array, width: int) -> None:
    """b = (I + f A)^-1 b by elimination, which leaves the pivots on the diagonal of `m`."""
    k = len(b)
    for i in range(k * k):
        entry, one = p[at + i], 1.0 * (i % (k + 1) == 0)
        for t in range(width):
            m[i, t] = one + f[t] * entry
    for c in range(k):
        for a in range(k):
            if a != c:
                for t in range(width):
                    m[a * k + c, t] /= m[c * k + c, t]
                for e in range(c + 1, k):
                    for t in range(width):
                        m[a * k + e, t] -= m[a * k + c, t] * m[c * k + e, t]
                for t in range(width):
                    b[a, t] -= m[a * k + c, t] * b[c, t]
    for a in range(k):
        for t in range(width):
            b[a, t] /= m[a * k + a, t]


def _forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    k = min(n, MOST_AXES)
    x = view(tile, (n + 29, TILE))
    squared, f, g, det = x[n + 1], x[n + 2], x[n + 3], x[n + 4]
    d, b, m = x[n + 5 : n + 5 + k], x[n + 9 : n + 9 + k], x[n + 13 :]
    for step in range(int(p[0])):
        at = 2 + step * (k + 1) ** 2
        matrix = at + 2 * k + 1
        for a in range(k):
            j, centre = int(p[at + a]), p[at + k + a]
            for t in range(width):
                d[a, t], b[a, t] = x[j, t] - centre, 0.0
        _lengths(d, squared, width)
        profiles.evaluate(int(p[1]), p[at + 2 * k], squared, f, g, width)
        for a in range(k):
            for c in range(k):
                entry = p[matrix + a * k + c]
                for t in range(width):
                    b[a, t] += entry * d[c, t]
            j = int(p[at + a])
            for t in range(width):
                x[j, t] += f[t] * b[a, t]
        _solve(p, matrix, f, m, b, width)
        for t in range(width):  # J = det(I + f A) (1 + (f' / r) d . (I + f A)^-1 A d)
            det[t], g[t] = 1.0, (g[t] - f[t]) / max(squared[t], 1e-300)
        for a in range(k):
            for t in range(width):
                det[t] += g[t] * d[a, t] * b[a, t]
        for a in range(k):
            for t in range(width):
                det[t] *= m[a * k + a, t]
        for t in range(width):
            x[n, t] += log(det[t])


def _inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    k = min(n, MOST_AXES)
    x = view(tile, (n + 29, TILE))
    squared, f, g, before = x[n + 1], x[n + 2], x[n + 3], x[n + 4]
    d, m = x[n + 5 : n + 5 + k], x[n + 13 :]
    for step in range(int(p[0]) - 1, -1, -1):
        at = 2 + step * (k + 1) ** 2
        for t in range(width):
            f[t], before[t] = 0.0, -1.0
        for _ in range(100):
            for a in range(k):
                j, centre = int(p[at + a]), p[at + k + a]
                for t in range(width):
                    d[a, t] = x[j, t] - centre
            _solve(p, at + 2 * k + 1, f, m, d, width)
            _lengths(d, squared, width)
            unsettled = 0
            for t in range(width):
                unsettled += abs(squared[t] - before[t]) > 1e-13 * squared[t]
                before[t] = squared[t]
            if unsettled == 0:
                break
            profiles.evaluate(int(p[1]), p[at + 2 * k], squared, f, g, width)
        for a in range(k):
            j, centre = int(p[at + a]), p[at + k + a]
            for t in range(width):
                x[j, t] = centre + d[a, t]


@summing_kernel
def _moments(
    tiles: Array, weights: Array, axes: Indices, centre: Array, alpha: float, profile: int
) -> tuple[Array, Array, Array]:
    k = len(axes)
    work = aligned(3 + k + k * k, TILE)
    squared, f, g, d, q = work[0], work[1], work[2], work[3 : 3 + k], work[3 + k :]
    gradient, spread, products = np.zeros(k * k), np.zeros(k * k), np.zeros((k * k, k * k))
    for i in range(len(tiles)):
        for a in range(k):
            for t in range(TILE):
                d[a, t] = tiles[i, axes[a], t] - centre[a]
        _lengths(d, squared, TILE)
        profiles.evaluate(profile, alpha, squared, f, g, TILE)
        for e in range(k * k):
            a, b = e // k, e % k
            first = second = 0.0
            for t in range(TILE):  # q is the Jacobian of f d
                slope = (g[t] - f[t]) / max(squared[t], 1e-300)
                q[e, t] = f[t] * (a == b) + slope * d[a, t] * d[b, t]
                first += weights[i, t] * (q[e, t] - (d[a, t] + centre[a]) * f[t] * d[b, t])
                second += weights[i, t] * f[t] * f[t] * d[a, t] * d[b, t]
            gradient[e] += first
            spread[e] += second
            for other in range(e + 1):
                total = 0.0
                for t in range(TILE):
                    total += weights[i, t] * q[e, t] * q[other, t]
                products[e, other] += total
                products[other, e] = products[e, other]
    return gradient, spread, products


def derivatives(
    tiles: Array, weights: Array, axes: Indices, centre: Array, alpha: float, profile: int
) -> tuple[Array, Array]:
    """Gradient and Hessian of a cloud's mean log-likelihood in the entries of A, at A = 0."""
    k = len(axes)
    gradient, spread, products = _moments(tiles, weights, axes, centre, alpha, profile)
    traces = products.reshape(k, k, k, k).transpose(3, 0, 1, 2).reshape(k * k, k * k)
    return gradient, -(np.kron(np.eye(k), spread.reshape(k, k)) + traces)


@dataclass(frozen=True, eq=False)
class LocalLinear(Run):
    kind = "linear"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    backward = TileKernel(linear_gradient.backward)
    axes: Array
    centres: Array
    scales: Array
    matrices: Array
    columns: int
    profile: profiles.Profile

    def check(self) -> None:
        self.require_shapes(axes="sk", centres="sk", scales="s", matrices="skk")
        self.require(type(self.columns) is int, "columns must be a whole number")
        self.require(self.axes.shape[1] == min(self.columns, MOST_AXES), "wrong number of axes")
        self.require_whole(self.axes, 0, self.columns - 1, "axes")
        self.require(np.diff(np.sort(self.axes)).all(), "axes must differ")
        profiles.require_invertible(self, self.profile, self.scales, np.zeros(1))
        norms = np.linalg.matrix_norm(self.matrices, ord=2) * profiles.peak(self.profile)
        self.require((norms <= 1.001 * LARGEST_NORM * self.scales).all(), "a map is too strong")

    @property
    def dimension(self) -> int:
        return self.columns

    @property
    def variant(self) -> int:
        return profiles.PROFILES.index(self.profile)

    @property
    def scratch_rows(self) -> int:
        return 28

    def _backward_records(self) -> Array:
        return linear_gradient.records(self.axes, self.centres, self.scales, self.matrices)
