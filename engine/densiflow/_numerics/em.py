"""Gaussian mixtures by EM, with each covariance shrunk toward a shared shape.

A component's log-density is linear in the features (1, x_i, x_i x_j), whose weighted sums are
also its sufficient statistics. So both halves of a step are one matrix product.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from densiflow._numerics.compile import inline, kernel, summing_kernel
from densiflow._numerics.elementary import LOG_2PI, exp_lanes, log
from densiflow._numerics.lanes import DOUBLES, aligned, each, larger, load, store
from densiflow._types import Array

_FEATURES_IN_CACHE = 1 << 14  # 128 kB of them
_STEP = 16  # rows; a block is whole lanes of either width, and its sums do not depend on which
_WORK_PER_CALL = 3e9  # operations: under a second


class Gaussians(NamedTuple):
    weights: Array
    means: Array
    covariances: Array

    @classmethod
    def single(cls, n: int) -> "Gaussians":
        return cls(np.ones(1), np.zeros((1, n)), np.eye(n)[None].copy())

    def where(self, keep: np.ndarray) -> "Gaussians":
        weights = self.weights[keep]
        return Gaussians(weights / weights.sum(), self.means[keep], self.covariances[keep])


@summing_kernel
def _invert(matrix: Array, inverse: Array, root: Array) -> float:
    """Invert a covariance by Cholesky's method, and return half its log-determinant."""
    n, half_log_det = len(matrix), 0.0
    for i in range(n):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= inverse[i, k] * inverse[j, k]
            floor = 1e-13 * matrix[i, i] + 1e-200
            inverse[i, j] = value / inverse[j, j] if j < i else math.sqrt(max(value, floor))
        half_log_det += math.log(inverse[i, i])
    for j in range(n):  # root is the transposed inverse of the factor
        for i in range(j, n):
            value = 1.0 * (i == j)
            for k in range(j, i):
                value -= inverse[i, k] * root[j, k]
            root[j, i] = value / inverse[i, i]
    for i in range(n):
        for j in range(i + 1):
            value = 0.0
            for k in range(i, n):
                value += root[i, k] * root[j, k]
            inverse[i, j] = inverse[j, i] = value
    return half_log_det


@kernel
def _coefficients(weights: Array, means: Array, covariances: Array) -> Array:
    size, n = means.shape
    out = np.empty((size, (n + 1) * (n + 2) // 2))
    precision, work = np.empty((n, n)), np.empty((n, n))
    for k in range(size):
        constant = math.log(weights[k]) - _invert(covariances[k], precision, work)
        at = n + 1
        for i in range(n):
            linear = 0.0
            for j in range(n):
                linear += precision[i, j] * means[k, j]
            out[k, 1 + i] = linear
            constant -= 0.5 * (linear * means[k, i] + LOG_2PI)
            for j in range(i + 1):
                out[k, at + j] = -precision[i, j] * (0.5 if j == i else 1.0)
            at += i + 1
        out[k, 0] = constant
    return out


@inline
def _add(total: Array, part: Array) -> None:
    for i in range(len(total)):
        total[i] += part[i]


@inline
def _fill(features: Array, columns: Array, start: int, width: int) -> None:
    n, block = len(columns), features.shape[1]
    for i in range(n):
        source, feature = columns[i, start:], features[1 + i]
        for t in range(width):
            feature[t] = source[t]
    at = (n + 1) * block
    for i in range(1, n + 1):
        for j in range(1, i + 1):
            for t in range(0, block, DOUBLES):
                store(
                    features, at + t, load(features, i * block + t) * load(features, j * block + t)
                )
            at += block


@inline
def _softmax(coefficients: Array, features: Array, t: int, terms: Array) -> tuple[Any, Any]:
    """For the lanes of rows from t on: their densities over the largest go into `terms`. Returns
    the log of that largest, and their sum."""
    (size, p), block = coefficients.shape, features.shape[1]
    peak, total = each(-np.inf), each(0.0)
    for k in range(0, size - 3, 4):  # four components share each feature's load
        a = b = c = d = each(0.0)
        for i in range(p):
            feature = load(features, i * block + t)
            a = a + each(coefficients[k, i]) * feature
            b = b + each(coefficients[k + 1, i]) * feature
            c = c + each(coefficients[k + 2, i]) * feature
            d = d + each(coefficients[k + 3, i]) * feature
        store(terms, k * block + t, a)
        store(terms, (k + 1) * block + t, b)
        store(terms, (k + 2) * block + t, c)
        store(terms, (k + 3) * block + t, d)
    for k in range(size - size % 4, size):
        a = each(0.0)
        for i in range(p):
            a = a + each(coefficients[k, i]) * load(features, i * block + t)
        store(terms, k * block + t, a)
    for k in range(size):
        peak = larger(load(terms, k * block + t), peak)
    for k in range(size):
        term = exp_lanes(load(terms, k * block + t) - peak)
        store(terms, k * block + t, term)
        total = total + term
    return peak, total


@summing_kernel
def _expect(
    columns: Array, row_weights: Array, coefficients: Array, shares: Array
) -> tuple[Array, float]:
    """Each component's weighted feature sums, and the log-likelihood.

    If `shares` has room, it instead receives each row's weight as divided among the components.
    """
    count, (size, p) = columns.shape[1], coefficients.shape
    # An odd number of steps to a row, or the rows would compete for the same lines of the cache.
    block = _STEP * (min(count // _STEP, 14, max(2, _FEATURES_IN_CACHE // p // _STEP)) | 1)
    features, terms = aligned(p, block), aligned(size, block)
    sums, part = np.zeros((size, p)), np.empty((size, p))
    peaks, totals = np.empty(block), np.empty(block)
    likelihood = 0.0
    for i in range(len(columns) + 1):
        for t in range(block):
            features[i, t] = 1.0
    for start in range(0, count, block):
        width, weight = min(block, count - start), row_weights[start:]
        _fill(features, columns, start, width)
        for t in range(0, block, DOUBLES):
            peak, total = _softmax(coefficients, features, t, terms)
            store(peaks, t, peak)
            store(totals, t, total)
        for t in range(width):
            likelihood += weight[t] * (peaks[t] + log(totals[t]))
            totals[t] = weight[t] / totals[t]
        for t in range(width, block):
            totals[t] = 0.0
        for k in range(size):
            for t in range(0, block, DOUBLES):
                store(terms, k * block + t, load(terms, k * block + t) * load(totals, t))
        for k in range(len(shares)):
            source, target = terms[k], shares[k, start:]
            for t in range(width):
                target[t] = source[t]
        if not len(shares):
            np.dot(terms, features.T, part)
            _add(sums.reshape(-1), part.reshape(-1))
    return sums, likelihood


@summing_kernel
def _maximise(sums: Array, weights: Array, means: Array, covariances: Array, prior: float) -> None:
    """Add `prior` pseudo-rows to each component. They have the components' shared shape, at
    nearly the component's own size, so that a tight cluster stays tight beside a wide one."""
    size, n = means.shape
    shape, precision, work = np.zeros((n, n)), np.empty((n, n)), np.empty((n, n))
    rows, sizes = 0.0, np.ones(size)
    for k in range(size):
        count = sums[k, 0] + 1e-9
        weights[k], at = count, n + 1
        rows += count
        for i in range(n):
            means[k, i] = sums[k, 1 + i] / count
            for j in range(i + 1):
                value = sums[k, at + j] / count - means[k, i] * means[k, j]
                covariances[k, i, j] = covariances[k, j, i] = value
            covariances[k, i, i] = max(covariances[k, i, i], 0.0) + 1e-13 * means[k, i] ** 2
            at += i + 1
    for _ in range(2):
        typical = 0.0
        for i in range(n):
            for j in range(n):
                value = 0.0
                for k in range(size):
                    value += weights[k] / sizes[k] * covariances[k, i, j]
                shape[i, j] = value / rows
            shape[i, i] = shape[i, i] * (1.0 + 1e-10) + 1e-20
        _invert(shape, precision, work)
        for k in range(size):
            trace = 0.0
            for i in range(n):
                for j in range(n):
                    trace += precision[i, j] * covariances[k, i, j]
            sizes[k] = trace / n + 1e-12
            typical += weights[k] / rows * math.log(sizes[k])
        for k in range(size):
            pull = 1.0 + prior / n
            sizes[k] = (weights[k] * sizes[k] + pull * math.exp(typical)) / (weights[k] + pull)
    for k in range(size):
        data_share = weights[k] / (weights[k] + prior)
        for i in range(n):
            for j in range(n):
                target = sizes[k] * shape[i, j] * (1.0 if i == j or size > 1 else 0.0)
                covariances[k, i, j] = (
                    data_share * covariances[k, i, j] + (1.0 - data_share) * target
                )
            covariances[k, i, i] *= 1.0 + 1e-11
        weights[k] = (weights[k] + 0.5) / (rows + 0.5 * size)


@kernel
def _iterate(
    columns: Array,
    row_weights: Array,
    weights: Array,
    means: Array,
    covariances: Array,
    prior: float,
    steps: int,
    tolerance: float,
) -> bool:
    previous, none = -np.inf, np.empty((0, 0))
    for step in range(steps):
        coefficients = _coefficients(weights, means, covariances)
        sums, likelihood = _expect(columns, row_weights, coefficients, none)
        _maximise(sums, weights, means, covariances, prior)
        if step > 3 and abs(likelihood - previous) < tolerance:
            return True
        previous = likelihood
    return False


def improve(
    columns: Array, weights: Array, start: Gaussians, prior: float, steps: int
) -> Gaussians:
    """Up to `steps` steps of EM on rows stored by column, whose weights count rows."""
    state = Gaussians(*(np.array(array, order="C") for array in start))
    work = (len(state.weights) + 8) * (len(columns) + 6) ** 2 * len(weights)
    some = max(1, int(_WORK_PER_CALL / work))  # calls stay short, so that signals are seen
    tolerance = 1e-4 * float(weights.sum())
    for done in range(0, steps, some):
        if _iterate(columns, weights, *state, prior, min(some, steps - done), tolerance):
            break
    alive = state.weights * weights.sum() > 1.0
    return state if alive.all() or not alive.any() else state.where(alive)


def shares(columns: Array, weights: Array, mixture: Gaussians) -> Array:
    """Each row's weight divided among the components, with shape (components, rows)."""
    out = np.empty((len(mixture.weights), len(weights)))
    _expect(columns, weights, _coefficients(*mixture), out)
    return out


def statistics(columns: Array, weights: Array, mixture: Gaussians) -> Array:
    """Each component's weighted feature sums, which add up over batches of rows."""
    return _expect(columns, weights, _coefficients(*mixture), np.empty((0, 0)))[0]


def from_statistics(sums: Array, n: int, prior: float) -> Gaussians:
    size = len(sums)
    mixture = Gaussians(np.empty(size), np.empty((size, n)), np.empty((size, n, n)))
    _maximise(sums, *mixture, prior)
    return mixture


def _best_split(rows: Array, covariance: Array) -> tuple[float, Array | None]:
    """How far a component's centred rows are from Gaussian, and the offset along which to part
    it; None where its tails are heavy all round, and it should part into a core and a halo."""
    count, n = rows.shape
    variances, axes = np.linalg.eigh(covariance)
    deviations = np.sqrt(np.maximum(variances, 1e-14 * variances[-1]))
    root, white = axes * deviations, rows @ (axes / deviations)
    radii = np.einsum("ij,ij->i", white, white)
    directions = np.vstack([np.eye(n)[-3:], root, radii @ white + 1e-12])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    along = np.clip(directions @ white.T, -5, 5)
    square = along * along
    variance = square.mean(axis=1) + 1e-12
    skew = (square * along).mean(axis=1) / variance**1.5
    excess = (square * square).mean(axis=1) / variance**2 - 3
    scores = count * (skew**2 / 6 + np.minimum(excess, 0) ** 2 / 8)
    scores[min(n, 3) - 1] += 6  # without evidence, part along the longest axis
    scores[-1] -= 2 * n  # this direction was fitted to the rows
    best = int(scores.argmax())
    spread = np.var(np.log(radii + 0.1)) * n / 2 - 1.3
    halo = count * max(spread, 0.0) ** 2 / 12 if n > 2 else 0.0
    return (halo, None) if halo > scores[best] else (scores[best], root @ directions[best])


def split(
    columns: Array, weights: Array, mixture: Gaussians, size: int, rng: np.random.Generator
) -> Gaussians:
    """Part the least Gaussian components in two, toward `size` components."""
    chosen = rng.permutation(len(weights))[: 2000 + 100 * len(mixture.weights)]
    columns = np.ascontiguousarray(columns[:, chosen])
    running = shares(columns, np.ones(len(chosen)), mixture).cumsum(axis=0)
    labels = (running[:-1] < rng.random(len(chosen))).sum(axis=0)
    proposals = {}
    for k, (mean, covariance) in enumerate(zip(*mixture[1:], strict=True)):
        rows = columns[:, labels == k].T - mean
        if len(rows) >= 4:
            score, offset = _best_split(rows, covariance)
            proposals[k] = math.sqrt(score * mixture.weights[k]), offset
    parts = list(zip(*mixture, strict=True))
    for k in sorted(proposals, key=lambda k: -proposals[k][0])[: size - len(parts)]:
        (weight, mean, covariance), offset = parts[k], proposals[k][1]
        if offset is None:
            parts[k] = weight / 2, mean, 0.5 * covariance
            parts.append((weight / 2, mean, 1.5 * covariance))
        else:
            narrower = covariance - 0.64 * np.outer(offset, offset)
            parts[k] = weight / 2, mean - 0.8 * offset, narrower
            parts.append((weight / 2, mean + 0.8 * offset, narrower))
    return Gaussians(*map(np.array, zip(*parts, strict=True)))


def grow(
    columns: Array, weights: Array, size: int, prior: float, rng: np.random.Generator, steps: int
) -> Gaussians:
    """A mixture of up to `size` components, reached from one by repeated splitting."""
    mixture = improve(columns, weights, Gaussians.single(len(columns)), 1e-6, 1)
    for _ in range(4 * size.bit_length()):
        now = len(mixture.weights)
        if now >= size:
            break
        parted = split(columns, weights, mixture, min(size, math.ceil(1.6 * now)), rng)
        mixture = improve(columns, weights, parted, prior, steps)
    return mixture
