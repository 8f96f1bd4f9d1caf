"""Linear regressions, from which a network measures its components' means and scales.

Gradient descent is slow to find a tie that holds to a part in a thousand, and on few rows it
overfits before it gets there. A Gaussian in each space gives it in closed form, for whichever
predictors happen to be known. With means m and covariances C, and the known predictors x:

    mean = m_y + C_yx C_xx^-1 (x - m_x)        scale^2 = C_yy - C_yx C_xx^-1 C_xy

Predictors are added one at a time, while they gain more than the risk inflation criterion of Foster
and George (1994) asks.
"""

import math
from typing import NamedTuple

import numpy as np

from densiflow._marginals.spaces import SPACES
from densiflow._numerics.compile import kernel
from densiflow._types import Array, Indices, Mask

PREDICTORS = 6  # each subset of them has its own regression
_VALUES = 200_000  # the moments are found from about this many cells
_EM_STEPS = 12  # for blanks and outlying rows; a baseline need not converge


class Moments(NamedTuple):
    columns: Indices  # the numeric ones
    means: Array  # (folds, SPACES, columns)
    covariances: Array
    rows: Array  # how many each column has


@kernel
def _complete(
    x: Array, known: Mask, precision: Array, weights: Array, folds: Indices, doubts: Array
) -> None:
    """Give centred rows' blanks their conditional means, and add up their covariances by fold."""
    n = x.shape[1]
    hidden, block = np.empty(n, np.int64), np.empty((n, n + 1))
    for i in range(len(x)):
        m = 0
        for j in range(n):
            if not known[i, j]:
                hidden[m], x[i, j], m = j, 0.0, m + 1
        for a in range(m):
            block[a, m] = 0.0
            for j in range(n):
                block[a, m] -= precision[hidden[a], j] * x[i, j]
            for b in range(m):
                block[a, b] = precision[hidden[a], hidden[b]]
        for a in range(m):  # Gauss-Jordan in place: the inverse, and beside it the solution
            pivot, block[a, a] = block[a, a], 1.0
            for b in range(m + 1):
                block[a, b] /= pivot
            for c in range(m):
                if c != a:
                    factor, block[c, a] = block[c, a], 0.0
                    for b in range(m + 1):
                        block[c, b] -= factor * block[a, b]
        for a in range(m):
            x[i, hidden[a]] = block[a, m]
            for b in range(m):
                doubts[folds[i], hidden[a], hidden[b]] += weights[i] * block[a, b]


def _robust_moments(
    x: Array, known: Mask, noise: Array, weights: Array, folds: Indices, count: int
) -> tuple[Array, Array]:
    """EM for a Gaussian, in which a far row counts for less. Returns each fold's moments."""
    rows, n = x.shape
    mean, covariance, trust = np.zeros(n), np.eye(n), np.ones(rows)
    far, shrinkage = n + 6 * math.sqrt(2 * n) + 10, min((n / rows) ** 2, 0.5) + 1e-10
    for _ in range(_EM_STEPS if n < 50 else _EM_STEPS // 3):
        precision = np.linalg.inv(covariance + shrinkage * np.diag(np.diag(covariance)))
        full, doubts = x - mean, np.zeros((count + 1, n, n))
        _complete(full, known, precision, weights * trust, folds, doubts)
        trust = far / np.maximum(((full @ precision) * full).sum(axis=1), far)
        full += mean

        def moments(fold_weights: Array, doubt: Array, full: Array = full) -> tuple[Array, Array]:
            centre = fold_weights @ full / fold_weights.sum()
            spread = (full - centre).T * fold_weights @ (full - centre) + doubt
            return centre, spread / fold_weights.sum() + np.diag(noise)

        mean, covariance = moments(weights * trust, doubts.sum(axis=0))
    by_fold = [
        moments(weights * trust * (folds != f) + 1e-12, doubts.sum(axis=0) - doubts[f])
        for f in range(count)
    ]
    return np.array([m for m, _ in by_fold]), np.array([c for _, c in by_fold])


def fit_moments(
    columns: Indices,
    places: Array,
    widths: Array,
    known: Mask,
    weights: Array,
    folds: Indices,
    count: int,
) -> Moments:
    """`places` and `widths` are (rows, columns, SPACES). Fold `count` is never held out."""
    some = slice(max(_VALUES // max(len(columns), 1), 2000))
    known, by_space = np.ascontiguousarray(known[some]), []
    for space in range(SPACES if len(columns) else 0):
        x = np.clip(np.where(known, places[some, :, space], 0.0), -1e3, 1e3)
        # A rounded value is as uncertain as its interval is wide.
        noise = np.minimum((widths[some, :, space] ** 2 * known).mean(axis=0) / 12, 0.05) + 1e-11
        noise += 1.0 * (known.sum(axis=0) < 3)
        by_space.append(_robust_moments(x, known, noise, weights[some], folds[some], count))
    means, covariances = (
        np.stack([part[k] for part in by_space], axis=1) if by_space else np.empty(0)
        for k in (0, 1)
    )
    return Moments(columns, means, covariances, 0.8 * known.sum(axis=0))


@kernel
def _select(covariance: Array, target: int, allowed: Mask, price: float, spares: bool) -> Indices:
    """Forward selection. With `spares`, then those that could stand in for a hidden predictor."""
    n = len(covariance)
    chosen, free = np.full(PREDICTORS, -1), allowed.copy()
    variances, shared, basis = (
        np.diag(covariance).copy(),
        covariance[target].copy(),
        np.zeros((PREDICTORS, n)),
    )
    stepwise = True
    for p in range(PREDICTORS):
        best, most = -1, price
        for _ in range(2):
            for j in range(n):
                gain = shared[j] ** 2 / (variances[j] * variances[target])
                if not stepwise:
                    gain = (
                        covariance[target, j] ** 2 / (covariance[j, j] * covariance[target, target])
                        - 0.2
                    )
                if free[j] and gain > most and variances[j] > 1e-13:
                    best, most = j, gain
            if best >= 0 or not spares:
                break
            stepwise = False
        if best < 0:
            break
        chosen[p], free[best] = best, False
        if stepwise:
            root = math.sqrt(variances[best])
            for j in range(n):
                value = covariance[best, j]
                for q in range(p):
                    value -= basis[q, best] * basis[q, j]
                basis[p, j] = value / root
            for j in range(n):
                variances[j] -= basis[p, j] ** 2
                shared[j] -= basis[p, target] * basis[p, j]
            variances[target] = max(variances[target], 1e-13)
    return chosen


def fit_baseline(
    moments: Moments, target: int, inputs: Indices, *, spares: bool
) -> tuple[Array, Array, Array]:
    """For each fold and space: the predictors, or -1; and their means and covariances, with the
    target's last."""
    target_place, allowed = (
        int(moments.columns.searchsorted(target)),
        np.isin(moments.columns, inputs),
    )
    price = (2 * math.log(allowed.sum() + 1) + 2) / max(
        moments.rows[target_place], 1
    )  # risk inflation
    shape = moments.means.shape[:2]
    predictors, means = np.empty((*shape, PREDICTORS)), np.empty((*shape, PREDICTORS + 1))
    covariances = np.empty((*shape, PREDICTORS + 1, PREDICTORS + 1))
    for at in np.ndindex(shape):
        chosen = np.append(
            _select(moments.covariances[at], target_place, allowed, price, spares), target_place
        )
        predictors[at] = np.where(chosen < 0, -1, moments.columns[chosen])[:-1]
        means[at] = moments.means[at][chosen]
        covariances[at] = moments.covariances[at][np.ix_(chosen, chosen)]
    return predictors, means, covariances


@kernel
def regressions(predictors: Indices, means: Array, covariances: Array) -> Array:
    """For each space and each subset of its predictors: their slopes, the intercept, and the
    residual's deviation. Each subset is a smaller one, swept on one more predictor."""
    size = PREDICTORS + 1
    table, swept = (
        np.zeros((SPACES, 2**PREDICTORS, size + 1)),
        np.empty((2**PREDICTORS, size, size)),
    )
    for space in range(SPACES):
        for subset in range(2**PREDICTORS):
            p = 0
            while subset >> (p + 1):
                p += 1
            old = swept[subset - 2**p] if subset else covariances[space]
            pivot = old[p, p] if subset and predictors[space, p] >= 0 else 0.0
            for a in range(size):
                for b in range(size):
                    value = old[a, b]
                    if pivot > 1e-14:
                        value = value / pivot if a == p else value - old[a, p] * old[p, b] / pivot
                    swept[subset, a, b] = 0.0 if subset and a == p and pivot <= 1e-14 else value
            table[space, subset, PREDICTORS] = means[space, -1]
            for q in range(PREDICTORS):
                table[space, subset, q] = swept[subset, q, -1] * (subset >> q & 1)
                table[space, subset, PREDICTORS] -= table[space, subset, q] * means[space, q]
            table[space, subset, -1] = math.sqrt(max(swept[subset, -1, -1], 1e-12))
    return table
