"""The training points of a flow while they are being moved, kept as tiles."""

import numpy as np

from densiflow._numerics.compile import TILE, call_tile_kernel, summing_kernel
from densiflow._numerics.tiles import Operation
from densiflow._types import Array

SCRATCH_ROWS = 32  # of a tile, for a kernel's own use


@summing_kernel
def _advance(address: int, parameters: Array, tiles: Array, weights: Array, work: Array) -> float:
    n = tiles.shape[1] - 1
    total = 0.0
    for k in range(len(tiles)):
        for j in range(n + 1):
            for t in range(TILE):
                work[j, t] = tiles[k, j, t]
        call_tile_kernel(address, parameters.ctypes.data, work.ctypes.data, n, TILE)
        for j in range(n):
            for t in range(TILE):
                tiles[k, j, t] = work[j, t]
                total -= 0.5 * weights[k, t] * work[j, t] * work[j, t]
        for t in range(TILE):
            tiles[k, n, t] = work[n, t]
            total += weights[k, t] * work[n, t]
    return total


class Cloud:
    """`tiles[k, j, t]` is coordinate j of a point, or for j = n its log-determinant.

    `weights` sum to 1, and are 0 for the points that fill up the last tile.
    """

    def __init__(self, points: Array, weights: Array, log_det: Array | None = None) -> None:
        self.count, self.dimension = points.shape
        padded = np.zeros((-(-self.count // TILE) * TILE, self.dimension + 1))
        padded[: self.count, :-1] = points
        padded[: self.count, -1] = 0.0 if log_det is None else log_det
        self.tiles = np.ascontiguousarray(padded.reshape(-1, TILE, self.dimension + 1).mT)
        self.weights = np.zeros(self.tiles[:, 0].shape)
        self.weights.flat[: self.count] = weights / weights.sum()
        self._work = np.zeros((2 * self.dimension + 1 + SCRATCH_ROWS, TILE))

    def point(self, index: int) -> Array:
        return self.tiles[index // TILE, :-1, index % TILE].copy()

    def advance(self, step: Operation) -> float:
        """Move the points, and return their mean log-likelihood less n/2 log(2 pi)."""
        return _advance(step.kernel.address, step.parameters, self.tiles, self.weights, self._work)
