"""y = (x - centre) / scale, column by column."""

from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps.base import ColumnMap
from densiflow._numerics.compile import TILE, TileKernel, view
from densiflow._numerics.gradients import backward_rows
from densiflow._numerics.tiles import pack
from densiflow._types import Array, Pointer


def _forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n + 1, TILE))
    for j in range(n):
        centre, factor = p[1 + j], 1.0 / p[1 + n + j]
        for t in range(width):
            x[j, t] = (x[j, t] - centre) * factor
    log_det = p[0]
    for t in range(width):
        x[n, t] += log_det


def _inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (n, TILE))
    for j in range(n):
        centre, scale = p[1 + j], p[1 + n + j]
        for t in range(width):
            x[j, t] = x[j, t] * scale + centre


def _backward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    gradient = backward_rows(tile, n, 0)[0]
    for j in range(n):
        factor = 1.0 / p[1 + n + j]
        for t in range(width):
            gradient[j, t] *= factor


@dataclass(frozen=True, eq=False)
class Scale(ColumnMap):
    kind = "scale"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    backward = TileKernel(_backward)
    centres: Array
    scales: Array

    def check(self) -> None:
        self.require_shapes(centres="n", scales="n")
        self.require((self.scales > 1e-305).all(), "scales must be positive")

    @property
    def dimension(self) -> int:
        return len(self.centres)

    @property
    def cost(self) -> int:
        return 0

    def parameters(self) -> Array:
        return pack(-np.log(self.scales).sum(), self.centres, self.scales)

    @classmethod
    def standardising(cls, rows: Array, weights: Array) -> "Scale":
        mean = np.average(rows, axis=0, weights=weights)
        deviation = np.sqrt(np.average((rows - mean) ** 2, axis=0, weights=weights))
        return cls(mean, np.where(deviation > 1e-12, deviation, 1.0))
