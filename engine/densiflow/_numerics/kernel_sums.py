"""Exact sums of Gaussian kernels, in logs. Centres are stored by column, and loops run over them,
so one query is as efficient as many."""

import numpy as np

from densiflow._numerics.compile import inline, summing_kernel
from densiflow._numerics.elementary import LOG_2PI, exp, log, scaled_tail
from densiflow._numerics.threads import in_chunks
from densiflow._numerics.tiles import kernel_input
from densiflow._types import Array

BLOCK = 512  # centres that stay in the first cache
_UNDERFLOW = 1e-200  # below this, a sum of kernels is losing its digits


def blocks(*rows: Array) -> Array:
    """Stack values about each centre as (blocks, rows, BLOCK). The first is the log weight, which
    is minus infinity for the centres that fill up the last block."""
    table = np.vstack(rows)
    padded = np.zeros((len(table), -(-table.shape[1] // BLOCK) * BLOCK))
    padded[0] = -np.inf
    padded[:, : table.shape[1]] = table
    return np.ascontiguousarray(padded.reshape(len(table), -1, BLOCK).swapaxes(0, 1))


@inline
def _exponents(block: Array, point: Array, group: float, out: Array) -> None:
    """Rows of a block: log weight, half the precision, group, and the coordinates."""
    first = point[0]
    for t in range(BLOCK):
        out[t] = (block[3, t] - first) ** 2
    for j in range(1, len(point)):
        value = point[j]
        for t in range(BLOCK):
            out[t] += (block[3 + j, t] - value) ** 2
    for t in range(BLOCK):
        out[t] = block[0, t] - block[1, t] * out[t] if block[2, t] != group else -np.inf


@summing_kernel
def _log_sums(centres: Array, points: Array, groups: Array, out: Array) -> None:
    terms = np.empty(BLOCK)
    for i in range(len(points)):
        out[i] = 0.0
    for first in range(0, len(points), 64):  # a block serves 64 queries while it is in the cache
        for b in range(len(centres)):
            for i in range(first, min(first + 64, len(points))):
                _exponents(centres[b], points[i], groups[i], terms)
                total = 0.0
                for t in range(BLOCK):
                    total += exp(terms[t])
                out[i] += total
    for i in range(len(points)):
        peak, total = 0.0, out[i]
        if total < _UNDERFLOW:  # far from every centre: sum again, relative to the nearest
            peak, total = -np.inf, 0.0
            for b in range(len(centres)):
                _exponents(centres[b], points[i], groups[i], terms)
                higher = peak
                for t in range(BLOCK):
                    higher = max(higher, terms[t])
                total, peak = total * exp(peak - higher), higher
                for t in range(BLOCK):
                    total += exp(terms[t] - peak)
        out[i] = peak + log(total)


@summing_kernel
def _pulls(centres: Array, points: Array, log_sums: Array, out: Array) -> None:
    """Adds the gradient of each log sum to `out`."""
    terms = np.empty(BLOCK)
    for first in range(0, len(points), 64):
        for b in range(len(centres)):
            block = centres[b]
            for i in range(first, min(first + 64, len(points))):
                _exponents(block, points[i], -1.0, terms)
                for t in range(BLOCK):
                    terms[t] = 2.0 * block[1, t] * exp(terms[t] - log_sums[i])
                for j in range(points.shape[1]):
                    value, total = points[i, j], 0.0
                    for t in range(BLOCK):
                        total += terms[t] * (block[3 + j, t] - value)
                    out[i, j] += total


class KernelSums:
    """Normal kernels at `centres`; the k-th has covariance factors[k]^2 root root'."""

    def __init__(
        self,
        centres: Array,
        weights: Array,
        root: Array,
        factors: Array,
        groups: Array | None = None,
    ) -> None:
        n = len(root)
        self._whitening, self._origin = np.linalg.inv(root), weights @ centres / weights.sum()
        log_weights = np.log(weights) - n * np.log(factors)
        self._constant = log_weights.max() - np.linalg.slogdet(root)[1] - n * LOG_2PI / 2
        groups = np.zeros(len(centres)) if groups is None else groups
        log_weights -= log_weights.max()
        self._blocks = blocks(log_weights, 0.5 / factors**2, groups, self._whiten(centres).T)

    def _whiten(self, points: Array) -> Array:
        # Not a BLAS product, whose rounding depends on the size of the batch.
        return kernel_input(np.einsum("ij,kj->ik", points - self._origin, self._whitening))

    def log_density(self, points: Array, without: Array | None = None) -> Array:
        """For each point, leave out the centres of the group that `without` names."""
        white, out = self._whiten(points), np.empty(len(points))
        groups = np.full(len(points), -1.0) if without is None else kernel_input(without)

        def run(part: slice) -> None:
            _log_sums(self._blocks, white[part], groups[part], out[part])

        in_chunks(run, len(points), self._blocks.size + 20 * BLOCK * len(self._blocks))
        return np.asarray(out + self._constant)

    def log_density_and_gradient(self, points: Array) -> tuple[Array, Array]:
        values, white, pulls = (
            self.log_density(points),
            self._whiten(points),
            np.zeros(points.shape),
        )
        log_sums = values - self._constant

        def run(part: slice) -> None:
            _pulls(self._blocks, white[part], log_sums[part], pulls[part])

        in_chunks(run, len(points), 2 * self._blocks.size + 20 * BLOCK * len(self._blocks))
        return values, np.einsum("ij,jk->ik", pulls, self._whitening)


@summing_kernel
def _cdf_sums(values: Array, weights: Array, means: Array, precisions: Array, out: Array) -> None:
    for i in range(len(values)):
        total = 0.0
        for k in range(len(weights)):
            z = min(max((values[i] - means[k]) * precisions[k], -40.0), 40.0)
            tail = exp(-0.5 * z * z) * scaled_tail(abs(z))
            total += weights[k] * (tail if z < 0.0 else 1.0 - tail)
        out[i] = min(total, 1.0)


def normal_cdf_sums(values: Array, weights: Array, means: Array, deviations: Array) -> Array:
    values, means, out = kernel_input(values), kernel_input(means), np.empty(len(values))
    precisions = 1 / deviations

    def run(part: slice) -> None:
        _cdf_sums(values[part], weights, means, precisions, out[part])

    in_chunks(run, len(values), 50 * len(weights))
    return out
