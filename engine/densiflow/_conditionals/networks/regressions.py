"""Fits the baselines: the moments of all the numbers, and from them each target's predictors.

Predictors are added one at a time, while they gain more than the risk inflation criterion of Foster
and George (1994) asks.
"""

import math
from typing import NamedTuple

import numpy as np

from densiflow._conditionals.networks.baseline import MOST_PREDICTORS
from densiflow._marginals.spaces import SPACES
from densiflow._numerics.compile import lean_kernel
from densiflow._types import Array, Indices, Mask

_VALUES = 200_000  # the moments are found from about this many cells
_EM_STEPS = 12  # for blanks and outlying rows; a baseline need not converge
_SPARE_SHARE = 0.2  # of the target's variance, which a stand-in must explain alone
_NO_VARIANCE = 1e-13


class Moments(NamedTuple):
    columns: Indices  # the numeric ones
    means: Array  # (folds, SPACES, columns)
    covariances: Array
    rows: Array  # how many each column has


@lean_kernel
def _complete(
    x: Array,
    known: Mask,
    precision: Array,
    weights: Array,
    folds: Indices,
    doubts: Array,
    hidden: Indices,
    block: Array,
) -> None:
    """Give centred rows' blanks their conditional means, and add up their covariances by fold. The
    last two arrays are room to work in."""
    n = x.shape[1]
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
        full, doubts = np.ascontiguousarray(x - mean), np.zeros((count + 1, n, n))
        if not known.all():
            room = np.empty(n, np.int64), np.empty((n, n + 1))
            _complete(full, known, precision, weights * trust, folds, doubts, *room)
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


def _select(covariances: Array, price: float, *, spares: bool) -> Indices:
    """Forward selection for the last column, in each of a stack of matrices; -1 once nothing pays.
    With `spares`, then the columns that could stand in for a hidden predictor."""
    each, left = np.arange(len(covariances)), covariances.copy()
    is_free, chosen = np.ones(covariances.shape[:2], bool)[:, :-1], []

    def explained(moments: Array) -> Array:
        variances = np.maximum(moments.diagonal(axis1=1, axis2=2), _NO_VARIANCE)
        shares = moments[:, -1, :-1] ** 2 / (variances[:, :-1] * variances[:, -1:])
        return np.where(variances[:, :-1] > _NO_VARIANCE, shares, 0)

    as_spare = (explained(covariances) - _SPARE_SHARE) * spares
    for _ in range(min(MOST_PREDICTORS, is_free.shape[1])):
        gains = explained(left) * is_free
        adds = gains.max(axis=1) > price
        gains = np.where(adds[:, None], gains, as_spare * is_free * (explained(left) > 0))
        best, pays = gains.argmax(axis=1), gains.max(axis=1) > price
        if not pays.any():
            break
        chosen.append(np.where(pays, best, -1))
        is_free[each, best] &= ~pays
        row = left[each, best] * adds[:, None]
        pivots = np.maximum(left[each, best, best], _NO_VARIANCE)
        left -= row[:, :, None] * (row / pivots[:, None])[:, None]
    return np.array(chosen, np.int64).reshape(-1, len(each)).T


def fit_baseline(
    moments: Moments, target: int, inputs: Indices, *, spares: bool
) -> tuple[Array, Array, Array]:
    """For each fold and space: the predictors, or -1; and their means and covariances, with the
    target's last."""
    columns = np.append(np.intersect1d(moments.columns, inputs), target)
    places, lead = moments.columns.searchsorted(columns), moments.means.shape[:2]
    means = moments.means[:, :, places].reshape(-1, len(places))
    covariances = moments.covariances[:, :, places[:, None], places].reshape(*means.shape, -1)
    price = (2 * math.log(len(columns)) + 2) / max(moments.rows[places[-1]], 1)
    chosen = _select(covariances, price, spares=spares)
    kept, each = (
        np.column_stack([chosen, np.full(len(chosen), -1)]),
        np.arange(len(chosen))[:, None],
    )
    size = kept.shape[1]
    return (
        np.where(chosen < 0, -1.0, columns[chosen]).reshape(*lead, size - 1),
        means[each, kept].reshape(*lead, size),
        covariances[each[..., None], kept[:, :, None], kept[:, None]].reshape(*lead, size, size),
    )
