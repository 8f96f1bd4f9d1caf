"""The log-density of a Gaussian mixture and its gradient, as tile kernels.

A component whose covariance is a multiple of the one before it follows that one: its squared
distance is a multiple of its leader's, plus a term that is linear in the point. So a Student or a
shock law, which is many such components, costs little more than one Gaussian.

The parameters are the number of components, and then a record for each:

    leader:    0, its log normalising constant, and for each row of its whitening the offset, the
               log diagonal and the entries
    follower:  the multiple, its constant, the number of slopes (0 or n), and the slopes
"""

from typing import Any

import numpy as np

from densiflow._numerics.compile import TILE, TileKernel, inline, view
from densiflow._numerics.elementary import exp_lanes, log
from densiflow._numerics.gradients import backward_rows
from densiflow._numerics.lanes import DOUBLES, each, larger, load, store
from densiflow._numerics.tiles import Operation, combine, pack
from densiflow._types import Array, Indices, Pointer

_STRETCH = 2 * DOUBLES  # points that pass through the components together
_ALIKE = 1e-13  # the relative difference of two whitenings that is only rounding
_NEAR = 1e4  # squared deviations between two means; further apart, the sum would lose digits
_WIDEST = (
    100.0  # the log ratio of two scales; a multiple must not underflow, since 0 marks a leader
)
_LEAST_COLUMNS = 3  # in fewer, following saves nothing


@inline
def _half_squares(p: Pointer, at: int, x: Array, n: int, t: int) -> tuple[Any, Any]:
    """Half the squared distances from the component whose rows start at `at`, for two lanes of
    points from t on. Two rows share each coordinate's load, so four sums run side by side."""
    left = right = each(0.0)
    if n % 2:
        u = each(p[at]) + each(p[at + 2]) * load(x, t)
        v = each(p[at]) + each(p[at + 2]) * load(x, t + DOUBLES)
        left, right, at = u * u, v * v, at + 3
    for j in range(n % 2, n, 2):
        second, last = at + j + 3, (j + 1) * TILE + t
        a = b = each(p[at])
        c = each(p[second]) + each(p[second + j + 3]) * load(x, last)
        d = each(p[second]) + each(p[second + j + 3]) * load(x, last + DOUBLES)
        for i in range(j + 1):
            u, v = load(x, i * TILE + t), load(x, i * TILE + t + DOUBLES)
            above, below = each(p[at + 2 + i]), each(p[second + 2 + i])
            a, b, c, d = a + above * u, b + above * v, c + below * u, d + below * v
        left, right, at = left + a * a + c * c, right + b * b + d * d, second + j + 4
    return each(0.5) * left, each(0.5) * right


@inline
def _log_terms(p: Pointer, x: Array, n: int, t: int, terms: Array) -> None:
    """Each component's weighted log-density, at a stretch of points from t on."""
    at, left, right = 1, each(0.0), each(0.0)
    for k in range(int(p[0])):
        u = v = each(p[at + 1])
        if p[at] == 0.0:
            left, right = _half_squares(p, at + 2, x, n, t)
            u, v, at = u - left, v - right, at + 2 + n * (n + 5) // 2
        else:
            u, v, slopes = u - each(p[at]) * left, v - each(p[at]) * right, int(p[at + 2])
            for j in range(slopes):
                u = u + each(p[at + 3 + j]) * load(x, j * TILE + t)
                v = v + each(p[at + 3 + j]) * load(x, j * TILE + t + DOUBLES)
            at += 3 + slopes
        store(terms, k * _STRETCH, u)
        store(terms, k * _STRETCH + DOUBLES, v)


@inline
def _heights(terms: Array, first: int, size: int) -> tuple[Any, Any]:
    """Turns one lanes of log terms into densities over their largest. Returns the log of that
    largest, and their sum."""
    peak, total = each(-np.inf), each(0.0)
    for k in range(size):
        peak = larger(load(terms, first + k * _STRETCH), peak)
    for k in range(size):
        height = exp_lanes(load(terms, first + k * _STRETCH) - peak)
        store(terms, first + k * _STRETCH, height)
        total = total + height
    return peak, total


def _log_density(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    size = int(p[0])
    x = view(tile, (n + 4 + size * _STRETCH // TILE, TILE))
    peaks, totals, terms = x[n + 1], x[n + 2], x[n + 3 :]
    for t in range(0, width, DOUBLES):
        if t % _STRETCH == 0:
            _log_terms(p, x, n, t, terms)
        peak, total = _heights(terms, t % _STRETCH, size)
        store(peaks, t, peak)
        store(totals, t, total)
    for t in range(width):
        x[n, t] += peaks[t] + log(totals[t])


@inline
def _shares(p: Pointer, x: Array, n: int, shares: Array, terms: Array, width: int) -> None:
    """Adds the log-density, and gives each component's share of it."""
    size, peaks, totals = int(p[0]), x[n + 1], x[n + 2]
    for t in range(0, width, DOUBLES):
        if t % _STRETCH == 0:
            _log_terms(p, x, n, t, terms)
        peak, total = _heights(terms, t % _STRETCH, size)
        store(peaks, t, peak)
        store(totals, t, total)
        for k in range(size):
            store(shares, k * TILE + t, load(terms, k * _STRETCH + t % _STRETCH))
    for t in range(width):
        x[n, t] += peaks[t] + log(totals[t])


def _gradient(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    """After the records come each leader's whitening, in full."""
    size = int(p[0])
    gradient, u, x = backward_rows(tile, n, 4 + size + size * _STRETCH // TILE)
    column, totals, shares = x[n + 1], x[n + 2], x[n + 3 :]
    _shares(p, x, n, shares, shares[size:], width)
    for j in range(n):
        for t in range(width):
            gradient[j, t] = 0.0
    at, leader = 1, 0
    for k in range(
        size
    ):  # a follower pulls by its slopes, and by its multiple of its leader's pull
        if p[at] == 0.0:
            at, leader = at + 2 + n * (n + 5) // 2, k
            continue
        multiple, share, gathered = p[at], shares[k], shares[leader]
        for t in range(width):
            gathered[t] += multiple * share[t]
        for j in range(int(p[at + 2])):
            slope, target = p[at + 3 + j], gradient[j]
            for t in range(width):
                target[t] += slope * share[t]
        at += 3 + int(p[at + 2])
    at, matrix = 1, at
    for k in range(size):
        if p[at] != 0.0:
            at += 3 + int(p[at + 2])
            continue
        at += 2
        for j in range(n):
            combine(p, p[at], at + 2, 1, x, j + 1, u[j], width)
            at += j + 3
        for j in range(n):
            combine(p, 0.0, matrix + j * n + j, n, u[j:], n - j, column, width)
            for t in range(0, width, DOUBLES):
                pull = load(shares, k * TILE + t) * load(column, t)
                store(gradient, j * TILE + t, load(gradient, j * TILE + t) - pull)
        matrix += n * n
    for j in range(n):
        for t in range(width):
            gradient[j, t] /= totals[t]


_LOG_DENSITY, _GRADIENT = TileKernel(_log_density), TileKernel(_gradient)


def leaders_of(means: Array, whitenings: Array) -> Indices:
    size, n = means.shape
    follows = np.zeros(size, bool)
    if n >= _LEAST_COLUMNS and np.ptp(np.log(whitenings[:, 0, 0])) < _WIDEST:
        shapes = whitenings / whitenings[:, :1, :1]
        differences = np.abs(np.diff(shapes, axis=0)).max(axis=2)
        follows[1:] = (differences <= _ALIKE * np.abs(shapes[1:]).max(axis=2)).all(axis=1)
    leaders = np.maximum.accumulate(np.where(follows, 0, np.arange(size)))
    if follows.any():
        shifts = np.einsum("kij,kj->ki", whitenings, means[leaders] - means)
        if (shifts**2).sum(axis=1).max() > _NEAR:
            return np.arange(size)
    return leaders


def _follower(constant: float, offset: Array, ratio: float, mean: Array, whitening: Array) -> Array:
    """`offset` is its leader's mean less its own; `mean` and `whitening` are the leader's."""
    shift = whitening @ offset
    slopes = -(ratio**2) * shift @ whitening
    constant -= float(ratio**2 * (shift @ shift) / 2 + slopes @ mean)
    slopes = slopes if offset.any() else slopes[:0]
    return pack(ratio**2, constant, len(slopes), slopes)


def operation(records: Array, means: Array, whitenings: Array) -> Operation:
    """`records` are a Rosenblatt map's. They are overwritten."""
    size, leaders = len(records), leaders_of(means, whitenings)
    records[:, 0] = 0.0
    parts = list(records)
    for k in np.flatnonzero(leaders != np.arange(size)):
        mean, whitening = means[leaders[k]], whitenings[leaders[k]]
        ratio = whitenings[k, 0, 0] / whitening[0, 0]
        parts[k] = _follower(records[k, 1], mean - means[k], ratio, mean, whitening)
    return Operation(_LOG_DENSITY, pack(size, *parts), 3 + size * _STRETCH // TILE, 25 * size)


def with_gradient(density: Operation, means: Array, whitenings: Array) -> Operation:
    leaders = np.unique(leaders_of(means, whitenings))
    parameters = pack(density.parameters, whitenings[leaders])
    return Operation(_GRADIENT, parameters, density.scratch_rows + len(means) + 1, density.cost)
