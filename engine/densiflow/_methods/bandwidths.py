"""Chooses a kernel's bandwidths. They are factors of each column's standard deviation.

In one or two columns, sums over all pairs of rows are binned. Otherwise a search looks at a bounded
number of rows, and scales its answer to the whole table by the n^(-1 / (d + 4)) law.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # its larger modules load on first use, which spares most programs their time
from scipy import special

from densiflow._methods.standard_rows import StandardRows
from densiflow._numerics.binning import PairSums, pair_distances
from densiflow._numerics.compile import summing_kernel
from densiflow._numerics.elementary import LOG_2PI, exp, log
from densiflow._numerics.kernel_sums import BLOCK, blocks
from densiflow._numerics.threads import in_chunks
from densiflow._pace import Pace
from densiflow._types import Array

_CENTRES = 12_000  # a search costs centres times queries at each step
_QUERIES = 3_000  # rows that are left out in turn
_PLUGIN_ROWS = 2_500  # the plug-in rule sums over all their pairs
_BINS_PER_PILOT = 6  # so that binning blurs far less than the pilot kernel
_NARROWEST, _WIDEST = 1e-3, 300.0  # as multiples of Scott's rule
_WIDEST_BINNED = 3.0  # times Scott's bandwidth: it sets the bins' margin

Loss = Callable[[Array], tuple[float, Array]]
"""A criterion and its gradient, in the log bandwidths."""


class NoBandwidthError(Exception):
    """The criterion has no optimum on these rows."""


def scott(rows: float, n: int) -> float:
    return float(rows ** (-1 / (n + 4)))


def silverman(rows: float, n: int) -> float:
    return scott(rows * (n + 2) / 4, n)


def plugin(data: StandardRows, root: Array, rng: np.random.Generator) -> float:
    """The two-stage direct plug-in rule on sphered rows; in one column, Sheather and Jones's.

    psi_k is the integral of f times the k-th power of the Laplacian of f.
    """
    n, rows, some = data.dimension, data.weights.sum(), data.subsample(_PLUGIN_ROWS, rng)
    white = np.linalg.solve(root, some.points.T).T
    squared, pairs = (
        scipy.spatial.distance.pdist(white, "sqeuclidean"),
        np.triu_indices(len(white), 1),
    )
    weights = some.weights[pairs[0]] * some.weights[pairs[1]]
    weights *= some.blocks[pairs[0]] != some.blocks[pairs[1]]

    def laplacian(k: int, width: float, squared: Array | float) -> Array:
        u = squared / (2 * width**2)
        log_height = -(n + 2 * k) * math.log(width) - n * LOG_2PI / 2
        polynomial = (-2) ** k * math.factorial(k) * special.eval_genlaguerre(k, n / 2 - 1, u)
        return np.asarray(polynomial * np.exp(log_height - u))

    if n > 50 or not weights.any():
        raise NoBandwidthError
    every = None  # binning takes in all pairs, but cannot tell copies from neighbours
    if n <= 2 and some is not data and not data.has_blocks:
        every = np.ascontiguousarray(np.linalg.solve(root, data.points.T).T), data.weights / rows
    quartiles = np.quantile(white, [0.25, 0.75], axis=0)
    spread = float(np.clip(np.mean(quartiles[1] - quartiles[0]) / 1.349, 1e-3, 1))
    psi = float(laplacian(4, math.sqrt(2) * spread, 0.0))
    for k in (3, 2):
        pilot = (-2 * float(laplacian(k, 1.0, 0.0)) / (rows * psi)) ** (1 / (2 * k + n + 2))
        if every and (binned := pair_distances(*every, pilot / _BINS_PER_PILOT)):
            near = binned[0] < (12 * pilot) ** 2
            psi = float(laplacian(k, pilot, binned[0][near]) @ binned[1][near])
        else:
            apart = float(np.average(laplacian(k, pilot, squared), weights=weights))
            psi = (apart * (rows - 1) + float(laplacian(k, pilot, 0.0))) / rows
        if not psi * (-1) ** k > 0:
            raise NoBandwidthError
    return float((n / ((4 * math.pi) ** (n / 2) * rows * psi)) ** (1 / (n + 4)))


@summing_kernel
def _log_sums(centres: Array, queries: Array, groups: Array, out: Array) -> None:
    """log sum_k w_k exp(-d . e / 2), then the weighted mean of each d_j e_j, for each query.

    d is a difference over the bandwidths and e is d times the inverse correlation matrix. A block
    holds the log weights, the groups, and both forms of the coordinates.
    """
    n = queries.shape[1] // 2
    terms = np.empty(BLOCK)
    for i in range(len(queries)):
        peak, total = -1e300, 0.0
        for j in range(n):
            out[i, 1 + j] = 0.0
        for b in range(len(centres)):
            block, group = centres[b], groups[i]
            for t in range(BLOCK):
                terms[t] = block[0, t] if block[1, t] != group else -np.inf
            for j in range(n):
                d, e = queries[i, j], queries[i, n + j]
                for t in range(BLOCK):
                    terms[t] -= 0.5 * (block[2 + j, t] - d) * (block[2 + n + j, t] - e)
            above = 0
            for t in range(BLOCK):
                above += terms[t] > peak + 200.0
            if above:
                higher = peak
                for t in range(BLOCK):
                    higher = max(higher, terms[t])
                shrink, peak = exp(peak - higher), higher
                total *= shrink
                for j in range(n):
                    out[i, 1 + j] *= shrink
            for t in range(BLOCK):
                terms[t] = exp(terms[t] - peak)
                total += terms[t]
            for j in range(n):
                d, e, moment = queries[i, j], queries[i, n + j], 0.0
                for t in range(BLOCK):
                    moment += terms[t] * (block[2 + j, t] - d) * (block[2 + n + j, t] - e)
                out[i, 1 + j] += moment
        out[i, 0] = peak + log(total)
        for j in range(n):
            out[i, 1 + j] /= total


def _minimum(loss: Loss, rows: float, n: int, widest: float, tolerance: float, pace: Pace) -> Array:
    start, rounds = math.log(scott(rows, n)), iter(range(1, 1000))

    def watch(_x: Array) -> None:
        pace.report(next(rounds) / 40, "choosing bandwidths")
        if pace.out_of_time():
            raise StopIteration

    # Both criteria can have several minima: begin from the best common factor.
    guesses = [np.full(n, start + step) for step in (0.5, 0, -0.7, -1.4, -2.5)]
    low, high = start + math.log(_NARROWEST), start + math.log(widest)
    minimize: Any = scipy.optimize.minimize
    result = minimize(
        loss,
        min(guesses, key=lambda guess: loss(guess)[0]),
        jac=True,
        method="L-BFGS-B",
        bounds=[(low, high)] * n,
        callback=watch,
        options={"maxiter": 40, "ftol": tolerance, "gtol": 100 * tolerance},
    )
    if not np.isfinite(result.fun) or result.x.min() < low + 1e-6:
        raise NoBandwidthError
    return np.asarray(np.exp(result.x))


def binned_least_squares(data: StandardRows, covariance: Array, pace: Pace) -> Array | None:
    """Least-squares cross-validation over all pairs of rows. None if exact sums take them all in
    too, or if bins cannot resolve the answer."""
    n, rows = data.dimension, data.weights.sum()
    if n > 2 or len(data.points) <= _CENTRES or data.has_blocks:
        return None
    shares = data.weights / rows
    widest, self_share = 2 * (_WIDEST_BINNED * scott(rows, n)) ** 2 * covariance, shares @ shares
    pairs = PairSums(data.points, shares, widest)
    # The criterion varies only as h^4. Unless it is magnified, the search stops where it starts.
    unit = math.sqrt(np.linalg.det(covariance)) / scott(rows, n) ** 4

    def loss(log_h: Array) -> tuple[float, Array]:
        kernel = covariance * np.exp(log_h[:, None] + log_h)
        if not pairs.resolves(4 * kernel):
            return 0.0, np.zeros(n)  # worse than any minimum, which is negative
        selves = self_share / math.sqrt(np.linalg.det(2 * math.pi * kernel))
        (square, by_square), (held, by_held) = pairs(2 * kernel), pairs(kernel)
        value = square - 2 * (held - selves) / (1 - self_share)
        return unit * value, unit * (by_square - 2 * (by_held + selves) / (1 - self_share))

    try:
        best = _minimum(loss, rows, n, _WIDEST_BINNED, 1e-11, pace)
    except NoBandwidthError:
        return None
    inside = best.max() < 0.99 * _WIDEST_BINNED * scott(rows, n)
    return best if inside and pairs.resolves(covariance * np.outer(best, best)) else None


class CrossValidation:
    """Leave-one-out criteria and their gradients in the log bandwidths. Copies go out together."""

    def __init__(self, data: StandardRows, covariance: Array, rng: np.random.Generator) -> None:
        self._all_rows, self._n = data.weights.sum(), data.dimension
        some = data.subsample(_CENTRES, rng)
        deviations = np.sqrt(np.diag(covariance))
        self._correlation = covariance / np.outer(deviations, deviations)
        self._points, self._rows = some.points / deviations, some.weights.sum()
        self._weights, self._groups = some.weights / self._rows, some.blocks.astype(float)
        self._queries = rng.permutation(len(some.points))[:_QUERIES]
        self._shares = self._weights[self._queries] / self._weights[self._queries].sum()
        which = np.unique(self._groups, return_inverse=True)[1]
        self._left = 1 - np.bincount(which, self._weights)[which][self._queries]
        if not (self._left > 1e-9).all():
            raise NoBandwidthError

    def _estimates(
        self, log_h: Array, columns: list[int], *, leave_out: bool = True
    ) -> tuple[Array, Array]:
        """The log-density of these columns at each query, and its gradient."""
        correlation = self._correlation[np.ix_(columns, columns)]
        d = self._points[:, columns] / np.exp(log_h[columns])
        both = np.hstack([d, d @ np.linalg.inv(correlation)])
        centres, queries = blocks(np.log(self._weights), self._groups, both.T), both[self._queries]
        groups = self._groups[self._queries] if leave_out else np.full(len(queries), -1.0)
        out = np.empty((len(queries), 1 + len(columns)))

        def run(part: slice) -> None:
            _log_sums(centres, np.ascontiguousarray(queries[part]), groups[part], out[part])

        in_chunks(run, len(queries), 4 * centres.size)
        log_volume = log_h[columns].sum() + np.linalg.slogdet(correlation)[1] / 2
        gradients = np.zeros((len(queries), self._n))
        gradients[:, columns] = out[:, 1:] - 1
        values = out[:, 0] - log_volume - len(columns) * LOG_2PI / 2
        return values - leave_out * np.log(self._left), gradients

    def _minimise(self, loss: Loss, pace: Pace) -> Array:
        best = _minimum(loss, self._rows, self._n, _WIDEST, 1e-7, pace)
        return best * scott(self._all_rows / self._rows, self._n)

    def likelihood(self, targets: list[int], pace: Pace) -> Array:
        """Maximise the likelihood of the target columns given the others, or else of all."""
        columns = list(range(self._n))
        predictors = [j for j in columns if j not in targets] if targets else []

        def loss(log_h: Array) -> tuple[float, Array]:
            values, gradients = self._estimates(log_h, columns)
            if predictors:
                marginal = self._estimates(log_h, predictors)
                values, gradients = values - marginal[0], gradients - marginal[1]
            return -float(self._shares @ values), -self._shares @ gradients

        return self._minimise(loss, pace)

    def least_squares(self, pace: Pace) -> Array:
        """Minimise the integral of the squared estimate, less twice its held-out mean."""
        columns = list(range(self._n))
        unit = np.median(
            self._estimates(np.full(self._n, math.log(scott(self._rows, self._n))), columns)[0]
        )

        def loss(log_h: Array) -> tuple[float, Array]:
            squares = self._estimates(log_h + math.log(2) / 2, columns, leave_out=False)
            held = self._estimates(log_h, columns)
            first, second = (
                self._shares * np.exp(np.minimum(v - unit, 200)) for v, _ in (squares, held)
            )
            return float(first.sum() - 2 * second.sum()), first @ squares[1] - 2 * second @ held[1]

        return self._minimise(loss, pace)
