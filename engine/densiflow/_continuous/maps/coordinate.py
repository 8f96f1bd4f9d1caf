"""A rotation, then a one-dimensional radial map of each coordinate (Tabak and Turner 2013, 3.2).

y_j = x_j + beta_j f(|x_j - centre_j|) (x_j - centre_j)
"""

from dataclasses import dataclass

from densiflow._continuous.maps import profiles
from densiflow._continuous.maps.rotation import RotatedRun, rotate, rotation_size
from densiflow._numerics.compile import TILE, TileKernel, view
from densiflow._numerics.elementary import log
from densiflow._numerics.gradients import backward_rows
from densiflow._types import Array, Pointer


def _forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (2 * n + 8, TILE))
    squared, f, g = x[n + 1], x[n + 2], x[n + 3]
    profile, form = int(p[1]) // 2, int(p[1]) % 2
    size = rotation_size(form, n)
    for step in range(int(p[0])):
        at = 2 + step * (size + 3 * n)
        rotate(p, at, form, 1.0, x, n, width)
        for j in range(n):
            centre, alpha, beta = p[at + size + j], p[at + size + n + j], p[at + size + 2 * n + j]
            for t in range(width):
                squared[t] = (x[j, t] - centre) ** 2
            profiles.evaluate(profile, alpha, squared, f, g, width)
            for t in range(width):
                x[j, t] += beta * f[t] * (x[j, t] - centre)
                x[n, t] += log(1.0 + beta * g[t])


def _inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (2 * n + 8, TILE))
    work = x[n + 1 :]
    profile, form = int(p[1]) // 2, int(p[1]) % 2
    size = rotation_size(form, n)
    for step in range(int(p[0]) - 1, -1, -1):
        at = 2 + step * (size + 3 * n)
        for j in range(n):
            centre = p[at + size + j]
            for t in range(width):
                work[0, t] = (x[j, t] - centre) ** 2
            profiles.undo(profile, p[at + size + n + j], p[at + size + 2 * n + j], work, width)
            for t in range(width):
                x[j, t] += (work[0, t] - 1.0) * (x[j, t] - centre)
        rotate(p, at, form, -1.0, x, n, width)


def _backward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    gradient, _, x = backward_rows(tile, n, n + 7)
    work, profile, form = x[n + 1 :], int(p[1]) // 2, int(p[1]) % 2
    g, g_slope, at = work[2], work[4], 2 + rotation_size(form, n)
    rotate(p, 2, form, 1.0, x, n, width)
    for j in range(n):
        centre, alpha, beta = p[at + j], p[at + n + j], p[at + 2 * n + j]
        for t in range(width):
            work[0, t] = (x[j, t] - centre) ** 2
        profiles.slopes(profile, alpha, work, width)
        for t in range(width):
            slope = 1.0 + beta * g[t]
            gradient[j, t] = gradient[j, t] * slope + beta * g_slope[t] * (x[j, t] - centre) / slope
    rotate(p, 2, form, -1.0, gradient, n, width)


@dataclass(frozen=True, eq=False)
class Coordinate(RotatedRun):
    kind = "coordinate"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    backward = TileKernel(_backward)
    scales: Array
    strengths: Array
    profile: profiles.Profile

    def check(self) -> None:
        super().check()
        self.require_shapes(centres="sn", scales="sn", strengths="sn")
        profiles.require_invertible(self, self.profile, self.scales, self.strengths)

    @property
    def variant(self) -> int:
        return 2 * profiles.PROFILES.index(self.profile) + self.form
