"""Sums of normal kernels on a grid, by binning and convolving.

Each point's weight is shared among 4 nodes along each axis, by cubic Lagrange interpolation. That
keeps its first three moments, so a kernel of deviation h is wrong by at most
0.07 (spacing / h)^4 of its peak for each axis.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy  # its larger modules load on first use, which spares most programs their time

from densiflow._numerics.compile import inline, kernel
from densiflow._numerics.threads import in_parallel
from densiflow._types import Array

_NODES_PER_DEVIATION = 3.3  # of the kernel, which keeps the error within its stated bound
_REACH = 6.0  # deviations, beyond which a kernel is 1.5e-8 of its peak
_MOST_NODES = 8_000_000  # 64 MB for a grid
_SPLINE_MARGIN = 10  # nodes, over which a spline forgets its ends
_PAIR_SHAPES = {1: (2**16,), 2: (1024, 1024)}
_PARTS = 2  # fixed, so that the sum does not depend on the threads


@inline
def _cubic(t: float) -> tuple[float, float, float, float]:
    inner, outer = t * (t - 1) * (1 / 6), (t + 1) * (t - 2) * 0.5
    return inner * (2 - t), outer * (t - 1), -outer * t, inner * (t + 1)


@kernel
def _bin(
    points: Array, weights: Array, columns: np.ndarray, starts: Array, scales: Array, out: Array
) -> None:
    """`out` has one row if there is one column. Points beyond it are left out."""
    last, size = len(columns) - 1, out.shape[1]
    first, second, flat = columns[0], columns[last], out.reshape(-1)
    for i in range(len(points)):
        x, y = (
            (points[i, first] - starts[0]) * scales[0],
            (points[i, second] - starts[last]) * scales[last],
        )
        if not (1 <= y < size - 2 and (last == 0 or 1 <= x < len(out) - 2)):
            continue
        row, at = int(x), int(y)
        across, down = _cubic(y - at), _cubic(x - row) if last else (1.0, 0.0, 0.0, 0.0)
        for a in range(4 if last else 1):
            base, weight = np.uint64((row - 1 + a) * size * last + at - 1), weights[i] * down[a]
            for b in range(4):
                flat[base + np.uint64(b)] += weight * across[b]


def _waves(shape: Sequence[int], spacings: Array) -> Array:
    """The frequencies of a real FFT, along the last axis."""
    each = [
        *map(scipy.fft.fftfreq, shape[:-1], spacings),
        scipy.fft.rfftfreq(shape[-1], spacings[-1]),
    ]
    return np.stack(np.meshgrid(*each, indexing="ij"), axis=-1)


def _transform(waves: Array, covariance: Array) -> Array:
    """Of a normal kernel."""
    return np.asarray(np.exp(-2 * math.pi**2 * ((waves @ covariance) * waves).sum(axis=-1)))


def finest_scales(covariance: Array) -> Array:
    """The widest spacing along each axis at which a kernel is resolved."""
    return np.asarray(np.diag(np.linalg.inv(covariance)) ** -0.5 / _NODES_PER_DEVIATION)


def binned_sums(
    points: Array, weights: Array, columns: tuple[int, ...], covariance: Array, axes: list[Array]
) -> tuple[Array, float] | None:
    """The density of one or two columns on even axes, and a bound on its error as a share of its
    peak. None if the kernel is too narrow for the grid's extent."""
    finest, steps = finest_scales(covariance), np.array([axis[1] - axis[0] for axis in axes])
    splits = np.ceil(steps / finest)
    spacings, sizes = steps / splits, np.array(list(map(len, axes)))
    margins = np.ceil(_REACH * np.diag(covariance) ** 0.5 / spacings) + 2
    if not np.prod((sizes - 1) * splits + 2 * margins + 1) < _MOST_NODES:
        return None
    shape = [
        scipy.fft.next_fast_len(int(size), True) for size in (sizes - 1) * splits + 2 * margins + 1
    ]
    starts = np.array([axis[0] for axis in axes]) - margins * spacings

    def part(k: int) -> Array:
        share, out = (
            slice(k * len(points) // _PARTS, (k + 1) * len(points) // _PARTS),
            np.zeros(shape),
        )
        _bin(
            points[share],
            weights[share],
            np.array(columns),
            starts,
            1 / spacings,
            np.atleast_2d(out),
        )
        return out

    # The kernel's transform is known, and the margins keep what wraps around away from the axes.
    transform = _transform(_waves(shape, spacings), covariance)
    counts = np.sum(in_parallel(part, range(_PARTS)), axis=0)
    density = scipy.fft.irfftn(scipy.fft.rfftn(counts) * transform, shape) / spacings.prod()
    wanted = (
        slice(int(m), int(m + (n - 1) * k) + 1, int(k))
        for m, n, k in zip(margins, sizes, splits, strict=True)
    )
    error = 0.07 * ((spacings / finest / _NODES_PER_DEVIATION) ** 4).sum() + 1e-7
    return np.maximum(density[tuple(wanted)], 0), float(error)


def binned_at(points: Array, weights: Array, covariance: Array, queries: Array) -> Array | None:
    """The density of one or two columns at scattered points, by a spline through its grid."""
    steps = finest_scales(covariance)
    starts = queries.min(axis=0) - _SPLINE_MARGIN * steps
    places = (queries - starts) / steps
    sizes = places.max(axis=0) + _SPLINE_MARGIN
    if not sizes.prod() < _MOST_NODES:
        return None
    axes = [a + b * np.arange(int(size)) for a, b, size in zip(starts, steps, sizes, strict=True)]
    sums = binned_sums(points, weights, tuple(range(len(axes))), covariance, axes)
    return None if sums is None else np.asarray(scipy.ndimage.map_coordinates(sums[0], places.T))


class PairSums:
    """Sums of a normal kernel over all pairs of points of one or two columns, for any covariance
    up to `widest`, from one binning. A point's pair with itself is included."""

    def __init__(self, points: Array, weights: Array, widest: Array) -> None:
        n, margins = points.shape[1], _REACH * np.diag(widest) ** 0.5
        low, high, shape = points.min(axis=0), points.max(axis=0), _PAIR_SHAPES[n]
        spacings = (high - low + margins) / (np.array(shape) - 6)
        counts = np.zeros(shape)
        _bin(points, weights, np.arange(n), low - 2 * spacings, 1 / spacings, np.atleast_2d(counts))
        power = np.abs(scipy.fft.rfftn(counts)) ** 2 / (spacings * shape).prod()
        power[..., 1:-1] *= 2  # a real FFT holds one of each conjugate pair
        self._waves, self._power = _waves(shape, spacings).reshape(-1, n), power.ravel()
        self._spacings = spacings

    def resolves(self, covariance: Array) -> bool:
        return bool((self._spacings <= finest_scales(covariance)).all())

    def __call__(self, covariance: Array) -> tuple[float, Array]:
        """The sum, and its gradient in the kernel's log deviations."""
        terms = self._power * _transform(self._waves, covariance)
        slopes = -4 * math.pi**2 * terms @ ((self._waves @ covariance) * self._waves)
        return float(terms.sum()), slopes


def pair_distances(points: Array, weights: Array, spacing: float) -> tuple[Array, Array] | None:
    """The squared distances between all pairs of points of one or two columns, each with the total
    weight of its pairs, a point's pair with itself included. None if the points spread too far."""
    starts = points.min(axis=0) - 2 * spacing
    sizes = np.ceil((points.max(axis=0) - starts) / spacing) + 4
    if not np.prod(2 * sizes) < _MOST_NODES:
        return None
    counts, shape = (
        np.zeros(sizes.astype(int)),
        [scipy.fft.next_fast_len(2 * int(n), True) for n in sizes],
    )
    scales = np.full(len(sizes), 1 / spacing)
    _bin(points, weights, np.arange(len(sizes)), starts, scales, np.atleast_2d(counts))
    totals = scipy.fft.irfftn(np.abs(scipy.fft.rfftn(counts, shape)) ** 2, shape)
    lags = np.meshgrid(
        *(scipy.fft.fftfreq(n) * n * spacing for n in shape), indexing="ij", sparse=True
    )
    return np.ravel(sum(lag**2 for lag in lags)), np.ravel(totals)
