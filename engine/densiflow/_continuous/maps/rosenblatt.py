"""A Gaussian mixture as a map onto N(0, I) (Rosenblatt 1952).

    y_j = Phi^-1(F(x_j | x_1, ..., x_{j-1}))

Under component k, u = whitening_k (x - mean_k) is standard normal. The whitening is lower
triangular, so u_j depends on the first j coordinates alone, and the conditional CDF is a mixture
of Phi(u_j) weighted by each component's posterior given the earlier coordinates.
"""

from dataclasses import dataclass

import numpy as np

from densiflow._continuous.maps import mixture_density, rosenblatt_gradient, rosenblatt_kernels
from densiflow._continuous.maps.base import Map
from densiflow._numerics.compile import TileKernel
from densiflow._numerics.elementary import (
    LOG_2PI,
)
from densiflow._numerics.tiles import Operation, pack
from densiflow._types import Array, Indices


@dataclass(frozen=True, eq=False)
class Rosenblatt(Map):
    kind = "rosenblatt"
    kernels = TileKernel(rosenblatt_kernels.forward), TileKernel(rosenblatt_kernels.inverse)
    backward = TileKernel(rosenblatt_gradient.backward)
    weights: Array
    means: Array
    whitenings: Array

    def check(self) -> None:
        self.require_shapes(weights="k", means="kn", whitenings="knn")
        self.require_probabilities(self.weights)
        diagonals = np.diagonal(self.whitenings, axis1=1, axis2=2)
        valid = (diagonals > 1e-100).all() and not np.triu(self.whitenings, 1).any()
        self.require(valid, "whitenings must be lower triangular with a positive diagonal")

    @classmethod
    def from_covariances(cls, weights: Array, means: Array, covariances: Array) -> "Rosenblatt":
        whitenings = np.tril(np.linalg.inv(np.linalg.cholesky(covariances)))
        return cls(weights / weights.sum(), means, whitenings)

    @property
    def dimension(self) -> int:
        return int(self.means.shape[1])

    @property
    def shapes(self) -> int:
        """The components whose covariance is no multiple of the one before."""
        return len(np.unique(mixture_density.leaders_of(self.means, self.whitenings)))

    @property
    def scratch_rows(self) -> int:
        return max(self.dimension + 7 + 3 * len(self.weights), 6 * self.dimension + 6)

    @property
    def cost(self) -> int:
        return (80 * len(self.weights) + 150) * self.dimension

    def _records(self) -> Array:
        """Of each component: its log weight, its log normalising constant, and its rows."""
        n, log_weights = self.dimension, np.log(self.weights)
        log_diagonals = np.log(np.diagonal(self.whitenings, axis1=1, axis2=2))
        offsets = -np.einsum("kij,kj->ki", self.whitenings, self.means)
        rows = np.dstack([offsets, log_diagonals, self.whitenings])[:, np.tri(n, n + 2, 2, bool)]
        constants = log_weights + log_diagonals.sum(axis=1) - n * LOG_2PI / 2
        return np.column_stack([log_weights, constants, rows])

    def parameters(self) -> Array:
        return pack(len(self.weights), self._records())

    def density_operation(self) -> Operation:
        """This map and the normal density after it, in one step that needs no CDFs."""
        return mixture_density.operation(self._records(), self.means, self.whitenings)

    def gradient_operation(self) -> Operation:
        """The same, with the gradient."""
        return mixture_density.with_gradient(self.density_operation(), self.means, self.whitenings)

    def coloured(self, normals: Array, labels: Indices) -> Array:
        """Standard normal rows as draws from these components."""
        points = normals.copy()
        rosenblatt_kernels.colour(points, labels, self.means, self.whitenings)
        return points
