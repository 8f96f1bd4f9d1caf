"""y = matrix (x - centre)."""

from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps.base import Map
from densiflow._numerics.compile import TILE, TileKernel, inline, view
from densiflow._numerics.gradients import backward_rows
from densiflow._numerics.tiles import combine, copy_rows, pack
from densiflow._types import Array, Pointer


@inline
def multiply(p: Pointer, at: int, across: int, down: int, x: Array, n: int, width: int) -> None:
    """x = M x in a tile with n scratch rows, where M[i, j] = p[at + i * down + j * across]."""
    before = x[n + 1 :]
    copy_rows(x, before, n, width)
    for i in range(n):
        count = n
        while count > 0 and p[at + i * down + (count - 1) * across] == 0.0:  # a triangle's zeros
            count -= 1
        combine(p, 0.0, at + i * down, across, before, count, x[i], width)


def _forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (2 * n + 1, TILE))
    for j in range(n + 1):  # the entry after the centre is minus the log-determinant
        offset = p[j]
        for t in range(width):
            x[j, t] -= offset
    multiply(p, n + 1, 1, n, x, n, width)


def _inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    x = view(tile, (2 * n + 1, TILE))
    multiply(p, n + 1 + n * n, 1, n, x, n, width)
    for j in range(n):
        offset = p[j]
        for t in range(width):
            x[j, t] += offset


def _backward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    multiply(p, n + 1, n, 1, backward_rows(tile, n, 0)[0], n, width)


@dataclass(frozen=True, eq=False)
class Affine(Map):
    kind = "affine"
    kernels = TileKernel(_forward), TileKernel(_inverse)
    backward = TileKernel(_backward)
    centre: Array
    matrix: Array

    def check(self) -> None:
        self.require_shapes(centre="n", matrix="nn")
        extremes = np.linalg.svd(self.matrix, compute_uv=False)[[0, -1]]
        self.require(extremes[1] > max(1e-14 * extremes[0], 1e-100), "the matrix is singular")

    @property
    def dimension(self) -> int:
        return len(self.centre)

    @property
    def scratch_rows(self) -> int:
        return self.dimension

    @property
    def cost(self) -> int:
        return 0

    def parameters(self) -> Array:
        log_det = np.linalg.slogdet(self.matrix)[1]
        return pack(self.centre, -log_det, self.matrix, np.linalg.inv(self.matrix))

    @classmethod
    def whitening(cls, rows: Array, weights: Array, shrinkage: float = 1e-12) -> "Affine":
        """The triangular map to zero mean and unit covariance."""
        covariance = np.atleast_2d(np.cov(rows.T, aweights=weights, ddof=0))
        covariance += np.diag(shrinkage * np.diag(covariance) + 1e-14)
        mean = np.average(rows, axis=0, weights=weights)
        return cls(mean, np.tril(np.linalg.inv(np.linalg.cholesky(covariance))))
