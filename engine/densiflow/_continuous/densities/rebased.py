"""A density of linear combinations of the columns."""

from dataclasses import dataclass

import numpy as np

from densiflow._continuous.densities.base import Density
from densiflow._continuous.densities.integrated import Integrated
from densiflow._continuous.maps.affine import Affine
from densiflow._continuous.maps.base import FAR
from densiflow._types import Array


@dataclass(frozen=True, eq=False)
class Rebased(Integrated):
    kind = "rebased"
    basis: Affine
    inner: Density

    def check(self) -> None:
        valid = isinstance(self.basis, Affine) and isinstance(self.inner, Density)
        self.require(valid, "it needs an affine map and a density")
        self.require(self.basis.dimension == self.inner.dimension, "dimensions differ")

    @property
    def dimension(self) -> int:
        return self.basis.dimension

    def log_density(self, points: Array) -> Array:
        moved, log_det = self.basis.forward(points)
        inside = (np.abs(moved) < FAR).all(axis=1)
        moved[~inside] = 0.0
        return np.where(inside, self.inner.log_density(moved) + log_det, -np.inf)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self.basis.inverse(self.inner.sample(count, rng))
