"""The tile kernels of the Rosenblatt map."""

import numpy as np

from densiflow._numerics.compile import TILE, inline, kernel, view
from densiflow._numerics.elementary import (
    bracketed_newton,
    exp,
    log,
    log_tail,
    scaled_tail,
    tail_quantile,
)
from densiflow._numerics.tiles import combine
from densiflow._types import Array, Indices, Pointer

# Parameters: the number of components K, then for each a record of its log weight, its log
# normalising constant and, for each j, the offset, log diagonal and first j + 1 entries of a row.


@inline
def row_of(n: int, k: int, j: int) -> int:
    return 1 + k * (2 + n * (n + 5) // 2) + 2 + j * (j + 5) // 2


@inline
def whiten(p: Pointer, at: int, x: Array, count: int, out: Array, width: int) -> None:
    """out = the row's offset plus its first `count` entries times the coordinates."""
    combine(p, p[at], at + 2, 1, x, count, out, width)


@inline
def _normalise(terms: Array, peak: Array, total: Array, width: int) -> None:
    """peak = log of the sum of exp(terms), over the rows of `terms`."""
    for t in range(width):
        peak[t], total[t] = -np.inf, 0.0
    for k in range(len(terms)):
        for t in range(width):
            peak[t] = max(peak[t], terms[k, t])
    for k in range(len(terms)):
        for t in range(width):
            total[t] += exp(terms[k, t] - peak[t])
    for t in range(width):
        peak[t] += log(total[t])


@kernel
def _far_tail(posterior: Array, u: Array, t: int, sign: float) -> float:
    """The log of one tail of the conditional CDF, where the plain sum underflows."""
    total = -np.inf
    for k in range(len(u)):
        z = sign * u[k, t]
        term = posterior[k, t] + (log_tail(z) if z > 0.0 else log(1.0 - exp(log_tail(-z))))
        total = max(total, term) + log(1.0 + exp(-abs(total - term)))
    return total


@kernel
def _conditional(posterior: Array, u: Array, z: Array, upper: Array, width: int) -> None:
    """z = Phi^-1 of the conditional CDF."""
    for t in range(width):
        z[t] = upper[t] = 0.0
    for k in range(len(u)):
        for t in range(width):
            weight = exp(posterior[k, t])
            tail = weight * exp(-0.5 * u[k, t] * u[k, t]) * scaled_tail(abs(u[k, t]))
            z[t] += tail if u[k, t] < 0.0 else weight - tail
            upper[t] += weight - tail if u[k, t] < 0.0 else tail
    _from_tails(posterior, u, z, upper, width)


@kernel
def _from_tails(posterior: Array, u: Array, z: Array, upper: Array, width: int) -> None:
    """`z` comes in as the lower tail, and leaves as Phi^-1 of it, by whichever tail is smaller."""
    for t in range(width):
        z[t], upper[t] = log(min(z[t], upper[t])), 1.0 if upper[t] < z[t] else -1.0
    for t in range(width):
        if z[t] < -600.0:
            below, above = _far_tail(posterior, u, t, -1.0), _far_tail(posterior, u, t, 1.0)
            z[t], upper[t] = min(below, above), 1.0 if above < below else -1.0
    for t in range(width):
        z[t] = upper[t] * tail_quantile(z[t])


@kernel
def _observe(p: Pointer, n: int, j: int, posterior: Array, u: Array, x: Array, width: int) -> None:
    """Update the log posterior with coordinate j."""
    for k in range(len(u)):
        log_diagonal = p[row_of(n, k, j) + 1]
        for t in range(width):
            posterior[k, t] += log_diagonal - 0.5 * u[k, t] * u[k, t]
    evidence = x[n + 1]
    _normalise(posterior, evidence, x[n + 2], width)
    for k in range(len(u)):
        for t in range(width):
            posterior[k, t] -= evidence[t]


@inline
def _prior(p: Pointer, n: int, posterior: Array, width: int) -> None:
    for k in range(len(posterior)):
        log_weight = p[row_of(n, k, 0) - 2]
        for t in range(width):
            posterior[k, t] = log_weight


def forward(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    """One exponential serves a component's tail and its next posterior weight."""
    size = int(p[0])
    x = view(tile, (2 * n + 5 + 3 * size, TILE))
    upper, peak, total, unit, y = x[n + 1], x[n + 2], x[n + 3], x[n + 4], x[n + 5 : 2 * n + 5]
    posterior, shares, u = x[-3 * size : -2 * size], x[-2 * size : -size], x[-size:]
    _prior(p, n, posterior, width)
    for k in range(size):
        prior = exp(posterior[k, 0])
        for t in range(width):
            shares[k, t] = prior
    for j in range(n):
        lower = y[j]
        for t in range(width):
            peak[t], total[t], lower[t], upper[t] = -np.inf, 0.0, 0.0, 0.0
        for k in range(size):
            whiten(p, row_of(n, k, j), x, j + 1, u[k], width)
            log_diagonal = p[row_of(n, k, j) + 1]
            for t in range(width):
                peak[t] = max(peak[t], posterior[k, t] + log_diagonal - 0.5 * u[k, t] * u[k, t])
        for t in range(width):
            unit[t] = exp(peak[t])
        for k in range(size):
            log_diagonal, deviation = p[row_of(n, k, j) + 1], 1.0 / p[row_of(n, k, j) + 2 + j]
            whitened, logs, weights = u[k], posterior[k], shares[k]
            for t in range(width):
                value, weight = whitened[t], weights[t]
                term = exp(logs[t] + log_diagonal - 0.5 * value * value - peak[t])
                tail = term * unit[t] * deviation * scaled_tail(abs(value))
                lower[t] += tail if value < 0.0 else weight - tail
                upper[t] += weight - tail if value < 0.0 else tail
                weights[t] = term
            for t in range(width):
                total[t] += weights[t]
        _from_tails(posterior, u, lower, upper, width)
        for t in range(width):
            peak[t], total[t] = peak[t] + log(total[t]), 1.0 / total[t]
            x[n, t] += peak[t] + 0.5 * y[j, t] * y[j, t]
        for k in range(size):
            log_diagonal = p[row_of(n, k, j) + 1]
            for t in range(width):
                posterior[k, t] += log_diagonal - 0.5 * u[k, t] * u[k, t] - peak[t]
            for t in range(width):
                shares[k, t] *= total[t]
    for j in range(n):
        for t in range(width):
            x[j, t] = y[j, t]


def inverse(p: Pointer, tile: Pointer, n: int, width: int) -> None:
    size = int(p[0])
    x = view(tile, (n + 8 + 2 * size, TILE))
    z, slope, target, low, high, move = x[n + 1], x[n + 2], x[n + 3], x[n + 4], x[n + 5], x[n + 6]
    stride, posterior, u = x[n + 7], x[n + 8 : -size], x[-size:]
    _prior(p, n, posterior, width)
    for j in range(n):
        for t in range(width):
            target[t], low[t], high[t], move[t], x[j, t] = x[j, t], np.inf, -np.inf, 0.0, 0.0
        for k in range(size):  # the root lies among the components' own quantiles
            whiten(p, row_of(n, k, j), x, j, u[k], width)
            deviation = 1.0 / p[row_of(n, k, j) + 2 + j]
            for t in range(width):
                offset = (target[t] - u[k, t]) * deviation
                low[t], high[t] = min(low[t], offset), max(high[t], offset)
                move[t] += exp(posterior[k, t]) * offset
        for t in range(width):
            stride[t] = np.inf
        unsettled = 1
        for attempt in range(200):
            for k in range(size):
                diagonal = p[row_of(n, k, j) + 2 + j]
                for t in range(width):
                    u[k, t] += diagonal * move[t]
            for t in range(width):
                x[j, t] += move[t]
            if unsettled == 0:
                break
            _conditional(posterior, u, z, slope, width)
            for t in range(width):
                slope[t] = 0.0
            for k in range(size):
                log_diagonal = p[row_of(n, k, j) + 1]
                for t in range(width):
                    exponent = 0.5 * (z[t] * z[t] - u[k, t] * u[k, t])
                    slope[t] += exp(posterior[k, t] + log_diagonal + exponent)
            unsettled = 0
            for t in range(width):
                now, miss = x[j, t], z[t] - target[t]
                low[t], high[t] = (low[t], now) if miss > 0.0 else (now, high[t])
                guess = bracketed_newton(now, miss, slope[t], low[t], high[t])
                going = abs(miss) > 1e-8 * (1.0 + abs(target[t]))
                circling = going and attempt > 2 and abs(guess - now) > 0.7 * stride[t]
                guess = 0.5 * (low[t] + high[t]) if circling else guess
                polishing = abs(guess - now) * slope[t] <= 2.0 * abs(miss)
                move[t] = guess - now if going or polishing else 0.0
                stride[t] = abs(move[t])
                unsettled += going and move[t] != 0.0
        _observe(p, n, j, posterior, u, x, width)


@kernel
def colour(points: Array, labels: Indices, means: Array, whitenings: Array) -> None:
    for i in range(len(points)):
        k = labels[i]
        for j in range(points.shape[1]):
            value = points[i, j]
            for earlier in range(j):
                value -= whitenings[k, j, earlier] * (points[i, earlier] - means[k, earlier])
            points[i, j] = means[k, j] + value / whitenings[k, j, j]
