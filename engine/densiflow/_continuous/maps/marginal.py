"""A rotation, then the five-parameter map of each coordinate (Tabak and Vanden-Eijnden 2010, 6.1).

    y = (1 - sigma) x + phi + gamma sqrt(epsilon^2 + ((1 - sigma) x - centre)^2)

Its slope passes from (1 - sigma)(1 - gamma) to (1 - sigma)(1 + gamma) around the centre.
"""

import math
from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps.rotation import RotatedRun, rotate, rotation_size
from densiflow._numerics.compile import TILE, TileKernel, inline, summing_kernel, view
from densiflow._numerics.elementary import log
from densiflow._numerics.gradients import backward_rows
from densiflow._types import Array, Pointer


@inline
def _settings(p: Pointer, at: int, n: int) -> tuple[float, float, float, float, float]:
    return p[at], p[at + n], p[at + 2 * n], 1.0 - p[at + 3 * n], p[at + 4 * n]


def _forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (2 * n + 1, TILE))
    size = rotation_size(int(p[1]), n)
    for step in range(int(p[0])):
        at = 2 + step * (size + 5 * n)
        rotate(p, at, int(p[1]), 1.0, x, n, width)
        for j in range(n):
            centre, epsilon, gamma, factor, phi = _settings(p, at + size + j, n)
            for t in range(width):
                d = factor * x[j, t] - centre
                root = math.sqrt(epsilon * epsilon + d * d)
                x[j, t] = factor * x[j, t] + phi + gamma * root
                x[n, t] += log(factor * (1.0 + gamma * d / root))


def _inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (2 * n + 1, TILE))
    size = rotation_size(int(p[1]), n)
    for step in range(int(p[0]) - 1, -1, -1):
        at = 2 + step * (size + 5 * n)
        for j in range(n):
            centre, epsilon, gamma, factor, phi = _settings(p, at + size + j, n)
            rest = 1.0 - gamma * gamma
            for t in range(width):
                e = x[j, t] - phi - centre
                d = (e - gamma * math.sqrt(e * e + rest * epsilon * epsilon)) / rest
                x[j, t] = (d + centre) / factor
        rotate(p, at, int(p[1]), -1.0, x, n, width)


def _backward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    gradient, _y, x = backward_rows(tile, n, n)
    rotate(p, 2, int(p[1]), 1.0, x, n, width)
    for j in range(n):
        centre, epsilon, gamma, factor, _phi = _settings(p, 2 + rotation_size(int(p[1]), n) + j, n)
        for t in range(width):
            d = factor * x[j, t] - centre
            reciprocal = 1.0 / math.sqrt(epsilon * epsilon + d * d)
            slope, bend = 1.0 + gamma * d * reciprocal, gamma * epsilon * epsilon * reciprocal**3
            gradient[j, t] = factor * (gradient[j, t] * slope + bend / slope)
    rotate(p, 2, int(p[1]), -1.0, gradient, n, width)


@summing_kernel
def gradients(columns: Array, weights: Array, centres: Array, epsilons: Array) -> Array:
    """The gradient of the mean log-likelihood in (gamma, sigma, phi) at 0, for each coordinate."""
    out = np.zeros((3, len(centres)))
    for j in range(len(centres)):
        gamma = sigma = phi = 0.0
        for k in range(len(weights)):
            for t in range(TILE):
                x = columns[j, k, t]
                root = math.sqrt(epsilons[j] ** 2 + (x - centres[j]) ** 2)
                gamma += weights[k, t] * ((x - centres[j]) / root - x * root)
                sigma += weights[k, t] * (x * x - 1.0)
                phi -= weights[k, t] * x
        out[0, j], out[1, j], out[2, j] = gamma, sigma, phi
    return out


@dataclass(frozen=True, eq=False)
class Marginal(RotatedRun):
    kind = "marginal"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    backward = TileKernel(_backward)
    widths: Array  # epsilon
    bends: Array  # gamma
    contractions: Array  # sigma
    shifts: Array  # phi

    def check(self) -> None:
        super().check()
        self.require_shapes(centres="sn", widths="sn", bends="sn", contractions="sn", shifts="sn")
        self.require((self.widths > 1e-100).all(), "widths must be positive")
        largest = max(np.abs(self.bends).max(), np.abs(self.contractions).max())
        self.require(largest < 1 - 1e-6, "a map is not one-to-one")

    @property
    def variant(self) -> int:
        return self.form
