"""A Gaussian mixture that imitates a flow, and so proposes the nodes for integrating it."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import special

from densiflow._continuous.densities.gaussian_conditional import (
    GaussianConditional,
    reordered_roots,
)
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._numerics import em
from densiflow._numerics.compile import kernel
from densiflow._numerics.elementary import LOG_2PI, exp
from densiflow._numerics.threads import single_threaded_blas
from densiflow._numerics.tiles import Program
from densiflow._types import Array, Indices

_SMALL = 0.3  # of an even share: a lighter component may stand for a single odd row
_WIDE_SHARE, _WIDE_FACTOR = 0.08, 2.0  # a wider copy of each component keeps weights bounded
_FAR_SHARES, _FAR_FACTORS = (0.85, 0.12, 0.03), (1.0, 1.7, 3.0)


@kernel
def _propose(
    log_weights: Array,
    means: Array,
    roots: Array,
    order: Indices,
    fixed: Array,
    uniforms: Array,
    normals: Array,
    out: Array,
    log_marginals: Array,
) -> None:
    size, n = means.shape
    known = fixed.shape[1]
    white, centres, running = np.empty(known), np.empty((size, n)), np.empty(size)
    for i in range(len(fixed)):
        peak = -np.inf
        for k in range(size):
            running[k] = log_weights[k]
            for j in range(n):
                centres[k, j] = means[k, j]
                for earlier in range(min(j, known)):
                    centres[k, j] += roots[k, j, earlier] * white[earlier]
                if j < known:
                    white[j] = (fixed[i, j] - centres[k, j]) / roots[k, j, j]
                    running[k] -= 0.5 * white[j] ** 2
            peak = max(peak, running[k])
        total = 0.0
        for k in range(size):
            total += exp(running[k] - peak)
            running[k] = total
        log_marginals[i] = peak + math.log(total)
        for s in range(len(uniforms)):
            k = 0
            for below in range(size - 1):
                k += running[below] < uniforms[s] * total
            for j in range(known):
                out[s, i, order[j]] = fixed[i, j]
            for j in range(known, n):
                value = centres[k, j]
                for free in range(known, j + 1):
                    value += roots[k, j, free] * normals[s, free - known]
                out[s, i, order[j]] = value


class Guide:
    def __init__(self, samples: Array) -> None:
        """Fit the mixture to samples of the flow, in roughly standardised coordinates."""
        count, n = samples.shape
        size = int(np.clip(count / (4 * (n + 1) * (n + 2)), 1, 24))
        with single_threaded_blas():
            columns, rng = np.ascontiguousarray(samples.T), np.random.default_rng(0)
            weights, means, covariances = em.grow(columns, np.ones(count), size, 0.2 * n, rng, 12)
        roots = np.linalg.cholesky(covariances)
        self._weights = np.r_[(1 - _WIDE_SHARE) * weights, _WIDE_SHARE * weights]
        self._means, self._roots = np.r_[means, means], np.r_[roots, _WIDE_FACTOR * roots]
        self._common = np.tile(weights > _SMALL / len(weights), 2)
        self.log_density = self.marginal(range(n))

    def far_reaching(
        self, given: Mapping[int, float], keep: tuple[int, ...]
    ) -> GaussianConditional:
        """Its conditional, with still wider copies, to propose nodes in a tail."""
        size, factors = len(self._weights), np.array(_FAR_FACTORS)
        weights = np.outer(_FAR_SHARES, self._weights).ravel()
        roots = np.concatenate([factor * self._roots for factor in factors])
        means = np.tile(self._means, (len(factors), 1))
        return GaussianConditional(weights, means, roots, np.ones(size * len(factors)), given, keep)

    def cell_laws(self, columns: Sequence[int], fixed: Array) -> tuple[Array, Array, Array]:
        """Each of these columns given the others of them, for each row of `fixed`: the mixture's
        weights, means and deviations, each of shape (components, rows, columns)."""
        roots = reordered_roots(self._roots[self._common], list(columns))
        whitenings = np.linalg.inv(roots)
        white = (fixed - self._means[self._common][:, None, list(columns)]) @ whitenings.mT
        deviations = 1 / np.linalg.norm(whitenings, axis=1)[:, None]
        residuals = (white @ whitenings) * deviations
        log_weights = np.log(self._weights[self._common]) - np.log(
            np.diagonal(roots, axis1=1, axis2=2)
        ).sum(axis=1)
        whole = log_weights[:, None, None] - (white**2).sum(axis=2, keepdims=True) / 2
        weights = special.softmax(whole + residuals**2 / 2 + np.log(deviations), axis=0)
        return weights, fixed - residuals * deviations, np.broadcast_to(deviations, weights.shape)

    def marginal(self, columns: Sequence[int]) -> Callable[[Array], Array]:
        """The log-density of these columns."""
        whitenings = np.tril(np.linalg.inv(reordered_roots(self._roots, list(columns))))
        mixture = Rosenblatt(self._weights, self._means[:, list(columns)], whitenings)
        return Program(len(columns), [], [[mixture.density_operation()]], [0.0]).log_density

    def propose(
        self, columns: Sequence[int], fixed: Array, uniforms: Array, normals: Array
    ) -> tuple[Array, Array]:
        """Complete each row of `fixed`, which holds these columns, once for each node.

        Returns points of shape (nodes, rows, n), and the guide's marginal log-density of each row.
        """
        n, known = self._means.shape[1], len(columns)
        order = [*columns, *(j for j in range(n) if j not in columns)]
        roots = np.ascontiguousarray(reordered_roots(self._roots, order))
        diagonals = np.diagonal(roots, axis1=1, axis2=2)[:, :known]
        log_weights = np.log(self._weights) - np.log(diagonals).sum(axis=1) - known * LOG_2PI / 2
        means = np.ascontiguousarray(self._means[:, order])
        out, log_marginals = np.empty((len(uniforms), len(fixed), n)), np.empty(len(fixed))
        fixed, uniforms, normals = map(np.ascontiguousarray, (fixed, uniforms, normals))
        _propose(
            log_weights, means, roots, np.array(order), fixed, uniforms, normals, out, log_marginals
        )
        return out, log_marginals
