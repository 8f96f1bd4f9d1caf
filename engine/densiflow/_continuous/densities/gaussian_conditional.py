"""Marginals, conditionals and probabilities of a Gaussian mixture, in closed form."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import special

from densiflow._continuous.densities.base import ConditionalDensity, Estimate, exactly
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._numerics import sobol
from densiflow._numerics.elementary import LOG_2PI
from densiflow._numerics.gradients import GradientProgram, Path
from densiflow._numerics.kernel_sums import KernelSums, normal_cdf_sums
from densiflow._numerics.tiles import Program
from densiflow._types import Array

_BOX_NODES = 512  # in each replicate; a power of two, as Sobol' points need


def reordered_roots(roots: Array, order: list[int]) -> Array:
    """Cholesky factors of the covariances of these columns, without squaring the roots."""
    factors = np.asarray(np.linalg.qr(roots[:, order].mT, mode="r")).mT
    signs = np.sign(np.diagonal(factors, axis1=1, axis2=2))
    return np.asarray(factors * signs[:, None, :])


def _quadrant(h: Array, k: Array, rho: Array) -> Array:
    """P(X < h, Y < k) for standard normals with correlation rho (Owen 1956)."""
    h, k = (np.where(v == 0, 1e-100, np.clip(v, -40, 40)) for v in (h, k))
    root = np.sqrt(np.maximum(1 - rho * rho, 1e-30))
    wedges = special.owens_t(h, (k / h - rho) / root) + special.owens_t(k, (h / k - rho) / root)
    return np.asarray((special.ndtr(h) + special.ndtr(k) - (h * k < 0)) / 2 - wedges)


class GaussianConditional(ConditionalDensity):
    """Component k has covariance factors[k]^2 R R', where R is roots[k], or a root they share."""

    def __init__(
        self,
        weights: Array,
        means: Array,
        roots: Array,
        factors: Array,
        given: Mapping[int, float],
        keep: tuple[int, ...],
    ) -> None:
        fixed, g = list(given), len(given)
        roots = reordered_roots(roots, [*fixed, *keep])
        log_weights, kept_means = np.log(weights), means[:, list(keep)]
        if given:
            offsets = np.array([*given.values()]) - means[:, fixed]
            white = np.linalg.inv(roots[:, :g, :g]) @ offsets[:, :, None]
            diagonals = np.diagonal(roots[:, :g, :g], axis1=1, axis2=2)
            log_weights -= (white[:, :, 0] ** 2).sum(axis=1) / (2 * factors**2)
            log_weights -= np.log(diagonals).sum(axis=1) + g * (np.log(factors) + LOG_2PI / 2)
            kept_means += (roots[:, g:, :g] @ white)[:, :, 0]
            self.log_evidence = float(np.logaddexp.reduce(log_weights))
        weights = np.exp(log_weights - log_weights.max())
        alive = weights > 1e-300
        self._weights = weights[alive] / weights[alive].sum()
        self._means, self._factors = kept_means[alive], factors[alive]
        self._roots = (roots[alive] if len(roots) > 1 else roots)[:, g:, g:]

    @cached_property
    def _mixture(self) -> Rosenblatt:
        return Rosenblatt(self._weights, self._means, np.tril(np.linalg.inv(self._roots)))

    @cached_property
    def _evaluator(self) -> KernelSums | Program:
        if len(self._roots) == 1:
            return KernelSums(self._means, self._weights, self._roots[0], self._factors)
        return Program(self._mixture.dimension, [], [[self._mixture.density_operation()]], [0.0])

    def log_density(self, points: Array, draws: int) -> Estimate:
        return exactly(self._evaluator.log_density(points))

    @cached_property
    def _differentiator(self) -> KernelSums | GradientProgram:
        if isinstance(self._evaluator, KernelSums):
            return self._evaluator
        return GradientProgram([], [Path(0.0, [], self._mixture.gradient_operation())])

    def log_density_and_gradient(self, points: Array) -> tuple[Array, Array]:
        return self._differentiator.log_density_and_gradient(points)

    @cached_property
    def _deviations(self) -> Array:
        return np.asarray(np.linalg.norm(self._roots, axis=2) * self._factors[:, None])

    def cdf(self, values: Array) -> Estimate:
        means, deviations = self._means[:, 0], self._deviations[:, 0]
        return exactly(normal_cdf_sums(values, self._weights, means, deviations))

    def box(self, low: Array, high: Array) -> Estimate:
        a, b = (low - self._means) / self._deviations, (high - self._means) / self._deviations
        sides = self._side_chances(low, high)
        if not np.tril(self._roots, -1).any():
            return exactly(np.array([self._weights @ sides.prod(axis=1)]))
        if len(low) > 2:
            weights = self.inside(low, high, sobol.nodes(len(low) + 1, _BOX_NODES))[1]
            return sobol.mean_and_error(weights[None])
        rho = self._roots[:, 1, 0] / np.linalg.norm(self._roots[:, 1], axis=1)
        corners = ((b, b, 1), (a, b, -1), (b, a, -1), (a, a, 1))
        inside = sum(sign * _quadrant(h[:, 0], k[:, 1], rho) for h, k, sign in corners)
        return exactly(np.array([self._weights @ np.clip(inside, 0, sides.min(axis=1))]))

    def _chosen_roots(self, labels: np.ndarray, row: int) -> Array:
        roots = self._roots[labels if len(self._roots) > 1 else 0, row]
        return np.asarray(roots * self._factors[labels, None])

    def _side_chances(self, low: Array, high: Array) -> Array:
        a, b = (low - self._means) / self._deviations, (high - self._means) / self._deviations
        flip = np.where(a > 0, -1.0, 1.0)  # the lower tail keeps its precision
        return np.asarray(np.abs(special.ndtr(flip * b) - special.ndtr(flip * a)))

    def inside(self, low: Array, high: Array, nodes: Array) -> tuple[Array, Array]:
        """A point in the box for each node, and weights whose mean is the box's probability.

        By Genz's method: draw each coordinate inside its side, and multiply the sides' chances.
        A node has one more entry than a point.
        """
        ceilings = self._side_chances(low, high).min(axis=1)
        chances = self._weights * ceilings
        points, white = np.zeros((2, len(nodes), len(low)))
        if not chances.sum() > 0:
            return points, np.zeros(len(nodes))
        labels = sobol.choose(chances, nodes[:, 0])
        weights = chances.sum() / ceilings[labels]
        for j in range(len(low)):
            row = self._chosen_roots(labels, j)
            centre = self._means[labels, j] + (row * white).sum(axis=1)
            a, b = (low[j] - centre) / row[:, j], (high[j] - centre) / row[:, j]
            flip = np.where(a > 0, -1.0, 1.0)
            start, width = special.ndtr(flip * a), special.ndtr(flip * b) - special.ndtr(flip * a)
            weights *= np.abs(width)
            white[:, j] = flip * np.clip(special.ndtri(start + nodes[:, j + 1] * width), -38, 38)
            points[:, j] = centre + row[:, j] * white[:, j]
        return points, weights

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        labels = rng.choice(len(self._weights), count, p=self._weights)
        points = self._means[labels]
        white = rng.standard_normal(points.shape)
        for j in range(points.shape[1]):
            points[:, j] += (self._chosen_roots(labels, j) * white).sum(axis=1)
        return np.asarray(points)
