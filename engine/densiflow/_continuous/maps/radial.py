"""Radial expansions and contractions (Tabak and Turner 2013, conditional 3.1).

y = x + beta f(r) (x - centre),    r = |x - centre|
J = (1 + beta f)^(n - 1) (1 + beta (f + r f'))
"""

from dataclasses import dataclass

from densiflow._continuous.maps import profiles
from densiflow._continuous.maps.base import Run
from densiflow._numerics.compile import TILE, TileKernel, inline, summing_kernel, view
from densiflow._numerics.elementary import log
from densiflow._numerics.gradients import backward_rows
from densiflow._numerics.lanes import aligned
from densiflow._types import Array, Pointer


@inline
def _squared_distances(p: Pointer, at: int, x: Array, n: int, out: Array, width: int) -> None:
    centre = p[at]
    for t in range(width):
        out[t] = (x[0, t] - centre) ** 2
    for j in range(1, n):
        centre = p[at + j]
        for t in range(width):
            out[t] += (x[j, t] - centre) ** 2


def _forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n + 6, TILE))
    squared, f, g, across, along = x[n + 1], x[n + 2], x[n + 3], x[n + 4], x[n + 5]
    steps, profile = int(p[0]), int(p[1])
    _squared_distances(p, 2, x, n, squared, width)
    for first in range(0, steps, 32):  # multiply Jacobians, and take one log for every 32
        for t in range(width):
            across[t] = along[t] = 1.0
        for step in range(first, min(first + 32, steps)):
            at = 2 + step * (n + 2)
            beta = p[at + n + 1]
            following = at + n + 2 if step + 1 < steps else at
            profiles.evaluate(profile, p[at + n], squared, f, g, width)
            for t in range(width):
                f[t], squared[t] = beta * f[t], 0.0
                across[t] *= 1.0 + f[t]
                along[t] *= 1.0 + beta * g[t]
            for j in range(n):  # the pass that moves the points also measures them for the next map
                centre, next_centre = p[at + j], p[following + j]
                for t in range(width):
                    moved = x[j, t] + f[t] * (x[j, t] - centre)
                    x[j, t] = moved
                    squared[t] += (moved - next_centre) ** 2
        for t in range(width):
            x[n, t] += (n - 1) * log(across[t]) + log(along[t])


def _inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n + 8, TILE))
    work = x[n + 1 :]
    for step in range(int(p[0]) - 1, -1, -1):
        at = 2 + step * (n + 2)
        _squared_distances(p, at, x, n, work[0], width)
        profiles.undo(int(p[1]), p[at + n], p[at + n + 1], work, width)
        for j in range(n):
            centre = p[at + j]
            for t in range(width):
                x[j, t] += (work[0, t] - 1.0) * (x[j, t] - centre)


def _backward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    gradient, _, x = backward_rows(tile, n, 6)
    work, along, beta = x[n + 1 :], x[n + 6], p[n + 3]
    squared, f, g, f_slope, g_slope = work[0], work[1], work[2], work[3], work[4]
    for t in range(width):
        squared[t] = along[t] = 0.0
    for j in range(n):
        centre = p[2 + j]
        for t in range(width):
            x[j, t] -= centre
            squared[t] += x[j, t] * x[j, t]
            along[t] += x[j, t] * gradient[j, t]
    profiles.slopes(int(p[1]), p[n + 2], work, width)
    for t in range(width):
        f[t], g[t] = 1.0 + beta * f[t], 1.0 + beta * g[t]
        of_log_det = ((n - 1) * f_slope[t] * g[t] + g_slope[t] * f[t]) / (f[t] * g[t])
        along[t] = beta * (f_slope[t] * along[t] + of_log_det)
    for j in range(n):
        for t in range(width):
            gradient[j, t] = f[t] * gradient[j, t] + along[t] * x[j, t]


@summing_kernel
def derivatives(
    tiles: Array, weights: Array, centre: Array, alpha: float, profile: int
) -> tuple[float, float]:
    """The first two derivatives of a cloud's mean log-likelihood in beta, at beta = 0."""
    n = len(centre)
    work = aligned(4, TILE)
    squared, f, g, inner = work[0], work[1], work[2], work[3]
    gradient = hessian = 0.0
    for k in range(len(tiles)):
        for t in range(TILE):
            squared[t] = inner[t] = 0.0
        for j in range(n):
            for t in range(TILE):
                d = tiles[k, j, t] - centre[j]
                squared[t] += d * d
                inner[t] += d * tiles[k, j, t]
        profiles.evaluate(profile, alpha, squared, f, g, TILE)
        for t in range(TILE):
            gradient += weights[k, t] * ((n - 1 - inner[t]) * f[t] + g[t])
            hessian -= weights[k, t] * ((n - 1 + squared[t]) * f[t] * f[t] + g[t] * g[t])
    return gradient, hessian


@dataclass(frozen=True, eq=False)
class Radial(Run):
    kind = "radial"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    backward = TileKernel(_backward)
    centres: Array
    scales: Array
    strengths: Array
    profile: profiles.Profile

    def check(self) -> None:
        self.require_shapes(centres="sn", scales="s", strengths="s")
        profiles.require_invertible(self, self.profile, self.scales, self.strengths)

    @property
    def dimension(self) -> int:
        return int(self.centres.shape[1])

    @property
    def variant(self) -> int:
        return profiles.PROFILES.index(self.profile)

    @property
    def scratch_rows(self) -> int:
        return 7
