"""Fits a spline to each column together with the mixture that follows it.

Given each row's shares among the components, the log-likelihood is concave in one column's
B-spline coefficients, and its Hessian is banded. Because the mixture takes part, a column is
reshaped only where that does not blur its relation to the others. The total variation of the log
slope is penalised, which flattens noise and keeps true edges.
"""

import heapq
import math
from dataclasses import replace

import numpy as np

from densiflow._continuous.maps.base import Map
from densiflow._continuous.maps.chain import Chain
from densiflow._continuous.maps.spline import Spline
from densiflow._methods.auto.candidates import Fold
from densiflow._methods.auto.ladder import Rung
from densiflow._numerics import em
from densiflow._numerics.compile import kernel
from densiflow._numerics.elementary import log
from densiflow._pace import Pace
from densiflow._types import Array

_MOST_BREAKS = 48  # in one column; each is a knot in every later evaluation
_SIGNIFICANT = 9.0  # nats that a break in a column's histogram must gain
_STRENGTHS = (0.4, 0.13, 0.04, 0.013)  # of the penalty, times the square root of the row count
_SOFTNESS = 0.05  # the penalty is quadratic for changes of log slope below this


def _best_break(values: Array, first: int, last: int, shortest: float) -> tuple[float, int, float]:
    """Where two uniform pieces beat one by most: the gain, the index, and the log jump."""
    inner = np.arange(first + 1, last)
    lengths = values[inner] - values[first], values[last] - values[inner]
    allowed = np.minimum(*lengths) > shortest
    if last - first < 12 or not allowed.any():
        return 0.0, first, 0.0
    counts = inner - first, last - inner
    left, right = (np.log(c / length) for c, length in zip(counts, lengths, strict=True))
    whole = (last - first) * math.log((last - first) / (values[last] - values[first]))
    crowded = np.where(left > right, counts[0], counts[1]) >= 6
    gains = (counts[0] * left + counts[1] * right - whole) * (allowed & crowded)
    best = int(gains.argmax())
    return gains[best], inner[best], abs(left[best] - right[best])


def _knots(column: Array, step: float) -> Array:
    """Quantiles, closer in the tails, and the places where the column's density jumps."""
    values = np.unique(column)
    last = len(values) - 1
    tail = 3 ** np.arange(1, max(2, int(math.log(last / 8 + 1, 3)) + 1))
    chosen = {*np.linspace(0, last, 4 + int(last**0.25)).astype(int), *tail, *(last - tail)}
    pieces = [(-_best_break(values, 0, last, step)[0], 0, last)]
    for _ in range(_MOST_BREAKS):
        gain, first, end = heapq.heappop(pieces)
        if -gain < _SIGNIFICANT:
            break
        _, place, jump = _best_break(values, first, end, step)
        chosen |= {place - 1, place, place + 1} if jump > 1 else {place}
        for piece in ((first, place), (place, end)):
            heapq.heappush(pieces, (-_best_break(values, *piece, step)[0], *piece))
    knots, closest = [values[0]], max(step, 1e-7)
    for value in values[np.clip(sorted(chosen), 0, last)]:
        if min(value - knots[-1], values[-1] - value) > closest:
            knots.append(value)
    return np.array([*knots, max(values[-1], values[0] + closest)])


@kernel
def _expand(
    c: Array, spans: Array, basis: Array, terms: Array, strength: float, g: Array, h: Array
) -> float:
    """The objective at coefficients c, with its gradient g and the bands h of minus its Hessian.

    A row of `basis` holds a piece's index, and three coefficients each for y and for its slope. A
    row of `terms` holds the weight, and the linear and quadratic coefficient of y.
    """
    g[:], h[:] = 0.0, 0.0
    total = 0.0
    for i in range(len(basis)):
        b, y, slope = int(basis[i, 0]), 0.0, 0.0
        for k in range(3):
            y += basis[i, 1 + k] * c[b + k]
            slope += basis[i, 4 + k] * c[b + k]
        weight, linear, square = terms[i, 0], terms[i, 1], terms[i, 2]
        total += weight * log(slope) + (linear - 0.5 * square * y) * y
        pull = weight / slope
        for k in range(3):
            g[b + k] += (linear - square * y) * basis[i, 1 + k] + pull * basis[i, 4 + k]
            first, second = square * basis[i, 1 + k], pull / slope * basis[i, 4 + k]
            for e in range(k + 1):
                h[b + k, k - e] += first * basis[i, 1 + e] + second * basis[i, 4 + e]
    for b in range(len(c) - 2):
        before, after = c[b + 1] - c[b], c[b + 2] - c[b + 1]
        change = log(after / before * spans[b] / spans[b + 1])
        size = math.sqrt(change * change + _SOFTNESS**2)
        total -= strength * size
        slopes = (1.0 / before, -1.0 / before - 1.0 / after, 1.0 / after)
        for k in range(3):
            g[b + k] -= strength * change / size * slopes[k]
            for e in range(k + 1):
                h[b + k, k - e] += strength / size * slopes[k] * slopes[e]
    return total


@kernel
def _solve_banded(h: Array, g: Array) -> None:
    """g = H^-1 g in place, where h[i, k] is H[i, i - k]."""
    size = len(g)
    for i in range(size):
        for j in range(max(0, i - 2), i + 1):
            value = h[i, i - j]
            for k in range(max(0, i - 2), j):
                value -= h[i, i - k] * h[j, j - k]
            h[i, i - j] = value / h[j, 0] if j < i else math.sqrt(max(value, 1e-12 * h[i, 0]))
        for k in range(max(0, i - 2), i):
            g[i] -= h[i, i - k] * g[k]
        g[i] /= h[i, 0]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, min(size, i + 3)):
            g[i] -= h[k, k - i] * g[k]
        g[i] /= h[i, 0]


@kernel
def _newton(c: Array, spans: Array, basis: Array, terms: Array, strength: float, y: Array) -> None:
    """Improve the coefficients in place, and write the rows' new images to `y`."""
    size = len(c)
    g, h, trial, move = np.empty(size), np.empty((size, 3)), np.empty(size), np.empty(size)
    value = _expand(c, spans, basis, terms, strength, g, h)
    stride = 0.0
    for _ in range(4):
        if stride == 0.0:
            _solve_banded(h, g)
            stride = 1.0
            for b in range(size):
                move[b] = g[b]
            for b in range(size - 1):  # no slope falls to less than a quarter in one step
                rise = c[b + 1] - c[b]
                room = 0.75 * rise if rise > 1e-5 * spans[b] else 1e-3 * rise
                stride = min(stride, room / max(move[b] - move[b + 1], 1e-300))
        for b in range(size):
            trial[b] = c[b] + stride * move[b]
        reached = _expand(trial, spans, basis, terms, strength, g, h)
        if reached > value:
            for b in range(size):
                c[b] = trial[b]
            if reached < value + 0.1:
                break
            value, stride = reached, 0.0
        else:
            stride *= 0.3
    for i in range(len(basis)):
        b = int(basis[i, 0])
        y[i] = basis[i, 1] * c[b] + basis[i, 2] * c[b + 1] + basis[i, 3] * c[b + 2]


def _spans(knots: Array) -> Array:
    """Slope k is the difference of coefficients k + 1 and k, over span k."""
    return np.asarray(np.convolve(np.diff(knots), [0.5, 0.5]))


@kernel
def _basis(column: Array, pieces: Array, knots: Array, spans: Array) -> Array:
    basis = np.empty((len(column), 7))
    for i in range(len(column)):
        b = int(pieces[i])
        width = knots[b + 1] - knots[b]
        t = min(max((column[i] - knots[b]) / width, 0.0), 1.0)
        low, high = (1.0 - t) / spans[b], t / spans[b + 1]
        basis[i, 0], basis[i, 4], basis[i, 5], basis[i, 6] = b, -low, low - high, high
        basis[i, 1], basis[i, 3] = 0.5 * width * (1.0 - t) * low, 0.5 * width * t * high
        basis[i, 2] = 1.0 - basis[i, 1] - basis[i, 3]
    return basis


def _identity(fold: Fold, maps: tuple[Map, ...], steps: Array) -> Spline:
    column_knots = [_knots(column, step) for column, step in zip(fold.rows().T, steps, strict=True)]
    widest = max(map(len, column_knots))
    knots = np.array([np.pad(k, (0, widest - len(k)), "edge") for k in column_knots])
    knots = Chain(maps).forward(knots.T)[0].T if maps else knots
    return Spline(knots, np.ones_like(knots), knots[:, 0])


def with_splines(rung: Rung) -> Rung:
    """The same densities, with an identity spline after their column maps."""
    steps = rung.folds.data.steps
    added = rung.folds.each(lambda fold: _identity(fold, rung.maps[fold.index], steps))
    maps = [(*earlier, spline) for earlier, spline in zip(rung.maps, added, strict=True)]
    return replace(rung, label=f"{rung.label}splines, ", maps=maps)


def refined(rung: Rung, strength: float, sweeps: int) -> Rung:
    """Alternate Newton steps on each column's spline with EM steps on the mixture."""

    def run(fold: Fold) -> tuple[tuple[Map, ...], Array, em.Gaussians]:
        *earlier, spline = rung.maps[fold.index]
        assert isinstance(spline, Spline)
        y, mixture = rung.columns[fold.index].copy(), rung.mixtures[fold.index]
        columns = []
        for j, column in enumerate(fold.columns(earlier)):
            knots = np.unique(spline.knots[j])
            spans = _spans(knots)
            pieces = np.searchsorted(knots[1:-1], column).astype(float)
            c = spline.starts[j] + np.r_[0, np.cumsum(spans * spline.slopes[j, : len(knots)])]
            columns.append((c, spans, _basis(column, pieces, knots, spans)))
        for _ in range(sweeps):
            shares = em.shares(y, fold.weights, mixture)
            precisions = np.linalg.inv(mixture.covariances)
            pulls = np.einsum("kij,kj->ik", precisions, mixture.means) @ shares
            for j, (c, spans, basis) in enumerate(columns):
                row = precisions[:, j].T @ shares
                linear = pulls[j] - np.einsum("im,im->m", row, y) + row[j] * y[j]
                _newton(
                    c, spans, basis, np.column_stack([fold.weights, linear, row[j]]), strength, y[j]
                )
            mixture = em.improve(y, fold.weights, mixture, rung.prior, 2)
        width = spline.knots.shape[1]
        slopes = [np.pad(np.diff(c) / s, (0, width - len(s)), "edge") for c, s, _ in columns]
        starts = np.array([c[0] for c, _, _ in columns])
        return (*earlier, Spline(spline.knots, np.clip(slopes, 1e-8, 1e8), starts)), y, mixture

    maps, columns, mixtures = map(list, zip(*rung.folds.each(run), strict=True))
    return replace(rung, maps=maps, columns=columns, mixtures=mixtures)


def tuned(start: Rung, pace: Pace) -> tuple[Rung, float]:
    """With splines whose penalty is eased while the held-out rows prefer that; and its strength."""
    rung, tried = with_splines(start), []
    for factor in _STRENGTHS:
        pace.report(0, "splines")
        strength = max(factor * start.folds.training_rows**0.5, 0.5)
        rung = refined(rung, strength, 6)
        tried.append((rung, strength))
        if rung.score < max(earlier.score for earlier, _ in tried) or pace.out_of_time():
            break
    return max(tried, key=lambda pair: pair[0].score)
