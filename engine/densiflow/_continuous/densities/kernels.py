"""A kernel density estimate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densiflow._continuous.densities.base import ConditionalDensity, Density
from densiflow._continuous.densities.gaussian_conditional import GaussianConditional
from densiflow._numerics.binning import binned_sums
from densiflow._numerics.kernel_sums import KernelSums
from densiflow._types import Array

_MANY_PAIRS = 20_000_000  # of kernels and cells: fewer are summed exactly in a few milliseconds


@dataclass(frozen=True, eq=False)
class Kernels(Density):
    """A normal kernel at each centre; the k-th has covariance factors[k]^2 root root'."""

    kind = "kernels"
    centres: Array
    weights: Array
    root: Array
    factors: Array

    def check(self) -> None:
        self.require_shapes(centres="kn", weights="k", root="nn", factors="k")
        self.require_probabilities(self.weights)
        self.require((self.factors > 1e-50).all(), "factors must be positive")
        valid = (np.diag(self.root) > 1e-50).all() and not np.triu(self.root, 1).any()
        self.require(valid, "the root must be lower triangular with a positive diagonal")

    @property
    def dimension(self) -> int:
        return len(self.root)

    @cached_property
    def _sums(self) -> KernelSums:
        return KernelSums(self.centres, self.weights, self.root, self.factors)

    def log_density(self, points: Array) -> Array:
        return self._sums.log_density(points)

    @property
    def has_gradient(self) -> bool:
        return True

    def log_density_and_gradient(self, points: Array) -> tuple[Array, Array]:
        return self._sums.log_density_and_gradient(points)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        labels = rng.choice(len(self.weights), count, p=self.weights)
        noise = rng.standard_normal((count, self.dimension)) @ self.root.T
        return np.asarray(self.centres[labels] + self.factors[labels, None] * noise)

    @cached_property
    def one_width(self) -> bool:
        return bool(self.factors.min() == self.factors.max())

    def binned(self, keep: tuple[int, ...], axes: list[Array]) -> tuple[Array, float] | None:
        if (
            len(keep) > 2
            or len(self.weights) * math.prod(map(len, axes)) < _MANY_PAIRS
            or not self.one_width
        ):
            return None
        root = self.factors[0] * self.root[list(keep)]
        return binned_sums(self.centres, self.weights, keep, root @ root.T, axes)

    def conditional(self, given: Mapping[int, float], keep: tuple[int, ...]) -> ConditionalDensity:
        roots = self.root[None]
        return GaussianConditional(self.weights, self.centres, roots, self.factors, given, keep)
